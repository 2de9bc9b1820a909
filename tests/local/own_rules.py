"""Local rules that each read another part of a site."""

import math
from dataclasses import dataclass, field

import numpy as np

from aim_agents.rules import LocalRule, Potts, exp

FIELD = np.array(
    [[0.9, -0.6, 0.1, 0.4, -0.8], [-0.3, 0.7, -1.0, 0.2, 0.5], [0.3, 0.0, 0.8, -0.5, 0.6]]
)


@dataclass(frozen=True)
class InAField(LocalRule):
    h: np.ndarray = field(default_factory=FIELD.copy)

    def change_rate(self, spin, to, site):
        return exp(-self.beta * spin * (site.m / site.rho + self.h[site.lane, site.x]))

    def max_rate(self):
        return exp(self.beta * (1 + abs(self.h).max()))


@dataclass(frozen=True)
class Oscillating(LocalRule):
    def change_rate(self, spin, to, site):
        return exp(-self.beta * spin * (site.m / site.rho + math.sin(4 * site.time + site.x)))

    def max_rate(self):
        return exp(2 * self.beta)


@dataclass(frozen=True)
class LooksAside(LocalRule):
    def change_rate(self, spin, to, site):
        return 3.0 if to * (site.at(1).m + site.at(0, -1).m) > 0 else 0.2

    def max_rate(self):
        return 3


@dataclass(frozen=True)
class Turning(LocalRule):
    """Three spins in a cycle, of which one heads across and one nowhere."""

    headings = {7: (0, 1), -3: (0, 0), 0: (-1, 0)}

    def change_rate(self, spin, to, site):
        follows = (spin, to) == (7, -3) or (spin, to) == (-3, 0) or (spin, to) == (0, 7)
        return (1 + site.around(1).n[to]) / site.around(1).rho if follows else 0.1

    def max_rate(self):
        return 1.0


@dataclass(frozen=True)
class Shy(Potts):
    """Its hops read their two sites, and the time."""

    def hop_chance(self, spin, step, site, target):
        forward = step == self.headings[spin]
        return (1.0 if forward else 1 - 0.9 / (1 + site.time)) / (
            1 + target.n[spin] + (site.rho > 1)
        )


@dataclass(frozen=True)
class FarSighted(Potts):
    def hop_chance(self, spin, step, site, target):
        return 0.1 if target.at(*step).n[0] + site.at(1, 1).n[2] else 1.0


@dataclass(frozen=True)
class Eight(LocalRule):
    headings = dict(enumerate([(1, 0), (-1, 0), (0, 0), (1, 0)] * 2))

    def change_rate(self, spin, to, site):
        return (1 + site.n[to] + max(site.n.values())) / (1 + spin + to) / site.rho

    def max_rate(self):
        return 2.0


@dataclass(frozen=True)
class InPython(LocalRule):
    def change_rate(self, spin, to, site):
        return 0.2 + sum(site.at(k).n[to] > 0 for k in (0, 1)) * min(1, site.time)

    def max_rate(self):
        return 2.2
