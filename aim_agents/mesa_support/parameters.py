"""Assigning a model's parameters, and comparing what was asked for with what the model has.

A subclass's constructor may keep its argument, as in `self.beta = beta`. That only keeps it: the
same assignment changes the physics once the constructor has ended.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from aim_agents import checks, rulebook
from aim_agents.system import System, lattice_of, made_for, spins_of

_OF_RULE = ("beta", "omega0")
_PARAMETERS = (*_OF_RULE, "D", "D_across", "epsilon", "rule")
_KEYWORDS = ("sites", "density", "initial", "time_per_step")  # which a class cannot set
_FIXED = ("sites", "density", "width", "walls", "initial", "rule_class", "particle_class")
_PLAIN = int | float | str | type
Init = TypeVar("Init", bound=Callable[..., None])


class Parameter:
    """A property for one value of `model.system`. What a subclass has `written` or kept wins."""

    def __init__(self, *written: Any) -> None:
        self.written = written

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type) -> Any:
        if model is not None and self.name in vars(model):
            return vars(model)[self.name]
        if self.written:
            return self.written[0]
        return self if model is None else _in_system(model.system, self.name)

    def __set__(self, model: Any, value: Any) -> None:
        if not hasattr(model, "system") or model._constructing:
            vars(model)[self.name] = value
            return
        changes = {self.name: value}
        if self.name in _OF_RULE:
            rule = model.system.rule
            if lost := rulebook.lost_in_rebuilding(rule):
                raise ValueError(lost)
            changes = {"rule": rulebook.build(type(rule), rulebook.values(rule) | changes)}
        model.system = dataclasses.replace(model.system, **changes)
        self.follow(model, model.system)

    def follow(self, model: Any, system: System) -> None:
        """Give the system's value from now on, whatever a subclass had."""
        vars(model).pop(self.name, None)
        if self.written:
            vars(model)[self.name] = _in_system(system, self.name)


class Keywords(NamedTuple):
    """Those of `ActiveIsingModel` that the system does not show."""

    beta: Any
    omega0: Any
    has_rule: bool
    initial: str  # its name, or "counts"

    @classmethod
    def of(cls, beta: Any, omega0: Any, rule: Any, initial: Any) -> "Keywords":
        return cls(beta, omega0, rule is not None, initial if type(initial) is str else "counts")


def prepare_subclass(cls: Any) -> None:
    """Mark where its constructor ends, and keep assignable a parameter that it gives a value."""
    if not hasattr(cls.__init__, "marks_construction"):
        cls.__init__ = constructor(cls.__init__)
    for name in _PARAMETERS:
        if not hasattr(value := inspect.getattr_static(cls, name), "__get__"):
            setattr(cls, name, parameter := Parameter(value))
            parameter.__set_name__(cls, name)


def constructor(init: Init) -> Init:
    """Keep `model._constructing` true until the outermost `__init__` ends, and then check."""

    @functools.wraps(init)
    def __init__(model: Any, /, *arguments: Any, **keywords: Any) -> None:
        if getattr(model, "_constructing", False):
            return init(model, *arguments, **keywords)
        model._constructing = True
        try:
            init(model, *arguments, **keywords)
        finally:
            model._constructing = False
        if hasattr(model, "_keywords"):
            _check_construction(model)

    __init__.marks_construction = True  # type: ignore[attr-defined]
    return cast(Init, __init__)


