"""The values that controls hold: how their text is read, and which of them a rule has."""

import ast
import dataclasses
import inspect
import itertools
import math
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from mesa.visualization import Slider

from aim_agents import checks, rulebook
from aim_agents.app.charts import round_up
from aim_agents.rules import Crowded, FlipRule, Rule, TwoSpecies

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Field:
    """A value held as text. Its `kind` is bool, int, float, str, or object: a literal.

    Attributes:
        meaning: A few words that follow the label.
        span: The two ends and the step of its slider. A value beyond them can be typed.
        choices: The value of each text, if it is picked from a list.
        if_empty: What an empty box means, if it may be empty. Its value is then None.
    """

    name: str
    label: str
    kind: type
    default: str = ""
    meaning: str = ""
    span: tuple[float, float, float] | None = None
    choices: dict[str, Any] | None = None
    if_empty: str = ""

    def read(self, text: str) -> Any:
        """The value that the text spells. A number may have a decimal comma."""
        if self.choices:
            return self.choices[text]
        if self.kind is str:
            return text
        if not (text := text.strip()) and self.if_empty:
            return None
        if self.kind in (int, float) and _THOUSANDS.fullmatch(text):
            either = f"{text.replace(',', '')} or {text.replace(',', '.')}"
            raise ValueError(f"{self.label} = {text} could mean {either}. Type one of those.")
        try:
            if self.kind not in (int, float):
                return ast.literal_eval(text)
            number = float(text.replace(",", ".").replace("−", "-"))
            if self.kind is float:
                return number
            if number.is_integer():
                return int(text) if text.isdecimal() else int(number)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            pass
        wanted = {int: "a whole number", float: "a number"}.get(self.kind, "a Python literal")
        raise ValueError(f"{self.label} must be {wanted}, got {text!r:.60}")

    def spell(self, value: Any) -> str:
        """The shortest text that `read` gives this value for."""
        if value is None and self.if_empty:
            return ""
        text = repr(value) if self.kind is object else str(value)
        return text.removesuffix(".0") if self.kind is float else text


# These keep their values when the rule changes.
SHARED = {
    "beta": Field("beta", "β", float, meaning="inverse temperature", span=(0, 8, 0.1)),
    "omega0": Field("omega0", "ω₀", float, meaning="flip rate", span=(0, 4, 0.1)),
}
_OF_BUILT_IN = (
    (Crowded, Field("capacity", "capacity", float, meaning="of a site", span=(1, 40, 1))),
    (TwoSpecies, Field("J_AB", "J_AB", float, meaning="A aligns with B", span=(-2, 2, 0.1))),
    (TwoSpecies, Field("J_BA", "J_BA", float, meaning="B aligns with A", span=(-2, 2, 0.1))),
)
_SLIDER = ("value", "min", "max")
_MESAS: dict[str, tuple[str, ...]] = {
    "SliderInt": _SLIDER,
    "SliderFloat": _SLIDER,
    "Select": ("values",),
}  # what each needs
_MESAS |= {"Checkbox": (), "InputText": ()}
_KINDS = {kind.__name__: kind for kind in (bool, int, float, str)}
_PROBES = [
    (s, m, rho) for rho in (1, 2, 3, 8, 41) for m in range(-rho, rho + 1, 2) for s in (1, -1)
]


def fields_of(rule: type[Rule]) -> list[Field]:
    """The fields that get a control. The others keep their defaults."""
    known = SHARED | {each.name: each for cls, each in _OF_BUILT_IN if issubclass(rule, cls)}
    made = (_field(each, known.get(each.name)) for each in rulebook.settable(rule).values())
    found = [each for each in made if each]
    return [each for each in found if not _ignores(rule, each.name, found)]


def equation_of(rule: type[Rule]) -> str:
    """The first paragraph of the rule's docstring, or else the source of its rate."""
    text = inspect.cleandoc(rule.__doc__ or "")
    if text and not text.startswith(f"{rule.__name__}("):  # a dataclass makes up one like this
        return " ".join(text.partition("\n\n")[0].replace("`", "").split())
    rate = "flip_rate" if issubclass(rule, FlipRule) else "change_rate"
    try:
        return inspect.cleandoc("\n" + inspect.getsource(getattr(rule, rate)))
    except (OSError, TypeError):
        return f"W = {rule.__name__}.{rate}(…)"


