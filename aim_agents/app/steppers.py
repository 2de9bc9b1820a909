"""What makes the frames of a run: a back end of `simulate`, or the `step()` of a user's model.

A stepper has the `system`, the `counts` and the `tags` of its last frame.
"""

import dataclasses
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import observables
from aim_agents.app.history import NO_TAGS, TAGS
from aim_agents.app.own_model import ITS_OWN
from aim_agents.app.settings import Setup
from aim_agents.initial import Counts
from aim_agents.model import ActiveIsingModel
from aim_agents.running import agent_books, plans
from aim_agents.running.backends import backend_for
from aim_agents.spins import USUAL
from aim_agents.system import System, made_for, spins_of

_PATIENCE = 0.04  # seconds of work, after which the run looks for a change or a pause
_ENDLESS = 2**40  # frames
_COLLECTED = 1000  # rows that a user's DataCollector keeps


class BackendStepper:
    """The very run that `simulate` gives for the same arguments. Tags do not alter it.

    Args:
        tags: The particles to go on following. With none, it draws some if the setup wants them.
    """

    def __init__(
        self, setup: Setup, system: System, start: str | Counts, seed: int, tags: NDArray[Any]
    ) -> None:
        if isinstance(start, str) and start == ITS_OWN:
            raise ValueError(f"Only the agents can make {setup.model.name}'s own starting state.")
        plan = plans.make(
            made_for(system, ""),  # the page says that a model's own code does not run
            setup.time_per_step * _ENDLESS,
            setup.time_per_step,
            seed=seed,
            backend=setup.backend,
            initial=start,
            record=observables.PROFILES if spins_of(system) == USUAL else ["n"],
            tagged=setup.tagged * (len(tags) or min(TAGS, system.particles)),
        )
        if plan.tagged and len(tags):
            plan = dataclasses.replace(plan, tagged_at=tags)
        self.system, self._plan, backend = system, plan, backend_for(plan)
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
        now = {name: each[0, 0].astype(np.int64) for name, each in self._out.items()}
        self.counts: Counts = (
            now["n"] if "n" in now else observables.usual_counts(now["rho"], now["m"])
        )
        self.tags = NO_TAGS
        if self._plan.tagged:
            x, lane = now["tagged_site"], now.get("tagged_lane", 0 * now["tagged_site"])
            rows = [*map(self._plan.spins.values.index, now["tagged_spin"])]
            self.tags = np.column_stack([x % self.system.sites, lane % self.system.width, rows])
        self._frame += 1
        return True

    def time(self) -> float:
        """How far the work has come."""
        return float(self._batch.times()[0])


class ModelStepper:
    """A user's subclass, driven by its own `step()`, which may do more than the base's."""

    def __init__(self, model: ActiveIsingModel, seed: int, tags: NDArray[Any]) -> None:
        self.model, particles = model, list(model._classes.particles())
        try:
            chosen = agent_books.found_at(model, tags)
        except LookupError:  # its constructor has moved them
            chosen = []
        drawn = np.random.default_rng(seed).permutation(len(particles))[:TAGS]
        self._tagged = [particles[k] for k in chosen or drawn]

    @property
    def system(self) -> System:
        return self.model.system

    @property
    def counts(self) -> Counts:
        return self.model.counts()

    @property
    def tags(self) -> NDArray[Any]:
        row, alive = (
            self.model.grid.spins.values.index,
            (p for p in self._tagged if p.cell is not None),
        )
        found = [(*(*each.cell.coordinate, 0)[:2], row(each.spin)) for each in alive]
        return np.array(found, int).reshape(-1, 3)

    def advance(self) -> bool:
        if not self.model.running:
            raise ValueError(f"{type(self.model).__name__} set running = False.")
        self.model.step()
        _trim(self.model.datacollector)
        return True

    def time(self) -> float:
        return self.model.physical_time


def _trim(collector: Any) -> None:
    """A DataCollector grows at every step, and has no way to forget."""
    for rows in (*collector.model_vars.values(), getattr(collector, "_collection_steps", [])):
        del rows[:-_COLLECTED]
    for name in ("_agent_records", "_agenttype_records"):
        by_step = getattr(collector, name, {})
        for step in list(by_step)[:-1]:
            del by_step[step]
