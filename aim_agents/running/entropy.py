"""The entropy of an event: ln(its rate / the rate of the same particle's way back)."""

import math
from collections.abc import Collection
from typing import Any

from aim_agents import local_rulebook, rulebook
from aim_agents.rules import FlipRule, LocalRule, LocalSite
from aim_agents.rules.local_site import World
from aim_agents.spins import Heading
from aim_agents.system import System


def require_meaning(counters: Collection[str], system: System, model: Any) -> None:
    """Refuse an entropy whose rates are unknown. An infinite rate is refused when it is met."""
    rule = system.rule
    for name in sorted({*counters} - {"flips"}):
        if model is not None:
            raise ValueError(
                f"{name} needs the rate of each event's way back, which a rule states and a model "
                f"does not. Leave out model={model.__name__}, and write its physics as a rule."
            )
        arrivals = isinstance(rule, FlipRule) and rulebook.changes_arrivals(rule)
        if arrivals or (rule.beta == math.inf and name == "flip_entropy"):
            raise ValueError(
                f"{name} has no meaning for {type(rule).__name__}, whose flips are instant and "
                'have no rate. "flips" still counts them.'
            )


def instant_flip(rule: FlipRule, m: int, rho: int) -> ValueError:
    """The error for a flip, or a way back, whose rate is infinite."""
    return ValueError(
        f"flip_entropy has no meaning for instant flips, and {type(rule).__name__}.flip_rate is "
        f'infinite, or too large for a float, at m={m}, rho={rho}. "flips" still counts them.'
    )


def of_free_hop(system: System) -> float:
    """That of one hop forward. A hop backward takes it away again."""
    return _log_ratio(1 + system.epsilon, 1 - system.epsilon)


def of_flip(rule: Any, world: World, x: int, lane: int, spin: int, to: int) -> float:
    """A particle is about to change its spin."""
    rates = []
    for state, old, new in (world, spin, to), (_after(world, x, lane, spin, to), to, spin):
        site = LocalSite(state, x, lane)
        if isinstance(rule, LocalRule):
            rates.append(local_rulebook.change_rate(rule, rulebook.max_rate(rule), old, new, site))
        else:
            rates.append(rulebook.flip_rate(rule, old, site.m, site.rho))
        if rates[-1] == math.inf:
            raise instant_flip(rule, site.m, site.rho)
    return _log_ratio(*rates)


def of_chances(rule: Any, world: World, x: int, lane: int, spin: int, step: Heading) -> float:
    """A particle is about to hop. This is what the rule's `hop_chance` adds to `of_free_hop`."""
    (dx, dlane), after, chances = step, _after(world, x, lane, spin, spin, step), []
    forth = LocalSite(world, x, lane), step
    for site, way in forth, (LocalSite(after, x + dx, lane + dlane), (-dx, -dlane)):
        if isinstance(rule, LocalRule):
            chances.append(local_rulebook.hop_chance(rule, spin, way, site))
        else:
            target = site.at(*way)
            own = (target.x, target.lane) == (site.x, site.lane)  # as on a ring of one site
            sites = site.m, site.rho, target.m - spin * own, target.rho - own
            chances.append(rulebook.hop_chance(rule, spin, way[0], *sites))
    return _log_ratio(*chances)


def _after(world: World, x: int, lane: int, spin: int, to: int, step: Heading = (0, 0)) -> World:
    """The state once a particle has taken this spin and this step."""
    lattice, row = world.lattice, world.spins.values.index
    left, reached = lattice.number_at(x, lane), lattice.number_at(x + step[0], lane + step[1])

    def counts(site: int) -> list[int]:
        found = list(world.counts(site))
        found[row(spin)] -= site == left
        found[row(to)] += site == reached
        return found

    return world._replace(counts=counts)


def _log_ratio(forth: float, back: float) -> float:
    return math.log(forth) - math.log(back) if back else math.inf
