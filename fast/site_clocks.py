"""Site clocks: exact for any rule, at a cost per event that does not depend on the rates.

Hops come at the constant rate 2DN whatever the spins are, and a flip changes only its own site. So
the flips of different sites need no common order. Each site keeps the time of its next flip, and
catches up only when a hop touches it or a frame is due. An infinite rate is a wait of zero.
"""

import math
from typing import Any

from numba import int64

from fast import lookahead, streams
from fast.jit import inline, part
from fast.lookahead import PICKS
from fast.machine import (
    as_bits,
    as_float,
    float64s,
    int64s,
    never_inline,
    uint32s,
    unlikely,
)
from fast.rates import CLOCKED, clocked, draws_plus, entry, lands_plus, table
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
_BELOW_ONE = 1 - 2.0**-50
_REACH = 64  # see fast.lookahead. A hop here takes longer than an attempt of thinning.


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
    return int(min(BLOCK, 8 + 1.2 * rate * (replica.left - replica.now)))


@part
def _refill(job: Any, size: int) -> None:
    never_inline()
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
    while due <= now:
        if unlikely(stock & (size - 1) == 0):
            if stock == 0:
                _watch_for_endless_flips(job, word)
                break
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
    never_inline()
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
    stock = SLICE
    for _ in range(SLICE // BLOCK):
        size = _size(replica, 2 * job.D * job.particles)
        in_time = _draw(job, replica, size)
        done, stock = _hop(job, in_time, stock, flips_at_a_time)
        job.work += size
        if done < in_time:
            replica.now, replica.paused = float64s(scratch(job, 2))[done], _IN_HOP
            replica.hop[0], replica.hop[1] = (
                int64s(scratch(job, PICKS))[done],
                int64s(scratch(job, 1))[done],
            )
            break
        if in_time < size:
            replica.paused = _IN_SWEEP
            break
        replica.now = float64s(scratch(job, 2))[size - 1]
        if job.fault:
            break
    return stock


@part
def _draw(job: Any, replica: Any, size: int) -> int:
    """Draw hops, and return how many of them come before the frame.

    The scratch rows get: the particle; a uniform number, whose lowest bit is set for a backward
    hop; the time; and an exponential number for each of the two sites' new clocks.
    """
    picks, draws, times = scratch(job, PICKS), scratch(job, 1), float64s(scratch(job, 2))
    streams.fill_indices(job.stream, picks, size, job.particles)
    streams.fill_uniform(job.stream, draws, size)
    for row in range(2, 5):
        streams.fill_exponential(job.stream, scratch(job, row), size)
    particles, forward = job.particles, (1 + job.epsilon) / 2
    stretch = 1 / forward, 1 / (1 - forward)
    for k in range(size):
        u = float64s(draws)[k]
        again = u * stretch[0] if u < forward else (u - forward) * stretch[1]
        int64s(draws)[k] = as_bits(again if again < _BELOW_ONE else _BELOW_ONE) & ~1 | (
            u >= forward
        )
    if replica.paused == _IN_HOP:
        # The same hop again: a new draw would favour the sites that catch up quickly.
        int64s(picks)[0], int64s(draws)[0], times[0] = replica.hop[0], replica.hop[1], 0.0
        replica.paused = _BETWEEN_HOPS
    if lookahead.needed(job):
        lookahead.begin(job, size, _REACH)

    now, end, gap = replica.now, replica.left, 1 / (2 * job.D * particles)
    for k in range(size):
        now += times[k] * gap
        if now >= end:
            return k
        times[k] = now
    return size


@part
def _hop(job: Any, size: int, stock: int, flips_at_a_time: int) -> tuple[int, int]:
    """Carry out the drawn hops. Return how many, which is fewer if the stock of flips ran out."""
    never_inline()
    words, positions, clocks = int64s(job.words), uint32s(job.positions), float64s(job.clocks)
    picks, draws, times = (
        int64s(scratch(job, PICKS)),
        int64s(scratch(job, 1)),
        float64s(scratch(job, 2)),
    )
    leaving, landing = float64s(scratch(job, 3)), float64s(scratch(job, 4))
    memo, length, rare = table(job, CLOCKED), job.sites, job.arrivals or job.sites == 1
    large = lookahead.needed(job)
    for k in range(size):
        if large:
            far = lookahead.fetch(job.scratch + 8 * k, _REACH, positions, words, memo)
            lookahead.around(clocks, far)
        particle, u, now = picks[k], draws[k], times[k]
        site = int64(positions[particle])
        here, due = words[site], clocks[site]
        at = clocked(job, memo, here)
        if due <= now:
            here, due, stock = _catch_up(job, memo, here, due, now, stock, flips_at_a_time)
            words[site], clocks[site], at = here, due, entry(here)
            if unlikely(due <= now):
                return k, stock
        plus = draws_plus(memo, at, as_float(u))
        target = wrap(site + 2 * (plus ^ (u & 1)) - 1, length)
        there, due = words[target], clocks[target]
        if due <= now:
            there, due, stock = _catch_up(job, memo, there, due, now, stock, flips_at_a_time)
            if unlikely(due <= now):
                words[target], clocks[target] = there, due
                return k, stock

        one = MINUS + (PLUS - MINUS) * plus
        here -= one
        words[site], positions[particle] = here, target
        clocks[site] = now + leaving[k] * as_float(memo[clocked(job, memo, here) + 3])
        if unlikely(rare):
            there = here if length == 1 else there
            one = MINUS + (PLUS - MINUS) * lands_plus(memo, clocked(job, memo, there), plus)
        there += one
        words[target] = there
        clocks[target] = now + landing[k] * as_float(memo[clocked(job, memo, there) + 3])
    return size, stock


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
                return 0
        clocks[site] = due - end
    job.work += job.sites // 4
    replica.now, replica.left, replica.paused = 0.0, 0.0, _BETWEEN_HOPS
    return stock
