"""Which sites need a new alarm, how fast their particles act, and which of them acts next.

A rule reads one site, so only a site that has changed needs a new alarm.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from aim_agents import rulebook
from aim_agents.agents import Particle, Site
from aim_agents.groundwork import dropped
from aim_agents.system import rate_across

_REMEMBERED = 2**14  # states of a site


class Rates:
    """For particles that ask the rule. One speaks for all of its spin, on all sites like its own.

    Attributes:
        changed: The sites that have changed, as keys.
        due: Those that need a new alarm.
        may_be_stale: Whether a rate can change without its site becoming due.
        draw: The model's `rng.random`, by a way that takes half the time.
        of_hops: The rate at which each particle tries to hop.
    """

    may_be_stale = False

    def __init__(self, model: Any) -> None:
        self.model, self.changed, self.due = model, model.grid.changed, model.grid.changed
        self._instant_flips: dict[Site, int] = {}
        # For (n₊, n₋): the total rate, the share of the + in it, and the flip rates of + and −.
        self._known: dict[tuple[int, int], tuple[float, float, float, float]] = {}
        self.follow_rng()
        self._read_system()

    def follow_rng(self) -> None:
        rng = self.model.rng
        self.draw: Callable[[], float] = rng.random
        if type(rng) is np.random.Generator:
            self.draw = np.random.RandomState(rng.bit_generator).random_sample

    def total(self, site: Site) -> float:
        """The sum of the rates of all that can happen on a site."""
        with_spin = site.with_spin
        return (self._known.get((len(with_spin[+1]), len(with_spin[-1]))) or self._learn(site))[0]

    def pick(self, site: Site) -> tuple[Particle, float]:
        """A particle and its flip rate, with odds in proportion to the rate at which it acts."""
        plus, minus, random = site.with_spin[+1], site.with_spin[-1], self.draw
        _, share, of_plus, of_minus = self._known.get((len(plus), len(minus))) or self._learn(site)
        crowd, flip_rate = (plus, of_plus) if random() < share else (minus, of_minus)
        return crowd[int(random() * len(crowd))], flip_rate

    def pick_instant(self, site: Site) -> Particle | None:
        """One of those that flip at once, if any does. Finite rates can have an infinite sum."""
        if math.inf not in self._learn(site)[2:]:
            return None
        self.count_instant_flip(site)
        return self.pick(site)[0]

    def all_due(self) -> list[Site]:
        """The sites that need a new alarm now."""
        if self._instant_flips and not self.due:
            self._instant_flips.clear()
        return [*self.due]

    def all_changed(self) -> None:
        self._read_system()
        self.changed.update(dict.fromkeys(self.model.ring))

    def count_instant_flip(self, site: Site) -> None:
        flips = self._instant_flips[site] = self._instant_flips.get(site, 0) + 1
        if flips > rulebook.most_instant_flips(site.rho):
            raise rulebook.endless_flips(self.model.system.rule, site.m, site.rho)

    def notice(self, particle: Particle) -> None:
        """A particle has changed in a way that its site does not see."""

    def forget(self, particle: Particle) -> None:
        """A particle is being removed."""

    def verify(self) -> None:
        """An event is about to happen."""

    def pause(self) -> None:
        """The user's program is about to get its turn. It may change what its own rule reads."""
        if dropped.users_classes(type(self.model.system.rule)):
            self._known.clear()

    def recall(self) -> None:
        """Take all alarms to be right, as they are in a checkpoint."""
        self._read_system()
        self.due.clear()

    def _read_system(self) -> None:
        self.of_hops = 2 * self.model.system.D + 2 * rate_across(self.model.system)
        self._known.clear()

    def _learn(self, site: Site) -> tuple[float, float, float, float]:
        plus, minus = site.with_spin[+1], site.with_spin[-1]
        of_plus = plus[0].flip_rate() if plus else 0.0
        of_minus = minus[0].flip_rate() if minus else 0.0
        up, down = self.of_hops + of_plus, self.of_hops + of_minus
        total = len(plus) * up + len(minus) * down
        if total == math.inf:
            up, down = relative([up, down])
        share = len(plus) * up / (len(plus) * up + len(minus) * down) if total else 0.0
        if len(self._known) >= _REMEMBERED:
            self._known.clear()
        known = self._known[len(plus), len(minus)] = total, share, of_plus, of_minus
        return known


def relative(rates: list[float]) -> list[float]:
    """Odds that cannot overflow. Infinite rates share them alike, and leave none to the others."""
    largest = max(rates)
    return [1.0 if rate == largest else rate / largest for rate in rates]
