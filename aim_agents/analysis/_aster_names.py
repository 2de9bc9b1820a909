"""Exports."""

from aim_agents.analysis.aster_shapes import aster_decay, aster_profile
from aim_agents.analysis.asters import aster_count, find_asters, track_asters

__all__ = ["aster_count", "aster_decay", "aster_profile", "find_asters", "track_asters"]
