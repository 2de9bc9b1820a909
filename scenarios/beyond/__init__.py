"""Beyond the paper: planes and crowding. Each module's `run(study)` makes a figure and a table."""

NAMES = ("plane_phases", "ring_to_plane", "crowding")
