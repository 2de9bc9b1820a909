"""Predictions from parameters. They are for one lane and free hops, and refuse other systems."""

from aim_agents.theory.aster_graph import aster_states
from aim_agents.theory.aster_lifetimes import (
    aster_lifetime,
    aster_lifetime_estimate,
    aster_split_width,
    leak_flux,
)
from aim_agents.theory.aster_tails import aster_critical_bias, aster_tail
from aim_agents.theory.coarsening import coarsening_crossover, flock_coarsening
from aim_agents.theory.flocks import flock_peak, front_slope, polarization
from aim_agents.theory.mean_field import continuum_mean_field, lattice_mean_field
from aim_agents.theory.reduced_model import critical_fluctuation, reduced_reversal

__all__ = [
    "aster_critical_bias",
    "aster_lifetime",
    "aster_lifetime_estimate",
    "aster_split_width",
    "aster_states",
    "aster_tail",
    "coarsening_crossover",
    "continuum_mean_field",
    "critical_fluctuation",
    "flock_coarsening",
    "flock_peak",
    "front_slope",
    "lattice_mean_field",
    "leak_flux",
    "polarization",
    "reduced_reversal",
]
