"""Which site lies beside which.

Each lane is a row of places in memory, with a ghost at either end. A plane also has a row of ghosts
before its first lane and after its last. A ghost's word says which site a step onto it really
arrives at, so edges and walls are data, and a loop may step first and notice afterwards. An
obstacle is one more ghost of a wall.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fast.jit import inline
from fast.machine import prefetch, uint64, unlikely
from fast.records import Item, Items
from fast.words import counts_of, pack

LEFT, RIGHT = -1, +1  # what a hop along a lane adds to a place
FORWARD, BACKWARD, UP, DOWN = WAYS = range(4)  # of a hop. The first two depend on the spin.
GHOST = -(2**62)  # plus a place, the word of a ghost. It stays negative with a particle on it.
WALL = 0  # the place that a step into a wall arrives at. No site has it.


class Geometry:
    sites: int  # in all lanes
    free_sites: int  # that are no obstacles
    length: int  # of a lane
    lanes: int
    pitch: int  # from a place to the one above it
    first: int  # the place of site 0
    places: int
    steps: Annotated[Items[int], 8]  # see `step_of`


class PaddedGrid(NamedTuple):
    """The Python side of a `Geometry`.

    Attributes:
        beyond: For each site at the left, right, lower and upper edge, the site that a step over
            that edge arrives at, or −1 at a wall. One lane has only the first two edges.
        obstacles: The sites that are blocked.
    """

    length: int
    lanes: int
    beyond: tuple[NDArray[Any], ...] = ()
    obstacles: NDArray[Any] = np.arange(0)

    @property
    def pitch(self) -> int:
        return self.length + 2

    @property
    def first(self) -> int:
        return 1 + self.pitch * (self.lanes > 1)

    @property
    def places(self) -> int:
        return self.pitch * (self.lanes + 2 * (self.lanes > 1))

    @property
    def steps(self) -> tuple[int, ...]:
        return LEFT, RIGHT, RIGHT, LEFT, self.pitch, self.pitch, -self.pitch, -self.pitch

    def geometry(self) -> tuple[Any, ...]:
        """The fields of the record."""
        sites = self.length * self.lanes
        sizes = sites, sites - len(self.obstacles), self.length, self.lanes
        return *sizes, self.pitch, self.first, self.places, self.steps

    def place(self, site: Any) -> Any:
        return self.first + site + 2 * (site // self.length)

    def site(self, place: Any) -> Any:
        return place - self.first - 2 * ((place - self.first) // self.pitch)

    def words(self, replicas: int) -> NDArray[np.int64]:
        """A row of empty sites and of ghosts for each replica. Untouched pages take no memory."""
        words = np.zeros((replicas, self.places), np.int64)
        rows = words.reshape(replicas, -1, self.pitch)
        lanes = self._lanes(words)
        edges = lanes[:, :, 0], lanes[:, :, -1], rows[:, 0, 1:-1], rows[:, -1, 1:-1]
        rows[:, 0, :: self.pitch - 1] = rows[:, -1, :: self.pitch - 1] = GHOST
        for ghosts, sites in zip(edges, self.beyond, strict=False):
            ghosts[...] = GHOST + np.where(sites < 0, WALL, self.place(sites))
        return words

    def fill(self, words: NDArray[np.int64], counts: NDArray[Any]) -> None:
        """Put counts over (replica, spin) and the lattice into those rows."""
        sites = self.without_ghosts(words)
        pack(counts[:, 0].reshape(sites.shape), counts[:, 1].reshape(sites.shape), sites)
        words[:, self.place(self.obstacles)] = GHOST + WALL

    def counts(self, words: NDArray[np.int64]) -> NDArray[np.uint32]:
        """The reverse: counts over (replica, spin, lane, site)."""
        counts = counts_of(self.without_ghosts(words))
        counts[:, :, *np.divmod(self.obstacles, self.length)] = 0
        return counts

    def without_ghosts(self, items: NDArray[Any]) -> NDArray[Any]:
        """A view over (replica, lane, site) of an array over (replica, place)."""
        return self._lanes(items)[:, :, 1:-1]

    def _lanes(self, items: NDArray[Any]) -> NDArray[Any]:
        return items.reshape(len(items), -1, self.pitch)[:, int(self.lanes > 1) :][:, : self.lanes]


@inline
def step_of(geometry: Geometry, plus: int, way: int) -> int:
    """What a hop of a + (1) or a − (0) adds to its place."""
    return geometry.steps[uint64(2 * way + plus)]


@inline
def along(step: int) -> int:
    """The part of a step that is along the lane: +1, −1 or 0."""
    return step * (abs(step) == RIGHT)


@inline
def neighbour(words: Items[int], site: int, step: int) -> int:
    """The place of the site that a step arrives at, or `WALL`."""
    word = words[site + step]
    return word - GHOST if unlikely(word < 0) else site + step


@inline
def lane_start(geometry: Geometry, lane: int) -> int:
    return geometry.first + lane * geometry.pitch


@inline
def fetch_around(items: Items[Item], site: int) -> None:
    """Fetch the items of a site and of those beside it, which may lie on two cache lines."""
    prefetch(items, site + LEFT)
    prefetch(items, site + RIGHT)
