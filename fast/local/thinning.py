"""Thinning for any local rule: attempts come at a constant rate, and each may succeed."""

from collections.abc import Callable
from typing import Any

from fast.compiler.sites import TIME
from fast.jit import inline
from fast.local import counts, entries, hops, rates
from fast.local.state import LocalRun
from fast.machine import int64, pointer, prefetch, unlikely

_LARGE = 2**17  # particles. Fewer stay in the processor's cache.


def plain_twin(
    sites: list[int],
    n: Any,
    steps: Callable[[int, int], list[tuple[int, float]]],
    change_rate: Callable[[int, int, int, float], float],
    max_rate: float,
    until: float,
    rng: Any,
) -> None:
    """The same law in ordinary Python, for particles on `sites` and counts `n[site, row]`.

    `steps(site, row)` lists targets and their rates, whose sum is the same for all particles.
    """
    rows, hop_rate = n.shape[1], sum(rate for _, rate in steps(0, 0))
    attempt_rate, time = hop_rate + (rows - 1) * max_rate, 0.0
    while (time := time + rng.exponential() / (len(sites) * attempt_rate)) < until:
        site = sites[particle := rng.integers(len(sites))]
        row = rng.choice(rows, p=n[site] / n[site].sum())
        if rng.random() * attempt_rate < hop_rate:
            targets, weights = zip(*steps(site, row), strict=True)
            sites[particle] = rng.choice(targets, p=[each / hop_rate for each in weights])
            n[site, row] -= 1
            n[sites[particle], row] += 1
        else:
            to = (row + rng.integers(1, rows)) % rows
            if rng.random() * max_rate < change_rate(site, row, to, time):
                n[site, row] -= 1
                n[site, to] += 1


@inline
def advance(run: LocalRun, size: int, start: float, span: float) -> bool:
    """Make a block of attempts. Say whether the frame is reached that lies `span` after `start`."""
    job, replica = run.job, run.replica
    hop_rate, draws, times = job.hop_rate, pointer(job.draws), pointer(job.times)
    attempt_rate = hop_rate + (job.rows - 1) * job.max_rate
    job.out[TIME] = start + replica.now
    rate, timed = job.particles * attempt_rate, job.timed != 0
    n, replica.now = hops.draw_attempts(run, rate, replica.now, span, timed)
    is_large = job.particles > _LARGE
    for k in range(n):
        if unlikely(is_large):
            later = hops.foresee(run, size, k)
            prefetch(run.words, size * (later - job.length))
            prefetch(run.words, size * (later + job.length))
        particle, site, bits = hops.pick(run, k)
        row, u = counts.pick_row(counts.load(run, size, site), size, bits), draws[k] * attempt_rate
        if unlikely(timed):
            job.out[TIME] = start + times[k]
        if u >= hop_rate:
            _try_change(run, size, site, row, u - hop_rate)
            continue
        step, target = hops.aim(run, site, row, u)
        if not unlikely(target < 0) and hops.is_allowed(run, site, row, step, job.out[TIME]):
            hops.move(run, size, particle, site, row, step, target)
    return replica.now >= span


@inline
def _try_change(run: LocalRun, size: int, site: int, row: int, u: float) -> None:
    """u is uniform below (rows − 1) × `max_rate`, a stretch of that length for each other row."""
    job, to = run.job, 0
    if size > 1:
        to = min(int64(u / job.max_rate), job.rows - 2)
        u = max(0.0, u - to * job.max_rate)
    to += to >= row
    if unlikely(u < rates.change_rate(run, size, site, row, to)):
        entries.change(run.book, run, size, site, row, to)
        counts.change(run, size, site, row, to)
