"""First passage: one replica after another, each until the aster on two watched sites is gone.

Hops come at the constant rate 2DN, and each site has a clock for its next flip. The two watched
sites flip on time. Any other catches up when a hop touches it. Nothing ever sweeps the ring, so
its length costs nothing.
"""

import math
from typing import Any

import numpy as np
from numba import int64
from numpy.typing import NDArray

from fast import streams
from fast.engine import Engine, words
from fast.jit import inline, kernel, part
from fast.machine import as_bits, as_float, float64s, int64s, uint32s
from fast.rates import CLOCKED, clocked, draws_plus, lands_plus, table
from fast.ring import ENDLESS_FLIPS, MINUS, PLUS, SLICE, fail, most_instant_flips, unpack, wrap

_WATCH = np.dtype(
    [
        ("stream", "u8", 33),
        ("left", "i8"),  # the aster's left site
        ("until", "f8"),
        ("done", "i8"),  # how many of the replicas have ended
        ("running", "i8"),  # whether the next one has started
        ("now", "f8"),  # the time of the last hop, or flip on a watched site
        ("streak", "i8"),  # instant flips in a row
        # The next hop is drawn once and kept: a new draw would favour sites that catch up quickly.
        ("hop_time", "f8"),
        ("hop_particle", "i8"),
        ("hop_backward", "i8"),
        ("hop_spin", "f8"),  # a uniform number
    ],
    align=True,
)
_PAUSED, _EVAPORATED, _CENSORED = range(3)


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
        self._engine, self._state = engine, np.zeros(1, _WATCH)
        self._state["left"], self._state["until"] = left, until
        self._start = np.array([occupied, words(counts)], np.int64)
        # Pages of zeros that no particle visits take neither time nor memory.
        self._ring = (
            np.zeros(engine.sites, np.int64),
            np.zeros(engine.sites),
            np.zeros(engine.particles, np.uint32),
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
    jobs: Any,
    states: Any,
    start: Any,
    site_words: Any,
    clocks: Any,
    positions: Any,
    first: int,
    lifetimes: Any,
    censored: Any,
) -> int:
    job, state = jobs[0], states[0]
    job.stream, job.words = states.ctypes.data, site_words.ctypes.data
    job.clocks, job.positions, job.work = clocks.ctypes.data, positions.ctypes.data, 0
    while state.done < len(lifetimes):
        if job.work >= SLICE or job.fault:
            return state.done
        if not state.running:
            streams.seed(job.stream, job.key, first + state.done)
            _begin(job, state, start)
        outcome = _advance(job, state)
        if outcome != _PAUSED:
            lifetimes[state.done] = state.now if outcome == _EVAPORATED else state.until
            censored[state.done] = outcome == _CENSORED
            state.done, state.running = state.done + 1, 0
            for particle in range(job.particles):
                site_words[positions[particle]] = 0
    state.done = 0
    return len(lifetimes)


@part
def _begin(job: Any, state: Any, start: Any) -> None:
    """Put the particles on the empty ring."""
    memo, particle = table(job, CLOCKED), 0
    for site in (state.left, wrap(state.left + 1, job.sites)):
        _set(job, memo, site, 0, 0.0)
    for k in range(start.shape[1]):
        _set(job, memo, start[0, k], start[1, k], 0.0)
        plus, minus = unpack(start[1, k])
        for _ in range(plus + minus):
            uint32s(job.positions)[particle] = start[0, k]
            particle += 1
    state.running, state.now, state.streak = 1, 0.0, 0
    _draw_hop(job, state, 1 / (2 * job.D * job.particles))
    job.work += 8 + job.particles // 4 + start.shape[1]


@inline
def _wait(job: Any, memo: Any, word: int) -> float:
    """The mean wait for a flip on this site. It is zero if a flip is instant."""
    return as_float(memo[clocked(job, memo, word) + 3])


@inline
def _set(job: Any, memo: Any, site: int, word: int, time: float) -> float:
    """Change a site at this time, and set its clock. Return the mean wait."""
    wait = _wait(job, memo, word)
    drawn = wait * streams.exponential(job.stream) if 0 < wait < math.inf else wait
    int64s(job.words)[site], float64s(job.clocks)[site] = word, time + drawn
    return wait


@inline
def _draw_hop(job: Any, state: Any, gap: float) -> None:
    state.hop_time = state.now + gap * streams.exponential(job.stream)
    state.hop_particle = int64(streams.uniform(job.stream) * job.particles)
    state.hop_backward = job.epsilon < 1 and streams.uniform(job.stream) >= (1 + job.epsilon) / 2
    state.hop_spin = streams.uniform(job.stream)


@inline
def _flip(job: Any, state: Any, memo: Any, site: int) -> None:
    """Do the flip that the site's clock is set for."""
    word = int64s(job.words)[site]
    plus = as_bits(streams.uniform(job.stream)) < memo[clocked(job, memo, word) + 2]
    word += MINUS - PLUS if plus else PLUS - MINUS
    if _set(job, memo, site, word, float64s(job.clocks)[site]) > 0:
        state.streak = 0
    else:
        state.streak += 1
        if state.streak > most_instant_flips(word):
            fail(job, ENDLESS_FLIPS, word)


@part
def _advance(job: Any, state: Any) -> int:
    """Do one hop or flip after another, until the replica or the slice ends."""
    ring, due, positions = int64s(job.words), float64s(job.clocks), uint32s(job.positions)
    memo, gap = table(job, CLOCKED), 1 / (2 * job.D * job.particles)
    left, right = state.left, wrap(state.left + 1, job.sites)

    while job.work < SLICE and not job.fault:
        job.work += 1
        # A state that instant flips will change lasts no time, and does not count.
        if (unpack(ring[left])[0] == 0 or unpack(ring[right])[1] == 0) and (
            _wait(job, memo, ring[left]) > 0 and _wait(job, memo, ring[right]) > 0
        ):
            return _EVAPORATED
        time = state.hop_time
        if min(due[left], due[right]) <= min(time, state.until):
            site = left if due[left] <= due[right] else right
            state.now = due[site]
            _flip(job, state, memo, site)
            continue
        if time > state.until:
            return _CENSORED

        site = int64(positions[state.hop_particle])
        if due[site] <= time:
            _flip(job, state, memo, site)
            continue
        plus = draws_plus(memo, clocked(job, memo, ring[site]), state.hop_spin)
        target = wrap(site + 2 * (plus ^ state.hop_backward) - 1, job.sites)
        if due[target] <= time and ring[target]:  # an empty site's clock is left over
            _flip(job, state, memo, target)
            continue

        _set(job, memo, site, ring[site] - MINUS - (PLUS - MINUS) * plus, time)
        if job.arrivals:
            plus = lands_plus(memo, clocked(job, memo, ring[target]), plus)
        _set(job, memo, target, ring[target] + MINUS + (PLUS - MINUS) * plus, time)
        positions[state.hop_particle], state.now = target, time
        _draw_hop(job, state, gap)
    return _PAUSED
