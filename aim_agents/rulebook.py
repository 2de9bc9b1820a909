"""Working with any rule: finding it, building it, and checking what it answers."""

import dataclasses
import functools
import inspect
import math
import numbers
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aim_agents import checks, rules, spins
from aim_agents.rules import FlipRule, LocalRule, Rule

__all__: list[str] = []

BUILT_IN: dict[str, type[Rule]] = {
    rule.__name__: rule
    for rule in (
        rules.Exponential,
        rules.Unbounded,
        rules.Glauber,
        rules.Metropolis,
        rules.InstantAlignment,
        rules.ZeroTemperatureLimit,
        rules.Crowded,
        rules.Potts,
        rules.TwoSpecies,
        rules.Neighbourhood,
    )
}
DEFAULT_BETA = 2.0
_HOOKS = {
    FlipRule: ("flip_rate", "spin_on_arrival", "hop_chance"),
    LocalRule: ("change_rate", "max_rate", "hop_chance"),
}
_ARGUMENTS = {
    kind: {hook: [*inspect.signature(getattr(kind, hook)).parameters][1:] for hook in hooks}
    for kind, hooks in _HOOKS.items()
}
_ABOUT_HOPS = ("hop_rate", "hop_probability", "hop_prob", "can_hop", "may_hop")
INSTANT_FLIPS = 100_000, 10  # the most in a row on one site: so many, and so many for each particle


def find(name: str) -> type[Rule]:
    """The rule class with a built-in name in any letter case, or at `my_rules.py:MyRule`."""
    if ":" in name:
        return load_class(name, Rule)
    by_lower_case = {each.lower(): each for each in BUILT_IN}
    name = by_lower_case.get(name.lower().replace("-", "").replace("_", ""), name)
    return BUILT_IN[checks.one_of("rule", name, [*BUILT_IN, "my_rules.py:MyRule"])]


def run_file(address: str) -> tuple[types.ModuleType, str, str]:
    """Run the user's file in `file.py:name`. Return it as a module, and the address's two parts."""
    file, _, name = address.rpartition(":")
    if not (path := Path(file).expanduser().resolve()).is_file():
        raise ValueError(f"No Python file {file!r} for {address!r}. Write it as file.py:Name.")
    module = sys.modules[f"_users_{path.stem}"] = types.ModuleType(f"_users_{path.stem}")
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # the file may import its neighbours
    try:
        # Not through import: its bytecode cache misses an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        raise ValueError(f"{file} failed to load: {type(error).__name__}: {error}") from error
    return module, file, name


def load_class(address: str, base: type) -> Any:
    """The subclass of `base` at `file.py:Name`."""
    module, file, name = run_file(address)
    found = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, base) and value not in (base, *_HOOKS)
    }
    wanted = "FlipRule or LocalRule" if base is Rule else base.__name__
    if not found:
        raise ValueError(f"{file} defines no subclass of {wanted}, so no {name!r}.")
    return found[checks.one_of(f"{wanted} in {file}:", name, found)]


def load_function(address: str) -> tuple[str, Any]:
    """The name in `file.py:name`, and the function that has it."""
    module, file, name = run_file(address)
    found = [key for key, value in vars(module).items() if callable(value)]
    return name, getattr(module, checks.one_of(f"function in {file}:", name, found))


def to_record(word: str) -> Any:
    """What `record` takes for a variable's name, or for `file.py:name`."""
    return dict([load_function(word)]) if ":" in word else word


def settable(rule: Rule | type[Rule]) -> dict[str, dataclasses.Field[Any]]:
    """The fields that the rule's constructor takes."""
    return {field.name: field for field in dataclasses.fields(rule) if field.init}


def default(field: dataclasses.Field[Any]) -> Any:
    """A field's default, or `dataclasses.MISSING`, of which cloudpickle makes copies."""
    missing = type(dataclasses.MISSING)
    if not isinstance(field.default, missing):
        return field.default
    factory: Any = field.default_factory
    return dataclasses.MISSING if isinstance(factory, missing) else factory()


