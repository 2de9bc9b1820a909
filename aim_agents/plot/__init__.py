"""Pictures of a run. Each function takes `ax=`, and returns what it drew on."""

from aim_agents.plot.panels import order_parameters, overview, profile, spacetime

__all__ = ["order_parameters", "overview", "profile", "spacetime"]
