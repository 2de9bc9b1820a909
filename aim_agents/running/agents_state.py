"""The state of a Mesa model as JSON, for checkpoints. A store holds no code, so no pickle."""

import collections
import dataclasses
import inspect
from typing import Any

import mesa
import numpy as np

from aim_agents.agents import Site
from aim_agents.groundwork import dropped
from aim_agents.groundwork.alarms import Alarms
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import FlipRule
from aim_agents.system import System

_SCALARS = (bool, int, float, str, type(None))
_SEQUENCES = {each.__name__: each for each in (list, set, collections.deque)}
_FROZEN = {each.__name__: each for each in (tuple, frozenset)}
_PLACE = ("model", "_mesa_cell")  # of an agent
_MACHINERY = ("grid", "ring", "datacollector", "_alarms", "_rates", "_agents", "_all_agents")


class _NotKept(Exception):
    """A value that JSON cannot spell out."""


def describe(model: ActiveIsingModel, first_rule: FlipRule) -> dict[str, Any]:
    """The agents, the alarms, the generators, and all attributes that are data.

    `first_rule` is the one that the constructor gave the model, and will give it again.
    """
    agents = list(model.agents)
    writer = _Writer(model, agents, first_rule)
    mesas = {name for name, value in vars(mesa.Model()).items() if type(value) not in _SCALARS}
    of_sites = vars(Site((0,))).keys() | {"neighborhood"}
    return {
        "rng": model.rng.bit_generator.state,
        "random": model.random.getstate(),
        "alarms": model._alarms.times,
        "model": writer.attributes(model, {*mesas, *_MACHINERY}),
        "particles": [writer.attributes(agent, _PLACE) for agent in agents],
        "classes": [_name(type(agent)) for agent in agents],
        "sites": [writer.numbers(site.with_spin[+1] + site.with_spin[-1]) for site in model.ring],
        "arrivals": [writer.numbers(site.agents) for site in model.ring],
        "of_sites": [writer.attributes(site, of_sites) for site in model.ring],
        "layers": {k: writer.value(v.data) for k, v in model.grid._mesa_property_layers.items()},
        "shared": writer.shared,
        "not_kept": sorted(writer.not_kept),
    }


def restore(model: ActiveIsingModel, state: dict[str, Any]) -> None:
    """Take a model that was just built to a state. The first stores have only some of its keys."""
    agents = _repopulate(model, state)
    reader = _Reader(model, agents, state.get("shared", []))
    for agent, attributes in zip(agents, state["particles"], strict=True):
        vars(agent).update(reader.attributes(attributes))
    for site, numbers in zip(model.ring, state["sites"], strict=True):
        for k in numbers:
            agents[k].cell = site
    for site, numbers in zip(model.ring, state.get("arrivals", ()), strict=False):
        for k in numbers:  # Mesa's own list of the site has an order too
            site._agents.remove(agents[k])
        for k in numbers:
            site._agents.append(agents[k])
    for site, attributes in zip(model.ring, state.get("of_sites", ()), strict=False):
        site.__dict__.update(reader.attributes(attributes))
    for name, data in state.get("layers", {}).items():
        getattr(model.grid, name).data[...] = reader.value(data)
    model.__dict__.update(reader.attributes(state["model"]))
    version, words, gauss = state["random"]
    model.random.setstate((version, tuple(words), gauss))
    model._rates.recall()
    model.rng.bit_generator.state = state["rng"]
    model._alarms = Alarms(state["alarms"])
    if state.get("not_kept"):
        dropped.warn(
            f"A checkpoint does not hold {', '.join(state['not_kept'])}: the run goes on with what "
            "the constructor gives. Keep what changes as numbers, text, arrays or lists of them."
        )


def _repopulate(model: ActiveIsingModel, state: dict[str, Any]) -> list[Any]:
    """The state's agents, on no site. Those that the constructor made keep what it gave them."""
    built = list(model.agents)
    classes = _classes(mesa.Agent, model, model.agent_types)
    names = state.get("classes") or [_name(type(agent)) for agent in built]
    if "classes" not in state and len(names) != len(state["particles"]):
        names = [_name(model.particle_class)] * len(state["particles"])
        dropped.warn(f"The checkpoint names no classes. All are taken for {model.particle_class}.")
    if unknown := set(names) - set(classes):
        raise ValueError(f"it holds agents of the class {min(unknown)}, which is not defined")
    spare = {(type(agent), agent.unique_id): agent for agent in built}
    for agent in built:
        model.deregister_agent(agent)
        if getattr(agent, "cell", None) is not None:
            agent.cell = None
    agents = []
    for name, attributes in zip(names, state["particles"], strict=False):
        cls = classes[name]
        agent = spare.pop((cls, attributes["unique_id"]), None) or cls.__new__(cls)
        mesa.Agent.__init__(agent, model)
        agents.append(agent)
    return agents


