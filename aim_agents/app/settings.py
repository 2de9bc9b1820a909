"""What the controls offer, and how their text becomes a checked setup."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aim_agents import checks, initial, rulebook
from aim_agents.app.fields import SHARED, Field, equation_of, fields_of
from aim_agents.app.own_model import ITS_OWN, OwnModel
from aim_agents.app.presets import PRESETS, Gradient, Preset
from aim_agents.lattice import WALLS
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import FlipRule, LocalRule, Rule
from aim_agents.running import plans
from aim_agents.system import System, rate_across, spins_of

Texts = dict[str, str]  # the text of each control, by its key


def _list(name: str, label: str, words: Iterable[str]) -> Field:
    return Field(name, label, str, choices={word: word for word in words})


BACKENDS = {"agents": "Agents", "fast": "Fast engine"}
HOPS = ("D", "epsilon", "D_across")
ON_RESET = ("sites", "width", "density", "initial", "walls", "obstacles", "seed")
_CONTROLS = (
    Field("speed", "Speed", float, meaning="time per second"),
    Field("backend", "Back end", str, choices=BACKENDS),
    Field("D", "D", float, meaning="hop rate", span=(0, 3, 0.05)),
    Field("epsilon", "ε", float, meaning="bias of hops", span=(0, 1, 0.01)),
    Field(
        "D_across",
        "D_across",
        float,
        meaning="hop rate sideways",
        span=(0, 3, 0.05),
        if_empty="as D",
    ),
    Field("tagged", "Follow a few particles", bool),
    Field("sites", "L (sites)", int),
    Field("width", "Lanes", int),
    Field("density", "ρ₀ (density)", float),
    _list("initial", "Starting state", initial.NAMES),
    _list("walls", "Walls", WALLS),
    _list("obstacles", "Obstacles", ("none", "disc")),
    Field("seed", "Seed", int, if_empty="any"),
)
_NOT_PHYSICS = ("seed", "backend", "speed", "tagged")
_ON_THE_PAGE = {each.name: each.label for each in (*_CONTROLS, *SHARED.values())}

FRAMES_A_SECOND = 25
# Beyond these, a page would stand still for many seconds.
_SIZES = {
    "agents": {"sites": 5_000, "particles": 20_000},
    "fast": {"sites": 250_000, "particles": 10_000_000},
}
_EVENTS = {"agents": 3_000, "fast": 20_000_000}  # in a frame: some tenths of a second at most
_SHORTEST = 1e-6


@dataclass(frozen=True, eq=False)
class Setup:
    """All that decides a run until its next change.

    Attributes:
        texts: Those of the controls that it was read from.
        fields: The keywords that built the rule.
        marks: By key, words for each value that can change in play, but the speed and the tags.
        params: The values of the parameters that are the model's own.
        drag: Setups that one drag of a slider has passed through have the same number here.
        insisted: By key, how often a control was set while a model had another value for it.
    """

    texts: Texts
    system: System
    fields: dict[str, Any]
    marks: dict[str, str]
    seed: int
    time_per_step: float
    model: OwnModel
    params: dict[str, Any]
    drag: int | None = None
    insisted: Mapping[str, int] = dataclasses.field(default_factory=dict)

    @property
    def backend(self) -> str:
        return self.texts["backend"]

    @property
    def tagged(self) -> bool:
        return self.texts["tagged"] == "True"

    @property
    def own_model(self) -> bool:
        """Whether a user's subclass is what runs."""
        return self.backend == "agents" and self.model.cls is not ActiveIsingModel

    def news(self, before: "Setup") -> dict[str, str]:
        """The `marks` of the controls that have been changed."""
        return {
            key: mark
            for key, mark in self.marks.items()
            if (mark, self.insisted.get(key)) != (before.marks.get(key), before.insisted.get(key))
        }

    def runs_as(self, other: "Setup") -> bool:
        """Whether a run need not be touched to go from one to the other."""
        same_frames = (self.time_per_step, self.tagged) == (other.time_per_step, other.tagged)
        return same_frames and not self.news(other)


