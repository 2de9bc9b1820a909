"""Thinning: attempts at the constant rate N(2D + B), B bounding a site's mean flip rate.

No attempt needs a clock, a logarithm or an unpredictable branch. B is only an estimate, so each
state is checked against it the moment a site enters it. If one is hot, the replica goes on from
that very time with site clocks, which need no bound.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from fast import lookahead, records, site_clocks, streams
from fast.geometry import GHOST, LEFT, RIGHT, site_at
from fast.jit import inline, part
from fast.machine import int32, int64, never_inline, opaque, uint64, unlikely
from fast.memo import below, is_cool, slot
from fast.plain import PlainRing, choose
from fast.state import BACKWARD, BLOCK, FLIP, FORWARD, MINUS, PLUS, SLICE, Effects, Run

_BELOW_ONE = 1 - 2.0**-53
_REACH = 128  # see fast.lookahead


def plain_twin(ring: PlainRing, bound: float, attempts: Iterable[tuple[int, float]]) -> int:
    """Carry out attempts: each is a random particle and a uniform number.

    Return 0, or how many it took to make a site hot.
    """
    forward, backward = ring.D * (1 + ring.epsilon), ring.D * (1 - ring.epsilon)
    for done, (particle, u) in enumerate(attempts, start=1):
        site = ring.positions[particle]
        plus, minus = ring.counts[+1][site], ring.counts[-1][site]
        plus_flips, minus_flips = ring.flip_rates(site)
        events = [  # the rate on this site, the spin, and its step. A flip has no step.
            (plus * forward, +1, +1),
            (minus * forward, -1, -1),
            (plus * backward, +1, -1),
            (minus * backward, -1, +1),
            (plus_flips, +1, 0),
            (minus_flips, -1, 0),
            ((plus + minus) * bound - plus_flips - minus_flips, 0, 0),  # nothing happens
        ]
        _, spin, step = events[choose(u, [rate for rate, _, _ in events])]
        if step:
            ring.hop(particle, spin, ring.neighbour(site, step))
        elif spin:
            ring.flip(site, spin)
        for each in (site, ring.positions[particle]):
            if sum(ring.flip_rates(each)) > bound * (ring.counts[+1][each] + ring.counts[-1][each]):
                return done
    return 0


def effects() -> NDArray[np.void]:
    """The table of outcomes. An outcome is 4·kind + 2·(the particle is a +) + (a flip is taken)."""
    table = records.zeros(Effects, 1)
    left, here, right, steps = (table[name][0] for name in ("left", "here", "right", "step"))
    for plus, one, other, ahead in ((0, MINUS, PLUS, LEFT), (1, PLUS, MINUS, RIGHT)):
        for kind, step in ((FORWARD, ahead), (BACKWARD, -ahead)):
            outcomes = slice(4 * kind + 2 * plus, 4 * kind + 2 * plus + 2)
            here[outcomes], steps[outcomes] = -one, step
            (left if step == LEFT else right)[outcomes] = one
        here[4 * FLIP + 2 * plus + 1] = other - one
    return table


@part
def start(run: Run) -> None:
    """Begin with site clocks instead if the starting state has a hot site."""
    for site in range(run.job.geometry.sites):
        if not is_cool(run.job, run.words[site]):
            site_clocks.start(run)
            return


@part
def advance(run: Run) -> bool:
    """Work for one slice. Say whether the next frame's time was reached."""
    job, replica = run.job, run.replica
    rate = job.particles * (2 * job.D + job.bound)
    duration = min(replica.left, SLICE / rate)
    # A fixed number of attempts would have too little variance on a small ring.
    attempts = streams.poisson(replica.stream, rate * duration)
    job.work += attempts
    for done in range(0, attempts, BLOCK):
        size = min(BLOCK, attempts - done)
        _draw(run, size)
        hot = _attempt(run, size)
        if hot and not job.fault:
            replica.left -= duration * _time_of(replica.stream, done + hot, attempts)
            site_clocks.start(run)
        if hot:
            return False
    replica.left -= duration
    return replica.left == 0


@part
def _time_of(stream: streams.Stream, k: int, attempts: int) -> float:
    """When the k-th of these attempts came, as a fraction of their span: Beta(k, n + 1 − k)."""
    before = after = 0.0
    for _ in range(k):
        before += streams.exponential(stream)
    for _ in range(attempts + 1 - k):
        after += streams.exponential(stream)
    return before / (before + after)


