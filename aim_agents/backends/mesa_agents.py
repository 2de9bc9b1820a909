"""The adapter for the Mesa model."""

import json
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import _checks, _observables
from aim_agents._plan import Arrays, Plan
from aim_agents.backends import agents_state
from aim_agents.model import ActiveIsingModel

_SLICE = 0.02  # seconds


class AgentBackend:
    """See `Backend`. Agents are Python, which runs on one core."""

    batch_size, parallel = 1, False

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def prepare(self, live: int) -> None:
        _checks.agents_fit(self.plan.system.sites, self.plan.system.particles, live)

    def batch(self, replicas: range) -> "AgentBatch":
        return AgentBatch(self.plan, replicas.start)

    def cancel(self) -> None:
        """Nothing to do: a slice ends after the event that it is in."""


class AgentBatch:
    """See `Batch`. It holds one model."""

    def __init__(self, plan: Plan, replica: int) -> None:
        self._plan, self._frame = plan, 0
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
                    values[0, self._frame - first] = _observables.measure(name, counts)
                self._frame += 1
        return True

    def frames(self) -> NDArray[Any]:
        return np.array([self._frame])

    def times(self) -> NDArray[Any]:
        return np.array([self.model.physical_time])

    def snapshot(self) -> Arrays:
        state = agents_state.describe(self.model, self._first_rule) | {"frame": self._frame}
        return {"agents": np.array([json.dumps(state).encode()])}

    def restore(self, snapshot: Arrays) -> None:
        state = json.loads(snapshot["agents"][0])
        agents_state.restore(self.model, state)
        self._frame = state["frame"]


def build_model(plan: Plan, replica: int, counts: NDArray[Any]) -> ActiveIsingModel:
    """The model of one replica, started from these counts."""
    system = plan.system
    return (plan.model or ActiveIsingModel)(
        sites=system.sites,
        density=system.density,
        D=system.D,
        epsilon=system.epsilon,
        rule=system.rule,
        initial=counts,
        rng=int(plan.child(1, replica).generate_state(1, np.uint64)[0]),
    )
