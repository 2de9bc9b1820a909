"""Local rules: rates that may depend on place, time and neighbours, for any number of spins.

To make your own, subclass `LocalRule` and write `change_rate` and `max_rate`.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from aim_agents import checks
from aim_agents.rules.flip_rules import Rule, exp
from aim_agents.rules.local_site import MOST_RADIUS, LocalSite


@dataclass(frozen=True)
class LocalRule(Rule):
    """The base of rules that see a `LocalSite`. It is a frozen dataclass, with pure methods.

    Attributes:
        headings: The way (dx, dlane) in which each spin heads: one step, or (0, 0). Spins are any
            two to eight ints. A particle hops forward at D(1 + ε), backward at D(1 − ε), and to
            either side at `D_across`. With (0, 0) it hops as (1, 0) does at ε = 0.
    """

    headings: ClassVar[Mapping[int, tuple[int, int]]] = {+1: (1, 0), -1: (-1, 0)}
    _is_local = True

    def change_rate(self, spin: int, to: int, site: LocalSite) -> float:
        """The rate at which one particle of `spin` on the `site` becomes `to`, another spin."""
        raise NotImplementedError

    def max_rate(self) -> float:
        """A finite bound on `change_rate`. One that is too high only costs time."""
        raise NotImplementedError

    def hop_chance(
        self, spin: int, step: tuple[int, int], site: LocalSite, target: LocalSite
    ) -> float:
        """The probability that a hop by the `step` (dx, dlane) is carried out.

        Both sites are as they stand before the hop.
        """
        return 1.0


@dataclass(frozen=True)
class Potts(LocalRule):
    """W = (ω₀/3) exp(−4β (n_spin − n_to − 1)/ρ): four spins, each of which heads its own way.

    This is the active Potts model of Chatterjee, Mangeat, Paul and Rieger, arXiv:2007.14875.
    """

    headings = {0: (1, 0), 1: (0, 1), 2: (-1, 0), 3: (0, -1)}

    def change_rate(self, spin: int, to: int, site: LocalSite) -> float:
        return self.omega0 / 3 * exp(-4 * self.beta * (site.n[spin] - site.n[to] - 1) / site.rho)

    def max_rate(self) -> float:
        return self.omega0 / 3 * exp(4 * self.beta)


@dataclass(frozen=True)
class TwoSpecies(LocalRule):
    """W = ω₀ exp(−β s (m_own + J m_other)/ρ), for the species A (spins ±1) and B (spins ±2).

    A particle turns only into its opposite, and s is its sign. With both J = 1 this is
    `Exponential` in two colours. With `J_AB` = 1 and `J_BA` = −1, A follows B and B flees A.

    Attributes:
        J_AB: How strongly A aligns with B.
        J_BA: How strongly B aligns with A.
    """

    headings = {+1: (1, 0), -1: (-1, 0), +2: (1, 0), -2: (-1, 0)}

    _: KW_ONLY
    J_AB: float = 1
    J_BA: float = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("J_AB", "J_BA"):
            object.__setattr__(self, name, checks.real(name, getattr(self, name), low=-1e100))

    def change_rate(self, spin: int, to: int, site: LocalSite) -> float:
        if to != -spin:
            return 0.0
        m_A, m_B = site.n[+1] - site.n[-1], site.n[+2] - site.n[-2]
        field = m_A + self.J_AB * m_B if abs(spin) == 1 else m_B + self.J_BA * m_A
        return self.omega0 * exp(-self.beta * (1 if spin > 0 else -1) * field / site.rho)

    def max_rate(self) -> float:
        return self.omega0 * exp(self.beta * max(1, abs(self.J_AB), abs(self.J_BA)))


@dataclass(frozen=True)
class Neighbourhood(LocalRule):
    """W = ω₀ exp(−β s m/ρ), with m and ρ summed over all sites within `radius` each way."""

    _: KW_ONLY
    radius: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        radius = checks.real("radius", self.radius, high=MOST_RADIUS)
        object.__setattr__(self, "radius", checks.whole("radius", radius))

    def change_rate(self, spin: int, to: int, site: LocalSite) -> float:
        near = site.around(self.radius)
        return self.omega0 * exp(-self.beta * spin * near.m / near.rho)

    def max_rate(self) -> float:
        return self.omega0 * exp(self.beta)
