"""Site clocks: exact for any rule, at a cost per event that does not depend on the rates.

Hops are attempted at a constant rate whatever the spins are, and a flip changes only its own site.
So the flips of different sites need no common order. Each site keeps the time of its next flip, and
catches up only when a hop touches it or a frame is due. An infinite rate is a wait of zero.
"""

import math
from collections.abc import Iterable, Iterator

from fast import entries, lookahead, streams
from fast.geometry import WALL, fetch_around, neighbour, step_of
from fast.hop_rule import allows
from fast.jit import inline, part
from fast.machine import as_bits, as_float, int64, never_inline, opaque, uint64, unlikely
from fast.memo import below, clocked, draws_plus, lands_plus
from fast.plain import PlainLattice, choose
from fast.state import BLOCK, ENDLESS_FLIPS, SLICE, Run, fail, most_instant_flips, move
from fast.words import flipped, one

_BELOW_ONE = 1 - 2.0**-50
_REACH = 64  # see fast.lookahead. A hop here takes longer than an attempt of thinning.


def plain_twin(
    lattice: PlainLattice,
    due: list[float],
    hops: Iterable[tuple[float, int, float, float, float]],
    flips: Iterator[tuple[float, float]],
    chances: Iterator[float],
    end: float,
) -> None:
    """Go to the time `end`. `due` is the time of each site's next flip.

    A hop is a time, a random particle, a uniform number and two exponential ones. A flip takes a
    uniform and an exponential number, and a hop rule one of the uniform `chances`.
    """

    def set_clock(site: int, now: float, exponential: float) -> None:
        rate = sum(lattice.flip_rates(site))
        due[site] = now + exponential / rate if rate else math.inf

    def catch_up(site: int, now: float) -> None:
        while due[site] <= now:
            u, exponential = next(flips)
            odds = list(lattice.flip_rates(site))
            if math.inf in odds:  # any one of the particles that flip at once
                odds = [lattice.counts[s][site] * (odds[s < 0] == math.inf) for s in (+1, -1)]
            lattice.flip(site, (+1, -1)[choose(u, odds)])
            set_clock(site, due[site], exponential)

    for now, particle, u, leaving, landing in hops:
        site = lattice.positions[particle]
        catch_up(site, now)
        moves = lattice.moves()
        odds = [lattice.counts[spin][site] * rate for rate, spin, _ in moves]
        _, spin, step = moves[choose(u, odds)]
        if (target := lattice.neighbour(site, step)) < 0:
            continue
        catch_up(target, now)
        if lattice.hop(particle, spin, step, lambda: next(chances)):
            set_clock(site, now, leaving)
            set_clock(target, now, landing)
    for site in range(len(due)):
        catch_up(site, end)


