"""Mean times to events that are too rare to wait for."""

from aim_agents.rare_events.passage import passage_time

__all__ = ["passage_time"]