def values(rule: Rule) -> dict[str, Any]:
    """The keywords that would build this rule again."""
    return {name: getattr(rule, name) for name in settable(rule)}


def build(rule_class: type[Rule], given: Mapping[str, Any]) -> Rule:
    """Make a rule from the `given` fields. β is 2 unless it is given or the class has a default."""
    if not (isinstance(rule_class, type) and issubclass(rule_class, Rule)):
        raise TypeError(
            f"rule_class must be a subclass of FlipRule or LocalRule, got {rule_class!r}"
        )
    fields = settable(rule_class)
    for name in given:
        if name in ("beta", "omega0") and name not in fields:
            raise ValueError(f"{rule_class.__name__} takes no {name}, got {given[name]}")
        checks.one_of(f"field of {rule_class.__name__}:", name, fields)
    if "beta" in fields and default(fields["beta"]) is dataclasses.MISSING:
        given = {"beta": DEFAULT_BETA, **given}
    return rule_class(**given)


def build_with_any_of(rule_class: type[Rule], **offered: Any) -> Rule:
    """Make a rule from those of the `offered` fields that it has and that are not None."""
    fields = settable(rule_class) if dataclasses.is_dataclass(rule_class) else {}
    return build(rule_class, {k: v for k, v in offered.items() if v is not None and k in fields})


def lost_in_rebuilding(rule: Rule) -> str:
    """What to say if the rule holds more than `build` can give it again. Else empty text."""
    cls = type(rule)
    named = (p for p in inspect.signature(cls).parameters.values() if "*" not in str(p)[0])
    lost = [each.name for each in named if each.name not in settable(rule)] or [
        name
        for name in sorted(vars(rule).keys() - vars(build(cls, values(rule))).keys())
        if name[0] != "_" and not isinstance(getattr(cls, name, None), functools.cached_property)
    ]
    if not lost:
        return ""
    return (
        f"A {cls.__name__} with other fields loses its {lost[0]}, which is not a dataclass field. "
        f"Write `{lost[0]}: float` under @dataclass(frozen=True), and no __init__."
    )


def check(rule: object) -> Rule:
    """Return `rule` if it is a usable rule."""
    if isinstance(rule, type) and issubclass(rule, Rule):
        raise TypeError(f"rule must be an instance, got the class {rule.__name__}: call it first")
    if not isinstance(rule, FlipRule | LocalRule):
        raise TypeError(
            f"rule must be a FlipRule such as Exponential(beta=2), or a LocalRule, got {rule!r}"
        )
    kind: Any = LocalRule if (is_local := isinstance(rule, LocalRule)) else FlipRule
    if type(rule) not in BUILT_IN.values():
        checks.spelling(type(rule), _HOOKS[kind], ("beta", "omega0", *["headings"] * is_local))
        _check_fields(rule)
        _check_hooks(rule)
    for hook in _HOOKS[kind][: 1 + is_local]:
        if getattr(rule, hook, None) == getattr(kind, hook).__get__(rule):
            call = f"{hook}({', '.join(['self', *_ARGUMENTS[kind][hook]])})"
            raise TypeError(f"rule {type(rule).__name__} must define {call}")
    Rule.__post_init__(rule)  # a subclass's own __post_init__ may not have called it
    if isinstance(rule, LocalRule):
        max_rate(rule)
    return rule


def spins_of(rule: Rule) -> spins.Spins:
    """The spins that the rule has. A `FlipRule` has the usual ones, whatever its fields."""
    if not isinstance(rule, LocalRule):
        return spins.USUAL
    return spins.checked(f"{type(rule).__name__}.headings", rule.headings)


def max_rate(rule: LocalRule) -> float:
    """The rule's bound, checked."""
    name = type(rule).__name__
    if not callable(rule.max_rate):
        raise TypeError(f"{name}.max_rate must be a method, got {rule.max_rate!r:.80}")
    try:
        bound = rule.max_rate()
    except Exception as error:
        raise ValueError(f"{name}.max_rate() raised {type(error).__name__}: {error}") from error
    if not (is_rate(bound) and bound < 1e100):
        raise ValueError(f"{name}.max_rate() must be a finite number from 0 on, got {bound!r:.80}")
    return float(bound)