@part
def start(run: Run) -> None:
    """Set the clock of each site that is not behind. Times count from now, then from a frame."""
    run.replica.now = 0.0
    for site in range(run.job.geometry.places):
        if run.words[site] <= 0:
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
    job, replica, block, stock = run.job, run.replica, run.job.block, int64(SLICE)
    for blocks in range(SLICE // BLOCK):
        # Fewer than a block are drawn if the frame is near.
        size = int(min(BLOCK, 8 + 1.2 * job.hops[3] * job.particles * (replica.left - replica.now)))
        in_time = _draw(run, size)
        busy = 4 * (SLICE - stock) > blocks * BLOCK  # a flip for every four hops
        done, stock = _hop(run, in_time, stock, flips_at_a_time, busy)
        job.work += size
        if done < in_time:
            replica.now, replica.hop_waits, hop = block.times[done], 1, replica.hop
            hop.particle, hop.way = block.particles[done], block.ways[done]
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
    ways, draws, times = block.ways, block.draws, block.times
    streams.fill_indices(replica.stream, block.particles, size, job.particles)
    block.particles[size] = 0  # `_hop` reads one further
    streams.fill_uniform(replica.stream, draws, size)
    streams.fill_exponential(replica.stream, times, size)
    streams.fill_exponential(replica.stream, block.leaving, size)
    streams.fill_exponential(replica.stream, block.landing, size)
    rate = job.hops[3]
    a, b, c = job.hops[0] / rate, job.hops[1] / rate, job.hops[2] / rate
    stretch = 1 / a, 1 / (b - a), 1 / (c - b), 1 / (1 - c)
    for k in range(size):
        # Where u falls gives the way. Its place within that range is uniform again.
        u = draws[k]
        ways[k] = int64(u >= a) + int64(u >= b) + int64(u >= c)
        along = u * stretch[0] if u < a else (u - a) * stretch[1]
        across = (u - b) * stretch[2] if u < c else (u - c) * stretch[3]
        u = along if u < b else across
        draws[k] = u if u < _BELOW_ONE else _BELOW_ONE
    if replica.hop_waits:
        hop, replica.hop_waits = replica.hop, 0
        block.particles[0], ways[0], draws[0], times[0] = hop.particle, hop.way, hop.draw, 0.0
    if lookahead.needed(job):
        lookahead.begin(run, size, _REACH)

    now, end, gap = replica.now, replica.left, 1 / (job.hops[3] * job.particles)
    for k in range(size):
        now += times[k] * gap
        if not now < end:
            return k
        times[k] = now
    return size


@part
def _hop(run: Run, size: int, stock: int, flips_at_a_time: int, busy: bool) -> tuple[int, int]:
    """Carry out the drawn hops. Return how many, which is fewer if the stock of flips ran out."""
    never_inline()
    job, words, positions, clocks = run.job, run.words, run.positions, run.clocks
    block, arrivals, large = job.block, job.rule.arrivals, lookahead.needed(job)
    next_site = int64(positions[block.particles[0]])
    for k in range(size):
        if large:
            fetch_around(clocks, lookahead.fetch(run, k, _REACH, job.memo.clocked))
        particle, now = block.particles[k], block.times[k]
        # Read one hop early, which shortens that hop's chain of loads.
        site, following = next_site, block.particles[k + 1]
        next_site = opaque(positions[following])
        here, due, stock = _touch(run, site, now, stock, flips_at_a_time, busy)
        if unlikely(due <= now):
            return k, stock
        plus = draws_plus(clocked(job, here).spins, block.draws[k])
        step = step_of(job.geometry, plus, block.ways[k])
        target = neighbour(words, site, step)
        if unlikely(target == WALL):
            continue
        there, due, stock = _touch(run, target, now, stock, flips_at_a_time, busy)
        if unlikely(due <= now):
            return k, stock
        if not allows(run, plus, block.ways[k], site, target):
            continue

        entries.hop(run.book, run, site, target, plus, block.ways[k])
        here -= one(plus)
        words[site] = here
        move(run, particle, site, step, target)
        if unlikely(following == particle):
            next_site = opaque(target)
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
    for site in range(replica.swept, run.job.geometry.places):
        due = clocks[site]
        if due <= end:
            words[site], due, stock = _catch_up(
                run, site, words[site], due, end, stock, flips_at_a_time
            )
            if due <= end:
                clocks[site], replica.swept = due, site
                return 0
        clocks[site] = due - end
    run.job.work += run.job.geometry.sites // 4
    replica.now, replica.left, replica.sweeping = 0.0, 0.0, 0
    return stock


@inline
def _touch(
    run: Run, site: int, now: float, stock: int, size: int, busy: bool
) -> tuple[int, float, int]:
    """Catch a site up for a hop, and store it.

    In a `busy` run no processor could guess whether it owes a flip, so the first takes no branch.
    """
    job, word, due = run.job, run.words[site], run.clocks[site]
    if busy:
        k, owed = uint64((stock - 1) & (size - 1)), (due <= now) & (stock & (size - 1) != 0)
        mask = opaque(-int64(owed))
        plus = below(job.block.flip_draws[k], clocked(job, word).plus_flips)
        if owed:
            entries.flip(run.book, run, site, word, plus, due == 0)
        word += mask & flipped(int64(0), plus)
        due += as_float(mask & as_bits(job.block.flip_waits[k] * clocked(job, word).wait))
        run.words[site], run.clocks[site], stock = word, due, stock + mask
    if due <= now:
        word, due, stock = _catch_up(run, site, word, due, now, stock, size)
        run.words[site], run.clocks[site] = word, due
    return word, due, stock


@inline
def _catch_up(
    run: Run, site: int, word: int, due: float, now: float, stock: int, size: int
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
        plus = below(block.flip_draws[k], entry.plus_flips)
        entries.flip(run.book, run, site, word, plus, due == 0)
        word = flipped(word, plus)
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
