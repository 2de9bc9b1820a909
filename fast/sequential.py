"""Random sequential updates, the paper's discrete-time algorithm (Appendix A.1).

Each attempt advances time by exactly 1/N(2D + W_max), so it is exact only as N → ∞.
"""

from typing import Any

from numba import int64

from fast import streams
from fast.jit import part
from fast.machine import as_float, float64s, int64s, uint32s
from fast.rates import PLAIN, draws_plus, lands_plus, plain, table
from fast.ring import BLOCK, BOUND_BROKEN, MINUS, PLUS, SLICE, fail, scratch, wrap


@part
def advance(job: Any, replica: Any) -> bool:
    """Work for one slice. Say whether the next frame's time was reached."""
    rate = job.particles * (2 * job.D + job.bound)
    duration = min(replica.left, SLICE / rate)
    attempts = int64(replica.carry + rate * duration)
    replica.carry += rate * duration - attempts
    replica.left -= duration
    job.work += attempts
    for done in range(0, attempts, BLOCK):
        _attempt(job, min(BLOCK, attempts - done))
    return replica.left == 0


@part
def _attempt(job: Any, size: int) -> None:
    words, positions, memo = int64s(job.words), uint32s(job.positions), table(job, PLAIN)
    picks, spins, draws = (
        float64s(scratch(job, 0)),
        float64s(scratch(job, 1)),
        float64s(scratch(job, 2)),
    )
    for row in range(3):
        streams.fill_uniform(job.stream, scratch(job, row), size)
    particles, bound, hop, forward = job.particles, job.bound, 2 * job.D, job.D * (1 + job.epsilon)
    for k in range(size):
        particle = int64(picks[k] * particles)
        site, u = int64(positions[particle]), draws[k] * (hop + bound)
        at = plain(job, memo, words[site])
        plus = draws_plus(memo, at, spins[k])
        rate, one = as_float(memo[at + 3 - plus]), MINUS + (PLUS - MINUS) * plus
        if rate > bound:
            fail(job, BOUND_BROKEN, words[site])
        if u < hop:
            target = wrap(site + 2 * (plus ^ int64(u >= forward)) - 1, job.sites)
            words[site] -= one
            if job.arrivals:
                plus = lands_plus(memo, plain(job, memo, words[target]), plus)
            words[target] += MINUS + (PLUS - MINUS) * plus
            positions[particle] = target
        elif u - hop < rate:
            words[site] += PLUS + MINUS - 2 * one
