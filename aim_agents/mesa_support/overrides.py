"""What a user's particles do in their own way, and the checks of what they declare about it."""

import math
from typing import Any

import mesa

from aim_agents import checks, rulebook
from aim_agents.rules import LocalRule
from aim_agents.system import made_for

_ACTIONS = ("hop", "flip", "flip_rate")
_ROUNDING = 1e-12


class readout:
    """A property that gives way to an attribute of a user's own with the same name."""

    def __init__(self, read: Any) -> None:
        self.read, self.__doc__ = read, read.__doc__

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else self.read(instance)


class replaceable:
    """For `flip_rate`: the model hears of it when a single particle is assigned another."""

    def __init__(self, method: Any) -> None:
        self.method = method

    def __get__(self, particle: Any, owner: Any) -> Any:
        if particle is None:
            return self.method
        own = owner.flip_rate is self.method and vars(particle).get("flip_rate")
        return own or self.method.__get__(particle)

    def __set__(self, particle: Any, function: Any) -> None:
        vars(particle)["flip_rate"] = function
        if hasattr(particle.model, "_classes"):
            particle.model._classes.note_own(type(particle), "flip_rate")

    def __delete__(self, particle: Any) -> None:
        del vars(particle)["flip_rate"]


class ParticleClasses:
    """The classes of particles that a model has met.

    Attributes:
        with_own_rates: Those whose `flip_rate` is not the rule's.
        are_thinned: Whether there are any such, or the rule is a local one.
    """

    def __init__(self, model: Any, plain: type) -> None:
        self._model, self._plain = model, plain
        self._met: set[type] = set()
        self._warned: set[str] = set()
        self.with_own_rates: list[type] = []
        self.are_thinned = False
        self._rule_bound: float | None = None

    def follow(self, rule: Any) -> None:
        """The model has this rule from now on."""
        self._rule_bound = None
        if isinstance(rule, LocalRule):
            self._rule_bound = (len(rule.headings) - 1) * rulebook.max_rate(rule)
        self.are_thinned = bool(self.with_own_rates) or self._rule_bound is not None

    def __len__(self) -> int:
        return len(self._met)

    def particles(self) -> list[Any]:
        """The model's particles, without its other agents."""
        return [agent for agent in self._model.agents if isinstance(agent, self._plain)]

    def admit(self, agent: Any) -> None:
        """An agent is about to join the model."""
        model, cls = self._model, type(agent)
        # Mesa 3.3 numbers agents from a table that would keep every model alive.
        if getattr(mesa.Agent, "_ids", {}).pop(model, None):
            agent.unique_id = getattr(model, "agent_id_counter", 1)
            model.agent_id_counter = agent.unique_id + 1
        if cls in self._met or not isinstance(agent, self._plain):
            return
        self._met.add(cls)
        checks.spelling(cls, _ACTIONS, ["max_flip_rate"])
        for action in (*_ACTIONS, "step"):
            if checks.is_own(getattr(cls, action)):
                self.note_own(cls, action)
        if checks.is_own(cls.step) and not checks.is_own(type(model).step):
            checks.warn(
                f"{cls.__name__}.step is not called by the model, which goes from event to event. "
                "Override hop, flip or flip_rate."
            )

    def note_own(self, cls: type, action: str) -> None:
        """Some particles of this class have their own version of an action."""
        self._model._system = made_for(self._model.system, cls.__name__)
        if action == "flip_rate" and cls not in self.with_own_rates:
            self.with_own_rates.append(cls)
            self.are_thinned = True

    def bounds(self) -> dict[type, float]:
        """`max_flip_rate` as it is now, of each class with own rates; or a local rule's bound."""
        by_class = self._model.agents_by_type
        firsts = (next(iter(by_class.get(cls, ())), None) for cls in self.with_own_rates)
        own = {type(each): self._bound(each) for each in firsts if each is not None}
        return own if self._rule_bound is None else dict.fromkeys(self._met, self._rule_bound) | own

    def check_bounds(self) -> None:
        """`bounds` asks one particle of each class, so the others must agree with it."""
        for cls in self.with_own_rates:
            stated = {each.max_flip_rate for each in self._model.agents_by_type.get(cls, ())}
            if len(stated) > 1:
                raise ValueError(
                    f"{cls.__name__}.max_flip_rate must be the same for all particles of the "
                    f"class, got {stated.pop()!r} and {stated.pop()!r}. Give the largest."
                )

    def warn_once(self, message: str) -> None:
        """Warn, unless this model has said so before."""
        if message not in self._warned:
            self._warned.add(message)
            checks.warn(message)

    def _bound(self, particle: Any) -> float:
        bound, name = particle.max_flip_rate, type(particle).__name__
        if bound is None:
            self.warn_once(
                f"{name} has its own flip_rate and no max_flip_rate, so all particles are asked "
                "again after each event. That is slow, and not exact for a rate that depends on "
                "the time. Give the particle's class the largest rate, as in max_flip_rate = 10.0, "
                "or math.inf if there is none."
            )
            return math.inf
        if not rulebook.is_rate(bound):
            raise ValueError(
                f"{name}.max_flip_rate must be a number from 0 to math.inf, or a property that "
                f"gives one, got {bound!r:.80}"
            )
        return rulebook.as_float(bound)


def flip_rate(particle: Any, at_most: float = math.inf) -> float:
    """A particle's flip rate, checked. `at_most` is the rate at which it tries to flip."""
    rate = particle.flip_rate()
    if type(rate) is float and 0 <= rate <= at_most:
        return rate
    if not rulebook.is_rate(rate):
        fault = "A rate must be a number from 0 to math.inf."
    elif particle.max_flip_rate is None or rulebook.as_float(rate) <= at_most * (1 + _ROUNDING):
        return rulebook.as_float(rate)  # with no bound, a warning has said that it may be inexact
    elif particle.max_flip_rate == math.inf:
        fault = (
            f"At the last event it was at most {at_most!r}. A rate that changes between events, as "
            "with the time, needs a max_flip_rate on its class."
        )
    else:
        fault = (
            f"That is above max_flip_rate = {at_most!r}, which must hold for all particles of the "
            "class at all times."
        )
    raise ValueError(
        f"{type(particle).__name__}.flip_rate returned {rate!r} for spin={particle.spin:+d}, "
        f"m={particle.cell.m}, rho={particle.cell.rho} at t = {particle.model.physical_time:g}. "
        + fault
    )
