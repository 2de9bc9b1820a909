"""The values that a model holds, spelled out as JSON and read back."""

import collections
import contextlib
import dataclasses
import enum
import inspect
import operator
import sys
from typing import Any

import mesa
import numpy as np

from aim_agents.agents import Site
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import Rule
from aim_agents.running.plans import CannotResume
from aim_agents.running.users_modules import is_users
from aim_agents.system import System

SCALARS = (bool, int, float, str, type(None))
_SEQUENCES = {each.__name__: each for each in (list, set, collections.deque)}
_FROZEN = {each.__name__: each for each in (tuple, frozenset)}
_OF_MESAS_CLOCK = ("Event", "EventGenerator", "Schedule")
ADVICE = "Keep what changes as numbers, text, arrays, or lists of them."


class _NotKept(Exception):
    """A value that JSON cannot spell out."""


class Encoder:
    """Spells out values. Those that can change in place go once into `shared`, by number."""

    def __init__(self, model: ActiveIsingModel, agents: list[Any], rule: Rule) -> None:
        self._first_rule = rule
        self._model, self._number = model, {id(agent): k for k, agent in enumerate(agents)}
        self._places: dict[int, tuple[int, Any]] = {}
        self.shared: list[Any] = []

    def numbers(self, agents: list[Any]) -> list[int]:
        return [self._number[id(agent)] for agent in agents]

    def attributes(self, thing: Any, skipped: Any) -> dict[str, Any]:
        kept = {}
        for name, value in vars(thing).items():
            if name in skipped:
                continue
            before = len(self.shared)
            try:
                kept[name] = self.value(value)
            except (_NotKept, RecursionError):
                self._places = {k: v for k, v in self._places.items() if v[0] < before}
                kept[name] = ["unknown"]
        return kept

    def value(self, value: Any) -> Any:
        """A scalar as it is, and anything else as a list that starts with its kind."""
        kind = type(value)
        if kind in SCALARS:
            return value
        if isinstance(value, np.number | np.bool_):
            return ["number", value.dtype.str, self.value(value.item())]
        if isinstance(value, Site):
            return ["site", value._number]
        if id(value) in self._number:
            return ["agent", self._number[id(value)]]
        if value is self._model or value is self._model.rng or value is self._model.random:
            return ["model" if value is self._model else kind.__name__]
        if kind in _FROZEN.values():
            return [kind.__name__, [self.value(each) for each in value]]
        if isinstance(value, System):
            numbers = value.density, value.D, value.epsilon
            return ["system", *numbers, self.value(value.rule), value.D_across]
        if value is self._first_rule:
            return ["rule"]
        if isinstance(value, Rule):
            return ["rule", name_of(kind), self.attributes(value, ())]
        if inspect.ismethod(value):
            return ["method", self.value(value.__self__), value.__name__]
        if isinstance(value, enum.IntEnum) and kind.__module__.startswith("mesa.time"):
            return ["priority", value.value]
        if isinstance(value, enum.Enum):
            return ["named", f"{name_of(kind)}.{value.name}"]
        if callable(value) and hasattr(value, "__qualname__"):
            return ["named", name_of(value)]
        if id(value) not in self._places:
            place = len(self.shared)
            self._places[id(value)] = place, value
            self.shared.append(None)
            self.shared[place] = self._changeable(value)
        return ["shared", self._places[id(value)][0]]

    def _changeable(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in _SEQUENCES.values():
            items = [self.value(each) for each in value]
            return [kind.__name__, items, getattr(value, "maxlen", None)]
        if kind in (dict, collections.Counter):
            return [kind.__name__, [[self.value(k), self.value(v)] for k, v in value.items()]]
        if kind is np.ndarray and value.dtype.kind in "biuf":
            return ["array", value.dtype.str, value.shape, value.ravel().tolist()]
        if kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
            return ["generator", value.bit_generator.state]
        if kind.__module__.startswith("mesa.time") and kind.__name__ in _OF_MESAS_CLOCK:
            return ["mesa.time", kind.__name__, self.value(value.__getstate__())]
        plain = is_users(kind.__module__) and kind.__new__ is object.__new__
        if isinstance(value, mesa.Agent) or (plain and hasattr(value, "__dict__")):
            return ["object", name_of(kind), self.attributes(value, ())]  # or an agent that is gone
        raise _NotKept


class Decoder:
    """Undoes `Encoder`."""

    def __init__(self, model: ActiveIsingModel, agents: list[Any], shared: list[Any]) -> None:
        self._model, self._agents, self._shared = model, agents, shared
        self._first_rule = model.system.rule
        self._made: dict[int, Any] = {}
        self.not_kept: set[str] = set()

    def update(self, thing: Any, written: dict[str, Any]) -> None:
        """Give a thing its attributes. For one that cannot be read, the constructor's must do."""
        for name, value in written.items():
            try:
                thing.__dict__[name] = self.value(value)
            except _NotKept:
                what = f"{type(thing).__name__}.{name}"
                if name not in vars(thing):
                    raise CannotResume(f"it cannot hold {what}. {ADVICE}") from None
                if value != ["named", getattr(vars(thing)[name], "__qualname__", "")]:
                    self.not_kept.add(what)

    def _named(self, name: str) -> Any:
        """A function, class or member that is defined beside the model. Nothing is imported."""
        homes = {cls.__module__ for cls in (type(self._model), *self._model.agent_types)}
        for home in filter(is_users, sorted(homes)):
            with contextlib.suppress(AttributeError, KeyError):
                found = operator.attrgetter(name)(sys.modules[home])
                if found.__module__ in homes and "__" not in name:
                    return found
        raise _NotKept

    def value(self, written: Any) -> Any:
        model = self._model
        match written:
            case ["number", dtype, number]:
                return np.dtype(dtype).type(number)
            case ["site", k]:
                return model.ring[k]
            case ["agent", k]:
                return self._agents[k]
            case ["model" | "Generator" | "Random" as which]:
                return {"model": model, "Generator": model.rng, "Random": model.random}[which]
            case ["tuple" | "frozenset" as kind, items]:
                return _FROZEN[kind](map(self.value, items))
            case ["system", density, D, epsilon, rule, *across]:
                changes = {"density": density, "D": D, "epsilon": epsilon, "rule": self.value(rule)}
                changes["D_across"] = across[0] if across else None  # format 1 has none
                return dataclasses.replace(model.system, **changes)
            case ["rule"]:
                return self._first_rule
            case ["rule", name, fields]:
                own = self._first_rule
                cls = classes_by_name(Rule, model, [type(own)])[name]
                rule = cls.__new__(cls)
                vars(rule).update(vars(own) if cls is type(own) else {})
                self.update(rule, fields)
                return rule
            case ["method", owner, name] if not name.startswith("__"):
                if inspect.ismethod(method := getattr(self.value(owner), name, None)):
                    return method
                raise _NotKept
            case ["priority", number]:
                return mesa.time.Priority(number)
            case ["named", name]:
                return self._named(name)
            case ["shared", k]:
                return self._made[k] if k in self._made else self._changeable(k)
            case list():
                raise _NotKept
        return written

    def _changeable(self, k: int) -> Any:
        made: Any
        match self._shared[k]:
            case ["dict" | "Counter" as kind, pairs]:
                made = self._made[k] = {} if kind == "dict" else collections.Counter()
                for key, value in pairs:
                    made[self.value(key)] = self.value(value)
            case ["array", dtype, shape, items]:
                made = self._made[k] = np.array(items, dtype).reshape(shape)
            case ["object", name, attributes]:
                cls = classes_by_name(mesa.Agent, self._model, []).get(name) or self._named(name)
                made = self._made[k] = object.__new__(cls)
                try:
                    self.update(made, attributes)
                except ValueError:
                    del self._made[k]
                    raise _NotKept from None
            case ["mesa.time", name, state] if name in _OF_MESAS_CLOCK:
                made = self._made[k] = object.__new__(getattr(mesa.time, name))
                made.__setstate__(self.value(state))
            case ["generator", state]:
                made = self._made[k] = np.random.default_rng()
                made.bit_generator.state = state
            case [kind, items, most]:
                made = collections.deque(maxlen=most) if kind == "deque" else _SEQUENCES[kind]()
                self._made[k] = made
                (made.update if kind == "set" else made.extend)(map(self.value, items))
        return made


def name_of(cls: Any) -> str:
    """Without the module, which is another when a script's class is imported from its file."""
    return cls.__qualname__


def classes_by_name(base: type, model: ActiveIsingModel, in_use: list[type]) -> dict[str, Any]:
    """All subclasses by name. Of namesakes, one in use wins, then the latest beside the model."""
    found = [base]
    for cls in found:
        found.extend(cls.__subclasses__())
    near = {cls.__module__ for cls in (type(model), *in_use)}
    return {
        name_of(cls): cls for cls in (*sorted(found, key=lambda c: c.__module__ in near), *in_use)
    }