def run(model: Any, action: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> None:
    """Call a step or an event. A constructor that warms its model up hands over to it meanwhile."""
    constructing, model._constructing = model._constructing, False
    try:
        action(*arguments, **keywords)
    finally:
        model._constructing = constructing


def take_up(model: Any, system: System) -> System:
    """Check a system that is being assigned. Returns it, marked if the model has own behaviour."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a System, got {system!r}")
    own = f"{type(model).__name__}.next_event" * checks.is_own(type(model).next_event)
    if not model.ring:
        return made_for(system, own)
    old = model.system
    for name in ("sites", "width", "walls"):
        if getattr(system, name) != getattr(old, name):
            raise ValueError(
                f"A model keeps its lattice: {name} must stay {getattr(old, name)!r}, got "
                f"{getattr(system, name)!r}. Make a new model."
            )
    if lattice_of(system) != model.grid.lattice:
        raise ValueError("A model keeps its lattice: obstacles must stay. Make a new model.")
    if spins_of(system) != model.grid.spins:
        raise ValueError(
            f"A model keeps its spins, but {type(system.rule).__name__} has other headings. "
            "Make a new model."
        )
    if system.particles not in (old.particles, len(model.agents)):
        checks.warn(
            f"density = {system.density:g} adds and removes no particles: the model keeps its "
            f"{len(model.agents)}. Start from dataclasses.replace(model.system, ...)."
        )
    for name in _PARAMETERS:
        parameter = inspect.getattr_static(type(model), name)
        is_new = not checks.same(_in_system(old, name), _in_system(system, name))
        if is_new and isinstance(parameter, Parameter):
            parameter.follow(model, system)
    return made_for(system, old._made_for or own)


def quick_uniform(rng: np.random.Generator) -> Callable[[], float]:
    """`rng.random`, by a way that takes half the time and gives the same numbers."""
    if type(rng) is np.random.Generator:
        return np.random.RandomState(rng.bit_generator).random_sample
    return rng.random


def check_assignments(model: Any) -> None:
    """A step or a frame has ended. Warn of what was assigned as if that changed the physics."""
    rule, seen = model.system.rule, vars(model).setdefault("_assigned", {})
    if checks.is_own(type(rule)):
        model._rate_cache.clear()  # the user's program gets its turn, and may change what it reads
    if model._constructing:
        return
    model._classes.check_bounds()
    for name in vars(model).keys() & _not_assignable(cast(Any, type(rule))):
        value = vars(model)[name]
        if value is seen.get(name, seen):
            continue
        # An attribute that differed from the start has a meaning of the user's own.
        meant_ours = name not in seen or not is_dropped(model, name, seen[name])
        seen[name] = value
        if meant_ours and isinstance(value, _PLAIN) and is_dropped(model, name, value):
            way = f"Write model.rule = dataclasses.replace(model.rule, {name}=...)."
            checks.warn(
                f"Assigning {name} does not change a model that exists. "
                + ("Make a new one." if name in _FIXED else way)
            )


@functools.lru_cache(maxsize=16)
def _not_assignable(rule_class: Any) -> set[str]:
    return {*_FIXED, *rule_class.__dataclass_fields__} - {*_PARAMETERS}


def is_dropped(model: Any, name: str, asked: Any) -> bool:
    """Whether the model runs with something else than was asked for."""
    return asked is not None and not checks.same(asked, in_use(model, name))


def in_use(model: Any, name: str) -> Any:
    """What the model runs with, for a keyword of its constructor or a field of its rule."""
    if name == "initial":
        return model._keywords.initial
    if name in ("rule_class", "particle_class"):
        return getattr(type(model), name)
    return model.time_per_step if name == "time_per_step" else _in_system(model.system, name)


def _in_system(system: System, name: str) -> Any:
    return getattr(system if name in System.__dataclass_fields__ else system.rule, name)


def _check_construction(model: Any) -> None:
    """Warn of each value from the constructor or the class that the model did not get."""
    cls, rule, keywords = type(model), model.system.rule, model._keywords
    checks.spelling(cls, ("step", "next_event"), ("rule_class", "particle_class"))
    names = (*_FIXED, *rule.__dataclass_fields__)
    model._assigned = {name: getattr(model, name) for name in names if hasattr(model, name)}

    def is_lost(name: str, value: Any) -> bool:
        if not is_dropped(model, name, value):
            return False
        # Nobody asked for a constructor's default, if they gave a rule in its place.
        keyword = inspect.signature(cls.__init__).parameters.get(name)
        return not (keywords.has_rule and keyword and checks.same(keyword.default, value))

    for name in _OF_RULE:
        if is_lost(name, value := getattr(keywords, name)):
            kind = type(rule).__name__
            checks.warn(
                f"{name}={value!r} is not used: the model runs with {rule!r:.200}."
                + (
                    f" Give it to the rule, as in rule={kind}({name}={value!r})."
                    if name in rulebook.settable(rule)
                    else f" Leave it out, since {kind} takes no {name}."
                )
            )
    written = {k: v for k in _KEYWORDS if isinstance(v := getattr(cls, k, None), _PLAIN)}
    for name in _PARAMETERS:
        is_ours = isinstance(inspect.getattr_static(cls, name), Parameter)
        if is_ours and not checks.same(getattr(model, name), getattr(keywords, name, None)):
            written[name] = getattr(model, name)
    for name, value in written.items():
        if is_lost(name, value):
            checks.warn(
                f"{cls.__name__} sets {name} = {value!r:.200}, but runs with "
                f"{in_use(model, name)!r:.200}. Pass it on, as in super().__init__({name}=...), "
                "or use another name."
            )
