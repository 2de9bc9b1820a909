"""Exports."""

from aim_agents.theory.aster_graph import aster_states
from aim_agents.theory.aster_lifetimes import (
    aster_lifetime,
    aster_lifetime_estimate,
    aster_split_width,
    leak_flux,
)
from aim_agents.theory.aster_tails import aster_critical_bias, aster_tail

__all__ = [
    "aster_critical_bias",
    "aster_lifetime",
    "aster_lifetime_estimate",
    "aster_split_width",
    "aster_states",
    "aster_tail",
    "leak_flux",
]
