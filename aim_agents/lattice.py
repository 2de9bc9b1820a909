"""Who is whose neighbour. Mesa's grid, the engine and the exact solver are all built from this."""

import functools
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__: list[str] = []

LEFT, RIGHT, DOWN, UP = -1, +1, -2, +2  # steps along a lane, and across. Minus a step undoes it.
OFFSETS = {LEFT: (-1, 0), RIGHT: (1, 0), DOWN: (0, -1), UP: (0, 1)}  # of each, as (dx, dlane)
WALL = -1  # where a step into a wall or an obstacle leads
WALLS = ("none", "ends", "sides", "all")
FIELDS = ("width", "D_across", "walls")  # what a `System` has beyond the ring, and obstacles


@dataclass(frozen=True)
class Lattice:
    """`width` lanes of `sites` sites. A site's number is lane × `sites` + its place in the lane."""

    sites: int
    width: int = 1
    walls: str = "none"
    mask: bytes = field(
        default=b"", repr=False
    )  # 1 for each site that is blocked. Empty if none is.

    @property
    def size(self) -> int:
        """The number of sites in all lanes."""
        return self.sites * self.width

    @property
    def obstacles(self) -> NDArray[np.bool_]:
        """Whether each site is an obstacle, by its number."""
        return np.frombuffer(self.mask, bool) if self.mask else np.broadcast_to(False, self.size)

    @functools.cached_property
    def free_size(self) -> int:
        """The number of sites that are no obstacles."""
        return self.size - self.mask.count(1)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of an array with an item for each site. One lane has no axis."""
        return (self.width, self.sites) if self.width > 1 else (self.sites,)

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of those axes."""
        return ("lane", "site")[-len(self.shape) :]

    @property
    def steps(self) -> tuple[int, ...]:
        """Those that a particle attempts. One lane has none across."""
        return (LEFT, RIGHT, DOWN, UP) if self.width > 1 else (LEFT, RIGHT)

    @property
    def is_ring(self) -> bool:
        """Whether this is the paper's lattice."""
        return self.width == 1 and not self.is_closed(RIGHT) and not self.mask

    def is_closed(self, step: int) -> bool:
        """Whether the edge that this step heads for is a wall, and not periodic."""
        return self.walls in ("all", "ends" if step in (LEFT, RIGHT) else "sides")

    def neighbour(self, site: Any, step: int) -> Any:
        """Where a step leads from a site, or from each of an array of sites. It may be `WALL`."""
        stride, length = (1, self.sites) if step in (LEFT, RIGHT) else (self.sites, self.width)
        place = site // stride % length
        beyond = place + (1 if step > 0 else -1)
        target = site + stride * (beyond % length - place)
        stops = self.is_closed(step) & (beyond % length != beyond)
        if self.mask:
            stops = stops | self.obstacles[target]
        return target + (WALL - target) * stops

    @functools.cached_property
    def wraps(self) -> tuple[bool, bool]:
        """Whether the lanes' ends are joined, and whether the outer lanes are."""
        return not self.is_closed(RIGHT), self.width > 1 and not self.is_closed(UP)

    def wrapped(self, x: int, lane: int) -> tuple[int, int]:
        """A place, brought back over the edges that are joined. It may lie off the lattice."""
        along, across = self.wraps
        return x % self.sites if along else x, lane % self.width if across else lane

    def number_at(self, x: int, lane: int) -> int | None:
        """The number of the site at a place, or None where no particle can be."""
        x, lane = self.wrapped(x, lane)
        number = lane * self.sites + x
        is_inside = 0 <= x < self.sites and 0 <= lane < self.width
        return number if is_inside and not (self.mask and self.mask[number]) else None

    def beside(self, values: NDArray[Any], step: int) -> NDArray[Any]:
        """For each site on the last axes, the value at its neighbour. Beyond a wall it is zero."""
        axis = -1 if step in (LEFT, RIGHT) else -2
        found = np.roll(values, -1 if step > 0 else 1, axis)
        if self.is_closed(step):
            np.moveaxis(found, axis, 0)[-1 if step > 0 else 0] = 0
        return found

    def __str__(self) -> str:
        sites = "sites with obstacles" if self.mask else "sites"
        if self.width == 1:
            return f"{'line' if self.is_closed(RIGHT) else 'ring'} of {self.sites:,} {sites}"
        return f"plane of {self.sites:,} × {self.width:,} {sites}"


def spelling(name: str, rule_fields: Container[str]) -> str:
    """What attributes, sweeps and files call one of `FIELDS`. A rule's own field keeps its name."""
    return f"lattice_{name}" if name in rule_fields else name
