"""Thinning: attempts at the constant rate N(2D + B), B bounding a site's mean flip rate.

No attempt needs a clock, a logarithm or an unpredictable branch. B is only an estimate, so each
state is checked against it the moment a site enters it. If one is hot, the replica goes on from
that very time with site clocks, which need no bound.
"""

from typing import Any

import numpy as np
from numba import int32, int64, uint64

from fast import lookahead, site_clocks, streams
from fast.jit import inline, part
from fast.lookahead import PICKS
from fast.machine import (
    as_bits,
    int64s,
    never_inline,
    opaque,
    uint32s,
    uint64s,
    unlikely,
)
from fast.rates import BOUNDED, entry, learn_bounded, table
from fast.ring import BLOCK, GHOST, MINUS, PLUS, SLICE, in_row, scratch, wrap

_FORWARD, _BACKWARD, _FLIP = range(3)
_DRAWS, _KINDS = 1, 2  # scratch rows
_BELOW_ONE = 1 - 2.0**-53
_REACH = 128  # see fast.lookahead


def _effects() -> np.ndarray:
    """For each outcome: what it adds to the sites left, here and right, and the particle's step.

    An outcome is 4·kind + 2·(the particle is a +) + (a flip is accepted).
    """
    effects = np.zeros((4, 16), np.int64)
    for kind, direction in ((_FORWARD, 1), (_BACKWARD, -1)):
        for offset, one, step in ((0, MINUS, -direction), (2, PLUS, direction)):
            outcomes = slice(4 * kind + offset, 4 * kind + offset + 2)
            effects[1, outcomes], effects[1 + step, outcomes] = -one, one
            effects[3, outcomes] = step
    effects[1, 4 * _FLIP + 1], effects[1, 4 * _FLIP + 3] = PLUS - MINUS, MINUS - PLUS
    return effects.ravel()


_EFFECTS = _effects()


@inline
def _is_cool(job: Any, word: int) -> bool:
    return table(job, BOUNDED)[entry(word)] == word or learn_bounded(job, word)


@part
def start(job: Any, replica: Any) -> None:
    """Begin with site clocks instead if the starting state has a hot site."""
    for site in range(job.sites):
        if not _is_cool(job, int64s(job.words)[site]):
            site_clocks.start(job, replica)
            return


@part
def advance(job: Any, replica: Any) -> bool:
    """Work for one slice. Say whether the next frame's time was reached."""
    rate = job.particles * (2 * job.D + job.bound)
    duration = min(replica.left, SLICE / rate)
    # A fixed number of attempts would have too little variance on a small ring.
    attempts = streams.poisson(job.stream, rate * duration)
    job.work += attempts
    for done in range(0, attempts, BLOCK):
        size = min(BLOCK, attempts - done)
        _draw(job, size)
        hot = _attempt(job, size)
        if hot and not job.fault:
            replica.left -= duration * _time_of(job, done + hot, attempts)
            site_clocks.start(job, replica)
        if hot:
            return False
    replica.left -= duration
    return replica.left == 0


@part
def _time_of(job: Any, k: int, attempts: int) -> float:
    """When the k-th of these attempts came, as a fraction of their span: Beta(k, n + 1 − k)."""
    before = after = 0.0
    for _ in range(k):
        before += streams.exponential(job.stream)
    for _ in range(attempts + 1 - k):
        after += streams.exponential(job.stream)
    return before / (before + after)


