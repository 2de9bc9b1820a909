"""Beyond the paper. Each module's `run(study)` makes a figure, and lines of results."""

NAMES = (
    "plane_phases",
    "ring_to_plane",
    "crowding",
    "potts",
    "chase",
    "gradient",
    "random_field",
    "hysteresis",
    "droplet",
    "wake",
    "tagged",
    "entropy",
    "old_asters",
    "rare_reversals",
)
