"""All that the kernels work on. A loop is given one `Run`, and reaches the rest from there.

Particles on a site are interchangeable, so a site is one word, n₊·PLUS + n₋·MINUS, and an event
adds a constant to it. A flat list holds each particle's site: a uniform pick from it finds a site
in proportion to ρ.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fast.geometry import Geometry
from fast.jit import inline, part
from fast.machine import int64, uint64
from fast.records import Items
from fast.streams import Stream

# Raise it with any change to a replica's arrays, or to how a loop uses them or its random numbers.
# A checkpoint of another layout goes on from its physical state.
LAYOUT = 2

# The low bits of a word, 4(n₊ + 100153·n₋), say where its entry in the memo is. That factor is near
# the memo's size over the golden ratio squared, so the states of one run seldom share a slot.
PLUS, MINUS = 4, 4 * (2**30 + 100153)
MOST_PARTICLES = MOST_SITES = 10**9
SLOTS = 2**18  # in each table of the memo

THINNING, SITE_CLOCKS, SEQUENTIAL, HEAP = range(4)
BAD_RULE, ENDLESS_FLIPS, BOUND_BROKEN = 1, 2, 3

BLOCK = 256  # random numbers are drawn for this many events at a time
SLICE = 2**19  # an algorithm pauses after about this many events
_ROW = 2 * BLOCK + 72  # room to look a block ahead. Rows 4096 bytes apart would stall one another.


class Hop:
    """A hop that has been drawn and must wait. A new draw would favour sites that are ready."""

    particle: int
    backward: int
    draw: float  # a uniform number, which picks the spin among those of the particle's site


class Replica:
    """What lasts as long as a replica. With its words, positions and clocks, it is a checkpoint."""

    stream: Stream
    number: int  # of the stream, among those of the run's key
    algorithm: int
    frame: int  # the next one to record
    left: float  # the time of that frame. Times count from the last frame, or the last slice.
    now: float  # for algorithms with clocks: the time reached
    carry: float  # for `sequential`: the fraction of an attempt that is owed
    behind: int  # at the start: whether any site has a clock below zero, or a hop waits
    hop_waits: int  # for site clocks: whether `hop` is due now, once its sites have caught up
    hop: Hop
    sweeping: int  # for site clocks: whether the hops are done, and sites catch up for the frame
    swept: int  # how many of them have


class Particle:
    """What `heap` keeps of a particle."""

    rate: float
    plus: int  # 1 for spin +, 0 for spin −
    place: int  # in the heap
    following: int  # on the same site, or −1
    preceding: int


class Bounded:
    """A site in thinning's memo: the chances that a uniform number is compared with."""

    word: int
    plus_below: Annotated[Items[float], 2]  # in a hop, n₊/ρ. In a flip, n₊W₊/ρB.
    flip_below: float  # (n₊W₊ + n₋W₋)/ρB


class Clocked:
    """A site in the memo of site clocks."""

    word: int
    spins: int  # see `fast.memo.draws_plus` and `lands_plus`
    plus_flips: float  # the share of + in the flips
    wait: float  # the mean time to a flip


class Plain:
    """A site in the memo of the paper's two methods."""

    word: int
    spins: int
    rates: Annotated[Items[float], 2]  # W₋ and W₊


class Memo:
    bounded: Annotated[Items[Bounded], SLOTS]
    clocked: Annotated[Items[Clocked], SLOTS]
    plain: Annotated[Items[Plain], SLOTS]


class Block:
    """The random numbers of a block of events, a row for each use."""

    particles: Annotated[Items[int], _ROW]
    kinds: Annotated[Items[int], _ROW]  # FORWARD, BACKWARD or FLIP
    draws: Annotated[Items[float], _ROW]  # uniform: which spin, and whether a flip is accepted
    sites: Annotated[Items[int], _ROW]  # where the particle was when it was looked at in advance
    times: Annotated[Items[float], _ROW]
    leaving: Annotated[Items[float], _ROW]  # exponential: for the clock of the site that is left
    landing: Annotated[Items[float], _ROW]  # and of the site that is reached
    flip_draws: Annotated[Items[float], _ROW]  # uniform: which spin flips on a site with a clock
    flip_waits: Annotated[Items[float], _ROW]  # exponential: for its next clock


