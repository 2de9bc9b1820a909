"""A plane, a strip or a line between walls, as a map: hue for the spins, strength for density."""

import numpy as np

from aim_agents.app.chart_axes import Axis, axes, png
from aim_agents.app.charts import MINUS, PLUS, sites
from aim_agents.app.history import COLUMNS, View, binned
from aim_agents.lattice import RIGHT, UP, Lattice

_MIXED = (140, 125, 150)  # as in page.css
_HUES, _LEVELS = 5, 16
_PALETTE = np.array(
    [
        [np.interp(hue, (0, 0.5, 1), part) for part in zip(MINUS, _MIXED, PLUS, strict=True)]
        + [alpha]
        for alpha in np.linspace(0, 255, _LEVELS)
        for hue in np.linspace(0, 1, _HUES)
    ]
).astype(np.uint8)
_SLIMMEST = 6  # a map is at most so many times as long as it is high, or the reverse


def lattice_map(view: View, full: float) -> tuple[str, str]:
    """The axes and the picture's address. Lane 0 is at the bottom, and ρ = `full` is opaque."""
    lattice = view.lattice
    counts = view.counts.reshape(2, lattice.width, lattice.sites)
    if max(lattice.shape) > COLUMNS:
        counts = binned(binned(counts, COLUMNS).swapaxes(1, 2), COLUMNS).swapaxes(1, 2)
    rho = counts[0] + counts[1]
    hue = np.rint((_HUES - 1) * counts[0] / np.maximum(rho, 1e-9))
    level = np.ceil((_LEVELS - 1) * np.minimum(rho / full, 1))
    lanes = Axis("lane", -0.5, lattice.width - 0.5, whole=True)
    return axes(sites(view), lanes), png((level * _HUES + hue)[::-1], _PALETTE)


def outline(lattice: Lattice) -> dict[str, str]:
    """The CSS variables that give the map its shape and its walls."""
    walls = {"--ends": lattice.is_closed(RIGHT), "--sides": lattice.is_closed(UP)}
    shape = np.clip(lattice.sites / lattice.width, 1 / _SLIMMEST, _SLIMMEST)
    return {"--shape": f"{shape:.4f}"} | {k: "4px" if shut else "0px" for k, shut in walls.items()}
