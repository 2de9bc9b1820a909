"""Looking ahead in a block of events, so that none of them waits for memory.

An event needs its particle's site, then that site's word, then the word's entry in the memo. Each
is asked for some events before the next, from inside the event loop: a burst of prefetches before
the loop gains far less. What is read ahead may be out of date at its turn, so it is only a hint.
"""

from typing import Any

from numba import int64

from fast.jit import inline
from fast.machine import int64s, opaque, prefetch, uint32s
from fast.rates import entry
from fast.ring import MINUS, PLUS, scratch

PICKS, SITES = 0, 5  # scratch rows: each event's particle, and where that was when it was looked up
_POSITION, _WORD, _ENTRY = 48, 24, 6  # how many events ahead each is fetched
_BEYOND_CACHE = 50_000  # particles


@inline
def outgrows_cache(job: Any) -> bool:
    return job.particles > _BEYOND_CACHE


@inline
def begin(job: Any, size: int) -> None:
    """Pad the block's picks with particle 0, and look up the sites of its first events."""
    picks, sites = int64s(scratch(job, PICKS)), int64s(scratch(job, SITES))
    positions, words = uint32s(job.positions), int64s(job.words)
    for k in range(_POSITION):
        picks[size + k] = 0
    if outgrows_cache(job):
        for k in range(_WORD, _POSITION):
            prefetch(positions, picks[k])
    for k in range(_WORD):
        sites[k] = opaque(positions[picks[k]])
    if outgrows_cache(job):
        for k in range(_WORD):
            around(words, sites[k])


@inline
def find_site(picks: Any, sites: Any, positions: Any, k: int) -> int:
    """At event k, look up the site of a later event."""
    sites[k + _WORD] = site = int64(positions[picks[k + _WORD]])
    return site


@inline
def around(array: Any, site: int) -> None:
    """Fetch the items of a site and of its neighbours, which may lie on two cache lines."""
    prefetch(array, site - 1)
    prefetch(array, site + 1)


@inline
def fetch(picks: Any, sites: Any, positions: Any, words: Any, memo: Any, k: int) -> None:
    """At event k, after `find_site`, fetch a position, words and entries for later events."""
    prefetch(positions, picks[k + _POSITION])
    around(words, sites[k + _WORD])
    word = words[sites[k + _ENTRY]]
    prefetch(memo, entry(word))
    prefetch(memo, entry(word + (MINUS - PLUS)))
    prefetch(memo, entry(word + (PLUS - MINUS)))
