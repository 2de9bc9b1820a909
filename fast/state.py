"""All that the kernels work on. A loop is given one `Run`, and reaches the rest from there.

A site is one of `fast.words`, and is known by its place in memory: see `fast.geometry`. A flat list
holds each particle's site, so a uniform pick from it finds a site in proportion to ρ.
"""

from typing import Annotated, NamedTuple

import numpy as np

from fast.books import Book
from fast.geometry import Geometry, along
from fast.jit import inline, part
from fast.machine import int64, unlikely
from fast.records import Items
from fast.streams import Stream
from fast.words import crowd_of

# Raise it with any change to a replica's arrays, or to how a loop uses them or its random numbers.
# A checkpoint of another layout goes on from its physical state.
LAYOUT = 3

MOST_PARTICLES = MOST_SITES = 10**9
SLOTS, HOP_SLOTS = 2**18, 2**19  # in the tables of the memo
KINDS = 5  # of thinning's attempts: a flip, and a hop in each of the four ways
CELLS = 1024  # see `Attempts`
SHARES = 2**13  # into which `fast.bands` divides n₋/ρ

THINNING, SITE_CLOCKS, SEQUENTIAL, HEAP, STRIPS = range(5)
ROWS, CHECKED, BANDS = range(3)  # where thinning finds its thresholds
BAD_RULE, BAD_HOP_RULE, ENDLESS_FLIPS, BOUND_BROKEN, INSTANT_FLIP = 1, 2, 3, 4, 5

BLOCK = 256  # random numbers are drawn for this many events at a time
LONG_BLOCK = 2048  # or by thinning on a large lattice, for this many
SLICE = 2**19  # an algorithm pauses after about this many events
_ROW = 2 * BLOCK + 72  # room to look a block ahead. Rows 4096 bytes apart would stall one another.


class Hop:
    """A hop that has been drawn and must wait. A new draw would favour sites that are ready."""

    particle: int
    way: int
    draw: float  # a uniform number, which picks the spin among those of the particle's site


class Replica:
    """What lasts as long as a replica. With its words, positions and clocks, it is a checkpoint."""

    stream: Stream
    number: int  # of the stream, among those of the run's key
    algorithm: int
    begun: int  # whether the algorithm has set itself up
    frame: int  # the next one to record
    left: float  # the time of that frame, counted from the last frame or slice. NaN: not yet known.
    steps: int  # the net steps to the right of all particles, less the sum of their coordinates
    crowd: int  # for thinning: no site holds more particles
    since: int  # and how many attempts have come since that was exact
    now: float  # for algorithms with clocks: the time reached
    carry: float  # for `sequential`: the fraction of an attempt that is owed
    behind: int  # at the start: whether any site has a clock below zero, or a hop waits
    hop_waits: int  # for site clocks: whether `hop` is due now, once its sites have caught up
    hop: Hop
    sweeping: int  # for site clocks: whether the hops are done, and sites catch up for the frame
    swept: int  # how many of them have


class HeapParticle:
    """What `heap` keeps of a particle."""

    rate: float
    plus: int  # 1 for spin +, 0 for spin −
    place: int  # in the heap
    following: int  # on the same site, or −1
    preceding: int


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


class Bounded:
    """A site in thinning's memo. See `fast.thresholds`."""

    word: int
    plus: Annotated[Items[np.uint64], 2]  # 2⁶³ times the chance of a +: n₊W₊/ρB, and n₊/ρ to hop
    flips: np.uint64  # the u below which either spin flips


class Asked:
    """A hop in the memo of a hop rule. See `fast.hop_rule`."""

    here: int
    there: int
    limit: np.uint64  # 2⁶⁴ times the chance
    unused: int  # an entry of 32 bytes lies on one cache line


class Entropy:
    """A flip in the memo of `fast.entries`."""

    word: int
    of_flip: float


class Memo:
    rows: Annotated[Items[np.uint64], 16 * SLOTS]  # see `fast.thresholds`
    bounded: Annotated[Items[Bounded], SLOTS]
    bands: Annotated[Items[np.int32], 32 * (SHARES + 1)]  # see `fast.bands`
    clocked: Annotated[Items[Clocked], SLOTS]
    plain: Annotated[Items[Plain], SLOTS]
    asked: Annotated[Items[Asked], HOP_SLOTS + 8]
    chances: Annotated[Items[np.uint64], 7 * SLOTS]  # by move and slot: see `fast.hop_rule`
    entropies: Annotated[Items[Entropy], 2 * SLOTS]  # by slot and spin


class RandomBlock:
    """The random numbers of a block of events, a row for each use."""

    bits: Annotated[Items[np.uint64], 2 * LONG_BLOCK + _ROW]  # all that thinning needs
    particles: Annotated[Items[int], _ROW]
    ways: Annotated[Items[int], _ROW]
    draws: Annotated[Items[float], _ROW]  # uniform: which spin hops
    sites: Annotated[Items[int], _ROW]  # where the particle was when it was looked at in advance
    times: Annotated[Items[float], _ROW]
    leaving: Annotated[Items[float], _ROW]  # exponential: for the clock of the site that is left
    landing: Annotated[Items[float], _ROW]  # and of the site that is reached
    flip_draws: Annotated[Items[float], _ROW]  # uniform: which spin flips on a site with a clock
    flip_waits: Annotated[Items[float], _ROW]  # exponential: for its next clock


class Span:
    """The range of u that the full rate of one kind of attempt takes."""

    start: np.uint64
    length: np.uint64  # an even number
    end: np.uint64  # or 0 for flips, where the site decides
    of_flips: np.uint64  # all ones for flips, else 0


