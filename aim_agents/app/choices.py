"""What the controls offer, and how their text becomes a checked setup."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from aim_agents import rulebook
from aim_agents.app.presets import PRESETS, Preset
from aim_agents.app.rule_fields import SHARED, Field, fields_of
from aim_agents.groundwork import checks
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import FlipRule
from aim_agents.running import plans
from aim_agents.system import System

Texts = dict[str, str]  # the text of each control, by its key

SYSTEM = (
    Field("sites", "L (sites)", int),
    Field("density", "ρ₀ (density)", float),
    Field("D", "D (hopping)", float),
    Field("epsilon", "ε (bias)", float),
)
TIME_PER_STEP = Field("time_per_step", "Time per step", float)
SEED = Field("seed", "Seed", int)
BACKENDS = {"agents": "Agents", "fast": "Fast engine"}
# Beyond these, a page would stand still for many seconds.
_LIMITS = {
    "agents": {"sites": 5_000, "particles": 20_000, "hops in a step": 200_000},
    "fast": {"sites": 100_000, "particles": 10_000_000, "hops in a step": 500_000_000},
}
_NOT_PHYSICS = ("seed", "backend", "time_per_step")


@dataclass(frozen=True)
class Setup:
    """All that decides a run. `fields` are the keywords that built the rule."""

    system: System
    fields: dict[str, Any]
    initial: str
    seed: int
    time_per_step: float
    backend: str
    model: type[ActiveIsingModel]

    @property
    def own_model(self) -> bool:
        """Whether a user's subclass is what runs."""
        return self.backend == "agents" and self.model is not ActiveIsingModel


class Menu:
    """The model, the rules and the presets of a page. Tabs share it, and never change it."""

    def __init__(self, model: type[ActiveIsingModel], rules: Iterable[type[FlipRule]]) -> None:
        if not (isinstance(model, type) and issubclass(model, ActiveIsingModel)):
            raise TypeError(f"model must be a subclass of ActiveIsingModel, got {model!r}")
        if not isinstance(rules, Iterable) or isinstance(rules, str):
            raise TypeError(f"rules must be a list of subclasses of FlipRule, got {rules!r}")
        self.model, self.rules = model, dict(rulebook.BUILT_IN)
        own = {} if model is ActiveIsingModel else {model.__name__: self._add(model.rule_class)}
        own |= {name: name for name in map(self._add, rules)}
        self.fields = {name: fields_of(rule) for name, rule in self.rules.items()}
        self.presets = {f"Yours: {title}": self._own_preset(rule) for title, rule in own.items()}
        self.presets |= PRESETS

    def opening(self) -> Texts:
        """The texts that a new tab starts with."""
        defaults = {key(name, f): f.default for name, fields in self.fields.items() for f in fields}
        return defaults | {"seed": "1"} | next(iter(self.presets.values())).texts

    def in_use(self, texts: Texts) -> Texts:
        """The texts of the controls that are shown."""
        keys = [field.name for field in SYSTEM] + ["rule", "initial", *_NOT_PHYSICS]
        keys += [key(texts["rule"], field) for field in self.fields[texts["rule"]]]
        return {each: texts[each] for each in keys}

    def preset_of(self, texts: Texts) -> str | None:
        """The preset that has the physics of these texts, if there is one."""
        physics = {k: v for k, v in self.in_use(texts).items() if k not in _NOT_PHYSICS}
        for name, preset in self.presets.items():
            if physics.items() <= preset.texts.items():
                return name
        return None

    def read(self, texts: Texts) -> Setup:
        """The setup that the texts describe. A ValueError or TypeError says what is wrong."""
        name = texts["rule"]
        fields = {field.name: field.read(texts[key(name, field)]) for field in self.fields[name]}
        try:
            rule = rulebook.build(self.rules[name], fields)
        except Exception as error:  # a user's __post_init__ may raise anything
            raise ValueError(f"{name}: {explain(error)}") from error
        system = System(**{f.name: f.read(texts[f.name]) for f in SYSTEM}, rule=rule)
        step = checks.positive("time_per_step", TIME_PER_STEP.read(texts["time_per_step"]))
        checks.real("time_per_step", step, 1e-6, 1e9)
        seed = plans.checked_seed(SEED.read(texts["seed"]) if texts["seed"].strip() else None)
        _check_size(system, step, texts["backend"])
        return Setup(system, fields, texts["initial"], seed, step, texts["backend"], self.model)

    def _add(self, rule: type[FlipRule]) -> str:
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
            if field.name != "beta" or declared.default is not dataclasses.MISSING:
                texts[key(name, field)] = field.default
        return Preset("Your code, on the ring of the preset Flock. Does a band still form?", texts)


def key(rule: str, field: Field) -> str:
    """The key of the control for a rule's field."""
    return field.name if field.name in SHARED else f"{rule}.{field.name}"


def explain(error: Exception) -> str:
    """An error as a line for the page."""
    plain = type(error) in (ValueError, TypeError)
    return str(error) if plain else f"{type(error).__name__}: {error}"


def _check_size(system: System, step: float, backend: str) -> None:
    hops = 2 * system.D * system.particles * step
    sizes = {"sites": system.sites, "particles": system.particles, "hops in a step": hops}
    ways_out = {"sites": "L", "particles": "L or ρ₀", "hops in a step": "the time per step"}
    for what, most in _LIMITS[backend].items():
        if sizes[what] > most:
            agents = backend == "agents"
            raise ValueError(
                f"Too large for the {'agents' if agents else 'app'}: {sizes[what]:,.12g} {what}, "
                f"and the limit is {most:,}. Lower {ways_out[what]}, or "
                + ("switch to the fast engine." if agents else "use aim.simulate.")
            )
