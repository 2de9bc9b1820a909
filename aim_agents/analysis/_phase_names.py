"""The public measurements of phases."""

from aim_agents.analysis.averages import binder_cumulant, time_average
from aim_agents.analysis.coexistence import flock_count, gas_density
from aim_agents.analysis.escape import escape_rate
from aim_agents.analysis.ordered_state import ordered_lifetime
from aim_agents.analysis.phases import phase

__all__ = [
    "binder_cumulant",
    "escape_rate",
    "flock_count",
    "gas_density",
    "ordered_lifetime",
    "phase",
    "time_average",
]
