"""Which sites need a new alarm, and how fast their particles flip.

A rule reads one site, so only a site that has changed needs a new alarm.
"""

from collections.abc import Sequence
from typing import Any

from aim_agents import rulebook
from aim_agents.agents import Particle, Site

Groups = list[tuple[Sequence[Particle], float]]  # particles that flip at one rate, and the rate


class Rates:
    """For particles that ask the rule. `due` holds the sites that need a new alarm, as keys."""

    def __init__(self, model: Any) -> None:
        self.model, self.due = model, model.grid.changed
        self._instant_flips: dict[Site, int] = {}

    def on(self, site: Site) -> Groups:
        """One particle speaks for all of its spin."""
        return [(crowd, crowd[0].flip_rate()) for crowd in site.with_spin.values() if crowd]

    def all_due(self) -> list[Site]:
        """The sites that need a new alarm now."""
        if not self.due:
            self._instant_flips.clear()
        return list(self.due)

    def all_changed(self) -> None:
        self.due.update(dict.fromkeys(self.model.ring))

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
        """The user's program is about to get its turn."""

    def recall(self) -> None:
        """Take all alarms to be right, as they are in a checkpoint."""
        self.due.clear()
