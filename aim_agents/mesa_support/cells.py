"""A Mesa cell that lists its particles by spin, and says when they change."""

from collections.abc import Iterator
from typing import Any

from mesa.discrete_space import Cell

from aim_agents.spins import USUAL


def checked_spin(model: Any, spin: Any) -> int:
    """One of the model's spins, as a plain int. A plain Mesa model has the usual ones."""
    spins = getattr(getattr(model, "grid", None), "spins", USUAL)
    if spin not in spins.values:
        wanted = "+1 or -1" if spins == USUAL else f"one of {spins}"
        raise ValueError(f"spin must be {wanted}, got {spin!r}")
    return int(spin)


def require_free(site: Any) -> None:
    """Refuse to put a particle on an obstacle."""
    if getattr(site, "_is_obstacle", False):
        raise ValueError(
            f"The site {site.coordinate} is an obstacle, so no particle can stand there. "
            "cell.connections leads to free sites only."
        )


class OrderedSet(dict[Any, None]):
    """Keeps the order of adding, so that a seed always gives the same run."""

    add: Any = dict.setdefault

    def discard(self, item: Any) -> None:
        self.pop(item, None)


class Crowd(dict[Any, int]):
    """Stands in for Mesa's list of a cell's agents, and is left in constant time.

    Each particle has its place in the site's list of its spin.
    """

    append: Any = dict.setdefault

    def __iter__(self) -> Iterator[Any]:
        return iter(self.copy())  # a loop may move those that it meets

    def copy(self) -> Any:
        return list(self.keys())

    def __reduce__(self) -> tuple[Any, ...]:
        return Crowd, (), None, None, iter(self.items())


class SpinCell(Cell):
    """The base of `Site`."""

    _spins = USUAL
    _book: Any = None  # is told of each flip and move, in a run with counters or tags

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._agents: Any = Crowd()
        self.with_spin: dict[int, list[Any]] = {spin: [] for spin in self._spins.values}
        self._number, self._is_obstacle = 0, False  # in the lattice
        self._changed_sites = OrderedSet()  # shared by the grid

    @property
    def is_empty(self) -> bool:
        return not self._agents  # Mesa 3.3 would copy the whole crowd to find out

    def _particles(self) -> list[Any]:
        return [particle for alike in self.with_spin.values() for particle in alike]

    def add_agent(self, agent: Any) -> None:
        agents = self._agents
        if not agents or self.capacity is not None:  # else Mesa has nothing to note or to refuse
            super().add_agent(agent)
        alike = self.with_spin.get(getattr(agent, "spin", None))  # type: ignore[arg-type]
        if alike is not None:  # other agents may stand here too
            agents[agent] = len(alike)
            alike.append(agent)
        else:
            agents[agent] = -1
        self._changed_sites.add(self)

    def remove_agent(self, agent: Any) -> None:
        agents = self._agents
        if (gap := agents.pop(agent)) >= 0:
            alike = self.with_spin[agent.spin]
            if (last := alike.pop()) is not agent:
                alike[gap], agents[last] = last, gap
        if not agents:
            self.empty = True
        self._changed_sites.add(self)

    def _turn(self, particle: Any, old: int, new: int) -> None:
        agents, alike = self._agents, self.with_spin[old]
        if (last := alike.pop()) is not particle:
            agents[last] = gap = agents[particle]
            alike[gap] = last
        agents[particle] = len(self.with_spin[new])
        self.with_spin[new].append(particle)
        self._changed_sites.add(self)
