"""What the controls offer, and how their text becomes a checked setup."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from aim_agents import rulebook
from aim_agents.app import limits
from aim_agents.app.fields import Field
from aim_agents.app.presets import PRESETS, Preset
from aim_agents.app.rule_fields import SHARED, equation_of, fields_of
from aim_agents.initial import starts
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import FlipRule, LocalRule
from aim_agents.running import plans
from aim_agents.system import System, needs_flip_rule

Texts = dict[str, str]  # the text of each control, by its key

HOPS = (
    Field("D", "D", float, meaning="hop rate", span=(0, 3, 0.05)),
    Field("epsilon", "ε", float, meaning="bias of hops", span=(0, 1, 0.01)),
)
SIZES = (
    Field("sites", "L (sites)", int),
    Field("width", "Lanes", int),
    Field("density", "ρ₀ (density)", float),
)
SPEED = Field("speed", "Speed", float, meaning="time per second")
SEED = Field("seed", "Seed", int)
BACKENDS = {"agents": "Agents", "fast": "Fast engine"}
ON_RESET = ("sites", "width", "density", "walls", "initial", "seed")  # all others act at once
_NOT_PHYSICS = ("seed", "backend", "speed")


@dataclass(frozen=True, eq=False)
class Setup:
    """All that decides a run until its next change.

    Attributes:
        texts: Those of the controls that it was read from.
        fields: The keywords that built the rule.
        marks: Words for each value that can change in play, but the speed.
    """

    texts: Texts
    system: System
    fields: dict[str, Any]
    marks: tuple[str, ...]
    seed: int
    time_per_step: float
    model: type[ActiveIsingModel]

    @property
    def backend(self) -> str:
        return self.texts["backend"]

    @property
    def own_model(self) -> bool:
        """Whether a user's subclass is what runs."""
        return self.backend == "agents" and self.model is not ActiveIsingModel

    def news(self, before: "Setup") -> list[str]:
        """The `marks` that have changed."""
        return [mark for mark in self.marks if mark not in before.marks]

    def runs_as(self, other: "Setup") -> bool:
        """Whether a run need not be touched to go from one to the other."""
        return (self.marks, self.time_per_step) == (other.marks, other.time_per_step)


class Menu:
    """The model, the rules and the presets of a page. Tabs share it, and never change it."""

    def __init__(self, model: type[ActiveIsingModel], rules: Iterable[Any]) -> None:
        if not (isinstance(model, type) and issubclass(model, ActiveIsingModel)):
            raise TypeError(f"model must be a subclass of ActiveIsingModel, got {model!r}")
        if not isinstance(rules, Iterable) or isinstance(rules, str):
            raise TypeError(f"rules must be a list of subclasses of FlipRule, got {rules!r}")
        self.model, self.rules = (
            model,
            {k: v for k, v in rulebook.BUILT_IN.items() if issubclass(v, FlipRule)},
        )
        own = {} if model is ActiveIsingModel else {model.__name__: self._add(model.rule_class)}
        own |= {name: name for name in map(self._add, rules)}
        self.fields = {name: fields_of(rule) for name, rule in self.rules.items()}
        self.equations = {name: equation_of(rule) for name, rule in self.rules.items()}
        self.presets = {f"Yours: {title}": self._own_preset(rule) for title, rule in own.items()}
        self.presets |= PRESETS

    def opening(self) -> Texts:
        """The texts that a new tab starts with."""
        defaults = {key(name, f): f.default for name, fields in self.fields.items() for f in fields}
        return defaults | {"seed": "1"} | next(iter(self.presets.values())).texts

    def in_use(self, texts: Texts) -> list[str]:
        """The keys of the controls that are shown."""
        own = [key(texts["rule"], field) for field in self.fields[texts["rule"]]]
        return [*ON_RESET, "rule", *own, "D", "epsilon", "backend", "speed"]

    def preset_of(self, texts: Texts) -> str | None:
        """The preset that has the physics of these texts, if there is one."""
        physics = {k: texts[k] for k in self.in_use(texts) if k not in _NOT_PHYSICS}
        for name, preset in self.presets.items():
            if physics.items() <= preset.texts.items():
                return name
        return None

    def read(self, texts: Texts, seed: int | None = None) -> Setup:
        """The setup that the texts describe. A ValueError or TypeError says what is wrong."""
        name, backend = texts["rule"], texts["backend"]
        fields = {field.name: field.read(texts[key(name, field)]) for field in self.fields[name]}
        try:
            rule = rulebook.build(self.rules[name], fields)
        except Exception as error:  # a user's __post_init__ may raise anything
            raise ValueError(f"{name}: {explain(error)}") from error
        numbers = {field.name: field.read(texts[field.name]) for field in SIZES + HOPS}
        system = System(**numbers, rule=rule, walls=texts["walls"])
        limits.check_size(system, backend)
        starts.one_state(system, texts["initial"])
        step = limits.time_per_step(system, backend, SPEED.read(texts["speed"]))
        if seed is None:
            seed = plans.checked_seed(SEED.read(texts["seed"]) if texts["seed"].strip() else None)
        values = [(f, fields[f.name]) for f in self.fields[name]]
        values += [(f, numbers[f.name]) for f in HOPS]
        marks = (name, *(f"{f.label} = {f.spell(v)}" for f, v in values), BACKENDS[backend])
        return Setup(texts, system, fields, marks, seed, step, self.model)

    def _add(self, rule: Any) -> str:
        if isinstance(rule, type) and issubclass(rule, LocalRule):
            raise needs_flip_rule("The app", rule.__name__)
        if not (isinstance(rule, type) and issubclass(rule, FlipRule)):
            raise TypeError(f"each of rules must be a subclass of FlipRule, got {rule!r}")
        name = rule.__name__
        while self.rules.setdefault(name, rule) is not rule:
            name += "′"
        return name

    def _own_preset(self, name: str) -> Preset:
        """The flock's ring under a user's rule. Defaults that the rule sets itself win."""
        texts = PRESETS["Flock"].texts | {"rule": name}
        for field in self.fields[name]:
            declared = rulebook.settable(self.rules[name])[field.name]
            if field.name != "beta" or rulebook.default(declared) is not dataclasses.MISSING:
                texts[key(name, field)] = field.default
        return Preset("Your code, on the ring of the preset Flock. Does a band still form?", texts)


def key(rule: str, field: Field) -> str:
    """The key of the control for a rule's field."""
    return field.name if field.name in SHARED else f"{rule}.{field.name}"


def explain(error: Exception) -> str:
    """An error as a line for the page."""
    plain = type(error) in (ValueError, TypeError)
    return str(error) if plain else f"{type(error).__name__}: {error}"
