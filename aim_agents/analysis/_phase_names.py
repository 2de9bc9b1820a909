"""The public measurements of phases."""

from aim_agents.analysis.averages import binder_cumulant, time_average
from aim_agents.analysis.phases import phase

__all__ = ["binder_cumulant", "phase", "time_average"]