@part
def _draw(job: Any, size: int) -> None:
    """Fill three scratch rows: each attempt's particle, its kind and a uniform number."""
    picks, draws, kinds = scratch(job, PICKS), scratch(job, _DRAWS), int64s(scratch(job, _KINDS))
    streams.fill_indices(job.stream, picks, size, job.particles)

    total = 2 * job.D + job.bound
    forward, hop = job.D * (1 + job.epsilon) / total, 2 * job.D / total
    stretch = 1 / forward, 1 / (hop - forward), 1 / (1 - hop)
    streams.fill_words(job.stream, draws, size)
    for k in range(size):
        # Where u falls gives the kind of attempt. Its place within that range is uniform again.
        u = streams.uniform_of(uint64s(draws)[k])
        kinds[k] = int64(u >= forward) + int64(u >= hop)
        start = 0.0 if u < forward else (forward if u < hop else hop)
        u = (u - start) * (stretch[0] if u < forward else (stretch[1] if u < hop else stretch[2]))
        int64s(draws)[k] = as_bits(u if u < _BELOW_ONE else _BELOW_ONE)

    int64s(picks)[size] = 0  # the last attempt reads the next one's site too
    if lookahead.needed(job):
        lookahead.run_on(job, size, _REACH)


@part
def _attempt(job: Any, size: int) -> int:
    """Carry out the drawn attempts. Return 0, or how many it took to make a site hot."""
    words, positions, done = int64s(job.words), uint32s(job.positions), 0
    while done < size:
        if lookahead.needed(job):
            done, here, there = _on_large_ring(job, done, size)
        else:
            done, here, there = _on_small_ring(job, done, size)
        if there < 0:
            particle = int64s(scratch(job, PICKS))[done - 1]
            ghost = int64(int32(positions[particle]))
            positions[particle] = target = wrap(ghost, job.sites)
            words[target] += there - GHOST
            words[ghost], there = GHOST, words[target]
            here = there if job.sites == 1 else here
        if not (_is_cool(job, there) and _is_cool(job, here)):
            return max(done, 1)
    return 0


@part
def _on_small_ring(job: Any, k: int, size: int) -> tuple[int, int, int]:
    never_inline()
    return _attempt_while_known(job, k, size, False)


@part
def _on_large_ring(job: Any, k: int, size: int) -> tuple[int, int, int]:
    never_inline()
    return _attempt_while_known(job, k, size, True)


@inline
def _attempt_while_known(job: Any, k: int, size: int, large: bool) -> tuple[int, int, int]:
    """Go on from attempt k until a site is not in the memo. Return the next k and two sites' words.

    This is the hot loop. It makes no calls, so that all its variables stay in registers, and is
    compiled for each value of `large`. It also returns before it picks a particle twice running.
    """
    words, positions, memo = int64s(job.words), uint32s(job.positions), table(job, BOUNDED)
    effects = int64s(opaque(int64(_EFFECTS.ctypes.data)))
    column, end = job.scratch + 8 * k, job.scratch + 8 * size
    particle = in_row(column, PICKS)[0]
    site = int64(positions[particle])
    while True:
        column = opaque(column)  # or each row would take a register of its own
        if large:
            lookahead.fetch(column, _REACH, positions, words, memo)
        # Read one attempt early, which shortens that attempt's chain of loads.
        next_particle = in_row(column, PICKS)[1]
        next_site = opaque(positions[next_particle])
        here = there = words[site]
        at = opaque(entry(here))
        if unlikely(memo[at] != here):
            break
        kind, u = in_row(column, _KINDS)[0], uint64(in_row(column, _DRAWS)[0])
        outcome = opaque(2 * kind + int64(u < uint64(memo[at + 1 + (kind >> 1)])))
        outcome = opaque(2 * outcome + int64(u < uint64(memo[at + 3])))
        column += 8
        here += effects[16 + outcome]
        words[site] = here
        # Both neighbours are written: an address that is known early stalls no later load.
        words[site - 1] += effects[outcome]
        words[site + 1] += effects[32 + outcome]
        target = site + effects[48 + outcome]
        there = words[target]
        positions[particle] = target
        if unlikely(memo[entry(here)] != here) or unlikely(memo[entry(there)] != there):
            break
        if unlikely(column == end) or unlikely(next_particle == particle):
            break
        particle, site = next_particle, next_site
    return (column - job.scratch) >> 3, here, there
