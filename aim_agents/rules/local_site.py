"""What a local rule sees. `fast/compiler/sites.py` gives the same to a compiled rule."""

import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

from aim_agents.lattice import Lattice
from aim_agents.spins import Spins

MOST_RADIUS = 500


class World(NamedTuple):
    """The state that a back end lets a rule look at."""

    lattice: Lattice
    spins: Spins
    counts: Callable[[int], Sequence[int]]  # of each spin, on the site of this number
    time: float
    on_time: Callable[[], object] | None = None  # called whenever a rule reads the time


def refuse_time() -> None:
    """An `on_time` for where there is none."""
    raise ValueError("site.time has no meaning in passage_time, whose copies start again")


class SpinCounts(dict[int, int]):
    """The number of particles of each spin."""

    def __missing__(self, spin: int) -> int:
        raise ValueError(f"there is no spin {spin!r}, only {', '.join(map(str, self))}")


class Particles:
    """Some particles, counted.

    Attributes:
        n: `n[spin]` is the number of particles of that spin.
        rho: The number of all of them.
        m: Their net heading along the lanes, which is n₊ − n₋ for the usual spins.
    """

    __slots__ = ("m", "n", "rho")

    def __init__(self, spins: Spins, counts: Sequence[int]) -> None:
        self.n = SpinCounts(zip(spins.values, counts, strict=True))
        self.rho: int = sum(counts)
        self.m: int = sum(map(operator.mul, spins.along, counts))


class LocalSite(Particles):
    """A site, as a `LocalRule` sees it. Its counts include the particle that the rule is about.

    Attributes:
        n: `n[spin]` is the number of particles of that spin.
        rho: The number of all particles.
        m: Their net heading along the lanes, which is n₊ − n₋ for the usual spins.
        x: Its place in the lane, from 0.
        lane: Its lane, from 0.
    """

    __slots__ = ("_world", "lane", "x")

    def __init__(self, world: World, x: int, lane: int) -> None:
        self._world = world
        self.x, self.lane = world.lattice.wrapped(x, lane)
        super().__init__(world.spins, _counts_at(world, x, lane))

    @property
    def time(self) -> float:
        """The time t."""
        if self._world.on_time:
            self._world.on_time()
        return self._world.time

    def at(self, dx: int, dlane: int = 0) -> "LocalSite":
        """The site at that offset. It is empty beyond a wall, and off a single lane."""
        dx, dlane = operator.index(dx), operator.index(dlane)
        return LocalSite(self._world, self.x + dx, self.lane + dlane)

    def around(self, radius: int) -> Particles:
        """`n`, `rho` and `m` summed over `at(i, j)`, for all i and j from −`radius` to `radius`."""
        if not 0 <= (radius := operator.index(radius)) <= MOST_RADIUS:
            raise ValueError(f"a radius must lie between 0 and {MOST_RADIUS}, got {radius}")
        world, offsets = self._world, range(-radius, radius + 1)
        lanes = [self.lane + j for j in offsets if world.lattice.width > 1 or j == -self.lane]
        rows = [_counts_at(world, self.x + i, lane) for lane in lanes for i in offsets]
        return Particles(world.spins, [*map(sum, zip(world.spins.none, *rows, strict=True))])

    def __repr__(self) -> str:
        return f"LocalSite(x={self.x}, lane={self.lane}, n={self.n})"


def _counts_at(world: World, x: int, lane: int) -> Sequence[int]:
    number = world.lattice.number_at(x, lane)
    return world.spins.none if number is None else world.counts(number)
