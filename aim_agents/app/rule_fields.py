"""The fields of a rule as controls: which are shown, and how their text is read."""

import ast
import dataclasses
import inspect
import numbers
from dataclasses import dataclass
from typing import Any

from aim_agents import rulebook
from aim_agents.rules import FlipRule

SHARED = {"beta": "β", "omega0": "ω₀"}  # these keep their values when the rule changes
_KINDS = {kind.__name__: kind for kind in (bool, int, float, str)}
_PROBES = [
    (s, m, rho) for rho in (1, 2, 3, 8, 41) for m in range(-rho, rho + 1, 2) for s in (1, -1)
]


@dataclass(frozen=True)
class Field:
    """A value that is typed as text. Its `kind` is bool, int, float, str, or object: a literal."""

    name: str
    label: str
    kind: type
    default: str = ""

    def read(self, text: str) -> Any:
        """The value that the text spells."""
        if self.kind is str:
            return text
        try:
            if self.kind not in (int, float):
                return ast.literal_eval(text.strip())
            number = float(text)
            if self.kind is float:
                return number
            if number.is_integer():
                return int(text) if text.strip().isdecimal() else int(number)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            pass
        wanted = {int: "a whole number", float: "a number"}.get(self.kind, "a Python literal")
        raise ValueError(f"{self.name} must be {wanted}, got {text!r:.60}")


def fields_of(rule: type[FlipRule]) -> list[Field]:
    """The fields that get a control. The others keep their defaults."""
    found = (_field(each) for each in rulebook.settable(rule).values())
    return [each for each in found if each and not _ignores(rule, each.name)]


def equation_of(rule: type[FlipRule]) -> str:
    """The first paragraph of the rule's docstring, or else the source of its `flip_rate`."""
    text = inspect.cleandoc(rule.__doc__ or "")
    if text and not text.startswith(f"{rule.__name__}("):  # a dataclass makes up one like this
        return " ".join(text.partition("\n\n")[0].replace("`", "").split())
    try:
        return inspect.cleandoc("\n" + inspect.getsource(rule.flip_rate))
    except (OSError, TypeError):
        return f"W = {rule.__name__}.flip_rate(s, m, ρ)"


def _field(field: dataclasses.Field[Any]) -> Field | None:
    declared = _KINDS.get(getattr(field.type, "__name__", str(field.type)))
    if field.default is not dataclasses.MISSING:
        value = field.default
    elif field.default_factory is not dataclasses.MISSING:
        value = field.default_factory()
    else:
        value = rulebook.DEFAULT_BETA if field.name == "beta" else (declared or float)(1)
    label = SHARED.get(field.name, field.name)
    if type(value) in (bool, str):
        return Field(field.name, label, type(value), str(value))
    if isinstance(value, numbers.Real):
        whole = isinstance(value, numbers.Integral) and declared is not float
        return Field(field.name, label, int if whole else float, str(value))
    literal = Field(field.name, label, object, repr(value))
    try:
        literal.read(literal.default)
    except ValueError:
        return None
    return literal


def _ignores(rule: type[FlipRule], name: str) -> bool:
    """Whether the rule inherits β or ω₀, never mentions it, and answers the same without it."""
    if name not in SHARED or f".{name}" in rulebook.source(rule):
        return False
    try:
        one, other = (rulebook.build(rule, {name: value}) for value in (0.7, 1.9))
        return all(
            one.flip_rate(*state) == other.flip_rate(*state)
            and one.spin_on_arrival(*state) == other.spin_on_arrival(*state)
            for state in _PROBES
            if state[0] * state[1] > -state[2]
        )
    except Exception:  # the run reports it, if a site gets to that state
        return False
