"""For a local rule whose rates depend on a site's own counts and place alone.

Hops come at a constant rate, and each site has a clock for its next change of spin. A site's
changes matter to no other site until a hop touches it, so it catches up only then, and at the end
of a slice. No attempt is wasted, however high `max_rate` is.
"""

from fast import streams
from fast.compiler.sites import TIME
from fast.jit import inline, part
from fast.local import counts, entries, hops, rates
from fast.local.state import BLOCK, LocalRun
from fast.machine import int64, never_inline, pointer, prefetch, unlikely

_FEWEST_EVENTS = 2**16  # in a slice


@inline
def advance(run: LocalRun, size: int, start: float, span: float) -> bool:
    """Run a slice of time. Say whether the frame is reached that lies `span` after `start`."""
    job, replica = run.job, run.replica
    if replica.now >= span:
        return True
    sites, rate = job.length * job.lanes, job.particles * job.hop_rate
    start += replica.now  # within a slice, times count from here
    job.out[TIME] = start
    all_rates, left = rate + _wind_all(run, int64(size)), span - replica.now
    events = max(_FEWEST_EVENTS, 16 * sites)  # then the two passes over all sites cost little
    now, end = 0.0, events / all_rates if all_rates * left > events else left
    times, draws, waits = pointer(job.times), pointer(job.draws), pointer(job.waits)
    while now < end and not job.fault:
        n, now = hops.draw_attempts(run, rate, now, end, True)
        streams.fill_exponential(replica.stream, job.waits, 2 * n)
        for k in range(n):
            prefetch(run.clocks, hops.foresee(run, size, k))
            particle, site, bits = hops.pick(run, k)
            _bring_up(run, size, site, start, times[k])
            row = counts.pick_row(counts.load(run, size, site), size, bits)
            step, target = hops.aim(run, site, row, draws[k] * job.hop_rate)
            if unlikely(target < 0):
                continue
            _bring_up(run, size, target, start, times[k])
            if hops.is_allowed(run, site, row, step, start + times[k]):
                hops.move(run, size, particle, site, row, step, target)
                job.out[TIME] = start + times[k]
                run.clocks[site] = times[k] + waits[2 * k] * rates.mean_wait(run, size, site)
                run.clocks[target] = times[k] + waits[2 * k + 1] * rates.mean_wait(
                    run, size, target
                )
    for site in range(sites):
        _bring_up(run, size, site, start, end)
    replica.now += end
    return end == left


@inline
def _bring_up(run: LocalRun, size: int, site: int, start: float, time: float) -> None:
    if unlikely(run.clocks[site] < time):
        _catch_up(run, int64(size), site, start, time)


@part
def _catch_up(run: LocalRun, size: int, site: int, start: float, time: float) -> None:
    """Carry out the site's changes up to `time`."""
    never_inline()
    job, stream, wait = run.job, run.replica.stream, rates.mean_wait(run, size, site)
    while run.clocks[site] < time and not job.fault:
        job.out[TIME] = start + run.clocks[site]
        row, to, _ = rates.find_change(run, size, site, streams.uniform(stream) / wait)
        if row >= 0:  # or rounding has put the draw above all rates
            entries.change(run.book, run, size, site, row, to)
            counts.change(run, size, site, row, to)
        wait = rates.mean_wait(run, size, site)
        run.clocks[site] += streams.exponential(stream) * wait
        job.work += 8


@part
def _wind_all(run: LocalRun, size: int) -> float:
    """Draw all clocks afresh, since waits have no memory. Returns the rate of all changes."""
    job, total = run.job, 0.0
    sites = job.length * job.lanes
    for first in range(0, sites, BLOCK):
        n = min(BLOCK, sites - first)
        streams.fill_exponential(run.replica.stream, job.waits, n)
        for k in range(n):
            wait = rates.mean_wait(run, size, first + k)
            run.clocks[first + k] = job.waits[k] * wait
            total += 1 / wait
    job.work += sites
    return total
