"""The brush: which sites lie under it, and what it does to them.

The script of a run gets the source of `reverse`, `reverse_particles` and `clear`, so those three
use nothing but numpy.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aim_agents.app import pictures
from aim_agents.app.history import View
from aim_agents.lattice import Lattice
from aim_agents.spins import Spins

TOOLS = {"reverse": "flipped", "block": "obstacle", "erase": "erased"}  # with each one's mark
_ON_RING, _ON_MAP = 0.025, 0.03  # its radius, as a share of the ring or of the map's longer side


class Move(NamedTuple):
    """A piece of one `drag`, between two points of the picture.

    A point is two shares of the map, from its lower left corner. On a ring, the first is the share
    of a turn from site 0.
    """

    tool: str
    drag: int
    start: tuple[float, ...]
    end: tuple[float, ...]


class Stroke(NamedTuple):
    """What a drag has done between two frames. `sites` are numbered lane after lane."""

    tool: str
    drag: int
    sites: NDArray[Any]


def under(lattice: Lattice, move: Move) -> NDArray[np.bool_]:
    """Whether the brush passes over each site."""
    if pictures.is_round(lattice):
        length = (move.end[0] - move.start[0] + 0.5) % 1 - 0.5
        from_middle = np.arange(lattice.sites) / lattice.sites - move.start[0] - length / 2
        return abs((from_middle + 0.5) % 1 - 0.5) <= abs(length) / 2 + max(
            _ON_RING, 0.5 / lattice.sites
        )
    size = np.array([pictures.aspect(lattice), 1])
    cell, way = size / (lattice.sites, lattice.width), size * np.subtract(move.end, move.start)
    x = (np.arange(lattice.sites) + 0.5) * cell[0] - size[0] * move.start[0]
    y = (np.arange(lattice.width)[:, None] + 0.5) * cell[1] - move.start[1]
    nearest = np.clip((x * way[0] + y * way[1]) / max(way @ way, 1e-12), 0, 1)
    dx, dy = (np.maximum(abs(z - nearest * way[k]) - cell[k] / 2, 0) for k, z in enumerate((x, y)))
    return (dx**2 + dy**2 <= (_ON_MAP * size.max()) ** 2).ravel()


def applied(view: View, stroke: Stroke) -> View:
    """The view after a stroke. Its tagged particles are turned and moved with the others."""
    lattice, tags = view.lattice, view.tags.copy()
    places = tags[:, 1] * lattice.sites + tags[:, 0]
    if stroke.tool == "reverse":
        rows, hit = opposites(view.spins), np.isin(places, stroke.sites)
        tags[hit, 2] = np.take(rows, tags[hit, 2])
        return dataclasses.replace(view, counts=reverse(view.counts, stroke.sites, rows), tags=tags)
    blocked = lattice.obstacles.reshape(lattice.shape).copy()
    blocked.flat[stroke.sites] = stroke.tool == "block"
    if blocked.all():
        raise ValueError("The particles need one free site at least.")
    each_tag = np.arange(lattice.size) == places[:, None]
    each_tag = clear(each_tag.reshape(-1, *lattice.shape), blocked, wraps(lattice))
    tags[:, 1], tags[:, 0] = np.divmod(np.flatnonzero(each_tag) % lattice.size, lattice.sites)
    counts = clear(view.counts, blocked, wraps(lattice))
    lattice = dataclasses.replace(lattice, mask=blocked.tobytes() * bool(blocked.any()))
    return dataclasses.replace(view, counts=counts, lattice=lattice, tags=tags)


def opposites(spins: Spins) -> list[int]:
    """The row that each spin's is reversed into: one that heads against it, and −spin if it can."""

    def fit(row: int, other: int) -> tuple[bool, bool, bool]:
        dx, dlane = spins.headings[row]
        against = spins.headings[other] == (-dx, -dlane)
        return against, against and spins.values[other] == -spins.values[row], other == row

    rows = range(len(spins))
    return [max(rows, key=lambda other: fit(row, other)) for row in rows]


def wraps(lattice: Lattice) -> tuple[bool, ...]:
    """Whether each axis of a frame is periodic."""
    return lattice.wraps[: len(lattice.shape)][::-1]


def reverse(counts: Any, sites: Any, opposites: Any) -> Any:
    """The counts, with the particles of each row on these sites moved to its opposite row."""
    flat = counts.reshape(len(counts), -1).copy()
    before = flat[:, sites]
    flat[:, sites] = 0
    for row, opposite in enumerate(opposites):
        flat[opposite, sites] += before[row]
    return flat.reshape(counts.shape)


def reverse_particles(model: Any, sites: Any, opposites: Any) -> None:
    """The same for the particles of a model, which keep whatever else they hold."""
    for site in sites:
        spins = {spin: list(alike) for spin, alike in model.ring[site].with_spin.items()}
        for particles, opposite in zip(spins.values(), opposites, strict=True):
            for particle in particles:
                particle.spin = list(spins)[opposite]


def clear(counts: Any, blocked: Any, wraps: Any) -> Any:
    """The counts, with the particles of each blocked site moved to the nearest free one."""
    counts, axes = counts.copy(), range(blocked.ndim)
    beside = np.any([np.roll(blocked, step, axis) for step in (-1, 1) for axis in axes], axis=0)
    shore = np.argwhere(beside & ~blocked)
    for site in np.argwhere(blocked & counts.any(axis=0)):
        away = abs(shore - site)
        away = np.where(wraps, np.minimum(away, blocked.shape - away), away)
        counts[:, *shore[(away**2).sum(axis=1).argmin()]] += counts[:, *site]
        counts[:, *site] = 0
    return counts
