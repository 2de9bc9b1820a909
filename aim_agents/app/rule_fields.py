"""The fields of a rule as controls: which are shown, and how far their sliders go."""

import dataclasses
import inspect
import itertools
import math
import numbers
from typing import Any

from aim_agents import rulebook
from aim_agents.app.chart_axes import round_up
from aim_agents.app.fields import Field
from aim_agents.rules import Crowded, FlipRule

# These keep their values when the rule changes.
SHARED = {
    "beta": Field("beta", "β", float, meaning="inverse temperature", span=(0, 8, 0.1)),
    "omega0": Field("omega0", "ω₀", float, meaning="flip rate", span=(0, 4, 0.1)),
}
_CAPACITY = Field("capacity", "capacity", float, meaning="of a site", span=(1, 40, 1))
_KINDS = {kind.__name__: kind for kind in (bool, int, float, str)}
_PROBES = [
    (s, m, rho) for rho in (1, 2, 3, 8, 41) for m in range(-rho, rho + 1, 2) for s in (1, -1)
]


def fields_of(rule: type[FlipRule]) -> list[Field]:
    """The fields that get a control. The others keep their defaults."""
    known = SHARED | ({"capacity": _CAPACITY} if issubclass(rule, Crowded) else {})
    made = (_field(each, known.get(each.name)) for each in rulebook.settable(rule).values())
    found = [each for each in made if each]
    return [each for each in found if not _ignores(rule, each.name, found)]


def equation_of(rule: type[FlipRule]) -> str:
    """The first paragraph of the rule's docstring, or else the source of its `flip_rate`."""
    text = inspect.cleandoc(rule.__doc__ or "")
    if text and not text.startswith(f"{rule.__name__}("):  # a dataclass makes up one like this
        return " ".join(text.partition("\n\n")[0].replace("`", "").split())
    try:
        return inspect.cleandoc("\n" + inspect.getsource(rule.flip_rate))
    except (OSError, TypeError):
        return f"W = {rule.__name__}.flip_rate(s, m, ρ)"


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


def _ignores(rule: type[FlipRule], name: str, fields: list[Field]) -> bool:
    """Whether the rule inherits β or ω₀, never mentions it, and answers the same without it."""
    if name not in SHARED or f".{name}" in rulebook.source(rule):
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
