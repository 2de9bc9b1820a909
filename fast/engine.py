"""The Python side of the engine: it owns the memory that the kernels work on."""

import itertools
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fast import bands, bounds, frames, lookahead, loops, records, state, thinning
from fast.books import Kept
from fast.frames import NOT_STARTED, Arrays, Frames
from fast.geometry import PaddedGrid
from fast.rule import KernelRule
from fast.words import counts_of

_NO_PROFILE, _NO_SERIES = np.zeros((0, 0, 0), np.int64), np.zeros((0, 0))
_NO_FRAMES = Frames(_NO_PROFILE, _NO_PROFILE, _NO_SERIES, _NO_SERIES, _NO_SERIES)
STREAMS = 2**40  # replica k has stream k, and after each restart so many further


class Physical(NamedTuple):
    """The state of the process in some replicas, whatever the engine's layout. A row for each.

    A pause can come while site clocks catch up. The counts alone are then no state of the process.
    """

    counts: NDArray[Any]  # over (spin, site), lane after lane
    frame: NDArray[Any]  # the next one to record
    left: NDArray[Any]  # the time to go until then, or NaN if it stands at the frame before
    behind: NDArray[Any]  # of each site: how long ago a flip was due that is still to do, or 0
    hop: NDArray[Any]  # one that is due now: its site or −1, its way, and its `draw`
    restarts: NDArray[Any]  # how often the replica has been given a new stream
    steps: NDArray[Any]  # the net steps to the right of all particles


class Fault(Exception):
    """A kernel stopped at a site of `plus` and `minus` particles. `kind` is from `fast.state`."""

    def __init__(self, kind: int, plus: int, minus: int) -> None:
        super().__init__(kind, plus, minus)
        self.kind, self.plus, self.minus = kind, plus, minus


class Engine:
    """One system under one method. Any number of threads may use it at once.

    Args:
        hops: The rates of a hop forward, backward, and to each next lane.
        instant_flips: More in a row than the first, plus the second for each particle, are endless.
        every: The time between frames, or the time of each.
        has_books: Whether its replicas keep them: see `fast.books`.
    """

    def __init__(
        self,
        grid: PaddedGrid,
        hops: tuple[float, float, float],
        rule: KernelRule,
        instant_flips: tuple[int, int],
        method: str,
        every: float | NDArray[Any],
        seed: int,
        has_books: bool = False,
    ) -> None:
        self.has_books = has_books
        self.grid, self.particles, self.rule, ways = grid, rule.particles, rule, (*hops, hops[-1])
        self.sites = grid.length * grid.lanes
        self.every = 0.0 if np.ndim(every) else float(every)
        self.times = np.array(every if np.ndim(every) else [], float)
        self.algorithm, self.bound = bounds.choose(method, rule, sum(ways))
        self._instant_flips, self.ways = instant_flips, ways
        self._key = np.random.SeedSequence(seed).generate_state(4, np.uint64)
        self._idle: list[NDArray[Any]] = []
        self._bands: list[NDArray[np.int32] | None] = []  # one thread works them out for all
        self._lock = threading.Lock()

    def call(self, kernel: Any, *args: Any, algorithms: Any = ()) -> Any:
        """Call `kernel(job, *args)` with a job that no other thread has, and raise its faults."""
        try:
            job = self._idle.pop()
        except IndexError:
            job = self._new_job()
        for algorithm in algorithms:
            if not job["loops"]["algorithms"][0, algorithm]:
                self._supply(job, algorithm)
        if job["needs_bands"][0]:
            self._supply_bands(job)
        result = kernel(job, *args)
        if kind := int(job["fault"][0]):
            site = tuple(counts_of(job["fault_word"])[0].tolist())
            errors = {state.BAD_RULE: site, state.BAD_HOP_RULE: ()}
            raise self.rule.errors.get(errors.get(kind, (-1,))) or Fault(kind, *site)
        self._idle.append(job)
        return result

    def _new_job(self) -> NDArray[Any]:
        job = records.zeros(state.Job, 1, self.algorithm == state.STRIPS)  # one for each core
        job["geometry"], job["hops"] = self.grid.geometry(), list(itertools.accumulate(self.ways))
        job["rule"], job["hop_rule"] = self.rule.record(self._instant_flips), self.rule.hop_record()
        job["particles"], job["key"] = self.particles, self._key
        job["algorithm"], job["bound"] = self.algorithm, self.bound
        job["proven"], job["credit"] = -1, -(10**6)  # that pays for the rows' first touch
        for table in ("bounded", "clocked", "plain"):
            job["memo"][table]["word"][0, 0] = -1  # elsewhere a zero, the empty site, is a miss
        return job

    def _supply(self, job: NDArray[Any], algorithm: int) -> None:
        job["loops"]["algorithms"][0, algorithm] = loops.algorithm(algorithm, self.has_books)
        if algorithm in (state.THINNING, state.STRIPS):
            large = self._reach(state.ROWS) == lookahead.FAR
            job["attempts"] = thinning.table(self.grid, self.ways, self.bound, large)
            self._supply_attempts(job, state.ROWS)
            self._supply_attempts(job, state.CHECKED)
        elif self.rule.hop_chance:
            job["loops"]["hop_rule"] = loops.drawn_hop(self.has_books)

    def _supply_bands(self, job: NDArray[Any]) -> None:
        job["needs_bands"], rule = 0, self.rule.compiled
        with self._lock:
            if not self._bands:
                given = self.particles, self.bound, job["attempts"][0]
                self._bands.append(bands.table(rule, *given) if rule else None)
        if (table := self._bands[0]) is not None:
            job["memo"]["bands"][0, : table.size] = table.ravel()
            self._supply_attempts(job, state.BANDS)

    def _supply_attempts(self, job: NDArray[Any], source: int) -> None:
        plane, read = self.grid.lanes > 1, self.rule.sites_read()
        read = read if source == state.ROWS else 2 * bool(read)
        case = (
            self.has_books,
            plane,
            self._reach(source),
            read,
            source,
            self.algorithm == state.STRIPS,
        )
        job["loops"]["attempts"][0, source] = loops.attempts(*case)

    def _reach(self, source: int) -> int:
        return lookahead.for_thinning(self.particles, self.sites, source)


