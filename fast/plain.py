"""The state that the plain twins work on: Python lists, with no words, memo or ghosts.

A tuned loop has a twin above it in its file, which says in ordinary Python what it does. The tests
give both the same random numbers, and require the same counts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fast.rule import Answer


@dataclass
class PlainLattice:
    counts: dict[int, list[int]]  # for spin +1 and −1: how many are on each site
    positions: list[int]  # the site of each particle
    neighbour: Callable[[int, int], int]  # by a step of ±1 along or ±2 across. −1 is a wall.
    ask: Callable[[int, int], Answer]  # the rule, for n₊ and n₋
    hop_chance: Callable[..., float] | None
    rates: Sequence[float]  # of a hop forward, backward, and to each next lane
    steps: int = 0  # net, to the right

    def moves(self) -> list[tuple[float, int, int]]:
        """The rate, spin and step of each hop that a particle may attempt."""
        forward, backward, across = self.rates
        along = [(forward, +1, +1), (forward, -1, -1), (backward, +1, -1), (backward, -1, +1)]
        return along + [(across, spin, step) for step in (+2, -2) for spin in (+1, -1)]

    def flip_rates(self, site: int) -> tuple[float, float]:
        """n₊W₊ and n₋W₋."""
        plus, minus = self.counts[+1][site], self.counts[-1][site]
        rate_plus, rate_minus, _, _ = self.ask(plus, minus)
        return plus * rate_plus, minus * rate_minus

    def flip(self, site: int, spin: int) -> None:
        self.counts[spin][site] -= 1
        self.counts[-spin][site] += 1

    def hop(self, particle: int, spin: int, step: int, uniform: Callable[[], float]) -> bool:
        """Attempt a hop, and say whether it happened."""
        site, plus, minus = self.positions[particle], self.counts[+1], self.counts[-1]
        if (target := self.neighbour(site, step)) < 0:
            return False
        along, here = step * (abs(step) == 1), (plus[site] - minus[site], plus[site] + minus[site])
        self.counts[spin][site] -= 1
        there = plus[target] - minus[target], plus[target] + minus[target]
        if self.hop_chance and uniform() >= self.hop_chance(spin, along, *here, *there):
            self.counts[spin][site] += 1
            return False
        _, _, plus_lands, minus_lands = self.ask(plus[target], minus[target])
        self.counts[plus_lands if spin > 0 else minus_lands][target] += 1
        self.positions[particle], self.steps = target, self.steps + along
        return True


def choose(u: float, weights: Sequence[float]) -> int:
    """The index that a uniform number picks, with odds in proportion to the weights."""
    point = u * math.fsum(weights)
    for index, weight in enumerate(weights):
        if (point := point - weight) < 0:
            return index
    return len(weights) - 1