def _arguments(rule: Rule) -> dict[str, list[str]]:
    return _ARGUMENTS[LocalRule if isinstance(rule, LocalRule) else FlipRule]


def _check_fields(rule: Rule) -> None:
    """Warn of values in a rule's class that its dataclass fields hide."""
    cls, fields = type(rule), {field.name: field for field in dataclasses.fields(rule)}
    for name, field in fields.items():
        owner = next((each for each in cls.__mro__ if name in vars(each)), None)
        value = getattr(owner, name, field.default)
        if checks.same(value, field.default) or owner is LocalRule or hasattr(value, "__get__"):
            continue
        if owner and not checks.same(value, getattr(rule, name)):
            checks.warn(
                f"{owner.__name__} sets {name} = {value!r}, but that is not a dataclass field, so "
                f"the rule has {name} = {getattr(rule, name)!r}. Write `{name}: "
                f"{type(value).__name__} = {value!r}` in the rule, under @dataclass(frozen=True)."
            )


def _check_hooks(rule: Rule) -> None:
    """Arguments go by position, so names in another order would change the physics in silence."""
    cls = type(rule)
    if isinstance(rule, LocalRule) and isinstance(getattr(rule, "heading", None), Mapping):
        checks.warn(f"{cls.__name__}.heading is never used. Did you mean headings?")
    if isinstance(rule, LocalRule) and hasattr(rule, "spin_on_arrival"):
        checks.warn(f"{cls.__name__}.spin_on_arrival is never used: only a FlipRule has it.")
    for hook, arguments in _arguments(rule).items():
        if fault := checks.misplaced(getattr(rule, hook), arguments):
            if hook not in ("flip_rate", "spin_on_arrival"):
                raise ValueError(f"{cls.__name__}.{hook} {fault}")
            checks.warn(f"{cls.__name__}.{hook} {fault}")  # the release ran these


def takes_its_arguments(rule: Rule) -> bool:
    """Whether its methods can be called as the model calls them."""
    try:
        for hook, arguments in _arguments(rule).items():
            if inspect.ismethod(method := getattr(rule, hook)):
                inspect.signature(method, follow_wrapped=False).bind(*arguments)
    except TypeError:
        return False
    return True


def changes_arrivals(rule: FlipRule) -> bool:
    """Whether the rule has its own `spin_on_arrival`."""
    return type(rule).spin_on_arrival is not FlipRule.spin_on_arrival


def hinders_hops(rule: Any) -> bool:
    """Whether the rule has its own method `hop_chance`. A field of that name is just a field."""
    is_field = "hop_chance" in rule.__dataclass_fields__
    own = type(rule).hop_chance
    return not is_field and own not in (FlipRule.hop_chance, LocalRule.hop_chance) and callable(own)


@functools.lru_cache(maxsize=64)
def decides_hops(cls: Any) -> bool:
    """Whether a hop may have to ask a rule of this class. The agents want to know at each hop."""
    hooks = cls.hop_chance, cls.spin_on_arrival
    return hooks != (FlipRule.hop_chance, FlipRule.spin_on_arrival)


def unread_about_hops(rule: Any) -> str:
    """A member that seems meant to hinder hops, and that only a user's particle could read."""
    if hinders_hops(rule):
        return ""
    if "hop_chance" in rule.__dataclass_fields__ or not callable(rule.hop_chance):
        return "hop_chance"
    return next((name for name in _ABOUT_HOPS if callable(getattr(rule, name, None))), "")


def source(cls: type) -> str:
    """The source of a user's class and of its bases outside this package, where Python has it."""
    parts = []
    for each in reversed(checks.users_classes(cls)):
        try:
            parts.append(inspect.getsource(each))
        except (OSError, TypeError):
            parts.append(_source_of_methods(each))
    return "\n".join(parts)


