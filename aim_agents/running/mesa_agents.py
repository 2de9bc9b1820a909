"""The adapter for the Mesa model."""

import functools
import inspect
import json
import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks, observables
from aim_agents.mesa_support import jumps, parameters
from aim_agents.model import ActiveIsingModel
from aim_agents.running import model_checkpoint
from aim_agents.running.agent_books import AgentBook
from aim_agents.running.plans import Arrays, Plan
from aim_agents.system import System, beyond_the_ring, lattice_of

_SLICE = 0.02  # seconds


class AgentBackend:
    """See `Backend`. Agents are Python, which runs on one core."""

    layout, batch_size, parallel = 1, 1, False

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def prepare(self, live: int) -> None:
        checks.agents_fit(self.plan.lattice.size, self.plan.system.particles, live)
        if self.plan.model and not self.plan.lattice.is_ring:  # before a store is made for it
            build_model(self.plan, 0, self.plan.starts(range(1))[0])

    def batch(self, replicas: range) -> "AgentBatch":
        return AgentBatch(self.plan, replicas.start)

    def cancel(self) -> None:
        """Nothing to do: a slice ends after the event that it is in."""


class AgentBatch:
    """See `Batch`. It holds one model."""

    def __init__(self, plan: Plan, replica: int) -> None:
        self._plan, self._replica, self._frame, self._restarts = plan, replica, 0, 0
        self.model = build_model(plan, replica, plan.starts(range(replica, replica + 1))[0])
        self._first_rule = self.model.system.rule
        self._has_own_events = checks.is_own(type(self.model).next_event)
        self.model._update_queue()
        self._book = AgentBook.begin(plan, replica, self.model) if plan.has_books else None

    def advance(self, first: int, end: int, out: Arrays) -> bool:
        pause = time.monotonic() + _SLICE
        while self._frame < end:
            if time.monotonic() > pause:
                return False
            acted = self.model.next_event(before=self._plan.time_of(self._frame))
            if self._has_own_events:  # it may have changed more, and a checkpoint may follow
                self.model._update_queue()
            if not acted:
                for name, value in self._measure(out).items():
                    out[name][0, self._frame - first] = value
                self._frame += 1
        return True

    def _measure(self, names: Iterable[str]) -> dict[str, Any]:
        plan, counts = self._plan, self.model.counts()
        of_counts = functools.partial(
            observables.measure, counts=counts, lattice=plan.lattice, spins=plan.spins
        )
        found: dict[str, Any] = plan.measure(of_counts("rho"), of_counts("m"), counts, self._frame)
        found |= (
            {k: v for k, v in self._book.frame().items() if k not in found} if self._book else {}
        )
        for name in names:
            if name == "displacement":
                found[name] = jumps.mean_displacement(self.model)
            elif name not in found:
                found[name] = of_counts(name)
        return {name: found[name] for name in names}

    def frames(self) -> NDArray[Any]:
        return np.array([self._frame])

    def times(self) -> NDArray[Any]:
        return np.array([self.model.physical_time])

    def snapshot(self) -> Arrays:
        state = model_checkpoint.describe(self.model, self._first_rule) | {"frame": self._frame}
        state["restarts"] = self._restarts
        state |= {"book": self._book.describe()} if self._book else {}
        return {"agents": np.array([json.dumps(state).encode()])}

    def restore(self, snapshot: Arrays) -> None:
        state = json.loads(snapshot["agents"][0])
        self.model.grid.cell_klass._book = None  # type: ignore[attr-defined]
        model_checkpoint.restore(self.model, state)
        if self._book:
            self._book = AgentBook(self._plan, self.model, **state["book"])
        self._frame, self._restarts = state["frame"], state.get("restarts", 0)

    def physical(self) -> tuple[NDArray[Any], ...]:
        counts, now = self.model.counts(), self.model.physical_time
        counts = counts.reshape(len(counts), -1)
        at_frame = self._frame and now == self._plan.time_of(self._frame - 1)
        left = math.nan if at_frame else self._plan.time_of(self._frame) - now
        row = counts, self._frame, left, np.zeros(counts.shape[1]), [-1.0] * 3, self._restarts
        kept = self._book.physical() if self._book else ()
        return tuple(np.array([each]) for each in (*row, jumps.net_steps(self.model), *kept))

    def restart(self, physical: Any) -> None:
        if self._plan.model:
            raise ValueError("it is from another version, and counts do not hold all of your model")
        self._frame, self._restarts = int(physical.frame[0]), int(physical.restarts[0]) + 1
        plan, left = self._plan, float(physical.left[0])
        counts = physical.counts[0].reshape(-1, *plan.lattice.shape)
        self.model = build_model(plan, self._replica, counts, self._restarts)
        for particle in list(self.model.agents)[:1]:  # counts do not say whose steps they were
            particle._net_steps = int(physical.steps[0])
        if self._book:
            self._book = AgentBook.at(plan, self.model, physical.counters[0], physical.tags[0])
        self.model.physical_time = (
            plan.time_of(self._frame - 1) if math.isnan(left) else plan.time_of(self._frame) - left
        )


