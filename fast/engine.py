"""The Python side of the engine: it owns the memory that the kernels work on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fast import bounds, frames, heap, rates, ring
from fast.rule import Rule

_NO_PROFILE, _NO_SERIES = np.zeros((0, 0, 0), np.int64), np.zeros((0, 0))


class Fault(Exception):
    """A kernel stopped at a site of `plus` and `minus` particles. `kind` is from `fast.ring`."""

    def __init__(self, kind: int, plus: int, minus: int) -> None:
        super().__init__(kind, plus, minus)
        self.kind, self.plus, self.minus = kind, plus, minus


class Engine:
    """One system under one method. Any number of threads may use it at once."""

    def __init__(
        self, sites: int, D: float, epsilon: float, rule: Rule, method: str, every: float, seed: int
    ) -> None:
        self.sites, self.particles, self.rule, self.every = sites, rule.particles, rule, every
        self.algorithm, self.bound = bounds.choose(method, rule, D)
        self._idle: list[tuple[NDArray[Any], ...]] = []
        self._job = np.zeros(1, ring.JOB)
        settings = {
            "sites": sites,
            "particles": rule.particles,
            "D": D,
            "epsilon": epsilon,
            "bound": self.bound,
            "arrivals": rule.arrivals,
            "algorithm": self.algorithm,
            "every": every,
            "key": np.random.SeedSequence(seed).generate_state(4, np.uint64),
        }
        for name, value in settings.items():
            self._job[name] = value

    def call(self, kernel: Any, *args: Any) -> Any:
        """Call `kernel(job, *args)` with a job that no other thread has, and raise its faults."""
        try:
            job, *memory = self._idle.pop()
        except IndexError:
            job, *memory = self._new_job()
        result = kernel(job, *args)
        if kind := int(job["fault"][0]):
            minus, rest = divmod(int(job["fault_word"][0]), ring.MINUS)
            raise self.rule.error or Fault(kind, rest // ring.PLUS, minus)
        self._idle.append((job, *memory))
        return result

    def _new_job(self) -> tuple[NDArray[Any], ...]:
        memo = _aligned(len(rates.TABLES) * rates.SLOTS * 4)
        memo[:: rates.SLOTS * 4] = -1  # a zero is the empty site's tag: a miss in all slots but 0
        job, scratch = self._job.copy(), _aligned(ring.SCRATCH_ROWS * ring.SCRATCH_ROW // 8)
        job["memo"], job["scratch"] = memo.ctypes.data, scratch.ctypes.data
        job["rule"], job["fields"] = self.rule.addresses()
        return job, memo, scratch


class Replicas:
    """Consecutive replicas that one kernel call serves. `arrays` is their whole state."""

    def __init__(self, engine: Engine, first: int, counts: NDArray[np.int64]) -> None:
        n, sites, particles = len(counts), engine.sites, engine.particles
        clocks = heap.clock_words(sites, particles) if engine.algorithm == ring.HEAP else sites
        self._engine, self._first = engine, first
        self.arrays: dict[str, NDArray[Any]] = {
            "replicas": np.zeros(n, ring.REPLICA),
            "words": np.full((n, sites + 2), ring.GHOST),
            "positions": np.zeros((n, particles), np.uint32),
            "clocks": np.zeros((n, clocks), np.int64),
        }
        words(counts, out=self.arrays["words"][:, 1:-1])
        self.arrays["replicas"]["frame"] = frames.NOT_STARTED

    def advance(self, first: int, end: int, out: dict[str, NDArray[Any]]) -> bool:
        """Work for some tens of milliseconds. Say whether all frames of `out` are recorded."""
        profiles = (out.get(name, _NO_PROFILE) for name in ("rho", "m"))
        series = (out.get(name, _NO_SERIES) for name in ("magnetization", "aster_fraction"))
        span = self._first, first, end
        return self._engine.call(frames.run, *self.arrays.values(), *span, *profiles, *series)

    def frames(self) -> NDArray[np.int64]:
        """How many frames each replica has recorded."""
        return np.maximum(self.arrays["replicas"]["frame"], 0)

    def times(self) -> NDArray[np.float64]:
        """How far each replica has come."""
        state = self.arrays["replicas"]
        return self.frames() * self._engine.every - state["left"] + state["now"]


def words(counts: NDArray[np.int64], out: NDArray[np.int64] | None = None) -> NDArray[np.int64]:
    """The sites' words, from counts whose last two axes are (spin, site)."""
    packed = np.multiply(counts[..., 1, :], ring.MINUS // ring.PLUS, out=out, order="C")
    packed += counts[..., 0, :]
    packed *= ring.PLUS
    return packed


def replica_bytes(sites: int, particles: int, method: str) -> int:
    """The memory that one replica takes, its starting counts included."""
    clocks = heap.clock_words(sites, particles) if method == "heap" else sites
    return ring.REPLICA.itemsize + 4 * particles + 24 * sites + 8 * clocks


def _aligned(size: int) -> NDArray[np.int64]:
    """Zeros that start on a cache line. Pages that are never touched take no memory."""
    zeros = np.zeros(size + 8, np.int64)
    return zeros[-zeros.ctypes.data % 64 // 8 :][:size]
