"""How a particle hops and flips under a `LocalRule`. The model thins its flips by `max_rate`."""

import functools
import itertools
from typing import Any

from aim_agents import local_rulebook, rulebook
from aim_agents.rules.local_site import LocalSite, World
from aim_agents.system import hop_rates, spins_of

__all__: list[str] = []


def hop(particle: Any) -> None:
    """Try a step in a way that its heading favours. A wall or the rule may stop it."""
    system = particle.model.system
    step = _choice(particle, hop_rates(system, spins_of(system).heading(particle.spin)))
    target = particle.cell.connections.get(step[: len(particle.cell.coordinate)])
    if target is None:
        return
    if rulebook.hinders_hops(system.rule):
        chance = local_rulebook.hop_chance(system.rule, particle.spin, step, _site(particle))
        if particle._draw() >= chance:
            return
    particle._hop_step = step
    particle.cell = target


def change_rates(particle: Any) -> dict[int, float]:
    """The rate at which it becomes each other spin."""
    system, spin, site = particle.model.system, particle.spin, _site(particle)
    rate = functools.partial(
        local_rulebook.change_rate, system.rule, rulebook.max_rate(system.rule)
    )
    return {to: rate(spin, to, site) for to in spins_of(system).values if to != spin}


def next_spin(particle: Any) -> int:
    """Another spin, with odds in proportion to those rates."""
    others = [to for to in spins_of(particle.model.system).values if to != particle.spin]
    if len(others) == 1:
        return others[0]
    rates = change_rates(particle)
    return _choice(particle, rates if any(rates.values()) else dict.fromkeys(others, 1.0))


def _choice(particle: Any, rates: dict[Any, float]) -> Any:
    sums = list(itertools.accumulate(rates.values()))
    draw = particle._draw() * sums[-1]
    return next(
        (k for k, total in zip(rates, sums, strict=True) if draw < total), next(iter(rates))
    )


def _site(particle: Any) -> LocalSite:
    lane, x = divmod(particle.cell._number, particle.model.system.sites)
    return LocalSite(world_of(particle.model), x, lane)


def world_of(model: Any) -> World:
    """The model, as a rule sees it."""

    def counts(number: int) -> list[int]:
        return [*map(len, model.ring[number].with_spin.values())]

    on_time = getattr(model, "_on_time", None)
    return World(model.grid.lattice, model.grid.spins, counts, model.physical_time, on_time)