class Menu:
    """The model, the rules and the presets of a page. Tabs share it, and never change it.

    Attributes:
        controls: The field of each control, by its key.
        on_reset: The keys of the controls that wait for Reset. All others act at once.
    """

    def __init__(self, model: Any, rules: Iterable[Any], model_params: Any = None) -> None:
        if not isinstance(rules, Iterable) or isinstance(rules, str):
            raise TypeError(f"rules must be a list of classes of rules, got {rules!r}")
        self.controls = {each.name: each for each in _CONTROLS}
        flock = {
            k: self.controls[k].read(PRESETS["Flock"].texts[k]) for k in (*ON_RESET[:5], *HOPS)
        }
        flock |= {"rule": System().rule, "beta": 2.0, "omega0": 1.0, "time_per_step": 2.0}
        self.model = OwnModel(model, {} if model_params is None else model_params, flock)
        self.rules: dict[str, type[Rule]] = rulebook.BUILT_IN | {"Gradient": Gradient}
        own_rule, names = self._add(type(self.model.by_itself["rule"])), [*map(self._add, rules)]
        self.fields = {name: fields_of(rule) for name, rule in self.rules.items()}
        self.equations = {name: equation_of(rule) for name, rule in self.rules.items()}
        self.controls |= {key(k, each.name): each for k, v in self.fields.items() for each in v}
        self.controls |= SHARED | {"rule": _list("rule", "Rule", self.rules)}
        self.on_reset = (*ON_RESET, *self._add_model_params())
        self._hidden = {own_rule: self._hidden_fields(own_rule)}
        self.presets = {f"Yours: {name}": self._own_preset(name) for name in names} | PRESETS
        if model is not ActiveIsingModel or model_params:
            self.presets = {f"Yours: {model.__name__}": self._model_preset(own_rule)} | self.presets

    def opening(self) -> Texts:
        """The texts that a new tab starts with."""
        texts = {name: each.default for name, each in self.controls.items()}
        texts |= {"seed": self.model.seed, "tagged": "False"}
        return texts | next(iter(self.presets.values())).texts

    def of_rule(self, name: str) -> list[str]:
        """The keys of a rule's controls."""
        return [key(name, field.name) for field in self.fields[name]]

    def in_use(self, texts: Texts) -> list[str]:
        """The keys of the controls that count, with this rule."""
        return [*self.on_reset, "rule", *self.of_rule(texts["rule"]), *HOPS, *_NOT_PHYSICS[1:]]

    def preset_of(self, texts: Texts) -> str | None:
        """The preset that has the physics of these texts, if there is one."""
        others = (*_NOT_PHYSICS, *self.on_reset[len(ON_RESET) :])
        physics = {k: texts[k] for k in self.in_use(texts) if k not in others}
        fitting = (
            k for k, preset in self.presets.items() if physics.items() <= preset.texts.items()
        )
        return next(fitting, None)

    def read(self, texts: Texts, seed: int | None = None) -> Setup:
        """The setup that the texts describe. A ValueError or TypeError says what is wrong."""
        name, backend = texts["rule"], texts["backend"]
        used = [(k, self.controls[k]) for k in self.in_use(texts) if k != "seed" or seed is None]
        values = {k: field.read(texts[k]) for k, field in used}
        fields = self._hidden.get(name, {}) | {
            field.name: values[key(name, field.name)] for field in self.fields[name]
        }
        try:
            system = _system(values, _rule(name, self.rules[name], fields), backend)
            step = _time_per_step(system, backend, values["speed"])
            seed = plans.checked_seed(values["seed"]) if seed is None else seed
        except (ValueError, TypeError) as error:
            raise ValueError(_in_the_pages_words(str(error))) from error
        if "beta" in rulebook.settable(system.rule):  # also where it has no control
            fields = {"beta": system.rule.beta} | fields
        marks = {"rule": name} | {
            k: f"{field.label} = {field.spell(values[k]) or field.if_empty}"
            for k, field in used
            if k in (*self.of_rule(name), *HOPS)
        }
        marks["backend"] = BACKENDS[backend]
        params = {k: values.get(f"model:{k}", value) for k, value in self.model.params.items()}
        return Setup(texts, system, fields, marks, seed, step, self.model, params)

    def left_to_model(self, before: Setup, after: Setup) -> Texts:
        """The opening texts of the controls whose values a change of `params` decides."""
        if not after.own_model or checks.same(before.params, after.params):
            return {}
        try:
            systems = [self.model.system_with(each.params) for each in (before, after)]
        except Exception:  # the run reports it
            return {}
        old, new = (
            {k: getattr(system, k) for k in HOPS}
            | {key(after.texts["rule"], k): v for k, v in rulebook.values(system.rule).items()}
            for system in systems
        )
        return {k: v for k, v in self.opening().items() if not checks.same(old.get(k), new.get(k))}

    def _add(self, rule: Any) -> str:
        if not (isinstance(rule, type) and issubclass(rule, FlipRule | LocalRule)):
            raise TypeError(
                f"each of rules must be a subclass of FlipRule or LocalRule, got {rule!r}"
            )
        name = rule.__name__
        while self.rules.setdefault(name, rule) is not rule:
            name += "′"
        return name

    def _add_model_params(self) -> list[str]:
        """Return the keys of the new controls. A slider for one of the page's own sets its span."""
        keys = []
        for name, field in self.model.controls.items():
            if name in self.model.params:
                keys.append(f"model:{name}")
                self.controls[keys[-1]] = field
            elif name in self.controls and field.span:
                self.controls[name] = dataclasses.replace(self.controls[name], span=field.span)
        if self.model.by_itself["initial"] == ITS_OWN:
            self.controls["initial"] = _list("initial", "Starting state", [ITS_OWN, *initial.NAMES])
        return keys

    def _hidden_fields(self, name: str) -> dict[str, Any]:
        """What the model gives its rule beyond the defaults, and no control can hold."""
        rule, hidden = self.model.by_itself["rule"], {}
        for field in rulebook.settable(rule).values():
            value, control = getattr(rule, field.name), self.controls.get(key(name, field.name))
            if not checks.same(value, rulebook.default(field)) and not _can_hold(control, value):
                hidden[field.name] = value
        self.fields[name] = [each for each in self.fields[name] if each.name not in hidden]
        return hidden

    def _own_preset(self, name: str) -> Preset:
        """The flock's ring under a user's rule. Defaults that the rule sets itself win."""
        texts = PRESETS["Flock"].texts | {"rule": name}
        for field in self.fields[name]:
            declared = rulebook.settable(self.rules[name])[field.name]
            if field.name != "beta" or rulebook.default(declared) is not dataclasses.MISSING:
                texts[key(name, field.name)] = field.default
        headings: Any = getattr(self.rules[name], "headings", None)
        is_local = issubclass(self.rules[name], LocalRule) and isinstance(headings, Mapping)
        if is_local and any(dlane for _, dlane in headings.values()):
            texts |= {"width": "50", "backend": "fast", "speed": "15"}
            return Preset("Your code, on a plane.", texts)
        return Preset("Your code, on the ring of the preset Flock. Does a band still form?", texts)

    def _model_preset(self, rule: str) -> Preset:
        """The flock's ring, but for what the user has chosen."""
        has, chosen = self.model.by_itself, self.model.chosen
        texts = PRESETS["Flock"].texts | {"rule": rule}
        texts |= {k: self.controls[k].spell(has[k]) for k in chosen & {*ON_RESET[:5], *HOPS}}
        for field in self.fields[rule]:
            texts[key(rule, field.name)] = field.spell(getattr(has["rule"], field.name))
        if "time_per_step" in chosen:
            texts["speed"] = f"{has['time_per_step'] * FRAMES_A_SECOND:.12g}"
        return Preset("Your model. Does a band still form?", texts)


