"""All that the loop for local rules works on.

A site has a count of 32 bits for each spin, two to a word. The spins are known by their rows. A
flat list holds each particle's site, so a uniform pick from it finds a site in proportion to ρ.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fast.books import Book
from fast.records import Items
from fast.streams import Stream

ROWS = 8  # the most spins
STEPS = (-1, 0), (1, 0), (0, -1), (0, 1)  # of a hop, as (dx, dlane)
PLAIN, WRAPS, BLOCKED = range(3)  # what a step from a site meets. `edges` has two bits for each.
BLOCK, AHEAD = 1024, 16  # attempts whose random numbers are drawn together, and that are foreseen
SLOT_BITS = 15  # of the memo
NOT_CACHED = -1  # as a radius


class Function:
    """The C function `f(fields, row, other, x, lane, out)` of `fast.local.rule`. It may fail."""

    address: int  # or 0 for a rule that lets every hop succeed
    fields: int


class LocalJob:
    """What one thread needs to work on any replica of a system."""

    memo: Annotated[Items[int], 8 << SLOT_BITS]  # see `fast.local.rates`
    bits: Annotated[Items[np.uint64], BLOCK + AHEAD]  # they pick a particle, and its spin
    draws: Annotated[Items[float], BLOCK]  # uniform: what it tries, and whether it succeeds
    times: Annotated[Items[float], BLOCK]
    waits: Annotated[Items[float], 2 * BLOCK]  # exponential: for the clocks of a hop's two sites
    out: Annotated[Items[float], 3]  # see `fast.compiler.sites`
    change_rate: Function
    hop_chance: Function
    length: int
    lanes: int
    wraps: Annotated[Items[int], 2]  # along the lanes, and across them
    particles: int
    dense: int  # 2ρ₀, rounded down. An aster's sites hold more.
    rows: int
    headings: Annotated[Items[int], 2 * ROWS]  # dx and dlane of each row
    hops: Annotated[Items[float], 4 * ROWS]  # by row: the rate of hops by the steps up to each
    offsets: Annotated[Items[int], 16]  # by step and by what it meets: to the target's number
    hop_rate: float
    max_rate: float
    timed: int  # whether the rule may read the time
    radius: int  # of the box whose counts alone decide the rates, or `NOT_CACHED`
    key: Annotated[Items[np.uint64], 4]
    work: int  # about how many attempts this call has cost
    fault: int


class LocalReplica:
    """What lasts as long as a replica. With its counts and positions, it is a checkpoint."""

    stream: Stream
    number: int  # of the stream, among those of the run's key
    begun: int
    frame: int  # the next one to record
    now: float  # counted from the frame before
    steps: int  # the net steps to the right of all particles


class LocalRun(NamedTuple):
    """One replica at work."""

    job: LocalJob
    replica: LocalReplica
    words: Items[int]
    positions: Items[int]
    clocks: Items[float]  # for site clocks: the time of each site's next change
    edges: Items[int]
    book: Book | None


class LocalArrays(NamedTuple):
    """The whole state of consecutive replicas, a row for each."""

    replicas: NDArray[Any]
    words: NDArray[np.int64]
    positions: NDArray[np.uint32]


class LocalFrames(NamedTuple):
    """Where the kernel records, over (replica, frame) and then flat. An empty one is skipped."""

    rho: NDArray[np.int64]
    m: NDArray[np.int64]
    n: NDArray[np.int64]
    magnetization: NDArray[np.float64]
    polarization: NDArray[np.float64]
    aster_fraction: NDArray[np.float64]
    displacement: NDArray[np.float64]
