"""Exports."""

from aim_agents.analysis.alignment import flock_profiles
from aim_agents.analysis.reversal_times import reversal_intervals, reversals
from aim_agents.analysis.shapes import FlockShape, flock_shape
from aim_agents.analysis.survival import Reversals

__all__ = [
    "FlockShape",
    "Reversals",
    "flock_profiles",
    "flock_shape",
    "reversal_intervals",
    "reversals",
]
