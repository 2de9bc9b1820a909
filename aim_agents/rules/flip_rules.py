"""Flip rules: the rate W at which a particle reverses its spin, given what is on its site.

To make your own, subclass `FlipRule` and write `flip_rate`. It then runs on the agents, on the
fast engine and in the exact solver.
"""

import math
from dataclasses import dataclass, field

from aim_agents import checks


def exp(x: float) -> float:
    """eˣ, which is infinite where `math.exp` would overflow. Use it in your own rules."""
    return math.inf if x > 709.78 else math.exp(x)


@dataclass(frozen=True)
class Rule:
    """The base of all rules. A rule is a frozen dataclass, and its methods are pure functions.

    Attributes:
        beta: The inverse temperature β = 1/T.
        omega0: The rate ω₀ that sets the time scale of flips.
    """

    beta: float
    omega0: float = 1.0
    _is_local = False  # the agents ask at every event

    def __post_init__(self) -> None:
        for name in ("beta", "omega0"):
            if self.__dataclass_fields__[name].init:
                object.__setattr__(self, name, checks.real(name, getattr(self, name)))


@dataclass(frozen=True)
class FlipRule(Rule):
    """A rule for the spins ±1 that sees one site. Its fields start with `beta` and `omega0`."""

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        """The flip rate of a particle of `spin` ±1. `math.inf` means at once.

        The site's net spin `m` and number of particles `rho` include the particle itself.
        """
        raise NotImplementedError

    def spin_on_arrival(self, spin: int, m: int, rho: int) -> int:
        """The spin that a hopping particle lands with, given the site before it lands."""
        return spin

    def hop_chance(
        self, spin: int, step: int, m: int, rho: int, m_there: int, rho_there: int
    ) -> float:
        """The probability that an attempted hop is carried out.

        `step` is +1 (right), −1 (left) or 0 (across lanes). `m` and `rho` include the particle;
        `m_there` and `rho_there` are those of the target, without it.
        """
        return 1.0


@dataclass(frozen=True)
class Exponential(FlipRule):
    """W = ω₀ exp(−β s m/ρ): each site is a fully connected Ising model at temperature 1/β."""

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        return self.omega0 * exp(-self.beta * spin * m / rho) if self.omega0 else 0.0


@dataclass(frozen=True)
class Unbounded(FlipRule):
    """W = ω₀ exp(−β s m): the more crowded a site, the faster it turns a newcomer."""

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        return self.omega0 * exp(-self.beta * spin * m) if self.omega0 else 0.0


@dataclass(frozen=True)
class Glauber(FlipRule):
    """W = ω₀ / (1 + exp(βΔ)), Δ = 2(sm − 1)/ρ: the heat bath for the energy −m²/2ρ."""

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        delta = 2 * (spin * m - 1) / rho
        return self.omega0 / (1 + exp(self.beta * delta))


@dataclass(frozen=True)
class Metropolis(FlipRule):
    """W = ω₀ min(1, exp(−βΔ)), Δ = 2(sm − 1)/ρ: a flip that costs no energy has the full rate."""

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        delta = 2 * (spin * m - 1) / rho
        return self.omega0 * min(1.0, exp(-self.beta * delta))


@dataclass(frozen=True)
class InstantAlignment(FlipRule):
    """W = ∞ if sm ≤ 0, else 0: T = 0, and a particle takes the sign of the site it lands on."""

    beta: float = field(default=math.inf, init=False, repr=False)
    omega0: float = field(default=1.0, init=False, repr=False)

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        return math.inf if spin * m <= 0 else 0.0

    def spin_on_arrival(self, spin: int, m: int, rho: int) -> int:
        return -spin if spin * m < 0 else spin


@dataclass(frozen=True)
class ZeroTemperatureLimit(FlipRule):
    """W = ∞ if sm < 0, ω₀ if m = 0, else 0: `Exponential` as β → ∞ (the paper's Appendix B)."""

    beta: float = field(default=math.inf, init=False, repr=False)

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        if m == 0:
            return self.omega0
        return math.inf if spin * m < 0 else 0.0


@dataclass(frozen=True)
class Crowded(Exponential):
    """Flips as `Exponential`, and hops with the chance max(0, 1 − ρ/`capacity`) of the target.

    A site that starts fuller than that drains.
    """

    capacity: float = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "capacity", checks.positive("capacity", self.capacity))

    def hop_chance(
        self, spin: int, step: int, m: int, rho: int, m_there: int, rho_there: int
    ) -> float:
        return max(0.0, 1 - rho_there / self.capacity)
