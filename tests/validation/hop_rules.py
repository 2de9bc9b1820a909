"""Rules that hinder hops."""

import math
from dataclasses import dataclass

from aim_agents import rules


@dataclass(frozen=True)
class Picky(rules.Exponential):
    """Each argument matters, in a way that no other could stand in for."""

    scale: float = 1.0

    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        odds = 0.3 * spin - 0.7 * step + 0.5 * m - 0.4 * rho - 0.9 * m_there + 0.6 * rho_there
        return self.scale / (1 + math.exp(odds - 0.8 * spin * step - (step == 0)))


@dataclass(frozen=True)
class Bouncy(Picky):
    def spin_on_arrival(self, spin, m, rho):
        return -spin if spin * m > 0 or (rho == 0 and spin > 0) else spin


@dataclass(frozen=True)
class Everything(Bouncy):
    def flip_rate(self, spin, m, rho):
        return math.inf if spin * m < 0 else 0.8 + 0.3 * spin


@dataclass(frozen=True)
class Exclusion(rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return 1.0 if rho_there == 0 else 0.0


@dataclass(frozen=True)
class ZeroRange(rules.Exponential):
    """A site of ρ particles sends one off at the rate u(ρ) = ρ/(1 + ρ)."""

    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return 1 / (1 + rho)
