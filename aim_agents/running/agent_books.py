"""Counters and tagged particles on the agents. Particles tell the book of each flip and move."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import local_agents, observables, rulebook
from aim_agents.lattice import UP
from aim_agents.running import entropy
from aim_agents.running.plans import Plan


class AgentBook:
    """That of one model.

    Args:
        sums: Those of `observables.COUNTERS`, over all particles.
        tags: For each tagged particle: its place among the model's, its site and its lane.
    """

    def __init__(
        self, plan: Plan, model: Any, sums: Sequence[float], tags: Sequence[Sequence[int]]
    ) -> None:
        self._plan, self._model, particles = plan, model, list(model._classes.particles())
        self._counters, self._sums = (
            plan.counters,
            dict(zip(observables.COUNTERS, sums, strict=True)),
        )
        self._starts = {particles[k]: x - particles[k]._net_steps for k, x, _ in tags}
        self._lanes = {particles[k]: lane for k, _, lane in tags}
        model.grid.cell_klass._book = self

    @classmethod
    def begin(cls, plan: Plan, replica: int, model: Any) -> "AgentBook":
        """At t = 0."""
        if plan.tagged_at is not None:
            return cls.at(plan, model, np.zeros(3), plan.tagged_at)
        particles = list(model._classes.particles())
        if plan.tagged > len(particles):
            raise ValueError(f"tagged must be at most {len(particles):,}, the model's particles.")
        rng = np.random.default_rng(plan.child(4, replica))
        chosen = rng.choice(len(particles), plan.tagged, replace=False).tolist()
        return cls(plan, model, [0.0] * 3, [(k, *_place(particles[k])) for k in chosen])

    @classmethod
    def at(cls, plan: Plan, model: Any, sums: NDArray[Any], tags: NDArray[Any]) -> "AgentBook":
        """From the `counters` and `tags` of a `State`, whose counts the model has."""
        chosen = [
            (k, *at) for k, at in zip(found_at(model, tags), tags[:, :2].tolist(), strict=True)
        ]
        return cls(plan, model, sums.tolist(), chosen)

    def flip(self, particle: Any, to: int) -> None:
        """A particle is about to be given this spin."""
        self._sums["flips"] += to != particle.spin
        if "flip_entropy" in self._counters:
            self._sums["flip_entropy"] += entropy.of_flip(*self._around(particle), to)

    def move(self, particle: Any, target: Any, direction: tuple[int, ...] | None) -> None:
        """A particle is about to go there. With no direction it jumps, the shorter way round."""
        system, lattice = self._plan.system, self._plan.lattice
        if particle in self._lanes and lattice.width > 1:
            across = target.coordinate[1] - self._lanes[particle]
            if not lattice.is_closed(UP):
                across = (across + lattice.width // 2) % lattice.width - lattice.width // 2
            self._lanes[particle] += direction[1] if direction else across
        if direction and "hop_entropy" in self._counters:
            dx, dlane = (*direction, 0)[:2]
            if forward := np.dot(self._plan.spins.heading(particle.spin), (dx, dlane)):
                self._sums["hop_entropy"] += forward * entropy.of_free_hop(system)
            if rulebook.hinders_hops(system.rule):
                self._sums["hop_entropy"] += entropy.of_chances(
                    *self._around(particle), (dx, dlane)
                )

    def _around(self, particle: Any) -> tuple[Any, Any, int, int, int]:
        world = local_agents.world_of(self._model)
        return self._plan.system.rule, world, *_place(particle), particle.spin

    def frame(self) -> dict[str, Any]:
        """The value of each variable now."""
        particles, (sites, lanes, rows) = len(self._model._classes.particles()), self._tags().T
        tracks = sites, lanes, np.array(self._plan.spins.values)[rows]
        counters = {name: total / max(1, particles) for name, total in self._sums.items()}
        return counters | dict(zip(observables.TRACKS, tracks, strict=True))

    def physical(self) -> tuple[Any, NDArray[Any]]:
        """The `counters` and `tags` of a `State`."""
        return list(self._sums.values()), self._tags()

    def describe(self) -> dict[str, Any]:
        """The arguments that make this book again."""
        number = {particle: k for k, particle in enumerate(self._model._classes.particles())}
        places = zip(self._starts, self._tags().tolist(), strict=True)
        tags = [(number[particle], x, lane) for particle, (x, lane, _) in places]
        return {"sums": list(self._sums.values()), "tags": tags}

    def _tags(self) -> NDArray[Any]:
        if any(particle.cell is None for particle in self._starts):
            raise ValueError(
                f"A tagged particle has left the lattice by t = {self._model.physical_time:g}, so "
                "its track has ended. Tag particles only in a model that keeps them."
            )
        row = self._plan.spins.values.index
        tags = [(x + k._net_steps, self._lanes[k], row(k.spin)) for k, x in self._starts.items()]
        return np.array(tags, np.int64).reshape(-1, 3)


def found_at(model: Any, tags: NDArray[Any]) -> list[int]:
    """For each site in the lane, lane and spin's row: such a particle's place among the model's."""
    sites: dict[Any, dict[int, list[int]]] = {}
    for k, particle in enumerate(model._classes.particles()):
        sites.setdefault(_place(particle), {}).setdefault(particle.spin, []).append(k)
    found = []
    for x, lane, row in tags.tolist():
        here = sites[model.grid.lattice.wrapped(x, lane)]
        # An instant flip may have left none of that spin.
        found.append((here.get(model.grid.spins.values[row]) or max(here.values(), key=len)).pop())
    return found


def _place(particle: Any) -> tuple[int, int]:
    lane, x = divmod(particle.cell._number, particle.model.system.sites)
    return x, lane
