"""Asking a local rule, and checking what it answers. Every back end asks through here."""

import math
from collections.abc import Callable
from typing import Any

from aim_agents import rulebook
from aim_agents.rules import LocalRule, LocalSite

__all__: list[str] = []

ROUNDING = 1 + 1e-12  # by which a rate may exceed its bound


class _Step(tuple[int, ...]):
    """A `FlipRule`'s step is a number, so `step == 1` is an easy slip here. It is never true."""

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int):
            raise TypeError(f"step is a pair (dx, dlane), so compare step[0] with {other}")
        return tuple(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__


def change_rate(rule: LocalRule, bound: float, spin: int, to: int, site: LocalSite) -> float:
    """The rule's rate, checked against its `max_rate`, which is `bound`."""
    rate = _ask(rule, rule.change_rate, spin, to, site)
    if type(rate) is float and 0 <= rate <= bound:
        return rate
    if not rulebook.is_rate(rate):
        fault = f"A rate must be a number from 0 to max_rate() = {bound!r}."
    elif (rate := rulebook.as_float(rate)) > min(bound * ROUNDING, math.nextafter(math.inf, 0)):
        fault = f"That is above max_rate() = {bound!r}, which must hold in every state."
    else:
        return rate
    raise ValueError(f"{_call(rule, spin, to, site)} returned {rate!r:.80}. {fault}")


def hop_chance(rule: LocalRule, spin: int, step: tuple[int, int], site: LocalSite) -> float:
    """The chance of a hop from the site, checked."""
    arguments = spin, _Step(step), site, site.at(*step)
    chance = _ask(rule, rule.hop_chance, *arguments)
    if not (rulebook.is_rate(chance) and chance <= 1):
        raise ValueError(
            f"{_call(rule, *arguments)} returned {chance!r:.80}. "
            "A chance must be a number from 0 to 1. For faster hops, raise D."
        )
    return float(chance)


def _ask(rule: LocalRule, method: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return method(*arguments)
    except Exception as error:
        hints = {
            OverflowError: " Use aim_agents.rules.exp, which does not overflow.",
            IndexError: " An array needs an item for every site that the rule reads, by [lane, x].",
        }
        raise ValueError(
            f"{_call(rule, *arguments)} raised {type(error).__name__}: {error}."
            + hints.get(type(error), "")
        ) from error


def _call(rule: LocalRule, spin: int, second: Any, site: LocalSite, *target: LocalSite) -> str:
    method, name = ("hop_chance", "step") if target else ("change_rate", "to")
    sites = ", ".join(map(repr, (site, *target)))
    call = f"{type(rule).__name__}.{method}(spin={spin}, {name}={second}, {sites})"
    return f"{call} at t = {site._world.time:g}"
