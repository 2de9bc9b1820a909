"""Which site lies beside which. No other file of the engine knows.

Sites lie in a row in memory. What lies beyond its two ends is given to the engine, as data. The row
of words has a ghost at each end, so that a loop may step off it and notice afterwards.
"""

import numpy as np
from numpy.typing import NDArray

from fast.jit import inline
from fast.machine import pointer, prefetch, uint64, unlikely
from fast.records import Item, Items

LEFT, RIGHT = STEPS = -1, +1  # what a hop adds to the number of a site
GHOST = -(2**62)  # the word of a ghost. No memo knows it, and it stays negative with a particle.


class Geometry:
    sites: int
    left_of_first: int
    right_of_last: int


@inline
def step_of(plus: int, backward: int) -> int:
    """The step of a + (1) or a − (0) that hops forward (0) or backward (1)."""
    return LEFT + (RIGHT - LEFT) * (plus ^ backward)


@inline
def site_at(geometry: Geometry, place: int) -> int:
    """The site that a step to this place arrives at. The place may be a ghost's."""
    if unlikely(uint64(place) >= uint64(geometry.sites)):
        return geometry.left_of_first if place < 0 else geometry.right_of_last
    return place


@inline
def neighbour(geometry: Geometry, site: int, step: int) -> int:
    return site_at(geometry, site + step)


@inline
def fetch_around(items: Items[Item], site: int) -> None:
    """Fetch the items of a site and of its neighbours, which may lie on two cache lines."""
    prefetch(items, site + LEFT)
    prefetch(items, site + RIGHT)


def with_ghosts(replicas: int, sites: int) -> NDArray[np.int64]:
    """A row of words for each replica. Its sites are still to be filled."""
    return np.full((replicas, sites + 2), GHOST)


def without_ghosts(words: NDArray[np.int64]) -> NDArray[np.int64]:
    """A view of the sites in such rows."""
    return words[:, 1:-1]


@inline
def first_site(row: NDArray[np.int64]) -> Items[int]:
    """One such row, indexed by site."""
    return pointer(row[1:])
