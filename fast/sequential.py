"""Random sequential updates, the paper's discrete-time algorithm (Appendix A.1).

Each attempt advances time by exactly 1/N(2D + W_max), so it is exact only as N → ∞.
"""

from fast import entries, streams
from fast.geometry import WALL, neighbour, step_of
from fast.hop_rule import allows
from fast.jit import part
from fast.machine import int64, uint64
from fast.memo import draws_plus, lands_plus, plain
from fast.state import BLOCK, BOUND_BROKEN, SLICE, Run, fail, move, way_of
from fast.words import flipped, one


@part
def advance(run: Run) -> bool:
    """Work for one slice. Say whether the next frame's time was reached."""
    job, replica = run.job, run.replica
    rate = job.particles * (job.hops[3] + job.bound)
    duration = min(replica.left, SLICE / rate)
    attempts = int64(replica.carry + rate * duration)
    replica.carry += rate * duration - attempts
    replica.left -= duration
    job.work += attempts
    for done in range(0, attempts, BLOCK):
        _attempt(run, min(BLOCK, attempts - done))
    return replica.left == 0


@part
def _attempt(run: Run, size: int) -> None:
    job, words, positions, block = run.job, run.words, run.positions, run.job.block
    streams.fill_indices(run.replica.stream, block.particles, size, job.particles)
    streams.fill_uniform(run.replica.stream, block.draws, size)
    streams.fill_uniform(run.replica.stream, block.flip_draws, size)
    bound, hop = job.bound, job.hops[3]
    for k in range(size):
        particle, u = block.particles[k], block.flip_draws[k] * (hop + bound)
        site = int64(positions[particle])
        entry = plain(job, words[site])
        plus = draws_plus(entry.spins, block.draws[k])
        rate = entry.rates[uint64(plus)]
        if rate > bound:
            fail(job, BOUND_BROKEN, words[site])
        if u < hop:
            way = way_of(job, u)
            step = step_of(job.geometry, plus, way)
            target = neighbour(words, site, step)
            if target == WALL or not allows(run, plus, way, site, target):
                continue
            entries.hop(run.book, run, site, target, plus, way)
            words[site] -= one(plus)
            if job.rule.arrivals:
                plus = lands_plus(plain(job, words[target]).spins, plus)
            words[target] += one(plus)
            move(run, particle, site, step, target)
        elif u - hop < rate:
            entries.flip(run.book, run, site, words[site], plus, False)
            words[site] = flipped(words[site], plus)
