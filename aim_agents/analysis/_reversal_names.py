"""Exports."""

from aim_agents.analysis.reversal_times import reversal_intervals, reversals
from aim_agents.analysis.survival import Reversals

__all__ = ["Reversals", "reversal_intervals", "reversals"]
