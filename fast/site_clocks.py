"""Site clocks: exact for any rule, at a cost per event that does not depend on the rates.

Hops come at the constant rate 2DN whatever the spins are, and a flip changes only its own site. So
the flips of different sites need no common order. Each site keeps the time of its next flip, and
catches up only when a hop touches it or a frame is due. An infinite rate is a wait of zero.
"""

import math
from typing import Any

from numba import int32, int64

from fast import streams
from fast.jit import inline, part
from fast.machine import as_bits, as_float, float64s, int64s, prefetch, uint32s
from fast.rates import CLOCKED, clocked, draws_plus, lands_plus, table
from fast.ring import (
    BLOCK,
    ENDLESS_FLIPS,
    MINUS,
    PLUS,
    SITE_CLOCKS,
    SLICE,
    fail,
    most_instant_flips,
    scratch,
    wrap,
)

# Values of replica.paused. From _IN_SWEEP up, it counts the sites that have caught up for a frame.
_BETWEEN_HOPS, _IN_HOP, _IN_SWEEP = range(3)
_BEYOND_CACHE = 50_000  # particles


@part
def start(job: Any, replica: Any) -> None:
    """Set every site's clock. Times are counted from now, and then from each frame."""
    words, due, memo = int64s(job.words), float64s(job.clocks), table(job, CLOCKED)
    replica.algorithm, replica.now, replica.paused = SITE_CLOCKS, 0.0, _BETWEEN_HOPS
    for site in range(job.sites):
        due[site] = math.inf
        if words[site]:
            wait = as_float(memo[clocked(job, memo, words[site]) + 3])
            due[site] = wait * streams.exponential(job.stream)


@inline
def _size(replica: Any, rate: float) -> int:
    """How many numbers to draw at a time: a block, or fewer if the frame is near."""
    return int64(min(BLOCK, 8 + 1.2 * rate * (replica.left - replica.now)))


@part
def _refill(job: Any, size: int) -> None:
    streams.fill_uniform(job.stream, scratch(job, 6), size)
    streams.fill_exponential(job.stream, scratch(job, 7), size)


@inline
def _catch_up(
    job: Any, memo: Any, word: int, due: float, now: float, stock: int, size: int
) -> tuple[int, float, int]:
    """Do a site's flips up to `now`, and return its word and its clock.

    `stock` is how many flips this slice may still do; it also indexes their random numbers, which
    are drawn `size` (a power of two) at a time. If it runs out, the clock is still behind.
    """
    at = clocked(job, memo, word)
    while due <= now and stock:
        if stock & (size - 1) == 0:
            _refill(job, size)
        stock -= 1
        k = stock & (size - 1)
        plus = int64(int64s(scratch(job, 6))[k] < memo[at + 2])
        word += (PLUS - MINUS) + 2 * (MINUS - PLUS) * plus
        at = clocked(job, memo, word)
        due += float64s(scratch(job, 7))[k] * as_float(memo[at + 3])
    return word, due, stock


@part
def _watch_for_endless_flips(job: Any, word: int) -> None:
    """A slice ran out of flips on this site. Fail if they are instant, and would never end."""
    memo = table(job, CLOCKED)
    for _ in range(most_instant_flips(word)):
        at = clocked(job, memo, word)
        if memo[at + 3] != as_bits(0.0):
            return
        plus = as_bits(streams.uniform(job.stream)) < memo[at + 2]
        word += MINUS - PLUS if plus else PLUS - MINUS
    fail(job, ENDLESS_FLIPS, word)


@part
def advance(job: Any, replica: Any) -> bool:
    """Work for one slice. Say whether the next frame's time was reached."""
    size = BLOCK if job.particles * replica.left > BLOCK else 16
    stock = SLICE
    if replica.paused < _IN_SWEEP:
        stock = _hops(job, replica, size)
    if replica.paused >= _IN_SWEEP:
        stock = _sweep(job, replica, stock, size)
    job.work += SLICE - stock
    return replica.left == 0 and replica.paused == _BETWEEN_HOPS


