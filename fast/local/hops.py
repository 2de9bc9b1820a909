"""What both loops for local rules do alike: draw attempts, and carry out hops."""

from fast import streams
from fast.compiler.sites import TIME
from fast.jit import inline, part
from fast.local import counts, entries, rates
from fast.local.state import AHEAD, BLOCK, BLOCKED, LocalRun
from fast.machine import int64, multiply, pointer, prefetch, uint64, unlikely


@part
def draw_attempts(
    run: LocalRun, rate: float, now: float, end: float, timed: bool
) -> tuple[int, float]:
    """Draw the next attempts of a Poisson process, with their times if `timed`.

    Returns their number, and the time up to which no others come. That is at most `end`.
    """
    job, stream, n = run.job, run.replica.stream, 0
    expected = rate * (end - now)
    if expected > 0 and timed:
        n, mean_wait = int64(min(BLOCK, expected + 8)), 1 / rate
        streams.fill_exponential(stream, job.times, n)
        for k in range(n):
            now += job.times[k] * mean_wait
            job.times[k] = now
        while n and job.times[n - 1] >= end:
            n -= 1
        end = min(now, end)
    elif expected > 0:
        end = now + BLOCK / 2 / rate if expected > BLOCK / 2 else end
        n = min(BLOCK, streams.poisson(stream, rate * (end - now)))  # more has a chance of 10⁻⁸⁷
    streams.fill_bits(stream, job.bits, n)
    streams.fill_uniform(stream, job.draws, n)
    job.work += n + 16
    return n, end


@inline
def pick(run: LocalRun, k: int) -> tuple[int, int, int]:
    """The particle of attempt k, its site, and random bits that are left over."""
    particle, rest = multiply(pointer(run.job.bits)[k], uint64(run.job.particles))
    return particle, int64(run.positions[particle]), rest


@inline
def foresee(run: LocalRun, size: int, k: int) -> int:
    """Fetch memory for later attempts, and give the likely site of one. Stale bits do no harm."""
    particle = multiply(pointer(run.job.bits)[k + AHEAD], uint64(run.job.particles))[0]
    prefetch(run.positions, int64(particle))
    site = pick(run, k + AHEAD // 2)[1]
    prefetch(run.words, size * site)
    prefetch(run.edges, site)
    return site


@inline
def aim(run: LocalRun, site: int, row: int, u: float) -> tuple[int, int]:
    """A hop's step and its target, or −1 at a wall. u is uniform below the rate of hops."""
    ends = pointer(run.job.hops)
    step = int64(u >= ends[4 * row]) + int64(u >= ends[4 * row + 1]) + int64(u >= ends[4 * row + 2])
    meets = run.edges[site] >> 2 * step & 3
    return step, -1 if meets == BLOCKED else site + pointer(run.job.offsets)[4 * step + meets]


@inline
def is_allowed(run: LocalRun, site: int, row: int, step: int, time: float) -> bool:
    """Whether the rule lets a hop succeed."""
    if unlikely(run.job.hop_chance.address != 0):
        run.job.out[TIME] = time
        chance = rates.ask(run, run.job.hop_chance, row, step, site)
        return streams.uniform(run.replica.stream) < chance
    return True


@inline
def move(
    run: LocalRun, size: int, particle: int, site: int, row: int, step: int, target: int
) -> None:
    entries.hop(run.book, run, size, site, row, step, target)
    run.positions[particle] = target
    counts.shift(run, size, site, row, target)
    run.replica.steps += int64(step == 1) - int64(step == 0)
