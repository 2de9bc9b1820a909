"""Site clocks: exact for any rule, at a cost per event that does not depend on the rates.

Hops come at the constant rate 2DN whatever the spins are, and a flip changes only its own site. So
the flips of different sites need no common order. Each site keeps the time of its next flip, and
catches up only when a hop touches it or a frame is due. An infinite rate is a wait of zero.
"""

import math
from collections.abc import Iterable, Iterator

from fast import lookahead, streams
from fast.geometry import fetch_around, neighbour, step_of
from fast.jit import inline, part
from fast.machine import int64, never_inline, uint64, unlikely
from fast.memo import below, clocked, draws_plus, lands_plus, slot
from fast.plain import PlainRing, choose
from fast.state import (
    BLOCK,
    ENDLESS_FLIPS,
    SITE_CLOCKS,
    SLICE,
    Run,
    fail,
    flipped,
    most_instant_flips,
    one,
)

_BELOW_ONE = 1 - 2.0**-50
_REACH = 64  # see fast.lookahead. A hop here takes longer than an attempt of thinning.


def plain_twin(
    ring: PlainRing,
    due: list[float],
    hops: Iterable[tuple[float, int, float, float, float]],
    flips: Iterator[tuple[float, float]],
    end: float,
) -> None:
    """Go to the time `end`. `due` is the time of each site's next flip.

    A hop is a time, a random particle, a uniform number and two exponential ones. A flip takes a
    uniform and an exponential number.
    """

    def set_clock(site: int, now: float, exponential: float) -> None:
        rate = sum(ring.flip_rates(site))
        due[site] = now + exponential / rate if rate else math.inf

    def catch_up(site: int, now: float) -> None:
        while due[site] <= now:
            u, exponential = next(flips)
            odds = list(ring.flip_rates(site))
            if math.inf in odds:  # any one of the particles that flip at once
                odds = [ring.counts[s][site] * (odds[s < 0] == math.inf) for s in (+1, -1)]
            ring.flip(site, (+1, -1)[choose(u, odds)])
            set_clock(site, due[site], exponential)

    for now, particle, u, leaving, landing in hops:
        site = ring.positions[particle]
        catch_up(site, now)
        moves = [(spin, way) for way in (+1, -1) for spin in (+1, -1)]
        odds = [ring.counts[spin][site] * (1 + way * ring.epsilon) for spin, way in moves]
        spin, way = moves[choose(u, odds)]
        target = ring.neighbour(site, spin * way)
        catch_up(target, now)
        ring.hop(particle, spin, target)
        set_clock(site, now, leaving)
        set_clock(target, now, landing)
    for site in range(len(due)):
        catch_up(site, end)


@part
def start(run: Run) -> None:
    """Set the clock of each site that is not behind. Times count from now, then from a frame."""
    run.replica.algorithm, run.replica.now = SITE_CLOCKS, 0.0
    for site in range(run.job.geometry.sites):
        if not run.words[site]:
            run.clocks[site] = math.inf
        elif run.clocks[site] >= 0:
            wait = clocked(run.job, run.words[site]).wait
            run.clocks[site] = wait * streams.exponential(run.replica.stream)


@part
def advance(run: Run) -> bool:
    """Work for one slice. Say whether the next frame's time was reached."""
    job, replica = run.job, run.replica
    flips_at_a_time = BLOCK if job.particles * replica.left > BLOCK else 16
    stock = SLICE
    if not replica.sweeping:
        stock = _hops(run, flips_at_a_time)
    reached = False
    if replica.sweeping:
        stock = _sweep(run, stock, flips_at_a_time)
        reached = not replica.sweeping
    job.work += SLICE - stock
    return reached


