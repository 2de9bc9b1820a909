"""A checked request for a run: its frames, its starting states and its Dataset."""

import functools
import math
import os
import secrets
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from aim_agents import initial as starting
from aim_agents import observables, rulebook
from aim_agents.groundwork import checks
from aim_agents.lattice import Lattice
from aim_agents.rules import FlipRule
from aim_agents.running import provenance
from aim_agents.system import System, check_is_whole, lattice_of

BACKENDS = ("fast", "agents")
METHODS = ("thinning", "sequential", "heap")
_DEFAULT_INTERVALS = 100
_MOST_FRAMES = 2**50
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Plan:
    """All that decides the numbers of a run. Make it with `make`, which checks users' input."""

    system: System
    until: float
    every: float
    seed: int
    replicas: int | None
    backend: str
    method: str
    model: Any
    initial: str | starting.Counts
    record: tuple[str, ...]
    tidy_times: bool = True  # off only to add to a sweep whose stored results were without it

    @property
    def lattice(self) -> Lattice:
        return lattice_of(self.system)

    @property
    def schedule(self) -> float | NDArray[np.float64]:
        """The time between frames, or the time of each."""
        return self.every

    @property
    def count(self) -> int:
        """The number of replicas that run: one, if none were asked for."""
        return self.replicas or 1

    @property
    def frames(self) -> int:
        """The number of frames. 0.3 / 0.1 is a hair under 3, and still gives four."""
        return math.floor(self.until / self.every * (1 + 1e-14)) + 1

    @property
    def frame_bytes(self) -> int:
        """The size of one frame of all replicas."""
        return self.count * observables.frame_bytes(self.record, self.lattice)

    def times(self, first: int, end: int) -> NDArray[np.float64]:
        """The times of these frames. With every = 0.1, frame 3 is at 0.3 to the last bit.

        `until` / 100 can be a bit or two away from the fraction that is meant, and a multiple of it
        from `until`.
        """
        steps, ratio = np.arange(first, end, dtype=float), Fraction(self.every)
        ratio = ratio.limit_denominator(10**7)
        if math.isclose(ratio, self.every, rel_tol=4e-16 * self.tidy_times):
            times = steps * float(ratio.numerator) / ratio.denominator
        else:
            times = steps * self.every
        ends = self.tidy_times and first < end == self.frames
        if ends and math.isclose(times[-1], self.until, rel_tol=2e-14):
            times[-1] = self.until
        return times

    def starts(self, replicas: range) -> starting.Counts:
        """The starting counts of these replicas. Each depends on the seed and its number alone."""
        block = max(1, 1024 // self.lattice.size)  # a generator costs too much for one tiny ring
        blocks = range(replicas.start // block, (replicas.stop - 1) // block + 1)
        drawn = [
            starting.draw(self.system, self.initial, np.random.default_rng(self.child(0, k)), block)
            for k in blocks
        ]
        states = drawn[0] if len(drawn) == 1 else np.concatenate(drawn)
        return states[replicas.start % block :][: len(replicas)]

    def child(self, purpose: int, number: int) -> np.random.SeedSequence:
        """An independent seed. Purposes: 0 starts, 1 agent models, 2 ordered states, 3 restarts."""
        return np.random.SeedSequence(self.seed, spawn_key=(purpose, number))

    def empty(self, frames: int) -> Arrays:
        """Room for so many frames of all replicas, or an error if they do not fit."""
        sites, profiles = self.lattice.size, set(self.record) & set(observables.PROFILES)
        checks.fits_in_memory(
            frames * (self.frame_bytes + 8),
            f"Recording {frames:,} frames"
            + (f" of {sites:,} sites" if profiles else "")
            + (f" in {self.replicas:,} replicas" if self.replicas else ""),
            "Raise `every`, "
            + ("lower `replicas`, " if self.replicas else "")
            + ('use record=["magnetization"], ' if profiles else "")
            + "or stream to a `store`.",
        )
        return observables.empty(self.record, self.count, frames, self.lattice)

    def dims(self, name: str) -> tuple[str, ...]:
        """The dimensions of a recorded variable."""
        return (
            ("replica",) * bool(self.replicas)
            + ("time",)
            + self.lattice.dims * (name in observables.PROFILES)
        )

    def labels(self) -> Arrays:
        """The coordinates other than time."""
        sizes = {"replica": self.count, "lane": self.system.width, "site": self.system.sites}
        used = {dim for name in self.record for dim in self.dims(name)}
        return {dim: np.arange(size) for dim, size in sizes.items() if dim in used}

    def dataset(self, arrays: Arrays, first: int, end: int) -> xr.Dataset:
        """The frames from `first` to `end`, labelled."""
        variables = {
            name: (
                self.dims(name),
                values if self.replicas else values[0],
                {"long_name": observables.LONG_NAMES[name]},
            )
            for name, values in observables.for_users(arrays).items()
        }
        return xr.Dataset(variables, {"time": self.times(first, end), **self.labels()}, self.attrs)

    @functools.cached_property
    def attrs(self) -> dict[str, Any]:
        """The provenance of the run, as plain numbers and text."""
        attrs = {
            "until": self.until,
            "every": self.every,
            "seed": self.seed,
            "backend": self.backend,
            "method": self.method,
            "initial": self.initial if isinstance(self.initial, str) else "counts",
        }
        if self.replicas:
            attrs["replicas"] = self.replicas
        if self.model:
            attrs |= {"model": self.model.__name__, "model_source": rulebook.source(self.model)}
        return provenance.portable(provenance.describe(self.system) | attrs)


def make(
    system: System,
    until: float,
    every: float | None = None,
    *,
    seed: int | None = None,
    replicas: int | None = None,
    backend: str = "fast",
    method: str = "thinning",
    model: Any = None,
    initial: starting.Initial = "disordered",
    record: Iterable[str] | None = None,
) -> Plan:
    """Check the arguments of `simulate`, and fill in the defaults."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a System, got {system!r}")
    until = checks.real("until", until)
    if every is None:
        every = until / _DEFAULT_INTERVALS or 1.0
    every = checks.positive("every", every)
    if until / every > _MOST_FRAMES:
        raise ValueError(
            f"until = {until:g} and every = {every:g} make too many frames. Raise `every`."
        )
    checks.one_of("backend", backend, BACKENDS)
    checks.one_of("method", method, METHODS)
    if backend == "agents" and method != "thinning":
        raise ValueError(f'method {method!r} belongs to backend="fast", but backend is "agents"')
    if model is not None:
        _check_model(model, backend, system.rule)
    else:
        check_is_whole(system)
    return Plan(
        system,
        until,
        every,
        seed=checked_seed(seed),
        replicas=None if replicas is None else checks.whole("replicas", replicas, low=1),
        backend=backend,
        method=method,
        model=model,
        initial=starting.checked(system, initial),
        record=_recorded(record),
    )


def checked_seed(seed: int | None) -> int:
    """The user's seed, or a new one that is short enough to type."""
    return secrets.randbits(48) if seed is None else checks.seed("seed", seed)


def checked_workers(workers: int | None) -> int:
    """The user's number of workers, or that of the cores that this process may use."""
    if workers is not None:
        return checks.whole("workers", workers, low=1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _recorded(record: Iterable[str] | None) -> tuple[str, ...]:
    if record is None:
        return observables.BY_DEFAULT
    if not isinstance(record, Iterable):
        raise TypeError(f"record must be a list of names, got {record!r}")
    names = [record] if isinstance(record, str) else record
    asked = {checks.one_of("record", name, observables.NAMES) for name in names}
    if not asked:
        raise ValueError(f"record must name some of {', '.join(observables.NAMES)}, got {record!r}")
    return tuple(name for name in observables.NAMES if name in asked)


def _check_model(model: Any, backend: str, rule: FlipRule) -> None:
    from aim_agents.model import ActiveIsingModel  # Mesa is slow to import

    if not (isinstance(model, type) and issubclass(model, ActiveIsingModel)):
        raise TypeError(f"model must be a subclass of ActiveIsingModel, got {model!r}")
    if backend != "agents":
        raise ValueError(f'model={model.__name__} needs backend="agents", got {backend!r}')
    if model.step is not ActiveIsingModel.step:
        warnings.warn(
            f"{model.__name__}.step is not called: a run goes from event to event. "
            "Override next_event, or a method of the particle.",
            stacklevel=4,
        )
    if model.rule_class not in (ActiveIsingModel.rule_class, type(rule)):
        warnings.warn(
            f"The system's rule, {type(rule).__name__}, is used in place of "
            f"{model.__name__}.rule_class. To use that one, simulate {model.__name__}().system.",
            stacklevel=4,
        )
