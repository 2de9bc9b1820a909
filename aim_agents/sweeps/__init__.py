"""A grid of parameters times replicas, on all cores or on a cluster."""

from aim_agents.sweeps.sweeping import sweep

__all__ = ["sweep"]
