"""The state that kernels work on, and the ring's geometry.

Particles on a site are interchangeable, so a site is one word, n₊·PLUS + n₋·MINUS, and an event
adds a constant to it. A flat list holds each particle's site: a uniform pick from it finds a site
in proportion to ρ.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from fast.jit import inline, part
from fast.machine import int64s, uint32s, unlikely

# The low bits of a word, 4(n₊ + 100153·n₋), say where its entry in the memo is. That factor is near
# the memo's size over the golden ratio squared, so the states of one run seldom share a slot.
PLUS, MINUS = 4, 4 * (2**30 + 100153)
MOST_PARTICLES = MOST_SITES = 10**9

# A replica's words have one more at each end. No memo knows it, so a hop over the seam is noticed.
GHOST = -(2**62)

THINNING, SITE_CLOCKS, SEQUENTIAL, HEAP = range(4)
BAD_RULE, ENDLESS_FLIPS, BOUND_BROKEN = 1, 2, 3

BLOCK = 256  # random numbers are drawn for this many events at a time
SLICE = 2**19  # an algorithm pauses after about this many events
# In bytes, with room to look a block ahead. Rows that lay 4096 apart would stall one another.
SCRATCH_ROW = 8 * (2 * BLOCK + 72)
SCRATCH_ROWS = 9


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


# What lasts as long as a replica. With the replica's arrays, it is a whole checkpoint.
REPLICA = _record(
    stream=("u8", 33),  # the generator's state, and a word for its output
    algorithm="i8",
    frame="i8",  # the next one to record
    left="f8",  # the time to go until that frame
    now="f8",  # for algorithms with clocks: the time since the last frame
    carry="f8",  # for `sequential`: the fraction of an attempt that is owed
    paused="i8",  # for site clocks: how far a paused hop or sweep had come
    hop=("i8", 2),  # for site clocks: what was drawn for a paused hop
)

# What one thread needs to work on a replica: the physics, and the addresses of its arrays.
JOB = _record(
    sites="i8",
    particles="i8",
    D="f8",
    epsilon="f8",
    bound="f8",
    arrivals="i8",  # whether the rule has a spin_on_arrival
    algorithm="i8",  # the one that a replica starts with
    every="f8",
    key=("u8", 4),
    rule="i8",  # a C function, see fast.rates
    fields="i8",
    memo="i8",
    scratch="i8",
    stream="i8",
    words="i8",
    positions="i8",
    clocks="i8",
    work="i8",  # about how many events this call has cost
    fault="i8",
    fault_word="i8",
)


@inline
def unpack(word: int) -> tuple[Any, Any]:
    """(n₊, n₋) of a site."""
    minus = int64(uint64(word) // uint64(MINUS))
    return (word - minus * MINUS) // PLUS, minus


@inline
def wrap(site: int, sites: int) -> int:
    """The site that lies at `site`, which may be one step past either end."""
    if unlikely(uint64(site) >= uint64(sites)):
        return 0 if site == sites else sites - 1
    return site


@inline
def scratch(job: Any, row: int) -> int:
    """The address of a row of BLOCK words that an algorithm may use until it returns."""
    return job.scratch + row * SCRATCH_ROW


@inline
def in_row(column: int, row: int) -> Any:
    """A scratch row from some event on. `column` is the address of that event in row 0."""
    return int64s(column + row * SCRATCH_ROW)


@inline
def fail(job: Any, fault: int, word: int) -> None:
    """Note what went wrong on a site. The kernel then returns, and Python raises the error."""
    if not job.fault:
        job.fault, job.fault_word = fault, word


@inline
def most_instant_flips(word: int) -> int:
    """More instant flips in a row than this count as endless."""
    plus, minus = unpack(word)
    return 100_000 + 10 * (plus + minus)


@part
def list_positions(job: Any) -> None:
    """Fill the list of positions from the sites."""
    words, positions, particle = int64s(job.words), uint32s(job.positions), 0
    for site in range(job.sites):
        plus, minus = unpack(words[site])
        for _ in range(plus + minus):
            positions[particle] = site
            particle += 1
