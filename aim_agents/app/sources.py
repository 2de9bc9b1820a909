"""Where frames come from: a back end of `simulate`, or the `step()` of a user's model."""

import time
from typing import Any

import numpy as np

from aim_agents import observables
from aim_agents.app.choices import Setup
from aim_agents.initial import Counts
from aim_agents.running import plans
from aim_agents.running.backends import backend_for

_PATIENCE = 1.0  # seconds of work, after which the page gets to answer its buttons
_ENDLESS = 2**40  # frames
_COLLECTED = 1000  # rows that a user's DataCollector keeps


class BackendSource:
    """The very run that `simulate` gives for the same setup."""

    def __init__(self, setup: Setup) -> None:
        self._plan = plans.make(
            setup.system,
            setup.time_per_step * _ENDLESS,
            setup.time_per_step,
            seed=setup.seed,
            backend=setup.backend,
            initial=setup.initial,
            record=observables.PROFILES,
        )
        backend = backend_for(self._plan)
        backend.prepare(live=1)
        self._batch, self._out = backend.batch(range(1)), self._plan.empty(1)
        self._frame, self._between = 0, False

    def next_counts(self) -> Counts | None:
        """The state at t = 0, then after each step. None if that takes more work: ask again."""
        pause = time.monotonic() + _PATIENCE
        while not self._batch.advance(self._frame, self._frame + 1, self._out):
            if self._frame and time.monotonic() > pause:
                self._between = True
                return None
        self._frame, self._between = self._frame + 1, False
        rho, m = (self._out[name][0, 0].astype(np.int64) for name in ("rho", "m"))
        return np.array([rho + m, rho - m]) // 2

    def time(self) -> float:
        """The time of the last frame, or how far the work on the next has come."""
        if self._between:
            return float(self._batch.times()[0])
        return float(self._plan.times(self._frame - 1, self._frame)[0])


class ModelSource:
    """A user's subclass, driven by its own `step()`, which may do more than the base's."""

    def __init__(self, setup: Setup) -> None:
        self.model, self._started = setup.model(**model_keywords(setup)), False

    def next_counts(self) -> Counts | None:
        if self._started:
            if not self.model.running:
                raise ValueError(f"{type(self.model).__name__} set running = False.")
            self.model.step()
            _trim(self.model.datacollector)
        self._started = True
        return self.model.counts()

    def time(self) -> float:
        return self.model.physical_time


def model_keywords(setup: Setup) -> dict[str, Any]:
    """The keywords that a user's subclass is built with."""
    names = ("sites", "density", "D", "epsilon", "rule")
    return {name: getattr(setup.system, name) for name in names} | {
        "initial": setup.initial,
        "time_per_step": setup.time_per_step,
        "rng": setup.seed,
    }


def _trim(collector: Any) -> None:
    """A DataCollector grows at every step, and has no way to forget."""
    for rows in (*collector.model_vars.values(), getattr(collector, "_collection_steps", [])):
        del rows[:-_COLLECTED]
    for name in ("_agent_records", "_agenttype_records"):
        by_step = getattr(collector, name, {})
        for step in list(by_step)[:-1]:
            del by_step[step]
