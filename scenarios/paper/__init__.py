"""One script for each figure of the paper. `python -m scenarios.paper` runs them all."""

NAMES = (
    "phases",
    "phase_diagrams",
    "liquid_gas",
    "ordered_lifetime",
    "reversal_snapshots",
    "flock_shape",
    "phase_separation",
    "reversal_time",
    "reversal_rate",
    "reversal_parameters",
    "reduced_model",
    "flock_coarsening",
    "aster_dynamics",
    "aster_states",
    "aster_lifetimes",
    "aster_coarsening",
    "aster_tails",
    "aster_lifetimes_omega0",
    "algorithms",
)
