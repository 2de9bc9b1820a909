"""The state that the plain twins work on: Python lists, with no words, memo or ghosts.

A tuned loop has a twin above it in its file, which says in ordinary Python what it does. The tests
give both the same random numbers, and require the same counts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fast.rule import Answer


@dataclass
class PlainRing:
    counts: dict[int, list[int]]  # for spin +1 and −1: how many are on each site
    positions: list[int]  # the site of each particle
    neighbour: Callable[[int, int], int]  # of a site, by a step of +1 or −1
    ask: Callable[[int, int], Answer]  # the rule, for n₊ and n₋
    D: float
    epsilon: float

    def flip_rates(self, site: int) -> tuple[float, float]:
        """n₊W₊ and n₋W₋."""
        plus, minus = self.counts[+1][site], self.counts[-1][site]
        rate_plus, rate_minus, _, _ = self.ask(plus, minus)
        return plus * rate_plus, minus * rate_minus

    def flip(self, site: int, spin: int) -> None:
        self.counts[spin][site] -= 1
        self.counts[-spin][site] += 1

    def hop(self, particle: int, spin: int, target: int) -> None:
        self.counts[spin][self.positions[particle]] -= 1
        _, _, plus_lands, minus_lands = self.ask(self.counts[+1][target], self.counts[-1][target])
        self.counts[plus_lands if spin > 0 else minus_lands][target] += 1
        self.positions[particle] = target


def choose(u: float, weights: Sequence[float]) -> int:
    """The index that a uniform number picks, with odds in proportion to the weights."""
    point = u * math.fsum(weights)
    for index, weight in enumerate(weights):
        if (point := point - weight) < 0:
            return index
    return len(weights) - 1