class Replicas:
    """Consecutive replicas that one kernel call serves. `arrays` is their whole state."""

    records = Frames._fields

    def __init__(self, engine: Engine, first: int, start: Callable[[], NDArray[np.int64]]) -> None:
        counts = start()  # as an argument, it would live until this call returns
        n, places, particles = len(counts), engine.grid.places, engine.particles
        on_heap = engine.algorithm == state.HEAP
        self._engine, words = engine, engine.grid.words(n)
        engine.grid.fill(words, counts)
        del counts  # it is as large as all that follows
        self.arrays = Arrays(
            replicas=records.zeros(state.Replica, n),
            words=words,
            positions=np.zeros((n, particles), np.uint32),
            clocks=np.zeros((n, places)),
            particles=np.zeros((n, particles * on_heap), records.dtype(state.HeapParticle)),
            due=np.zeros((n, particles * on_heap)),
            heap=np.zeros((n, particles * on_heap), np.int64),
            first=np.zeros((n, places * on_heap), np.int64),
        )
        self.arrays.replicas["algorithm"], self.arrays.replicas["left"] = NOT_STARTED, math.nan
        self.arrays.replicas["number"] = np.arange(first, first + n)

    def advance(
        self, first: int, end: int, out: dict[str, NDArray[Any]], kept: Kept = (None, None)
    ) -> bool:
        """Work for some tens of milliseconds. Say whether all frames of `out` are recorded."""
        engine, algorithms = self._engine, [self._engine.algorithm]
        if (self.arrays.replicas["algorithm"] == state.SITE_CLOCKS).any():
            algorithms.append(state.SITE_CLOCKS)
        flat = {name: flattened(each) for name, each in out.items()}
        args = self.arrays, _NO_FRAMES._replace(**flat), first, end, engine.every, engine.times
        return engine.call(frames.record, *args, *kept, algorithms=algorithms)

    def groups(self, sites: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
        """What `fast.books` knows the particles of these sites and spins by."""
        return 2 * self._engine.grid.place(sites) + rows

    def frames(self) -> NDArray[np.int64]:
        """How many frames each replica has recorded."""
        return self.arrays.replicas["frame"].copy()

    def times(self) -> NDArray[np.float64]:
        """How far each replica has come."""
        engine, replicas = self._engine, self.arrays.replicas.copy()  # a thread may be at work
        frame = replicas["frame"] - np.isnan(replicas["left"])
        due = engine.times.take(frame, mode="clip") if len(engine.times) else frame * engine.every
        return (frame >= 0) * (due - np.nan_to_num(replicas["left"]) + replicas["now"])

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return self.arrays._asdict()

    def restore(self, snapshot: dict[str, NDArray[Any]]) -> None:
        """Go back to what `arrays` were."""
        for name, array in self.arrays._asdict().items():
            array[...] = snapshot[name]

    def physical(self) -> Physical:
        """What another layout of the engine needs to go on with the same law."""
        grid, replicas = self._engine.grid, self.arrays.replicas
        algorithm, hop, n = replicas["algorithm"], replicas["hop"], len(replicas)
        now = np.where(replicas["sweeping"], replicas["left"], replicas["now"])
        behind, hops = np.zeros((n, self._engine.sites)), np.full((n, 3), -1.0)
        for k in np.flatnonzero((algorithm == state.SITE_CLOCKS) | (replicas["behind"] > 0)):
            late = np.maximum(now[k] - self.arrays.clocks[k], 0)
            late[: replicas["swept"][k] * replicas["sweeping"][k]] = 0
            behind[k] = grid.without_ghosts(late[None]).ravel()
            if replicas["hop_waits"][k]:
                site = grid.site(int(self.arrays.positions[k, hop["particle"][k]]))
                hops[k] = site, hop["way"][k], hop["draw"][k]
        counts = grid.counts(self.arrays.words)
        coordinates = counts.sum(axis=(1, 2), dtype=np.int64) @ np.arange(grid.length)
        steps = replicas["steps"] + coordinates * (algorithm != NOT_STARTED)
        left, restarts = replicas["left"] - now, replicas["number"] // STREAMS
        return Physical(
            counts.reshape(n, 2, -1), self.frames(), left, behind, hops, restarts, steps
        )

    def restart(self, physical: Physical) -> None:
        """Take replicas that have not begun to a physical state, on streams that are unused."""
        grid, replicas = self._engine.grid, self.arrays.replicas
        grid.fill(self.arrays.words, physical.counts)
        replicas["frame"], replicas["left"] = physical.frame, physical.left
        replicas["number"] += (physical.restarts + 1) * STREAMS
        replicas["hop_waits"], replicas["steps"] = physical.hop[:, 0] >= 0, physical.steps
        replicas["behind"] = replicas["hop_waits"] | physical.behind.any(axis=1)
        for k in np.flatnonzero(replicas["behind"]):
            clocks = grid.without_ghosts(self.arrays.clocks)[k]
            clocks[...] = -physical.behind[k].reshape(clocks.shape)
        for k in np.flatnonzero(replicas["hop_waits"]):
            site, way, draw = physical.hop[k]
            particle = physical.counts[k, :, : int(site)].sum()  # the first that will be put there
            replicas["hop"][k] = particle, way, draw
            self.arrays.positions[k, particle] = grid.place(int(site))


def flattened(recorded: NDArray[Any]) -> NDArray[Any]:
    """A view with at most one axis after those of the replica and the frame."""
    if recorded.ndim <= 3:
        return recorded
    flat = recorded.reshape(*recorded.shape[:2], math.prod(recorded.shape[2:]))
    assert not flat.size or np.may_share_memory(flat, recorded)
    return flat


def replica_bytes(sites: int, particles: int, method: str, lanes: int = 1) -> int:
    """The memory that one replica takes, its starting counts included. `sites` are in a lane."""
    places = PaddedGrid(sites, lanes).places
    queue = (records.dtype(state.HeapParticle).itemsize + 16) * particles + 8 * places
    lattice = 4 * particles + 16 * places + 16 * sites * lanes
    return records.dtype(state.Replica).itemsize + lattice + queue * (method == "heap")
