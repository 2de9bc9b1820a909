"""The adapter for the Mesa model."""

import json
import time
from typing import Any

import mesa
import numpy as np
from numpy.typing import NDArray

from aim_agents import _checks, _observables
from aim_agents._alarms import Alarms
from aim_agents._plan import Arrays, Plan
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

    def advance(self, first: int, end: int, out: Arrays) -> bool:
        pause = time.monotonic() + _SLICE
        while self._frame < end:
            if time.monotonic() > pause:
                return False
            if not self.model.next_event(before=self._frame * self._plan.every):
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
        """Mesa's grid does not pickle, and a store holds no code: so the state is spelled out."""
        model = self.model
        particles = list(model.agents)
        number = {particle: k for k, particle in enumerate(particles)}
        state = {
            "frame": self._frame,
            "rng": model.rng.bit_generator.state,
            "random": model.random.getstate(),
            "alarms": model._alarms.times,
            "model": _plain_attributes(model),
            "particles": [_plain_attributes(particle) for particle in particles],
            "sites": [
                [number[each] for spin in (+1, -1) for each in site.with_spin[spin]]
                for site in model.ring
            ],
        }
        return {"agents": np.array([json.dumps(state).encode()])}

    def restore(self, snapshot: Arrays) -> None:
        model, state = self.model, json.loads(snapshot["agents"][0])
        particles = list(model.agents)
        for particle, attributes in zip(particles, state["particles"], strict=True):
            particle.cell = None
            vars(particle).update(attributes)
        for site, numbers in zip(model.ring, state["sites"], strict=True):
            for k in numbers:
                particles[k].cell = site
        model.__dict__.update(state["model"])
        version, words, gauss = state["random"]
        model.random.setstate((version, tuple(words), gauss))
        model.rng.bit_generator.state = state["rng"]
        model._alarms, self._frame = Alarms(state["alarms"]), state["frame"]


def build_model(plan: Plan, replica: int, counts: NDArray[Any]) -> ActiveIsingModel:
    """The model of one replica, started from these counts."""
    system = plan.system
    model = (plan.model or ActiveIsingModel)(
        sites=system.sites,
        density=system.density,
        D=system.D,
        epsilon=system.epsilon,
        rule=system.rule,
        initial=counts,
        rng=int(plan.child(1, replica).generate_state(1, np.uint64)[0]),
    )
    release(model)
    return model


def release(model: mesa.Model) -> None:
    """Let the model be freed after use. Mesa 3.3 holds on to it to number any further agents."""
    getattr(mesa.Agent, "_ids", {}).pop(model, None)


def _plain_attributes(thing: object) -> dict[str, Any]:
    """The numbers and text that a model or a particle holds, a subclass's own among them."""
    values = {k: v.item() if isinstance(v, np.generic) else v for k, v in vars(thing).items()}
    return {k: v for k, v in values.items() if type(v) in (bool, int, float, str)}