@part
def _draw(run: Run, size: int) -> None:
    """Fill the block with each attempt's particle, its kind and a uniform number."""
    job, stream = run.job, run.replica.stream
    kinds, draws = job.block.kinds, job.block.draws
    streams.fill_indices(stream, job.block.particles, 0, size, job.particles)

    total = 2 * job.D + job.bound
    forward, hop = job.D * (1 + job.epsilon) / total, 2 * job.D / total
    stretch = 1 / forward, 1 / (hop - forward), 1 / (1 - hop)
    streams.fill_bits(stream, draws, 0, size)
    for k in range(size):
        # Where u falls gives the kind of attempt. Its place within that range is uniform again.
        u = streams.uniform_of(draws[k])
        kinds[k] = int64(u >= forward) + int64(u >= hop)
        start = 0.0 if u < forward else (forward if u < hop else hop)
        u = (u - start) * (stretch[0] if u < forward else (stretch[1] if u < hop else stretch[2]))
        draws[k] = u if u < _BELOW_ONE else _BELOW_ONE

    job.block.particles[size] = 0  # the last attempt reads the next one's site too
    if lookahead.needed(job):
        lookahead.run_on(run, size, _REACH)


@part
def _attempt(run: Run, size: int) -> int:
    """Carry out the drawn attempts. Return 0, or how many it took to make a site hot."""
    job, words, positions, done = run.job, run.words, run.positions, 0
    while done < size:
        if lookahead.needed(job):
            done, here, there = _on_large_ring(run, done, size)
        else:
            done, here, there = _on_small_ring(run, done, size)
        if there < 0:  # the particle stands on a ghost
            particle = job.block.particles[done - 1]
            ghost = int64(int32(positions[particle]))
            positions[particle] = target = site_at(job.geometry, ghost)
            words[target] += there - GHOST
            words[ghost], there = GHOST, words[target]
            here = words[site_at(job.geometry, ghost + (RIGHT if ghost < 0 else LEFT))]
        if not (is_cool(job, there) and is_cool(job, here)):
            return max(done, 1)
    return 0


@part
def _on_small_ring(run: Run, k: int, size: int) -> tuple[int, int, int]:
    never_inline()
    return _attempt_while_known(run, k, size, False)


@part
def _on_large_ring(run: Run, k: int, size: int) -> tuple[int, int, int]:
    never_inline()
    return _attempt_while_known(run, k, size, True)


@inline
def _attempt_while_known(run: Run, k: int, size: int, large: bool) -> tuple[int, int, int]:
    """Go on from attempt k until a site is not in the memo. Return the next k and two sites' words.

    This is the hot loop. It makes no calls, so that all its variables stay in registers, and is
    compiled for each value of `large`. It also returns before it picks a particle twice running.
    """
    words, positions, block = run.words, run.positions, run.job.block
    memo, effects = run.job.memo.bounded, run.job.effects
    particle = block.particles[k]
    site = int64(positions[particle])
    while True:
        if large:
            lookahead.fetch(run, k, _REACH, memo)
        # Read one attempt early, which shortens that attempt's chain of loads.
        next_particle = block.particles[uint64(k + 1)]
        next_site = opaque(positions[next_particle])
        here = there = words[site]
        entry = memo[slot(here)]
        if unlikely(entry.word != here):
            break
        kind, u = block.kinds[uint64(k)], block.draws[uint64(k)]
        outcome = opaque(2 * kind + below(u, entry.plus_below[uint64(kind >> 1)]))
        outcome = uint64(opaque(2 * int64(outcome) + below(u, entry.flip_below)))
        k += 1
        here += effects.here[outcome]
        words[site] = here
        # Both neighbours are written: an address that is known early stalls no later load.
        words[site + LEFT] += effects.left[outcome]
        words[site + RIGHT] += effects.right[outcome]
        target = site + effects.step[outcome]
        there = words[target]
        positions[particle] = target
        if unlikely(memo[slot(here)].word != here) or unlikely(memo[slot(there)].word != there):
            break
        if unlikely(k == size) or unlikely(next_particle == particle):
            break
        particle, site = next_particle, next_site
    return k, here, there