def _source_of_methods(cls: type) -> str:
    """In a notebook, Python finds the source of functions but not that of classes."""
    lines = [f"class {cls.__name__}:\n"]
    for member in vars(cls).values():
        try:
            if inspect.isfunction(member) and not member.__name__.startswith("__"):
                lines.append(inspect.getsource(member))
        except OSError:
            lines.append(f"    # {member.__name__}: no source\n")
    return "".join(lines)


def is_rate(rate: Any) -> bool:
    """Whether this is a number from 0 to infinity. That of `np.where` is a 0-d array."""
    rate = rate[()] if type(rate) is np.ndarray else rate
    is_number = type(rate) is float or isinstance(rate, numbers.Real | np.bool_)
    return is_number and rate >= 0


def as_float(rate: Any) -> float:
    """A whole number too large for a float is an infinite rate."""
    try:
        return float(rate)
    except OverflowError:
        return math.inf


def flip_rate(rule: FlipRule, spin: int, m: int, rho: int) -> float:
    """The rule's flip rate, checked."""
    try:  # written out, since a rule in Python is asked millions of times
        rate = rule.flip_rate(spin, m, rho)
    except Exception as error:
        raise _raised(error, rule, "flip_rate", spin, m, rho) from error
    if type(rate) is float and rate >= 0:
        return rate
    if not is_rate(rate):
        raise ValueError(
            f"{_call(rule, 'flip_rate', spin, m, rho)} returned {rate!r}. "
            "A rate must be a number from 0 to math.inf."
        )
    return as_float(rate)


def spin_on_arrival(rule: FlipRule, spin: int, m: int, rho: int) -> int:
    """The spin that the rule lands a particle with, checked."""
    landed = _ask(rule, "spin_on_arrival", spin, m, rho)
    if landed not in (1, -1):
        raise ValueError(
            f"{_call(rule, 'spin_on_arrival', spin, m, rho)} returned {landed!r}, not +1 or -1."
        )
    return int(landed)


def hop_chance(rule: FlipRule, *state: int) -> float:
    """The chance of a hop, checked, of a rule that `hinders_hops`. `state` is its six arguments."""
    try:  # written out, like `flip_rate`
        chance = rule.hop_chance(*state)  # type: ignore[attr-defined]
    except Exception as error:
        raise _raised(error, rule, "hop_chance", *state) from error
    if type(chance) is float and 0 <= chance <= 1:
        return chance
    if not (is_rate(chance) and chance <= 1):
        raise ValueError(
            f"{_call(rule, 'hop_chance', *state)} returned {chance!r:.80}. "
            "A chance must be a number from 0 to 1. For faster hops, raise D."
        )
    return float(chance)


def check_that_flips_end(rule: FlipRule, flips: int, m: int, rho: int) -> None:
    """Refuse so many instant flips in a row, on a site of `rho` particles, if they are too many."""
    if flips >= INSTANT_FLIPS[0] + INSTANT_FLIPS[1] * rho:
        raise endless_flips(rule, m, rho)


def endless_flips(rule: FlipRule, m: int, rho: int) -> ValueError:
    """The error for infinite rates that never let a site come to rest."""
    return ValueError(
        f"The instant flips never end on a site with m={m}, rho={rho}: "
        f"{type(rule).__name__}.flip_rate stays infinite for some particle after every flip."
    )


def _ask(rule: FlipRule, method: str, *state: int) -> Any:
    try:
        return getattr(rule, method)(*state)
    except Exception as error:
        raise _raised(error, rule, method, *state) from error


def _raised(error: Exception, rule: FlipRule, method: str, *state: int) -> ValueError:
    overflow = isinstance(error, OverflowError)
    return ValueError(
        f"{_call(rule, method, *state)} raised {type(error).__name__}: {error}."
        + (" Use aim_agents.rules.exp, which does not overflow." if overflow else "")
    )


def _call(rule: FlipRule, method: str, spin: int, *state: int) -> str:
    names = _ARGUMENTS[FlipRule][method][1:]
    rest = ", ".join(f"{name}={value}" for name, value in zip(names, state, strict=True))
    return f"{rule!r:.200}.{method}(spin={spin:+d}, {rest})"