def _field(field: dataclasses.Field[Any], known: Field | None) -> Field | None:
    declared = _KINDS.get(getattr(field.type, "__name__", str(field.type)))
    if (value := rulebook.default(field)) is dataclasses.MISSING:
        value = rulebook.DEFAULT_BETA if field.name == "beta" else (declared or float)(1)
    name = field.name
    if type(value) in (bool, str):
        return Field(name, name, type(value), str(value))
    if isinstance(value, numbers.Real):
        kind = int if isinstance(value, numbers.Integral) and declared is not float else float
        text = str(value).removesuffix(".0")
        if known:
            return dataclasses.replace(known, default=text)
        return Field(name, name, kind, text, span=_span(rulebook.as_float(value), kind))
    literal = Field(name, name, object, repr(value))
    try:
        literal.read(literal.default)
    except ValueError:
        return None
    return literal


def _span(default: float, kind: type) -> tuple[float, float, float]:
    """To about four times the default, and to both sides of 0 unless the default is above it."""
    size = abs(default) if 1e-100 < abs(default) < 1e100 else 0.25
    unit = 10.0 ** math.floor(math.log10(size))
    high, step = float(f"{round_up(4 * size / unit) * unit:.3g}"), float(f"{unit / 10:.3g}")
    if kind is int:
        high, step = max(high, 10), max(step, 1)
    return 0 if default > 0 else -high, high, step


def _ignores(rule: type[Rule], name: str, fields: list[Field]) -> bool:
    """Whether the rule inherits β or ω₀, never mentions it, and answers the same without it."""
    if name not in SHARED or not issubclass(rule, FlipRule) or f".{name}" in rulebook.source(rule):
        return False
    try:
        given = {field.name: field.read(field.default) for field in fields}
        built: list[Any] = [rulebook.build(rule, given | {name: x}) for x in (0.7, 1.9)]
        return _answers(built[0]) == _answers(built[1])
    except Exception:  # the run reports it, if a site gets to that state
        return False


def _answers(rule: FlipRule) -> list[float]:
    sites = [(spin, m, rho) for spin, m, rho in _PROBES if spin * m > -rho]
    answers = [ask(*site) for site in sites for ask in (rule.flip_rate, rule.spin_on_arrival)]
    if rulebook.hinders_hops(rule):
        hops = itertools.product(sites, (-1, 0, 1), ((0, 0), (1, 1), (-2, 4)))
        answers += [rule.hop_chance(s, step, m, rho, *there) for (s, m, rho), step, there in hops]
    return answers


def of_mesa(name: str, given: Any) -> Field | None:
    """The control for an entry of Mesa's `model_params`, or None if that is a fixed value."""
    if isinstance(given, Slider):
        given = vars(given) | {"type": "SliderFloat" if given.is_float_slider else "SliderInt"}
    if not (isinstance(given, dict) and "type" in given):
        return None
    kind = checks.one_of(f"type of model_params[{name!r}]:", given["type"], _MESAS)
    if missing := [each for each in _MESAS[kind] if given.get(each) is None]:
        raise ValueError(f"model_params[{name!r}] is a {kind}, and needs a {missing[0]!r}.")
    label, value = str(given.get("label") or name), given.get("value")
    if kind == "Select":
        values = [*given["values"]] + [value] * (value not in given["values"])
        texts = [getattr(each, "__name__", str(each)) for each in values]
        choices = dict(zip(texts, values, strict=True))
        return Field(name, label, object, texts[values.index(value)], choices=choices)
    if kind == "Checkbox":
        return Field(name, label, bool, str(bool(value)))
    if kind == "InputText":
        is_number = isinstance(value, numbers.Real)
        text = "" if value is None else str(value)
        return Field(name, label, type(np.array(value).item()) if is_number else str, text)
    low, high, number = given["min"], given["max"], int if kind == "SliderInt" else float
    step = given.get("step") or (1 if number is int else 0.1)
    span = float(low), float(high), float(step)
    return Field(name, label, number, str(value).removesuffix(".0"), span=span)
