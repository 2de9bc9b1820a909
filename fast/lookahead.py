"""Looking ahead in a block of events, so that on a large ring none of them waits for memory.

An event needs its particle's position, then that site's word, then the word's entry in the memo.
The event loops fetch all three as they go: bursts of prefetches gain far less. What is read ahead
may be out of date, so it is only a hint.
"""

from typing import Any

from numba import int64

from fast import streams
from fast.jit import inline, part
from fast.machine import int64s, opaque, prefetch, uint32s
from fast.rates import entry
from fast.ring import MINUS, PLUS, in_row, scratch

PICKS, _SITES = 0, 5  # scratch rows: each event's particle, and where that was when it was seen
# How many events ahead words and entries are fetched. Positions come from main memory, so each loop
# fetches them further ahead: its `reach`, of up to a block.
_WORD, _ENTRY = 32, 6


@inline
def needed(job: Any) -> bool:
    """Whether the ring has outgrown the inner caches."""
    return job.particles > 15_000


@part
def begin(job: Any, size: int, reach: int) -> None:
    """Pad the block's picks with particle 0, and fetch what its first events need."""
    picks = int64s(scratch(job, PICKS))
    for k in range(reach):
        picks[size + k] = 0
    for k in range(_WORD, reach):
        prefetch(uint32s(job.positions), picks[k])
    _find_sites(job)
    for k in range(_WORD):
        around(int64s(job.words), int64s(scratch(job, _SITES))[k])


@part
def run_on(job: Any, size: int, reach: int) -> None:
    """In place of `begin`, if the stream's next use is to pick the next block's particles.

    A copy of the stream foretells them, so this block fetches for the start of that one.
    """
    copy = scratch(job, _SITES)
    for k in range(4 * streams.LANES):
        int64s(copy)[k] = int64s(job.stream)[k]
    streams.fill_indices(copy, scratch(job, PICKS) + 8 * size, reach, job.particles)
    _find_sites(job)


@inline
def _find_sites(job: Any) -> None:
    picks, sites = int64s(scratch(job, PICKS)), int64s(scratch(job, _SITES))
    positions = uint32s(job.positions)
    for k in range(_WORD):
        sites[k] = opaque(positions[picks[k]])


@inline
def fetch(column: int, reach: int, positions: Any, words: Any, memo: Any) -> int:
    """Fetch for the events after the one in this scratch column. Return the furthest known site."""
    picks, sites = in_row(column, PICKS), in_row(column, _SITES)
    prefetch(positions, picks[reach])
    sites[_WORD] = site = int64(positions[picks[_WORD]])
    around(words, site)
    word = words[sites[_ENTRY]]
    prefetch(memo, entry(word))
    prefetch(memo, entry(word + (MINUS - PLUS)))
    prefetch(memo, entry(word + (PLUS - MINUS)))
    return site


@inline
def around(array: Any, site: int) -> None:
    """Fetch the items of a site and of its neighbours, which may lie on two cache lines."""
    prefetch(array, site - 1)
    prefetch(array, site + 1)
