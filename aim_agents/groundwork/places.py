"""The books that a move keeps: who is on each site, and how far each particle has gone."""

import operator
from collections.abc import Iterator
from typing import Any

from mesa.discrete_space import Cell, CellAgent

KEPT_BY_MOVES = frozenset({"_spin", "_mesa_cell", "_net_steps", "_lifted_at"})
_OF_MOVES = KEPT_BY_MOVES | {"spin", "cell"}
_FOLLOW_THEIR_MOVES: set[type] = set()  # subclasses that would see an assignment of `cell`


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


class Place(Cell):
    """The base of `Site`."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._agents: Any = Crowd()
        self.with_spin: dict[int, list[Any]] = {+1: [], -1: []}
        self._number = 0  # in the lattice
        self._changed: dict[Any, None] = {}  # shared by the grid: who needs a new alarm

    @property
    def is_empty(self) -> bool:
        return not self._agents  # Mesa 3.3 would copy the whole crowd to find out

    def add_agent(self, agent: Any) -> None:
        agents = self._agents
        if not agents or self.capacity is not None:  # else Mesa has nothing to note or to refuse
            super().add_agent(agent)
        if spin := getattr(agent, "spin", 0):  # other agents may stand here too
            alike = self.with_spin[spin]
            agents[agent] = len(alike)
            alike.append(agent)
        else:
            agents[agent] = -1
        self._changed[self] = None

    def remove_agent(self, agent: Any) -> None:
        agents = self._agents
        if (gap := agents.pop(agent)) >= 0:
            alike = self.with_spin[agent.spin]
            if (last := alike.pop()) is not agent:
                alike[gap], agents[last] = last, gap
        if not agents:
            self.empty = True
        self._changed[self] = None

    def _turn(self, particle: Any, old: int, new: int) -> None:
        agents, alike = self._agents, self.with_spin[old]
        if (last := alike.pop()) is not particle:
            agents[last] = gap = agents[particle]
            alike[gap] = last
        agents[particle] = len(self.with_spin[new])
        self.with_spin[new].append(particle)
        self._changed[self] = None


class Readout:
    """A property that gives way to an attribute of a user's own with the same name."""

    def __init__(self, read: Any) -> None:
        self.read, self.__doc__ = read, read.__doc__

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else self.read(instance)


class Mover(CellAgent):
    """The base of `Particle`. Moves write to `__dict__`: `__setattr__` is slow, and for users."""

    model: Any
    _spin: int
    _mesa_cell: Any = None
    _net_steps = 0

    def __init__(self, model: Any, cell: Any, spin: int) -> None:
        self.__dict__.update(_spin=_checked(spin), _net_steps=0)
        super().__init__(model)
        self.cell = cell

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.cell is not Mover.cell or cls.__setattr__ is not Mover.__setattr__:
            _FOLLOW_THEIR_MOVES.add(cls)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name not in _OF_MOVES and self.cell is not None and hasattr(self.model, "_notice"):
            self.model._notice(self, name)  # a flip_rate may read it

    def move_relative(self, direction: tuple[int, ...]) -> None:
        """Go to a next site. The direction says which way, also on a ring of one or two sites."""
        steps = self._net_steps + direction[0]
        super().move_relative(direction)
        self.__dict__["_net_steps"] = steps

    def _draw(self) -> float:
        """A random number from 0 to 1."""
        try:
            return self.model._rates.draw()
        except AttributeError:  # a plain Mesa model
            return self.model.rng.random()

    def _step_to(self, target: Any, step: int) -> None:
        own, steps = self.__dict__, self._net_steps + step
        if type(self) in _FOLLOW_THEIR_MOVES:
            self.cell = target
        else:
            own["_mesa_cell"].remove_agent(self)
            own["_mesa_cell"] = target
            target.add_agent(self)
        own["_net_steps"] = steps

    def _set_cell(self, target: Any) -> None:
        own, site = self.__dict__, self._mesa_cell
        start = own.get("_lifted_at") if site is None else site.coordinate
        if start is not None and target is not None and hasattr(self.model, "_jump"):
            own["_net_steps"] = self._net_steps + self.model._jump(self, start, target)
        if site is not None:
            site.remove_agent(self)
        own["_mesa_cell"] = target
        if target is None:
            own["_lifted_at"] = start
        else:
            own.pop("_lifted_at", None)
            target.add_agent(self)

    def _set_spin(self, spin: int) -> None:
        spin = _checked(spin)
        if (site := self._mesa_cell) is not None:
            site._turn(self, self._spin, spin)
        self.__dict__["_spin"] = spin

    cell: Any = property(operator.attrgetter("_mesa_cell"), _set_cell, doc="Its `Site`.")
    spin: Any = property(operator.attrgetter("_spin"), _set_spin, doc="+1 or −1.")


def _checked(spin: int) -> int:
    if spin not in (+1, -1):
        raise ValueError(f"spin must be +1 or -1, got {spin!r}")
    return int(spin)
