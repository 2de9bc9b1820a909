"""First passage: one replica after another, each until the aster on two watched sites is gone.

Hops come at the constant rate 2DN, and each site has a clock for its next flip. The two watched
sites flip on time. Any other catches up when a hop touches it. Nothing ever sweeps the ring, so
its length costs nothing. It is for the paper's ring, with free hops.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fast import records, streams
from fast.engine import Engine
from fast.geometry import RIGHT, neighbour, step_of
from fast.jit import inline, kernel, part
from fast.machine import int64, pointer
from fast.memo import below, clocked, draws_plus, lands_plus
from fast.records import Items
from fast.state import ENDLESS_FLIPS, SLICE, Job, Replica, Run, fail, most_instant_flips, place
from fast.words import flipped, one, pack, unpack

_PAUSED, _EVAPORATED, _CENSORED = range(3)


class _Aster:
    """What is watched, and how far the watch has come."""

    replica: Replica  # its `now` is the time of the last hop, or flip on a watched site
    left: int  # the aster's left site
    until: float
    done: int  # how many of the replicas have ended
    running: int  # whether the next one has started
    streak: int  # instant flips in a row
    hop_time: float  # of the replica's `hop`


class Watch:
    """One thread's ring, on which it runs replicas that all start from the same state.

    Args:
        engine: The system.
        occupied: The sites that hold particles at the start.
        counts: Their n₊ and n₋, as two rows.
        left: The aster's left site. It has evaporated when that has no + or the next has no −.
        until: The time at which a replica is censored.
    """

    def __init__(
        self, engine: Engine, occupied: NDArray[Any], counts: NDArray[Any], left: int, until: float
    ) -> None:
        self._engine, self._state = engine, records.zeros(_Aster, 1)
        grid = engine.grid
        self._state["left"], self._state["until"] = grid.place(left), until
        self._start = np.array([grid.place(occupied)] * 2, np.int64)
        pack(counts[0], counts[1], out=self._start[1])
        # Pages of zeros that no particle visits take neither time nor memory.
        self._ring = (
            grid.words(1)[0],
            np.zeros(engine.particles, np.uint32),
            np.zeros(grid.places),
        )

    def advance(self, first: int, lifetimes: NDArray[Any], censored: NDArray[Any]) -> int:
        """Work for some tens of milliseconds on the replicas from `first`. Say how many are done.

        Call it with the same arguments until all are.
        """
        return self._engine.call(
            _run, self._state, self._start, *self._ring, first, lifetimes, censored
        )


@kernel
def _run(
    jobs: Items[Job],
    asters: Items[_Aster],
    start: NDArray[np.int64],
    words: NDArray[np.int64],
    positions: NDArray[np.uint32],
    clocks: NDArray[np.float64],
    first: int,
    lifetimes: NDArray[np.float64],
    censored: NDArray[np.bool_],
) -> int:
    job, aster = jobs[0], asters[0]
    run = Run(job, aster.replica, pointer(words), pointer(positions), pointer(clocks), None)
    job.work = 0
    while aster.done < len(lifetimes):
        if job.work >= SLICE or job.fault:
            return aster.done
        if not aster.running:
            streams.seed(run.replica.stream, job.key, first + aster.done)
            _begin(run, aster, start)
        outcome = _advance(run, aster)
        if outcome != _PAUSED:
            lifetimes[aster.done] = run.replica.now if outcome == _EVAPORATED else aster.until
            censored[aster.done] = outcome == _CENSORED
            aster.done, aster.running = aster.done + 1, 0
            for particle in range(job.particles):
                words[positions[particle]] = 0
    aster.done = 0
    return len(lifetimes)


@part
def _begin(run: Run, aster: _Aster, start: NDArray[np.int64]) -> None:
    """Put the particles on the empty ring. `start` is a row of sites, and a row of their words."""
    job, particle = run.job, 0
    for site in (aster.left, neighbour(run.words, aster.left, RIGHT)):
        _set(run, site, 0, 0.0)
    for k in range(start.shape[1]):
        _set(run, start[0, k], start[1, k], 0.0)
        particle = place(run, start[0, k], particle)
    aster.running, run.replica.now, aster.streak = 1, 0.0, 0
    _draw_hop(run, aster, 1 / (job.hops[3] * job.particles))
    job.work += 8 + job.particles // 4 + start.shape[1]


@inline
def _set(run: Run, site: int, word: int, time: float) -> float:
    """Change a site at this time, and set its clock. Return the mean wait, zero if instant."""
    wait = clocked(run.job, word).wait
    drawn = wait * streams.exponential(run.replica.stream) if 0 < wait < math.inf else wait
    run.words[site], run.clocks[site] = word, time + drawn
    return wait


@inline
def _draw_hop(run: Run, aster: _Aster, gap: float) -> None:
    job, stream, hop = run.job, run.replica.stream, run.replica.hop
    aster.hop_time = run.replica.now + gap * streams.exponential(stream)
    hop.particle = int64(streams.uniform(stream) * job.particles)
    hop.way = job.hops[0] < job.hops[3] and streams.uniform(stream) * job.hops[3] >= job.hops[0]
    hop.draw = streams.uniform(stream)


@inline
def _flip(run: Run, aster: _Aster, site: int) -> None:
    """Do the flip that the site's clock is set for."""
    u, word = streams.uniform(run.replica.stream), run.words[site]
    word = flipped(word, below(u, clocked(run.job, word).plus_flips))
    if _set(run, site, word, run.clocks[site]) > 0:
        aster.streak = 0
    else:
        aster.streak += 1
        if aster.streak > most_instant_flips(run.job, word):
            fail(run.job, ENDLESS_FLIPS, word)


@part
def _advance(run: Run, aster: _Aster) -> int:
    """Do one hop or flip after another, until the replica or the slice ends."""
    job, replica, hop, words, due = run.job, run.replica, run.replica.hop, run.words, run.clocks
    left, right = aster.left, neighbour(words, aster.left, RIGHT)
    gap = 1 / (job.hops[3] * job.particles)

    while job.work < SLICE and not job.fault:
        job.work += 1
        # A state that instant flips will change lasts no time, and does not count.
        if (unpack(words[left])[0] == 0 or unpack(words[right])[1] == 0) and (
            clocked(job, words[left]).wait > 0 and clocked(job, words[right]).wait > 0
        ):
            return _EVAPORATED
        time = aster.hop_time
        if min(due[left], due[right]) <= min(time, aster.until):
            site = left if due[left] <= due[right] else right
            replica.now = due[site]
            _flip(run, aster, site)
            continue
        if time > aster.until:
            return _CENSORED

        site = int64(run.positions[hop.particle])
        if due[site] <= time:
            _flip(run, aster, site)
            continue
        plus = draws_plus(clocked(job, words[site]).spins, hop.draw)
        target = neighbour(words, site, step_of(job.geometry, plus, hop.way))
        if due[target] <= time and words[target]:  # an empty site's clock is left over
            _flip(run, aster, target)
            continue

        _set(run, site, words[site] - one(plus), time)
        if job.rule.arrivals:
            plus = lands_plus(clocked(job, words[target]).spins, plus)
        _set(run, target, words[target] + one(plus), time)
        run.positions[hop.particle], replica.now = target, time
        _draw_hop(run, aster, gap)
    return _PAUSED
