"""The adapter for the Mesa model."""

import json
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import observables
from aim_agents.groundwork import checks, dropped
from aim_agents.model import ActiveIsingModel
from aim_agents.running import agents_state
from aim_agents.running.plans import Arrays, Plan

_SLICE = 0.02  # seconds


class AgentBackend:
    """See `Backend`. Agents are Python, which runs on one core."""

    layout, batch_size, parallel = 1, 1, False

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def prepare(self, live: int) -> None:
        checks.agents_fit(self.plan.system.sites, self.plan.system.particles, live)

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
        self.model._settle()

    def advance(self, first: int, end: int, out: Arrays) -> bool:
        pause = time.monotonic() + _SLICE
        while self._frame < end:
            if time.monotonic() > pause:
                return False
            acted = self.model.next_event(before=self._frame * self._plan.every)
            self.model._settle()  # a subclass may have changed more, and a checkpoint may follow
            if not acted:
                counts = self.model.counts()
                for name, values in out.items():
                    values[0, self._frame - first] = observables.measure(
                        name, counts, self._plan.lattice
                    )
                self._frame += 1
        return True

    def frames(self) -> NDArray[Any]:
        return np.array([self._frame])

    def times(self) -> NDArray[Any]:
        return np.array([self.model.physical_time])

    def snapshot(self) -> Arrays:
        state = agents_state.describe(self.model, self._first_rule) | {"frame": self._frame}
        state["restarts"] = self._restarts
        return {"agents": np.array([json.dumps(state).encode()])}

    def restore(self, snapshot: Arrays) -> None:
        state = json.loads(snapshot["agents"][0])
        agents_state.restore(self.model, state)
        self._frame, self._restarts = state["frame"], state.get("restarts", 0)

    def physical(self) -> tuple[NDArray[Any], ...]:
        counts, left = self.model.counts(), self._frame * self._plan.every - self.times()[0]
        row = counts, self._frame, left, np.zeros(counts.shape[1]), [-1.0] * 3, self._restarts
        return tuple(np.array([each]) for each in (*row, self.model._net_steps))

    def restart(self, physical: Any) -> None:
        if self._plan.model:
            raise ValueError("it is from another version, and counts do not hold all of your model")
        self._frame, self._restarts = int(physical.frame[0]), int(physical.restarts[0]) + 1
        self.model = build_model(self._plan, self._replica, physical.counts[0], self._restarts)
        self.model.physical_time = self._frame * self._plan.every - float(physical.left[0])


def build_model(
    plan: Plan, replica: int, counts: NDArray[Any], restarts: int = 0
) -> ActiveIsingModel:
    """The model of one replica, started from these counts."""
    system = plan.system
    model = (plan.model or ActiveIsingModel)(
        sites=system.sites,
        density=system.density,
        D=system.D,
        epsilon=system.epsilon,
        rule=system.rule,
        initial=counts,
        rng=int(plan.child(1, replica + restarts * 2**40).generate_state(1, np.uint64)[0]),
    )
    for name in ("sites", "D", "epsilon", "rule"):
        if not dropped.same(own := getattr(model.system, name), getattr(system, name)):
            dropped.warn(
                f"{type(model).__name__} runs with {name} = {own!r:.200}, but the result is "
                f"labelled with the system's. Pass {name} on to super().__init__, or simulate "
                "the model's own system."
            )
    return model
