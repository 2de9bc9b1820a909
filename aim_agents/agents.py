"""The particle, which can hop and flip, and the site that it stands on."""

from __future__ import annotations

from typing import Any

from mesa.discrete_space import Cell, CellAgent

from aim_agents import rulebook

__all__ = ["Particle", "Site"]

_OF_MOVES = frozenset({"spin", "_spin", "cell", "_mesa_cell"})


class Particle(CellAgent):
    """A particle with a spin of +1 or −1. The model decides when it acts; it decides how."""

    model: Any
    cell: Any

    def __init__(self, model: Any, cell: Site, spin: int) -> None:
        self._spin = _checked(spin)
        super().__init__(model)
        self.cell = cell

    def hop(self) -> None:
        """Move one site: forward with probability (1 + ε)/2, otherwise backward."""
        system = self.model.system
        forward = self.model.rng.random() < (1 + system.epsilon) / 2
        target = self.cell.connections[(self.spin if forward else -self.spin,)]
        self.cell = None  # on a ring of one site, the target must not count this particle
        self.spin = rulebook.spin_on_arrival(system.rule, self.spin, target.m, target.rho)
        self.cell = target

    def flip(self) -> None:
        """Reverse the spin."""
        self.spin = -self.spin

    def flip_rate(self) -> float:
        """How fast this particle flips. It may depend on any site, and on the particle itself."""
        return rulebook.flip_rate(self.model.system.rule, self.spin, self.cell.m, self.cell.rho)

    @property
    def spin(self) -> int:
        """+1 (it prefers to hop right) or −1 (left). Setting it keeps the site's counts true."""
        return self._spin

    @spin.setter
    def spin(self, spin: int) -> None:
        spin = _checked(spin)
        if (site := self.cell) is not None:
            site.with_spin[self._spin].remove(self)
            site.with_spin[spin].append(self)
            site._changed[site] = None
        self._spin = spin

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name not in _OF_MOVES and self.cell is not None and hasattr(self.model, "_notice"):
            self.model._notice(self, name)  # a flip_rate may read it


class Site(Cell):
    """A cell of the ring. `with_spin[+1]` and `with_spin[-1]` list its particles."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._agents = _Crowd()
        self.with_spin = {+1: _Crowd(), -1: _Crowd()}
        self._changed: dict[Site, None] = {}  # shared by the ring: who needs a new alarm

    @property
    def rho(self) -> int:
        """The number of particles, n₊ + n₋."""
        return len(self.with_spin[+1]) + len(self.with_spin[-1])

    @property
    def m(self) -> int:
        """The magnetization, n₊ − n₋."""
        return len(self.with_spin[+1]) - len(self.with_spin[-1])

    @property
    def is_empty(self) -> bool:
        return not self._agents  # Mesa 3.3 would copy the whole crowd to find out

    def add_agent(self, agent: Any) -> None:
        super().add_agent(agent)
        if hasattr(agent, "spin"):  # other agents may stand here too
            self.with_spin[agent.spin].append(agent)
        self._changed[self] = None

    def remove_agent(self, agent: Any) -> None:
        super().remove_agent(agent)
        if hasattr(agent, "spin"):
            self.with_spin[agent.spin].remove(agent)
        self._changed[self] = None


class _Crowd(list[Any]):
    """A list that is left in constant time: its last member steps into the gap."""

    def __init__(self) -> None:
        self._place: dict[Particle, int] = {}

    def append(self, particle: Particle) -> None:
        self._place[particle] = len(self)
        super().append(particle)

    def remove(self, particle: Particle) -> None:
        gap, last = self._place.pop(particle), self.pop()
        if last is not particle:
            self[gap], self._place[last] = last, gap

    def __reduce__(self) -> tuple[Any, ...]:
        return _Crowd, (), self[:]

    def __setstate__(self, particles: list[Particle]) -> None:
        for particle in particles:
            self.append(particle)


def _checked(spin: int) -> int:
    if spin not in (+1, -1):
        raise ValueError(f"spin must be +1 or -1, got {spin!r}")
    return int(spin)