@part
def _hops(run: Run, flips_at_a_time: int) -> int:
    """Hop until the frame or the end of the slice. Return the stock of flips."""
    job, replica, block, stock = run.job, run.replica, run.job.block, SLICE
    for _ in range(SLICE // BLOCK):
        # Fewer than a block are drawn if the frame is near.
        size = int(min(BLOCK, 8 + 1.2 * (2 * job.D * job.particles) * (replica.left - replica.now)))
        in_time = _draw(run, size)
        done, stock = _hop(run, in_time, stock, flips_at_a_time)
        job.work += size
        if done < in_time:
            replica.now, replica.hop_waits, hop = block.times[done], 1, replica.hop
            hop.particle, hop.backward = block.particles[done], block.kinds[done]
            hop.draw = block.draws[done]
            break
        if in_time < size:
            replica.sweeping, replica.swept = 1, 0
            break
        replica.now = block.times[size - 1]
        if job.fault:
            break
    return stock


@part
def _draw(run: Run, size: int) -> int:
    """Fill the block with hops, and return how many of them come before the frame."""
    job, replica, block = run.job, run.replica, run.job.block
    kinds, draws, times = block.kinds, block.draws, block.times
    streams.fill_indices(replica.stream, block.particles, 0, size, job.particles)
    streams.fill_uniform(replica.stream, draws, size)
    streams.fill_exponential(replica.stream, times, size)
    streams.fill_exponential(replica.stream, block.leaving, size)
    streams.fill_exponential(replica.stream, block.landing, size)
    forward = (1 + job.epsilon) / 2
    stretch = 1 / forward, 1 / (1 - forward)
    for k in range(size):
        # Where u falls gives the direction. Its place within that range is uniform again.
        u = draws[k]
        again = u * stretch[0] if u < forward else (u - forward) * stretch[1]
        kinds[k], draws[k] = u >= forward, again if again < _BELOW_ONE else _BELOW_ONE
    if replica.hop_waits:
        hop, replica.hop_waits = replica.hop, 0
        block.particles[0], kinds[0], draws[0], times[0] = hop.particle, hop.backward, hop.draw, 0.0
    if lookahead.needed(job):
        lookahead.begin(run, size, _REACH)

    now, end, gap = replica.now, replica.left, 1 / (2 * job.D * job.particles)
    for k in range(size):
        now += times[k] * gap
        if not now < end:
            return k
        times[k] = now
    return size


@part
def _hop(run: Run, size: int, stock: int, flips_at_a_time: int) -> tuple[int, int]:
    """Carry out the drawn hops. Return how many, which is fewer if the stock of flips ran out."""
    never_inline()
    job, words, positions, clocks = run.job, run.words, run.positions, run.clocks
    block, arrivals, large = job.block, job.rule.arrivals, lookahead.needed(job)
    for k in range(size):
        if large:
            fetch_around(clocks, lookahead.fetch(run, k, _REACH, job.memo.clocked))
        particle, now = block.particles[k], block.times[k]
        site = int64(positions[particle])
        here, due = words[site], clocks[site]
        entry = clocked(job, here)
        if due <= now:
            here, due, stock = _catch_up(run, here, due, now, stock, flips_at_a_time)
            words[site], clocks[site], entry = here, due, job.memo.clocked[slot(here)]
            if unlikely(due <= now):
                return k, stock
        plus = draws_plus(entry.spins, block.draws[k])
        target = neighbour(job.geometry, site, step_of(plus, block.kinds[k]))
        there, due = words[target], clocks[target]
        if due <= now:
            there, due, stock = _catch_up(run, there, due, now, stock, flips_at_a_time)
            if unlikely(due <= now):
                words[target], clocks[target] = there, due
                return k, stock

        here -= one(plus)
        words[site], positions[particle] = here, target
        clocks[site] = now + block.leaving[k] * clocked(job, here).wait
        if unlikely(arrivals or target == site):
            there = here if target == site else there
            plus = lands_plus(clocked(job, there).spins, plus)
        there += one(plus)
        words[target] = there
        clocks[target] = now + block.landing[k] * clocked(job, there).wait
    return size, stock


@part
def _sweep(run: Run, stock: int, flips_at_a_time: int) -> int:
    """Bring every site up to the frame's time, and count time from there. Return the stock."""
    replica, words, clocks, end = run.replica, run.words, run.clocks, run.replica.left
    for site in range(replica.swept, run.job.geometry.sites):
        due = clocks[site]
        if due <= end:
            words[site], due, stock = _catch_up(run, words[site], due, end, stock, flips_at_a_time)
            if due <= end:
                clocks[site], replica.swept = due, site
                return 0
        clocks[site] = due - end
    run.job.work += run.job.geometry.sites // 4
    replica.now, replica.left, replica.sweeping = 0.0, 0.0, 0
    return stock


@inline
def _catch_up(
    run: Run, word: int, due: float, now: float, stock: int, size: int
) -> tuple[int, float, int]:
    """Do a site's flips up to `now`, and return its word and its clock.

    `stock` is how many flips this slice may still do; it also indexes their random numbers, which
    are drawn `size` (a power of two) at a time. If it runs out, the clock is still behind.
    """
    entry, block = clocked(run.job, word), run.job.block
    while due <= now:
        if unlikely(stock & (size - 1) == 0):
            if stock == 0:
                _watch_for_endless_flips(run, word)
                break
            _draw_flips(run, size)
        stock -= 1
        k = uint64(stock & (size - 1))
        word = flipped(word, below(block.flip_draws[k], entry.plus_flips))
        entry = clocked(run.job, word)
        due += block.flip_waits[k] * entry.wait
    return word, due, stock


@part
def _draw_flips(run: Run, size: int) -> None:
    never_inline()
    streams.fill_uniform(run.replica.stream, run.job.block.flip_draws, size)
    streams.fill_exponential(run.replica.stream, run.job.block.flip_waits, size)


@part
def _watch_for_endless_flips(run: Run, word: int) -> None:
    """A slice ran out of flips on this site. Fail if they are instant, and would never end."""
    never_inline()
    for _ in range(most_instant_flips(run.job, word)):
        entry = clocked(run.job, word)
        if entry.wait != 0:
            return
        word = flipped(word, below(streams.uniform(run.replica.stream), entry.plus_flips))
    fail(run.job, ENDLESS_FLIPS, word)
