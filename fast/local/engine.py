"""The Python side of the engine for local rules: it owns the memory that the kernel works on."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fast import records
from fast.books import Kept
from fast.engine import STREAMS, Physical, flattened
from fast.local import frames
from fast.local.rule import LocalFunctions
from fast.local.state import STEPS, WRAPS, LocalArrays, LocalFrames, LocalJob, LocalReplica

_NO_FRAMES = LocalFrames._make([np.zeros((0, 0, 0), np.int64)] * 3 + [np.zeros((0, 0))] * 4)
_SLICE = 0.02  # seconds


def slots_for(spins: int) -> int:
    """How many counts a site has room for."""
    return 1 << (spins - 1).bit_length()


class LocalEngine:
    """One system with a local rule. Any number of threads may use it at once.

    Args:
        edges: For each site, what each of its `STEPS` meets.
        free_sites: The number of those that are no obstacles.
        headings: Those of the spins.
        hops: For each spin, the rate of a hop by each of the `STEPS`. All have the same sum.
        every: The time between frames, or the time of each.
    """

    def __init__(
        self,
        edges: NDArray[np.uint8],
        free_sites: int,
        particles: int,
        headings: Sequence[tuple[int, int]],
        hops: NDArray[np.float64],
        rule: LocalFunctions,
        max_rate: float,
        every: float | NDArray[Any],
        seed: int,
    ) -> None:
        self.edges, self.particles, self.rule, self.board = edges, particles, rule, rule.board
        self.every = 0.0 if np.ndim(every) else float(every)
        self.times = np.array(every if np.ndim(every) else [], float)
        self.sites, self._idle = len(edges), list[tuple[NDArray[Any], NDArray[Any]]]()
        self._most_work = 1  # for a call. It follows the clock, since rules differ in their cost.
        length, lanes = self.board.length, self.board.lanes
        offsets = np.zeros((4, 4), int) + [[dx + dlane * length] for dx, dlane in STEPS]
        offsets[:, WRAPS] *= 1 - np.array([length, length, lanes, lanes])
        # A step whose rate is 0 is never taken, even by rounding.
        ends = np.where(hops[:, ::-1].cumsum(axis=1)[:, ::-1] > hops, hops.cumsum(axis=1), np.inf)
        self._fields = {
            "change_rate": rule.change_rate,
            "hop_chance": rule.hop_chance,
            "length": length,
            "lanes": lanes,
            "wraps": self.board.wraps,
            "particles": particles,
            "dense": 2 * particles // free_sites,
            "rows": len(headings),
            "headings": np.resize(headings, 16),
            "hops": np.resize(ends, 32),
            "offsets": offsets.ravel(),
            "hop_rate": hops[0].sum(),
            "max_rate": max_rate,
            "timed": rule.timed,
            "radius": rule.radius,
            "key": np.random.SeedSequence(seed).generate_state(4, np.uint64),
        }

    def record(
        self, arrays: LocalArrays, out: LocalFrames, first: int, end: int, kept: Kept
    ) -> bool:
        """Call the kernel with a job that no other thread has, and raise the rule's error."""
        try:
            job, clocks = self._idle.pop()
        except IndexError:
            job, clocks = records.zeros(LocalJob, 1), np.zeros(self.sites * self.rule.by_site)
            for name, value in self._fields.items():
                job[name] = value
        began, most = time.monotonic(), self._most_work
        given = clocks, self.edges, out, first, end, self.every, self.times, most, *kept
        done = frames.recorder(self.board.slots // 2, self.rule.by_site)(job, arrays, *given)
        if job["fault"][0]:
            raise self.rule.error or InterruptedError("The run was cancelled.")
        if not done:
            self._most_work = 4 * most if time.monotonic() - began < _SLICE / 2 else most // 2 + 1
        self._idle.append((job, clocks))
        return done


class LocalReplicas:
    """Consecutive replicas that one kernel call serves. See `fast.engine.Replicas`."""

    records = LocalFrames._fields

    def __init__(self, engine: LocalEngine, first: int, start: Callable[[], NDArray[Any]]) -> None:
        counts = start()
        n, sites, self._engine = len(counts), engine.sites, engine
        self.arrays = LocalArrays(
            replicas=records.zeros(LocalReplica, n),
            words=np.zeros((n, sites * engine.board.slots // 2), np.int64),
            positions=np.zeros((n, engine.particles), np.uint32),
        )
        self._counts()[...] = counts.reshape(n, -1, sites)
        self.arrays.replicas["number"] = np.arange(first, first + n)

    def advance(
        self, first: int, end: int, out: dict[str, NDArray[Any]], kept: Kept = (None, None)
    ) -> bool:
        flat = {name: flattened(each) for name, each in out.items()}
        return self._engine.record(self.arrays, _NO_FRAMES._replace(**flat), first, end, kept)

    def groups(self, sites: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
        return len(self._engine.board.spins) * sites + rows

    def frames(self) -> NDArray[np.int64]:
        return self.arrays.replicas["frame"].copy()

    def times(self) -> NDArray[np.float64]:
        replicas = self.arrays.replicas.copy()  # a thread may be at work
        return self._time_of(replicas["frame"] - 1) + replicas["now"]

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return self.arrays._asdict()

    def restore(self, snapshot: dict[str, NDArray[Any]]) -> None:
        for name, array in self.arrays._asdict().items():
            array[...] = snapshot[name]

    def physical(self) -> Physical:
        replicas, frame = self.arrays.replicas, self.frames()
        left = np.where(replicas["now"] > 0, self._time_of(frame) - self.times(), math.nan)
        nothing_due = np.zeros((len(frame), 0)), np.full((len(frame), 3), -1.0)
        restarts = replicas["number"] // STREAMS
        return Physical(self._counts(), frame, left, *nothing_due, restarts, replicas["steps"])

    def restart(self, physical: Physical) -> None:
        replicas, frame = self.arrays.replicas, physical.frame
        self._counts()[...] = physical.counts
        replicas["frame"], replicas["steps"] = frame, physical.steps
        span = self._time_of(frame) - self._time_of(frame - 1)
        replicas["now"] = np.nan_to_num(span - physical.left)
        replicas["number"] += (physical.restarts + 1) * STREAMS

    def _counts(self) -> NDArray[np.uint32]:
        """A view over (replica, spin, site)."""
        board, words = self._engine.board, self.arrays.words
        counts = words.view(np.uint32).reshape(len(words), -1, board.slots)
        return counts[:, :, : len(board.spins)].swapaxes(1, 2)

    def _time_of(self, frame: NDArray[np.int64]) -> NDArray[np.float64]:
        times = self._engine.times
        due = times.take(frame, mode="clip") if len(times) else frame * self._engine.every
        return due * (frame >= 0)


def replica_bytes(sites: int, particles: int, spins: int) -> int:
    """The memory that one replica takes, its starting counts included."""
    return 512 + 4 * particles + (4 * slots_for(spins) + 24) * sites