class _Writer:
    """Spells out values. Those that can change in place go once into `shared`, by number."""

    def __init__(self, model: ActiveIsingModel, agents: list[Any], rule: FlipRule) -> None:
        self._first_rule = rule
        self._model, self._number = model, {id(agent): k for k, agent in enumerate(agents)}
        self._places: dict[int, tuple[int, Any]] = {}
        self.shared: list[Any] = []
        self.not_kept: set[str] = set()

    def numbers(self, agents: list[Any]) -> list[int]:
        return [self._number[id(agent)] for agent in agents]

    def attributes(self, thing: Any, skipped: Any) -> dict[str, Any]:
        kept = {}
        for name, value in vars(thing).items():
            if name in skipped or inspect.isroutine(value) or isinstance(value, type):
                continue
            before = len(self.shared)
            try:
                kept[name] = self.value(value)
            except (_NotKept, RecursionError):
                self._places = {k: v for k, v in self._places.items() if v[0] < before}
                self.not_kept.add(f"{type(thing).__name__}.{name}")
        return kept

    def value(self, value: Any) -> Any:
        """A scalar as it is, and anything else as a list that starts with its kind."""
        kind = type(value)
        if kind in _SCALARS:
            return value
        if isinstance(value, np.number | np.bool_):
            return ["number", value.dtype.str, self.value(value.item())]
        if isinstance(value, Site):
            return ["site", value.coordinate[0]]
        if id(value) in self._number:
            return ["agent", self._number[id(value)]]
        if value is self._model or value is self._model.rng or value is self._model.random:
            return ["model" if value is self._model else kind.__name__]
        if kind in _FROZEN.values():
            return [kind.__name__, [self.value(each) for each in value]]
        if isinstance(value, System):
            return ["system", value.density, value.D, value.epsilon, self.value(value.rule)]
        if value is self._first_rule:
            return ["rule"]
        if isinstance(value, FlipRule):
            return ["rule", _name(kind), self.attributes(value, ())]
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
        raise _NotKept


class _Reader:
    """Undoes `_Writer`."""

    def __init__(self, model: ActiveIsingModel, agents: list[Any], shared: list[Any]) -> None:
        self._model, self._agents, self._shared = model, agents, shared
        self._made: dict[int, Any] = {}

    def attributes(self, written: dict[str, Any]) -> dict[str, Any]:
        return {name: self.value(value) for name, value in written.items()}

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
            case ["system", density, D, epsilon, rule]:
                changes = {"density": density, "D": D, "epsilon": epsilon, "rule": self.value(rule)}
                return dataclasses.replace(model.system, **changes)
            case ["rule"]:
                return model.system.rule
            case ["rule", name, fields]:
                own = model.system.rule
                cls = _classes(FlipRule, model, [type(own)])[name]
                rule = cls.__new__(cls)
                vars(rule).update((vars(own) if cls is type(own) else {}) | self.attributes(fields))
                return rule
            case ["shared", k]:
                return self._made[k] if k in self._made else self._changeable(k)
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
            case ["generator", state]:
                made = self._made[k] = np.random.default_rng()
                made.bit_generator.state = state
            case [kind, items, most]:
                made = collections.deque(maxlen=most) if kind == "deque" else _SEQUENCES[kind]()
                self._made[k] = made
                (made.update if kind == "set" else made.extend)(map(self.value, items))
        return made


def _name(cls: type) -> str:
    """Without the module, which is another when a script's class is imported from its file."""
    return cls.__qualname__


def _classes(base: type, model: ActiveIsingModel, in_use: list[type]) -> dict[str, Any]:
    """All subclasses by name. Of namesakes, one in use wins, then the latest beside the model."""
    found = [base]
    for cls in found:
        found.extend(cls.__subclasses__())
    near = {cls.__module__ for cls in (type(model), *in_use)}
    return {
        _name(cls): cls for cls in (*sorted(found, key=lambda c: c.__module__ in near), *in_use)
    }
