"""Looking ahead in a block of events, so that on a large ring none of them waits for memory.

An event needs its particle's site, then that site's word, then the word's entry in the memo. Each
is asked for some events before the next, from inside the event loop: a burst of prefetches before
the loop gains far less. What is read ahead may be out of date at its turn, so it is only a hint.
"""

from typing import Any

from numba import int64

from fast.jit import inline, part
from fast.machine import int64s, opaque, prefetch, uint32s
from fast.rates import entry
from fast.ring import MINUS, PLUS, in_row, scratch

PICKS, _SITES = 0, 5  # scratch rows: each event's particle, and where that was when it was seen
_POSITION, _WORD, _ENTRY = 64, 32, 6  # how many events ahead each is fetched
_BEYOND_CACHE = 15_000  # particles


@inline
def outgrows_cache(job: Any) -> bool:
    return job.particles > _BEYOND_CACHE


@part
def begin(job: Any, size: int) -> None:
    """Pad the block's picks with particle 0, and fetch what its first events need."""
    picks, sites = int64s(scratch(job, PICKS)), int64s(scratch(job, _SITES))
    positions = uint32s(job.positions)
    for k in range(_POSITION):
        picks[size + k] = 0
    for k in range(_WORD, _POSITION):
        prefetch(positions, picks[k])
    for k in range(_WORD):
        sites[k] = opaque(positions[picks[k]])
    for k in range(_WORD):
        around(int64s(job.words), sites[k])


@inline
def fetch(column: int, positions: Any, words: Any, memo: Any) -> int:
    """Fetch for the events after the one in this scratch column. Return the furthest known site."""
    picks, sites = in_row(column, PICKS), in_row(column, _SITES)
    sites[_WORD] = site = int64(positions[picks[_WORD]])
    prefetch(positions, picks[_POSITION])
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
