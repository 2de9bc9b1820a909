"""Running replicas until an aster evaporates, on either back end."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents.lattice import RIGHT
from aim_agents.running.backends import backend_for
from aim_agents.running.plans import Plan, checked_workers
from aim_agents.running.threads import Crew, Task

_BATCHES_PER_THREAD = 32  # lifetimes vary widely, and threads should end at about the same time


@dataclass(frozen=True)
class Start:
    """A starting state, without its empty sites.

    Attributes:
        occupied: The sites that hold particles, in order.
        counts: Their n₊ and n₋, as two rows.
        left: The left site of the aster to watch.
    """

    occupied: NDArray[np.int64]
    counts: NDArray[np.int64]
    left: int


class Passages:
    """The `lifetimes` of a plan's replicas, and which are `censored`, once `fill` has run."""

    def __init__(self, plan: Plan, start: Start, workers: int | None) -> None:
        self._plan, self._start = plan, start
        self._backend: Any = backend_for(plan)
        self._threads = min(checked_workers(workers), plan.count if self._backend.parallel else 1)
        self._backend.prepare(live=self._threads)
        self.lifetimes, self.censored = np.zeros(plan.count), np.zeros(plan.count, bool)
        self._done: dict[int, int] = {}  # by the first replica of a batch
        self._idle: list[Any] = []

    def fill(self, report: Callable[[float], None]) -> None:
        """Run all replicas, and `report` the fraction that has ended."""

        def tick() -> bool:
            report(sum(list(self._done.values())) / count)
            return False

        count = self._plan.count
        size = math.ceil(count / self._threads / _BATCHES_PER_THREAD)
        tasks = (
            [self._on_agents()]
            if self._plan.backend == "agents"
            else [self._on_engine(first, first + size) for first in range(0, count, size)]
        )
        Crew(self._threads, self._backend.cancel).run(tasks, tick)

    def _on_engine(self, first: int, end: int) -> Task:
        from aim_agents.running.fast_setup import explaining_faults
        from fast.first_passage import Watch

        plan, start = self._plan, self._start
        try:
            watch = self._idle.pop()
        except IndexError:
            watch = Watch(
                self._backend.engine, start.occupied, start.counts, start.left, plan.until
            )
        lifetimes, censored = self.lifetimes[first:end], self.censored[first:end]
        while self._done.get(first, 0) < len(lifetimes):
            yield
            with explaining_faults(plan.system.rule):
                self._done[first] = watch.advance(first, lifetimes, censored)
        self._idle.append(watch)

    def _on_agents(self) -> Task:
        from aim_agents.running.mesa_agents import build_model

        plan, start = self._plan, self._start
        counts = np.zeros((2, plan.system.sites), np.int64)
        counts[:, start.occupied] = start.counts
        model = None
        for replica in range(plan.count):
            # Building Mesa's grid costs in proportion to L, so one model serves all replicas. A
            # user's model may hold state that only its constructor knows how to reset.
            if model is None or plan.model:
                model = build_model(plan, replica, counts)
            if not plan.model:
                _restart(model, start, plan.child(1, replica))
            left = model.ring[start.left]
            right = left.connections[(RIGHT,)]
            while left.with_spin[+1] and right.with_spin[-1]:
                yield
                if not model.next_event(before=plan.until):
                    self.censored[replica] = True
                    break
            self.lifetimes[replica], self._done[0] = model.physical_time, replica + 1
            yield


def _restart(model: Any, start: Start, seed: np.random.SeedSequence) -> None:
    """Take a model back to the start, touching only the sites that hold particles."""
    particles = list(model.agents)
    vacated = {particle.cell for particle in particles}
    for particle in particles:
        particle.cell = None
    for site in vacated:
        model.reschedule(site)
    # No site is waiting now. Assigning `rng` or `physical_time` would look at them all.
    model._time, model._generator = 0.0, np.random.default_rng(seed)
    model._draw = model._generator.random
    for index, (plus, minus) in zip(start.occupied.tolist(), start.counts.T.tolist(), strict=True):
        for spin in [+1] * plus + [-1] * minus:
            particle = particles.pop()
            particle.spin, particle.cell = spin, model.ring[index]
        model.reschedule(model.ring[index])