FORWARD, BACKWARD, FLIP = range(3)


class Effects:
    """For each outcome of thinning: what it adds to three words, and to the particle's site."""

    left: Annotated[Items[int], 16]
    here: Annotated[Items[int], 16]
    right: Annotated[Items[int], 16]
    step: Annotated[Items[int], 16]


class CRule:
    """The C function `function(fields, n₊, n₋, answer)` of `fast.rule`. It returns 0, or fails."""

    function: int
    fields: int
    answer: Annotated[Items[float], 4]  # W₊, W₋, and the spins that a + and a − land with
    arrivals: int  # whether it can change the spin of a particle that arrives
    instant_flips: int  # more in a row than this, and so many for each particle, are endless
    instant_flips_each: int


class Job:
    """What one thread needs to work on any replica of a system."""

    memo: Memo
    block: Block
    effects: Effects
    geometry: Geometry
    particles: int
    D: float
    epsilon: float
    rule: CRule
    bound: float
    algorithm: int  # the one that a replica starts with
    every: float
    key: Annotated[Items[np.uint64], 4]
    foresight: Stream  # a copy of the replica's, to foretell the next block
    work: int  # about how many events this call has cost
    fault: int
    fault_word: int


class Run(NamedTuple):
    """One replica at work."""

    job: Job
    replica: Replica
    words: Items[int]  # of each site
    positions: Items[int]  # the site of each particle
    clocks: Items[float]  # the time of each site's next flip


class Queue(NamedTuple):
    """What `heap` keeps beside a `Run`."""

    particles: Items[Particle]
    due: Items[float]  # the time of each one's next event
    heap: Items[int]  # the particles, the earliest first
    first: Items[int]  # of each site: a particle there, or −1


def pack(counts: NDArray[Any], out: NDArray[np.int64] | None = None) -> NDArray[np.int64]:
    """The sites' words, from counts whose last two axes are (spin, site)."""
    packed = np.multiply(counts[..., 1, :], MINUS // PLUS, out=out, order="C", dtype=np.int64)
    packed += counts[..., 0, :]
    packed *= PLUS
    return packed


def counts_of(words: Any) -> tuple[Any, Any]:
    """`unpack`, for Python and numpy."""
    minus, rest = divmod(words, MINUS)
    return rest // PLUS, minus


@inline
def unpack(word: int) -> tuple[int, int]:
    """(n₊, n₋) of a site."""
    minus = int64(uint64(word) // uint64(MINUS))
    return (word - minus * MINUS) // PLUS, minus


@inline
def one(plus: int) -> int:
    """The word of a single + (1) or − (0)."""
    return MINUS + (PLUS - MINUS) * plus


@inline
def flipped(word: int, plus: int) -> int:
    """A site's word after one of its + (1) or − (0) has flipped."""
    return word + (PLUS - MINUS) + 2 * (MINUS - PLUS) * plus


@inline
def fail(job: Job, fault: int, word: int) -> None:
    """Note what went wrong on a site. The kernel then returns, and Python raises the error."""
    if not job.fault:
        job.fault, job.fault_word = fault, word


@inline
def most_instant_flips(job: Job, word: int) -> int:
    plus, minus = unpack(word)
    return job.rule.instant_flips + job.rule.instant_flips_each * (plus + minus)


@part
def place(run: Run, site: int, particle: int) -> int:
    """List the particles of a site from this number on. Return the next number."""
    plus, minus = unpack(run.words[site])
    for k in range(plus + minus):
        run.positions[particle + k] = site
    return particle + plus + minus