class Attempts:
    """How thinning reads a random 64-bit number u as a kind of attempt and its outcome.

    Each kind has a range of u, which starts on the edge of a cell. An outcome is 4·kind + 2 if a +
    acts, 4·kind + 1 if a − does, and 4·kind if nothing happens.
    """

    cells: Annotated[Items[np.uint8], CELLS]  # by the leading bits of u: 2·kind
    here: Annotated[Items[int], 4 * KINDS]  # by outcome: what it adds to the site's word,
    ahead: Annotated[Items[int], 4 * KINDS]  # to the word that is the kind's `reach` further on,
    left: Annotated[Items[int], 4 * KINDS]  # to the one on the left,
    step: Annotated[Items[int], 4 * KINDS]  # and to the particle's place
    reach: Annotated[Items[int], 2 * KINDS]  # by 2·kind: to the right, or across
    spans: Annotated[Items[Span], KINDS]
    rate: float  # for each particle
    row: int  # the length of a row of the memo
    block: int  # how many are drawn at a time
    free: int  # for `fast.strips`: the first of the places that are clear of all marks
    free_places: int


class CRule:
    """The C function `function(fields, n₊, n₋, answer)` of `fast.rule`. It returns 0, or fails."""

    function: int
    fields: int
    answer: Annotated[Items[float], 4]  # W₊, W₋, and the spins that a + and a − land with
    arrivals: int  # whether it can change the spin of a particle that arrives
    instant_flips: int  # more in a row than this, and so many for each particle, are endless
    instant_flips_each: int
    cost: int  # of a call, in units of `Job.credit`


class CHopRule:
    """Two C functions `f(fields, *state, answer)` of `fast.rule`. Each returns 0, or fails."""

    compiled: int  # or 0
    fields: int
    python: int  # or 0 if hops are free
    move: Annotated[Items[int], 4 * KINDS]  # by outcome, like the other tables
    ignored_here: Annotated[Items[int], 4 * KINDS]  # see `fast.hop_rule.ignores`
    ignored_there: Annotated[Items[int], 4 * KINDS]
    crowded: Annotated[Items[int], 4 * KINDS]  # a word with one of these bits skips the memo
    mix: Annotated[Items[np.uint64], 2]  # two odd numbers, to find a slot with
    kept_here: Annotated[Items[int], 4 * KINDS]  # for `Memo.chances`: a word's slot, or nothing
    kept_there: Annotated[Items[int], 4 * KINDS]
    start: Annotated[Items[int], 4 * KINDS]
    answer: Annotated[Items[float], 1]


class Loops:
    """The addresses of the loops that are compiled by themselves. See `fast.loops`."""

    algorithms: Annotated[Items[int], 5]  # 0 until Python has supplied it
    attempts: Annotated[Items[int], 3]  # thinning's hot loop: see `fast.attempts`
    hop_rule: int  # for the other algorithms: `fast.hop_rule.drawn`, or 0 if hops are free


class Job:
    """What one thread needs to work on any replica of a system."""

    memo: Memo
    block: RandomBlock
    attempts: Attempts
    geometry: Geometry
    loops: Loops
    particles: int
    hops: Annotated[Items[float], 4]  # a particle's rate of hops in the ways up to each one
    rule: CRule
    hop_rule: CHopRule
    bound: float
    algorithm: int  # the one that a replica starts with
    key: Annotated[Items[np.uint64], 4]
    proven: int  # all states of up to so many particles have a row in the memo
    unprovable: int  # whether one with a particle more is hot
    credit: int  # how much work may be spent on proving more
    bands_asked: int  # whether it has asked Python for `fast.bands`
    needs_bands: int  # and waits for the answer
    work: int  # about how many events this call has cost
    fault: int
    fault_word: int


class Run(NamedTuple):
    """One replica at work."""

    job: Job
    replica: Replica
    words: Items[int]  # of each place
    positions: Items[int]  # the site of each particle
    clocks: Items[float]  # the time of each site's next flip
    book: Book | None


class Queue(NamedTuple):
    """What `heap` keeps beside a `Run`."""

    particles: Items[HeapParticle]
    due: Items[float]  # the time of each one's next event
    heap: Items[int]  # the particles, the earliest first
    first: Items[int]  # of each site: a particle there, or −1


@inline
def fail(job: Job, fault: int, word: int) -> None:
    """Note what went wrong on a site. The kernel then returns, and Python raises the error."""
    if not job.fault:
        job.fault, job.fault_word = fault, word


@inline
def most_instant_flips(job: Job, word: int) -> int:
    return job.rule.instant_flips + job.rule.instant_flips_each * crowd_of(word)


@inline
def way_of(job: Job, u: float) -> int:
    """The way of a hop, from a uniform number below a particle's rate of hops."""
    return int64(u >= job.hops[0]) + int64(u >= job.hops[1]) + int64(u >= job.hops[2])


@inline
def move(run: Run, particle: int, site: int, step: int, target: int) -> None:
    """List a particle at the target of its step. Its coordinate jumps if it crosses the seam."""
    run.positions[particle] = target
    if unlikely(target != site + step) and along(step):
        run.replica.steps += site + step - target


@part
def place(run: Run, site: int, particle: int) -> int:
    """List the particles of a site from this number on. Return the next number."""
    rho = crowd_of(run.words[site])
    for k in range(rho):
        run.positions[particle + k] = site
    return particle + rho
