"""The Python side of the engine: it owns the memory that the kernels work on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fast import bounds, frames, geometry, records, state, thinning
from fast.frames import NOT_STARTED, Arrays, Frames
from fast.rule import Rule

_NO_PROFILE, _NO_SERIES = np.zeros((0, 0, 0), np.int64), np.zeros((0, 0))
_NO_FRAMES = Frames(_NO_PROFILE, _NO_PROFILE, _NO_SERIES, _NO_SERIES)
_STREAMS = 2**40  # replica k has stream k, and after each restart so many further


class Physical(NamedTuple):
    """The state of the process in some replicas, whatever the engine's layout. A row for each.

    A pause can come while site clocks catch up. The counts alone are then no state of the process.
    """

    counts: NDArray[Any]  # n₊ and n₋ of each site
    frame: NDArray[Any]  # the next one to record
    left: NDArray[Any]  # the time to go until then
    behind: NDArray[Any]  # of each site: how long ago a flip was due that is still to do, or 0
    hop: NDArray[Any]  # one that is due now: its site or −1, if it is backward, and its `draw`
    restarts: NDArray[Any]  # how often the replica has been given a new stream


class Fault(Exception):
    """A kernel stopped at a site of `plus` and `minus` particles. `kind` is from `fast.state`."""

    def __init__(self, kind: int, plus: int, minus: int) -> None:
        super().__init__(kind, plus, minus)
        self.kind, self.plus, self.minus = kind, plus, minus


class Engine:
    """One system under one method. Any number of threads may use it at once.

    Args:
        lattice: The fields of a `Geometry`.
        instant_flips: More in a row than the first, plus the second for each particle, are endless.
    """

    def __init__(
        self,
        lattice: tuple[int, int, int],
        D: float,
        epsilon: float,
        rule: Rule,
        instant_flips: tuple[int, int],
        method: str,
        every: float,
        seed: int,
    ) -> None:
        self.sites, self.particles, self.rule, self.every = lattice[0], rule.particles, rule, every
        self.algorithm, self.bound = bounds.choose(method, rule, D)
        self._instant_flips = instant_flips
        self._idle: list[NDArray[Any]] = []
        self._settings = {
            "effects": thinning.effects(),
            "geometry": lattice,
            "particles": rule.particles,
            "D": D,
            "epsilon": epsilon,
            "bound": self.bound,
            "algorithm": self.algorithm,
            "every": every,
            "key": np.random.SeedSequence(seed).generate_state(4, np.uint64),
        }

    def call(self, kernel: Any, *args: Any) -> Any:
        """Call `kernel(job, *args)` with a job that no other thread has, and raise its faults."""
        try:
            job = self._idle.pop()
        except IndexError:
            job = self._new_job()
        result = kernel(job, *args)
        if kind := int(job["fault"][0]):
            raise self.rule.error or Fault(kind, *state.counts_of(int(job["fault_word"][0])))
        self._idle.append(job)
        return result

    def _new_job(self) -> NDArray[Any]:
        job = records.zeros(state.Job, 1)
        for name, value in self._settings.items():
            job[name] = value
        job["rule"] = (*self.rule.addresses(), 0.0, self.rule.arrivals, *self._instant_flips)
        for table in job["memo"].dtype.names or ():
            job["memo"][table]["word"][0, 0] = -1  # elsewhere a zero, the empty site, is a miss
        return job


class Replicas:
    """Consecutive replicas that one kernel call serves. `arrays` is their whole state."""

    def __init__(self, engine: Engine, first: int, counts: NDArray[np.int64]) -> None:
        n, sites, particles = len(counts), engine.sites, engine.particles
        on_heap = engine.algorithm == state.HEAP
        self._engine = engine
        self.arrays = Arrays(
            replicas=records.zeros(state.Replica, n),
            words=geometry.with_ghosts(n, sites),
            positions=np.zeros((n, particles), np.uint32),
            clocks=np.zeros((n, sites)),
            particles=np.zeros((n, particles * on_heap), records.dtype(state.Particle)),
            due=np.zeros((n, particles * on_heap)),
            heap=np.zeros((n, particles * on_heap), np.int64),
            first=np.zeros((n, sites * on_heap), np.int64),
        )
        state.pack(counts, out=geometry.without_ghosts(self.arrays.words))
        self.arrays.replicas["algorithm"] = NOT_STARTED
        self.arrays.replicas["number"] = np.arange(first, first + n)

    def advance(self, first: int, end: int, out: dict[str, NDArray[Any]]) -> bool:
        """Work for some tens of milliseconds. Say whether all frames of `out` are recorded."""
        return self._engine.call(frames.record, self.arrays, _NO_FRAMES._replace(**out), first, end)

    def frames(self) -> NDArray[np.int64]:
        """How many frames each replica has recorded."""
        return self.arrays.replicas["frame"].copy()

    def times(self) -> NDArray[np.float64]:
        """How far each replica has come."""
        replicas = self.arrays.replicas
        return self.frames() * self._engine.every - replicas["left"] + replicas["now"]

    def physical(self) -> Physical:
        """What another layout of the engine needs to go on with the same law."""
        replicas, words = self.arrays.replicas, geometry.without_ghosts(self.arrays.words)
        algorithm, hop = replicas["algorithm"], replicas["hop"]
        now = np.where(replicas["sweeping"], replicas["left"], replicas["now"])
        behind, hops = np.zeros(words.shape), np.full((len(words), 3), -1.0)
        for k in np.flatnonzero((algorithm == state.SITE_CLOCKS) | (replicas["behind"] > 0)):
            late = slice(replicas["swept"][k] * replicas["sweeping"][k], None)
            behind[k, late] = np.maximum(now[k] - self.arrays.clocks[k, late], 0)
            if replicas["hop_waits"][k]:
                site = self.arrays.positions[k, hop["particle"][k]]
                hops[k] = site, hop["backward"][k], hop["draw"][k]
        counts = np.stack(state.counts_of(words), axis=1, dtype=np.uint32, casting="unsafe")
        left, restarts = replicas["left"] - now, replicas["number"] // _STREAMS
        return Physical(counts, self.frames(), left, behind, hops, restarts)

    def restart(self, physical: Physical) -> None:
        """Take replicas that have not begun to a physical state, on streams that are unused."""
        replicas = self.arrays.replicas
        state.pack(physical.counts, out=geometry.without_ghosts(self.arrays.words))
        self.arrays.clocks[...] = -physical.behind
        replicas["frame"], replicas["left"] = physical.frame, physical.left
        replicas["number"] += (physical.restarts + 1) * _STREAMS
        replicas["hop_waits"] = physical.hop[:, 0] >= 0
        replicas["behind"] = replicas["hop_waits"] | physical.behind.any(axis=1)
        for k in np.flatnonzero(replicas["hop_waits"]):
            site, backward, draw = physical.hop[k]
            particle = physical.counts[k, :, : int(site)].sum()  # the first that will be put there
            replicas["hop"][k], self.arrays.positions[k, particle] = (
                (particle, backward, draw),
                site,
            )


def replica_bytes(sites: int, particles: int, method: str) -> int:
    """The memory that one replica takes, its starting counts included."""
    queue = (records.dtype(state.Particle).itemsize + 16) * particles + 8 * sites
    ring = 4 * particles + 32 * sites
    return records.dtype(state.Replica).itemsize + ring + queue * (method == "heap")
