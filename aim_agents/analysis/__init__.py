"""Measurements of a run. All work on replicas and on a store, and on any lattice or refuse it."""

from aim_agents.analysis.alignment import flock_profiles
from aim_agents.analysis.aster_shapes import aster_decay, aster_profile
from aim_agents.analysis.asters import aster_count, find_asters, track_asters
from aim_agents.analysis.averages import binder_cumulant, time_average
from aim_agents.analysis.bands import Band, band
from aim_agents.analysis.coexistence import flock_count, gas_density
from aim_agents.analysis.escape import escape_rate
from aim_agents.analysis.estimates import Estimate
from aim_agents.analysis.fluctuations import correlation, number_fluctuations, structure_factor
from aim_agents.analysis.ordered_state import ordered_lifetime
from aim_agents.analysis.phases import phase
from aim_agents.analysis.reversal_times import reversal_intervals, reversals
from aim_agents.analysis.shapes import FlockShape, flock_shape
from aim_agents.analysis.survival import Reversals
from aim_agents.analysis.tracks import mean_square_displacement

__all__ = [
    "Band",
    "Estimate",
    "FlockShape",
    "Reversals",
    "aster_count",
    "aster_decay",
    "aster_profile",
    "band",
    "binder_cumulant",
    "correlation",
    "escape_rate",
    "find_asters",
    "flock_count",
    "flock_profiles",
    "flock_shape",
    "gas_density",
    "mean_square_displacement",
    "number_fluctuations",
    "ordered_lifetime",
    "phase",
    "reversal_intervals",
    "reversals",
    "structure_factor",
    "time_average",
    "track_asters",
]
