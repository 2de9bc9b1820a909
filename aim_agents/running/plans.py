"""A checked request for a run: its frames, its starting states and its Dataset."""

import functools
import math
import os
import secrets
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from aim_agents import checks, observables, rulebook
from aim_agents import initial as starting
from aim_agents.initial import starts
from aim_agents.lattice import Lattice
from aim_agents.rules import LocalRule, Rule
from aim_agents.running import entropy, functions, provenance, schedules
from aim_agents.running.values import Labelled
from aim_agents.spins import Spins
from aim_agents.system import System, check_is_whole, lattice_of, needs_flip_rule, spins_of

BACKENDS = ("fast", "agents")
METHODS = ("thinning", "strips", "sequential", "heap")
Arrays = dict[str, NDArray[Any]]


class CannotResume(ValueError):
    """A sound checkpoint lacks something that the run needs to go on."""


@dataclass(frozen=True, eq=False)
class Plan:
    """All that decides the numbers of a run. Make it with `make`, which checks users' input."""

    system: System
    until: float
    schedule: float | schedules.Times  # the time between frames, or the time of each
    seed: int
    replicas: int | None
    backend: str
    method: str
    model: Any
    initial: str | starts.Origin
    record: tuple[str, ...]
    own: Mapping[str, functions.Own]  # the user's functions among those
    tagged: int = 0
    tagged_at: Any = None  # the site in the lane, the lane and the spin's row of each, or at random
    has_time: bool = True  # off for copies that start again: a rule that reads it then raises
    tidy_times: bool = True  # off only to add to a sweep whose stored results were without it

    @functools.cached_property
    def lattice(self) -> Lattice:
        return lattice_of(self.system)

    @functools.cached_property
    def spins(self) -> Spins:
        return spins_of(self.system)

    @property
    def counters(self) -> set[str]:
        """Those that are recorded."""
        return {*self.record} & observables.COUNTERS.keys() - self.own.keys()

    @property
    def has_books(self) -> bool:
        """Whether the back end has to note each event."""
        return bool(self.tagged or self.counters)

    @property
    def every(self) -> float:
        """The time between frames. It is NaN if their times were given."""
        return math.nan if isinstance(self.schedule, np.ndarray) else self.schedule

    @property
    def leg(self) -> int:
        """How many runs in a row with this very seed have led to the starting state."""
        attrs = {} if isinstance(self.initial, str) else self.initial.attrs
        return attrs.get("initial_leg", 0) * (str(attrs.get("initial_seed")) == str(self.seed))

    @property
    def entropy(self) -> int:
        """What random numbers come from. Those that made the starting state must not come again."""
        return self.seed + (self.leg << max(128, self.seed.bit_length()))

    @property
    def count(self) -> int:
        """The number of replicas that run: one, if none were asked for."""
        return self.replicas or 1

    @property
    def frames(self) -> int:
        """The number of frames. 0.3 / 0.1 is a hair under 3, and still gives four."""
        if isinstance(self.schedule, np.ndarray):
            return len(self.schedule)
        return math.floor(self.until / self.every * (1 + 1e-14)) + 1

    @property
    def frame_bytes(self) -> int:
        """The size of one frame of all replicas."""
        return self.count * 8 * sum(math.prod(self.sizes(name).values()) for name in self.record)

    def times(self, first: int, end: int) -> NDArray[np.float64]:
        """The times of these frames. With every = 0.1, frame 3 is at 0.3 to the last bit.

        `until` / 100 can be a bit or two away from the fraction that is meant, and a multiple of it
        from `until`.
        """
        if isinstance(self.schedule, np.ndarray):
            return self.schedule[first:end].copy()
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

    def time_of(self, frame: int) -> float:
        """The time that the back ends run to for a frame. That of no frame is NaN."""
        if isinstance(self.schedule, np.ndarray):
            return float(self.schedule[frame]) if frame < self.frames else math.nan
        return frame * self.schedule

    def starts(self, replicas: range) -> starting.Counts:
        """The starting counts of these replicas. Each depends on the seed and its number alone."""
        if isinstance(self.initial, starts.Origin):
            counts = self.initial.counts
            return counts[np.array(replicas) % len(counts)].astype(np.int64)
        block = max(1, 1024 // self.lattice.size)  # a generator costs too much for one tiny ring
        blocks = range(replicas.start // block, (replicas.stop - 1) // block + 1)
        drawn = [
            starting.draw(self.system, self.initial, np.random.default_rng(self.child(0, k)), block)
            for k in blocks
        ]
        states = drawn[0] if len(drawn) == 1 else np.concatenate(drawn)
        return states[replicas.start % block :][: len(replicas)]

    def child(self, purpose: int, number: int) -> np.random.SeedSequence:
        """An independent seed.

        Purposes: 0 starts, 1 agent models, 2 ordered states, 3 restarts, 4 tags, 5 their events,
        6 weighted ensembles.
        """
        return np.random.SeedSequence(self.entropy, spawn_key=(purpose, number))

    def empty(self, frames: int) -> Arrays:
        """Room for so many frames of all replicas, or an error if they do not fit."""
        sites, profiles = self.lattice.size, {*self.record} & {*observables.PROFILES, "n"}
        checks.fits_in_memory(
            frames * (self.frame_bytes + 8),
            f"Recording {frames:,} frames"
            + (f" of {sites:,} sites" if profiles else "")
            + (f" in {self.replicas:,} replicas" if self.replicas else ""),
            ("Give fewer `times`, " if math.isnan(self.every) else "Raise `every`, ")
            + ("lower `replicas`, " if self.replicas else "")
            + ('use record=["magnetization"], ' if profiles else "")
            + "or stream to a `store`.",
        )
        return self.arrays(self.count, frames)

    def arrays(self, replicas: int, frames: int) -> Arrays:
        """An array for each recorded variable, over (replica, time) and its `sizes`."""
        named = tuple(name for name in self.record if name not in self.own)
        sizes = self.lattice, len(self.spins), self.tagged
        return observables.empty(named, replicas, frames, *sizes) | {
            name: np.zeros((replicas, frames, *self.sizes(name).values())) for name in self.own
        }

    def sizes(self, name: str) -> dict[str, int]:
        """The dimensions that a recorded variable has in one frame of one replica."""
        lattice = self.lattice
        if name in self.own:
            return self.own[name].sizes(lattice)
        sites = dict(zip(lattice.dims, lattice.shape, strict=True))
        if name in observables.TRACKS:
            return {"particle": self.tagged}
        if name == "n":
            return {"spin": len(self.spins), **sites}
        return sites if name in observables.PROFILES else {}

    def long_name(self, name: str) -> str:
        if name in self.own:
            return name
        return observables.LONG_NAMES.get(name) or f"{observables.TRACKS[name]} of the particle"

    def dims(self, name: str) -> tuple[str, ...]:
        """All dimensions of a recorded variable."""
        return ("replica",) * bool(self.replicas) + ("time", *self.sizes(name))

    def coords(self) -> dict[str, tuple[tuple[str, ...], NDArray[Any], dict[str, Any]]]:
        """The coordinates other than time, each with its dimensions and attributes."""
        lattice, mask = self.lattice, self.system.obstacles
        sizes = {"replica": self.count} if self.replicas else {}
        sizes |= {dim: size for name in self.record for dim, size in self.sizes(name).items()}
        sizes |= {} if mask is None else dict(zip(lattice.dims, lattice.shape, strict=True))
        found = {dim: ((dim,), np.arange(size), dict[str, Any]()) for dim, size in sizes.items()}
        if "spin" in found:
            headings = {"headings": self.spins.as_json()}
            found["spin"] = ("spin",), np.array(self.spins.values), headings
        if "site" in found and not lattice.is_ring:  # for where the run's attributes are lost
            found["site"][2].update(width=lattice.width, walls=lattice.walls)
            found["site"][2].update(provenance.of_obstacles(self.system))
        return found | ({} if mask is None else {"obstacles": (lattice.dims, mask, {})})

    @property
    def needs_counts(self) -> bool:
        """Whether a function of the user's takes the counts of each spin."""
        return any(each.takes_counts for each in self.own.values())

    def measure(self, rho: NDArray[Any], m: NDArray[Any], n: Any, frame: int) -> Arrays:
        """What the user's functions make of one frame. They may alter these arrays."""
        return {name: each.values for name, each in self.labelled(rho, m, n, frame).items()}

    def labelled(
        self, rho: NDArray[Any], m: NDArray[Any], n: Any, frame: int
    ) -> dict[str, Labelled]:
        """The same, with the labels that they give."""
        found, time = dict[str, Any](), self.time_of(frame)
        if len(self.own) > 1:  # full copies would double what a large lattice takes
            kept = np.array([rho, m], np.min_scalar_type(-1 - int(rho.max())))
        for name, function in self.own.items():
            if found:
                rho[...], m[...] = kept
            value = function(rho.view(), m.view(), n, time)
            found[name] = value._replace(values=np.array(value.values, float))
        return found

    def dataset(self, arrays: Arrays, first: int, end: int) -> xr.Dataset:
        """The frames from `first` to `end`, labelled."""
        variables = {
            name: (
                self.dims(name),
                values if self.replicas else values[0],
                {"long_name": self.long_name(name)},
            )
            for name, values in observables.for_users(arrays).items()
        }
        return xr.Dataset(variables, {"time": self.times(first, end), **self.coords()}, self.attrs)

    @functools.cached_property
    def attrs(self) -> dict[str, Any]:
        """The provenance of the run, as plain numbers and text."""
        attrs: dict[str, Any] = {"until": self.until}
        attrs |= {} if math.isnan(self.every) else {"every": self.every}
        attrs |= {"seed": self.seed, "backend": self.backend, "method": self.method}
        if isinstance(self.initial, str):
            attrs["initial"] = self.initial
        else:
            attrs |= {k: v for k, v in self.initial.attrs.items() if k != "initial_leg" or self.leg}
        if self.own:
            attrs["functions"] = provenance.as_json({k: v.source() for k, v in self.own.items()})
        if self.replicas:
            attrs["replicas"] = self.replicas
        if self.tagged:
            attrs["tagged_particles"] = self.tagged
        if self.model:
            attrs |= {"model": self.model.__name__, "model_source": rulebook.source(self.model)}
        return provenance.portable(provenance.describe(self.system) | attrs)


def make(
    system: System,
    until: float | None = None,
    every: float | None = None,
    *,
    times: Any = None,
    seed: int | None = None,
    replicas: int | None = None,
    backend: str = "fast",
    method: str = "thinning",
    model: Any = None,
    initial: Any = "disordered",
    record: functions.Record | None = None,
    tagged: int | None = None,
) -> Plan:
    """Check the arguments of `simulate`, and fill in the defaults."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a System, got {system!r}")
    until, schedule = schedules.checked(until, every, times)
    checks.one_of("backend", backend, BACKENDS)
    checks.one_of("method", method, METHODS)
    if backend == "agents" and method != "thinning":
        raise ValueError(f'method {method!r} belongs to backend="fast", but backend is "agents"')
    if model is not None:
        _check_model(model, backend, system.rule)
    else:
        check_is_whole(system)
    replicas = None if replicas is None else checks.whole("replicas", replicas, low=1)
    if isinstance(start := starts.checked(system, initial), starts.Origin):
        replicas = start.replicas(replicas)
    how = backend, method, model
    seed = checked_seed(seed)
    tagged = 0 if tagged is None else checks.whole("tagged", tagged)
    recorded = functions.checked(record, spins_of(system), tracks_of(system.width) * bool(tagged))
    return checked(Plan(system, until, schedule, seed, replicas, *how, start, *recorded, tagged))


def tracks_of(width: int) -> tuple[str, ...]:
    """The variables of tagged particles."""
    return tuple(name for name in observables.TRACKS if width > 1 or name != "tagged_lane")


def checked(plan: Plan) -> Plan:
    """The plan, if its system can run as it asks. A sweep checks each of its points."""
    system = plan.system
    if plan.method != "thinning" and isinstance(system.rule, LocalRule):
        raise needs_flip_rule(f"method={plan.method!r}", type(system.rule).__name__)
    if plan.method == "strips":
        asked = ["tagged"] * bool(plan.tagged) + sorted(plan.counters)
        asked += ["spin_on_arrival"] * rulebook.changes_arrivals(system.rule)
        if asked:
            raise ValueError(f'method="strips" cannot run with {asked[0]}. Use the default method.')
    if plan.tagged > system.particles:
        raise ValueError(
            f"tagged must be at most {system.particles:,}, the system's number of particles, got "
            f"{plan.tagged:,}"
        )
    if system.obstacles is not None and "obstacles" in map(str.casefold, plan.own):
        raise ValueError("A function in record has the name of the run's obstacles. Rename it.")
    entropy.require_meaning(plan.counters, system, plan.model)
    return plan


def checked_seed(seed: int | None) -> int:
    """The user's seed, or a new one that is short enough to type."""
    return secrets.randbits(48) if seed is None else checks.seed("seed", seed)


def checked_workers(workers: int | None) -> int:
    """The user's number of workers, or that of the cores that this process may use."""
    if workers is not None:
        return checks.whole("workers", workers, low=1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check_model(model: Any, backend: str, rule: Rule) -> None:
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