def build_model(
    plan: Plan, replica: int, counts: NDArray[Any], restarts: int = 0
) -> ActiveIsingModel:
    """The model of one replica, started from these counts."""
    system = plan.system
    cls, lattice = plan.model or ActiveIsingModel, _lattice_keywords(system)
    keywords = {name: getattr(system, name) for name in ("sites", "density", "D", "epsilon")}
    seed = int(plan.child(1, replica + restarts * 2**40).generate_state(1, np.uint64)[0])
    if lattice:
        try:
            inspect.signature(cls).bind_partial(**lattice)
        except TypeError:
            raise _ring_only(cls, system) from None
    try:
        model = cls(**keywords, rule=system.rule, initial=counts, rng=seed, **lattice)
    except ValueError as error:
        if lattice and str(error).startswith("initial counts"):  # it did not pass the width on
            raise _ring_only(cls, system) from error
        raise
    if _geometry(model.system) != _geometry(system) and lattice:
        raise _ring_only(cls, system)
    _warn_of_dropped_keywords(model, system, seed)
    if model.physical_time:
        checks.warn(
            f"{cls.__name__} runs to t = {model.physical_time:g} in its constructor, so the frames "
            "before that all show that state. Leave a transient out with `after` instead."
        )
    if model.grid.spins != plan.spins:
        raise ValueError(f"{cls.__name__} runs with other headings than the system's rule has.")
    if lattice_of(model.system).is_ring != plan.lattice.is_ring:
        raise ValueError(
            f"{cls.__name__} makes a {lattice_of(model.system)}, but the system is a "
            f"{plan.lattice}. Simulate the model's own system."
        )
    return model


def _warn_of_dropped_keywords(model: ActiveIsingModel, system: System, seed: int) -> None:
    cls = type(model).__name__
    for name in ("sites", "density", "D", "epsilon", "rule"):
        if parameters.is_dropped(model, name, getattr(system, name)):
            checks.warn(
                f"{cls} runs with {name} = {parameters.in_use(model, name)!r:.200}, but the "
                f"result is labelled with the system's. Pass {name} on to super().__init__, or "
                "simulate the model's own system."
            )
    if parameters.is_dropped(model, "initial", "counts"):
        checks.warn(
            f"{cls} makes its own start, but the result is labelled with the one asked for. "
            "Pass initial on to super().__init__."
        )
    if getattr(model.rng.bit_generator.seed_seq, "entropy", None) != seed:
        checks.warn(
            f"{cls} does not use the seed that it is given, so its replicas may be copies, or the "
            "run may not repeat. Pass rng on to super().__init__."
        )


def _lattice_keywords(system: System) -> dict[str, Any]:
    """Only those that matter, since a user's model for the ring need not take any."""
    said = {} if lattice_of(system).is_ring else beyond_the_ring(system)
    return {k: v for k, v in said.items() if k != "D_across" or system.width > 1}


def _geometry(system: System) -> tuple[Any, ...]:
    return (
        system.width,
        system.walls,
        lattice_of(system).mask,
        system.D_across if system.width > 1 else None,
    )


def _ring_only(cls: type, system: System) -> ValueError:
    said = _lattice_keywords(system).items()
    given = ", ".join(k if k == "obstacles" else f"{k}={v!r}" for k, v in said)
    return ValueError(
        f"{cls.__name__} cannot run with {given}: its __init__ must take that, and pass it on to "
        "super().__init__, as **keywords does."
    )
