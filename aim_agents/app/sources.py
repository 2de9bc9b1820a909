"""Where frames come from: a back end of `simulate`, or the `step()` of a user's model."""

import dataclasses
import time
from typing import Any

import numpy as np

from aim_agents import observables
from aim_agents.app.choices import Setup
from aim_agents.initial import Counts
from aim_agents.running import plans
from aim_agents.running.backends import backend_for
from aim_agents.system import System

_PATIENCE = 0.04  # seconds of work, after which the run looks for a change or a pause
_ENDLESS = 2**40  # frames
_COLLECTED = 1000  # rows that a user's DataCollector keeps


class BackendSource:
    """The very run that `simulate` gives for the same arguments. `counts` is its last frame."""

    def __init__(self, setup: Setup, system: System, start: str | Counts, seed: int) -> None:
        plan = plans.make(
            system,
            setup.time_per_step * _ENDLESS,
            setup.time_per_step,
            seed=seed,
            backend=setup.backend,
            initial=start,
            record=observables.PROFILES,
        )
        self.system, backend = system, backend_for(plan)
        backend.prepare(live=1)
        self._batch, self._out, self._frame = backend.batch(range(1)), plan.empty(1), 0
        while not self.advance():
            pass

    def advance(self) -> bool:
        """Work briefly towards the next frame, and say whether it is made."""
        pause = time.monotonic() + _PATIENCE
        while not self._batch.advance(self._frame, self._frame + 1, self._out):
            if time.monotonic() > pause:
                return False
        rho, m = (self._out[name][0, 0].astype(np.int64) for name in ("rho", "m"))
        self.counts: Counts = np.array([rho + m, rho - m]) // 2
        self._frame += 1
        return True

    def time(self) -> float:
        """How far the work has come."""
        return float(self._batch.times()[0])


class ModelSource:
    """A user's subclass, driven by its own `step()`, which may do more than the base's."""

    def __init__(self, setup: Setup, system: System, start: str | Counts, seed: int) -> None:
        keywords, step = system_keywords(system), setup.time_per_step
        self.model = setup.model(**keywords, initial=start, time_per_step=step, rng=seed)
        self.counts: Counts = self.model.counts()

    @property
    def system(self) -> System:
        return self.model.system

    def change(self, before: Setup, after: Setup) -> None:
        """Assign what differs, so that the model keeps whatever else it holds."""
        changes = differences(before, after)
        if changes:
            self.model.system = dataclasses.replace(self.model.system, **changes)
        if after.time_per_step != before.time_per_step:
            self.model.time_per_step = after.time_per_step

    def advance(self) -> bool:
        if not self.model.running:
            raise ValueError(f"{type(self.model).__name__} set running = False.")
        self.model.step()
        _trim(self.model.datacollector)
        self.counts = self.model.counts()
        return True

    def time(self) -> float:
        return self.model.physical_time


def system_keywords(system: System) -> dict[str, Any]:
    """The keywords that build it. A ring needs none of the lattice's, which a model may lack."""
    names = ["sites", "density", "D", "epsilon", "rule"]
    names += [name for name in ("width", "walls") if getattr(system, name) != getattr(System, name)]
    return {name: getattr(system, name) for name in names}


def differences(before: Setup, after: Setup) -> dict[str, Any]:
    """The fields of the system that a change in play has replaced."""
    changes = {
        name: getattr(after.system, name)
        for name in ("D", "epsilon")
        if getattr(after.system, name) != getattr(before.system, name)
    }
    old, new = ((each.texts["rule"], repr(each.fields)) for each in (before, after))
    return changes if old == new else changes | {"rule": after.system.rule}


def _trim(collector: Any) -> None:
    """A DataCollector grows at every step, and has no way to forget."""
    for rows in (*collector.model_vars.values(), getattr(collector, "_collection_steps", [])):
        del rows[:-_COLLECTED]
    for name in ("_agent_records", "_agenttype_records"):
        by_step = getattr(collector, name, {})
        for step in list(by_step)[:-1]:
            del by_step[step]
