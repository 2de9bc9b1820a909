"""Thinning: each particle makes attempts at a constant rate, of hops and of B flips.

B bounds a site's mean flip rate. No attempt needs a clock, a logarithm or an unpredictable branch.
B is only an estimate, so a state is held against it before a site has spent any time there. If one
is hot, the replica goes on from that very time with site clocks, which need no bound.

`fast.attempts` has the hot loop.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from fast import bands, records, streams
from fast.geometry import LEFT, RIGHT, WAYS, PaddedGrid
from fast.jit import inline, part
from fast.machine import call, int64
from fast.plain import PlainLattice, choose
from fast.state import (
    BANDS,
    BLOCK,
    CELLS,
    CHECKED,
    KINDS,
    LONG_BLOCK,
    ROWS,
    SITE_CLOCKS,
    SLICE,
    Attempts,
    Run,
)
from fast.thresholds import ON_LINE, ON_PLANE, is_cool, prove
from fast.words import MINUS, PLUS, crowd_of


def plain_twin(
    lattice: PlainLattice, bound: float, attempts: Iterable[tuple[int, float, float]]
) -> int:
    """Carry out attempts: each is a random particle and two uniform numbers.

    Return 0, or how many it took to make a site hot.
    """
    moves, counts = lattice.moves(), lattice.counts
    spare, _ = _room([bound, *(rate for rate, _, _ in moves[::2])])
    for done, (particle, u, chance) in enumerate(attempts, start=1):
        site = lattice.positions[particle]
        rho, (plus_flips, minus_flips) = (
            counts[+1][site] + counts[-1][site],
            lattice.flip_rates(site),
        )
        # The rate on this site, the spin, and its step. A flip has no step; nothing has no spin.
        events = [(plus_flips, +1, 0), (minus_flips, -1, 0)]
        events += [(rho * (bound + spare[0]) - plus_flips - minus_flips, 0, 0)]
        for way in WAYS:
            events += [(counts[s][site] * rate, s, step) for rate, s, step in moves[2 * way :][:2]]
            events += [(rho * spare[1 + way], 0, 0)]
        _, spin, step = events[choose(u, [rate for rate, _, _ in events])]
        if step:
            lattice.hop(particle, spin, step, chance.__float__)
        elif spin:
            lattice.flip(site, spin)
        for each in (site, lattice.positions[particle]):
            if sum(lattice.flip_rates(each)) > bound * (counts[+1][each] + counts[-1][each]):
                return done
    return 0


def _room(rates: Sequence[float]) -> tuple[list[float], list[int]]:
    """Give each kind of attempt whole cells. Return the rate that it has to spare, and how many."""
    total = sum(rates) or 1.0
    cells = [math.ceil(rate / total * (CELLS - KINDS - 1)) for rate in rates]
    cells[-1] += CELLS - sum(cells)
    return [n * total / (CELLS - KINDS - 1) - r for n, r in zip(cells, rates, strict=True)], cells


def table(grid: PaddedGrid, hops: Sequence[float], bound: float, large: bool) -> NDArray[np.void]:
    """The `Attempts` for these rates of hops, one for each way."""
    made, rates = records.zeros(Attempts, 1), [bound, *hops]
    (_, cells), total, stretch = _room(rates), sum(rates), CELLS / (CELLS - KINDS - 1)
    kinds = np.repeat(range(KINDS), cells)
    # A line has no hops across: its last cells go to a kind that has a place in its rows.
    made["cells"] = 2 * (kinds if grid.lanes > 1 else np.minimum(kinds, 2))
    made["block"] = LONG_BLOCK if large else BLOCK
    made["row"] = ON_PLANE if grid.lanes > 1 else ON_LINE
    for kind, rate in enumerate(rates):
        start = sum(cells[:kind]) * 2**64 // CELLS
        length = 2 * int(rate / (total or 1) / stretch * 2**63)
        rest = (start + length, 0) if kind else (0, 2**64 - 1)
        made["spans"][0, kind] = start, length, *rest
    here, ahead, left, steps = (made[name][0] for name in ("here", "ahead", "left", "step"))
    made["reach"], made["rate"] = RIGHT, total * stretch
    for plus, one, other in ((0, MINUS, PLUS), (1, PLUS, MINUS)):
        here[1 + plus] = other - one
        for way in WAYS:
            outcome, step = 4 * (1 + way) + 1 + plus, grid.steps[2 * way + plus]
            here[outcome], steps[outcome] = -one, step
            (left if step == LEFT else ahead)[outcome] = one
            made["reach"][0, 2 * (1 + way)] = RIGHT if step == LEFT else step
    return made


@part
def start(run: Run) -> None:
    """Begin with site clocks instead if the starting state has a hot site."""
    for site in range(run.job.geometry.places):
        if run.words[site] >= 0 and not is_cool(run.job, run.words[site]):
            run.replica.algorithm, run.replica.begun = SITE_CLOCKS, 0
            return
    _find_crowd(run)


@part
def advance(run: Run) -> bool:
    """Work for one slice. Say whether the next frame's time was reached."""
    job, replica = run.job, run.replica
    if not job.bands_asked and replica.left > 0 and bands.serve(run):
        job.bands_asked = job.needs_bands = 1
        return False
    rate = job.particles * job.attempts.rate
    duration = min(replica.left, SLICE / rate)
    # A fixed number of attempts would have too little variance on a small ring.
    attempts = streams.poisson(replica.stream, rate * duration)
    job.work += attempts
    job.credit += attempts
    replica.since += attempts
    if replica.since > 64 * job.geometry.places:
        _find_crowd(run)
    prove(job, replica.crowd)
    block = job.attempts.block
    for done in range(0, attempts, block):
        hot = _attempt(run, min(block, attempts - done))
        if hot:
            replica.left -= duration * _time_of(replica.stream, done + hot, attempts)
            replica.algorithm, replica.begun = SITE_CLOCKS, 0
            return False
    replica.left -= duration
    return replica.left == 0


@part
def _find_crowd(run: Run) -> None:
    largest = 0
    for site in range(run.job.geometry.places):
        largest = max(largest, run.words[site])
    run.replica.crowd, run.replica.since = crowd_of(largest), 0


@part
def _time_of(stream: streams.Stream, k: int, attempts: int) -> float:
    """When the k-th of these attempts came, as a fraction of their span: Beta(k, n + 1 − k)."""
    before = total = 0.0
    for done in range(attempts + 1):
        before = total if done == k else before
        total += streams.exponential(stream)
    return before / total


@part
def _attempt(run: Run, size: int) -> int:
    """Draw and carry out so many attempts. Return 0, or how many it took to make a site hot."""
    job, replica, done = run.job, run.replica, int64(0)
    streams.fill_bits(replica.stream, job.block.bits, size * (2 if job.hop_rule.python else 1))
    while done < size:
        done = carry_out(run, done, size)
        if done < 0:
            return -done
    return 0


@inline
def carry_out(run: Run, done: int, size: int) -> int:
    """Call the hot loop that suits the crowd, on the attempts of the block from `done` on."""
    source = ROWS if run.replica.crowd <= run.job.proven else CHECKED
    if run.job.loops.attempts[BANDS] and bands.serve(run):
        source = BANDS
    return call(run.job.loops.attempts[source], (run, done, size))