@part
def _hops(job: Any, replica: Any, flips_at_a_time: int) -> int:
    """Hop until the frame or the end of the slice. Return the stock of flips."""
    words, positions, clocks = int64s(job.words), uint32s(job.positions), float64s(job.clocks)
    picks, draws, gaps = (
        float64s(scratch(job, 0)),
        float64s(scratch(job, 1)),
        float64s(scratch(job, 2)),
    )
    leaving, landing = float64s(scratch(job, 3)), float64s(scratch(job, 4))
    memo, length, particles = table(job, CLOCKED), job.sites, job.particles
    rate, forward = 2 * job.D * particles, (1 + job.epsilon) / 2
    gap, stretch_forward, stretch_backward = 1 / rate, 1 / forward, 1 / (1 - forward)
    now, end, arrivals, stock = replica.now, replica.left, job.arrivals, SLICE

    for _ in range(SLICE // BLOCK):
        size = _size(replica, rate)
        for row in range(2):
            streams.fill_uniform(job.stream, scratch(job, row), size)
        for row in range(2, 5):
            streams.fill_exponential(job.stream, scratch(job, row), size)
        if replica.paused == _IN_HOP:
            # The same hop again: a new draw would favour the sites that catch up quickly.
            picks[0], draws[0], gaps[0] = replica.hop[0], replica.hop[1], 0.0
            replica.paused = _BETWEEN_HOPS
        if particles > _BEYOND_CACHE:
            _prefetch(job, size)
        job.work += size

        for k in range(size):
            now += gaps[k] * gap
            if now >= end:
                replica.paused = _IN_SWEEP
                return stock
            particle, u = int32(picks[k] * particles), draws[k]
            backward = int64(u >= forward)
            u = (u - forward) * stretch_backward if backward else u * stretch_forward
            site = int64(positions[particle])
            here, due = words[site], clocks[site]
            if due <= now:
                here, due, stock = _catch_up(job, memo, here, due, now, stock, flips_at_a_time)
                words[site], clocks[site] = here, due
                if due <= now:
                    return _pause_in_hop(job, replica, now, k, here)
            plus = draws_plus(memo, clocked(job, memo, here), min(u, 1 - 2.0**-50))
            target = wrap(site + 2 * (plus ^ backward) - 1, length)
            there, due = words[target], clocks[target]
            if due <= now:
                there, due, stock = _catch_up(job, memo, there, due, now, stock, flips_at_a_time)
                words[target], clocks[target] = there, due
                if due <= now:
                    return _pause_in_hop(job, replica, now, k, there)

            here -= MINUS + (PLUS - MINUS) * plus
            words[site], positions[particle] = here, target
            if length > 1:
                clocks[site] = now + leaving[k] * as_float(memo[clocked(job, memo, here) + 3])
            else:
                there = here
            if arrivals:
                plus = lands_plus(memo, clocked(job, memo, there), plus)
            there += MINUS + (PLUS - MINUS) * plus
            words[target] = there
            clocks[target] = now + landing[k] * as_float(memo[clocked(job, memo, there) + 3])
        replica.now = now
        if job.fault:
            break
    return stock


@part
def _pause_in_hop(job: Any, replica: Any, now: float, k: int, word: int) -> int:
    replica.now, replica.paused = now, _IN_HOP
    replica.hop[0], replica.hop[1] = float64s(scratch(job, 0))[k], float64s(scratch(job, 1))[k]
    _watch_for_endless_flips(job, word)
    return 0


@part
def _prefetch(job: Any, size: int) -> None:
    picks, positions = float64s(scratch(job, 0)), uint32s(job.positions)
    for k in range(size):
        prefetch(positions, int32(picks[k] * job.particles))
    for k in range(size):
        site = positions[int32(picks[k] * job.particles)]
        prefetch(int64s(job.words), site)
        prefetch(float64s(job.clocks), site)


@part
def _sweep(job: Any, replica: Any, stock: int, flips_at_a_time: int) -> int:
    """Bring every site up to the frame's time, and count time from there. Return the stock."""
    words, clocks, memo = int64s(job.words), float64s(job.clocks), table(job, CLOCKED)
    end = replica.left
    for site in range(replica.paused - _IN_SWEEP, job.sites):
        due = clocks[site]
        if due <= end:
            words[site], due, stock = _catch_up(
                job, memo, words[site], due, end, stock, flips_at_a_time
            )
            if due <= end:
                clocks[site], replica.paused = due, _IN_SWEEP + site
                _watch_for_endless_flips(job, words[site])
                return 0
        clocks[site] = due - end
    job.work += job.sites // 4
    replica.now, replica.left, replica.paused = 0.0, 0.0, _BETWEEN_HOPS
    return stock
