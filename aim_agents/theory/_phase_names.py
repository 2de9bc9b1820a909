"""The public mean-field theory and coarsening laws."""

from aim_agents.theory.coarsening import coarsening_crossover, flock_coarsening
from aim_agents.theory.mean_field import continuum_mean_field, lattice_mean_field
from aim_agents.theory.reduced_model import critical_fluctuation, reduced_reversal

__all__ = [
    "coarsening_crossover",
    "continuum_mean_field",
    "critical_fluctuation",
    "flock_coarsening",
    "lattice_mean_field",
    "reduced_reversal",
]