def key(rule: str, field: str) -> str:
    """The key of the control for a rule's field."""
    return field if field in SHARED else f"{rule}.{field}"


def explain(error: Exception) -> str:
    """An error as a line for the page."""
    plain = type(error) in (ValueError, TypeError)
    return str(error) if plain else f"{type(error).__name__}: {error}"


def _in_the_pages_words(message: str) -> str:
    """The library names a keyword where it says what that must be."""
    message = re.sub(r"\w+(?= must )", lambda word: _ON_THE_PAGE.get(word[0], word[0]), message)
    return message.replace("Raise its width", "Raise Lanes")


def _can_hold(control: Field | None, value: Any) -> bool:
    try:
        return control is not None and checks.same(control.read(control.spell(value)), value)
    except ValueError:
        return False


def _rule(name: str, cls: type[Rule], fields: dict[str, Any]) -> Rule:
    try:
        return rulebook.build(cls, fields)
    except Exception as error:  # a user's __post_init__ may raise anything
        raise ValueError(f"{name}: {explain(error)}") from error


def _system(values: dict[str, Any], rule: Rule, backend: str) -> System:
    """It must be small enough to watch."""
    system = System(
        rule=rule, **{k: values[k] for k in ("sites", "width", "density", "walls", *HOPS)}
    )
    sizes = {"sites": system.sites * system.width, "particles": system.particles}
    for what, most in _SIZES[backend].items():
        if sizes[what] > most:
            agents = backend == "agents"
            lower = ["L", *["Lanes"] * (system.width > 1), *["ρ₀"] * (what == "particles")]
            raise ValueError(
                f"Too large for the {'agents' if agents else 'app'}: {sizes[what]:,.12g} {what}, "
                f"and the limit is {most:,}. Lower {' or '.join(lower)}, or "
                + ("use the fast engine." if agents else "use aim.simulate.")
            )
    if values["obstacles"] == "none":
        return system
    lane, x = np.indices((system.width, system.sites))
    radius = min(system.sites, system.width) / 8 if system.width > 1 else system.sites / 50
    disc = (x - system.sites // 2) ** 2 + (lane - system.width // 2) ** 2 <= radius**2
    return dataclasses.replace(system, obstacles=disc if system.width > 1 else disc[0])


def _time_per_step(system: System, backend: str, speed: float) -> float:
    """The time between frames. If the speed is out of reach, the picture still keeps moving."""
    step = float(f"{checks.real('speed', speed, 1e-3, 1e9) / FRAMES_A_SECOND:.12g}")
    flips = system.rule.omega0
    if backend == "agents" and isinstance(system.rule, LocalRule):  # they try at the bound
        flips = rulebook.max_rate(system.rule) * (len(spins_of(system)) - 1)
    rate = system.particles * (2 * system.D + 2 * rate_across(system) + flips)
    if rate * step > _EVENTS[backend]:
        step = float(f"{_EVENTS[backend] / rate:.1g}")
    if step < _SHORTEST:
        lower = "D or ω₀" if flips == system.rule.omega0 else "β, or use the fast engine"
        raise ValueError(f"Too fast to watch: {rate:.3g} events in a unit of time. Lower {lower}.")
    return step
