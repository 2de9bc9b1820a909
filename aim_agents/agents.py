"""The particle, which can hop and flip, and the site that it stands on."""

from __future__ import annotations

from aim_agents import rulebook
from aim_agents.groundwork.places import Mover, Place, Readout
from aim_agents.system import rate_across

__all__ = ["Particle", "Site"]


class Particle(Mover):
    """A Mesa `CellAgent` with a spin. The model decides when it acts; it decides how.

    `Particle(model, cell, spin)` adds one to a model.

    Attributes:
        spin: +1 (it prefers to hop right) or −1 (left). Assign it to turn the particle.
        cell: Its `Site`. Assign it to move the particle.
    """

    def hop(self) -> None:
        """Try to move one site: forward with probability (1 + ε)/2, otherwise backward."""
        system, site, spin = self.model.system, self.cell, self.spin
        step = spin if self._draw() < (1 + system.epsilon) / 2 else -spin
        direction = (step,) if system.width == 1 else self._along_or_across(step)
        target = site.connections.get(direction)
        if target is None:  # a wall
            return
        if rulebook.hinders_hops(system.rule) or rulebook.changes_arrivals(system.rule):
            self._hop_by_rule(target, direction[0])
        else:
            self._step_to(target, direction[0])

    def flip(self) -> None:
        """Reverse the spin."""
        self.spin = -self.spin

    def flip_rate(self) -> float:
        """How fast this particle flips. It may depend on any site, and on the particle itself."""
        return rulebook.flip_rate(self.model.system.rule, self.spin, self.cell.m, self.cell.rho)

    @Readout
    def displacement(self) -> int:
        """Its net number of steps to the right.

        A jump by assignment of `cell` counts the shorter way round, and in a tie the way that the
        spin points. Where the model's constructor puts a particle is its start.
        """
        return self._net_steps

    def _along_or_across(self, step: int) -> tuple[int, int]:
        """On a plane: that step along the lane at the rate 2D, or to either side at `D_across`."""
        system = self.model.system
        across = rate_across(system)
        draw = self._draw() * 2 * (across + system.D)
        return (0, -1) if draw < across else (0, +1) if draw < 2 * across else (step, 0)

    def _hop_by_rule(self, target: Site, step: int) -> None:
        """The rule may refuse the hop, and says what spin the particle lands with."""
        rule, site, spin = self.model.system.rule, self.cell, self.spin
        there = (site.m - spin, site.rho - 1) if target is site else (target.m, target.rho)
        if rulebook.hinders_hops(rule):
            chance = rulebook.hop_chance(rule, spin, step, site.m, site.rho, *there)
            if self._draw() >= chance:
                return
        landed = rulebook.spin_on_arrival(rule, spin, *there)
        self._step_to(target, step)
        if landed != spin:
            self.spin = landed


class Site(Place):
    """A Mesa `Cell`. `with_spin[+1]` and `with_spin[-1]` list its particles.

    Its `coordinate` is (x,), and on a plane (x, lane). `connections` leads to the next sites, by
    (±1,), and on a plane by (±1, 0) and (0, ±1). None leads into a wall.
    """

    @property
    def rho(self) -> int:
        """The number of particles, n₊ + n₋."""
        return len(self.with_spin[+1]) + len(self.with_spin[-1])

    @property
    def m(self) -> int:
        """The net spin, n₊ − n₋."""
        return len(self.with_spin[+1]) - len(self.with_spin[-1])
