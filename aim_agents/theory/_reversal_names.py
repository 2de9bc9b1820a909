"""Exports."""

from aim_agents.theory.flocks import flock_peak, front_slope, polarization

__all__ = ["flock_peak", "front_slope", "polarization"]
