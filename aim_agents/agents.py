"""The particle, which can hop and flip, and the site that it stands on."""

from __future__ import annotations

from typing import Any

from mesa.discrete_space import CellAgent

from aim_agents import local_agents, rulebook
from aim_agents.mesa_support import jumps
from aim_agents.mesa_support.cells import SpinCell, checked_spin, require_free
from aim_agents.mesa_support.overrides import readout, replaceable
from aim_agents.system import rate_across

__all__ = ["Particle", "Site"]


class Particle(CellAgent):
    """A Mesa `CellAgent` with a spin. The model decides when it acts; it decides how.

    `Particle(model, cell, spin)` adds one to a model.

    Attributes:
        max_flip_rate: If you override `flip_rate`, the most that it gives for any particle of your
            class. The model is then much faster, and the rate may depend on the time. It may be a
            property. `math.inf` declares that there is no bound.
    """

    max_flip_rate: float | None = None

    model: Any
    _net_steps = 0
    _lifted_at: Any = None  # for `jumps`: where it stood when its cell was last set to None
    _hop_step: tuple[int, ...] | None = None  # its direction, during a hop

    def __init__(self, model: Any, cell: Any, spin: int) -> None:
        self._spin = checked_spin(model, spin)
        require_free(cell)
        super().__init__(model)
        self.cell = cell

    def hop(self) -> None:
        """Try to move one site: forward with probability (1 + ε)/2, otherwise backward."""
        system, spin = self.model.system, self._spin
        if system.rule._is_local:
            return local_agents.hop(self)
        step = spin if self._draw() < (1 + system.epsilon) / 2 else -spin
        direction = (step,) if system.width == 1 else self._along_or_across(step)
        target = self._mesa_cell.connections.get(direction)
        if target is None:  # a wall or an obstacle
            return
        if rulebook.decides_hops(type(system.rule)):  # type: ignore[arg-type]
            self._hop_by_rule(target, direction)
        else:
            self._hop_step = direction
            self.cell = target

    def flip(self) -> None:
        """Reverse the spin. A local rule with more spins picks one of the others."""
        is_local = self.model.system.rule._is_local
        self.spin = local_agents.next_spin(self) if is_local else -self.spin

    @replaceable  # also for a single particle, by assignment
    def flip_rate(self) -> float:
        """How fast this particle flips. Your own may read anything: see `max_flip_rate`."""
        rule, site = self.model.system.rule, self.cell
        if rule._is_local:
            return sum(local_agents.change_rates(self).values())
        return rulebook.flip_rate(rule, self.spin, site.m, site.rho)

    def _along_or_across(self, step: int) -> tuple[int, int]:
        """On a plane: that step along the lane at the rate 2D, or to either side at `D_across`."""
        system = self.model.system
        across = rate_across(system)
        draw = self._draw() * 2 * (across + system.D)
        return (0, -1) if draw < across else (0, +1) if draw < 2 * across else (step, 0)

    def _hop_by_rule(self, target: Site, direction: tuple[int, ...]) -> None:
        """The rule may refuse the hop, and says what spin the particle lands with."""
        rule, site, spin = self.model.system.rule, self.cell, self.spin
        # On a ring of one site, the target is its own site without it.
        there = (site.m - spin, site.rho - 1) if target is site else (target.m, target.rho)
        if rulebook.hinders_hops(rule):
            chance = rulebook.hop_chance(rule, spin, direction[0], site.m, site.rho, *there)
            if self._draw() >= chance:
                return
        landed = rulebook.spin_on_arrival(rule, spin, *there)
        self._hop_step = direction
        self.cell = target
        if landed != spin:
            self.spin = landed

    def _draw(self) -> float:
        """A random number from 0 to 1. Our model has a quicker way to it than a plain Mesa one."""
        return (getattr(self.model, "_draw", None) or self.model.rng.random)()

    # The rest keeps the sites' counts and the displacement true, whoever moves or turns it.

    @property
    def spin(self) -> int:
        """+1 (it prefers to hop right) or −1 (left). Assign it to turn the particle."""
        return self._spin

    @spin.setter
    def spin(self, spin: int) -> None:
        site = self._mesa_cell
        if type(spin) is not int or site is None or spin not in site.with_spin:
            spin = checked_spin(self.model, spin)
        if site is not None:
            if site._book:
                site._book.flip(self, spin)
            site._turn(self, self._spin, spin)
        self._spin = spin

    @property
    def cell(self) -> Any:
        """Its `Site`. Assign it to move the particle."""
        return self._mesa_cell

    @cell.setter
    def cell(self, target: Any) -> None:
        step, self._hop_step = self._hop_step, None
        self._net_steps += jumps.count(self, target) if step is None else step[0]
        if target is not None and target._book:
            target._book.move(self, target, step)
        if self._mesa_cell is not None:
            self._mesa_cell.remove_agent(self)
        self._mesa_cell: Any = target
        if target is not None:
            target.add_agent(self)

    def move_relative(self, direction: tuple[int, ...]) -> None:
        """Go to a next site. The direction says which way, also on a ring of one or two sites."""
        if (target := self.cell.connections.get(direction)) is not None:
            jumps.warn_if_in_own_hop(self, target)
            self._hop_step = direction
        super().move_relative(direction)

    @readout  # a property, unless you assign an attribute of this name
    def displacement(self) -> int:
        """Its net number of steps to the right.

        A jump by assignment of `cell` counts the shorter way round, and in a tie the way that the
        spin points. Where the model's constructor puts a particle is its start.
        """
        return self._net_steps


class Site(SpinCell):
    """A Mesa `Cell`. `with_spin[+1]` and `with_spin[-1]` list its particles.

    Its `coordinate` is (x,), and on a plane (x, lane). `connections` leads to the next sites, by
    (±1,), and on a plane by (±1, 0) and (0, ±1). None leads into a wall or an obstacle.
    """

    @property
    def rho(self) -> int:
        """The number of particles, n₊ + n₋."""
        return len(self.with_spin[+1]) + len(self.with_spin[-1])

    @property
    def m(self) -> int:
        """The net spin, n₊ − n₋."""
        return len(self.with_spin[+1]) - len(self.with_spin[-1])


class SiteWithOtherSpins(Site):
    """For a local rule with its own `headings`. `m` is then the net heading along the lanes."""

    @property
    def rho(self) -> int:
        return len(self._particles())

    @property
    def m(self) -> int:
        return sum(
            self._spins.heading(spin)[0] * len(each) for spin, each in self.with_spin.items()
        )
