"""Warnings about what a user wrote and nothing would read. Each says what to write instead."""

import dataclasses
import difflib
import inspect
import itertools
import re
import sys
import traceback
import types
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

_NOT_THE_USERS = ("aim_agents", "mesa", "builtins", "typing", "dataclasses")
_HOMES = {
    "flip_rate": "a rule or a particle",
    "spin_on_arrival": "a rule",
    "hop_chance": "a rule",
    "hop": "a particle",
    "flip": "a particle",
}


def warn(message: str) -> None:
    """Warn at the line of the user's program that led here."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        not _is_users(frame.f_globals.get("__name__", "")) or frame.f_code.co_name == "__init__"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def users_classes(cls: type) -> list[type]:
    """The class and those of its bases that are not from this package or from Mesa."""
    return [each for each in cls.__mro__ if _is_users(each.__module__)]


def names_in(member: Any) -> Iterator[str]:
    """The attributes and globals that a method or a property mentions."""
    for holder in ("fget", "func", "__func__", "__wrapped__"):
        member = getattr(member, holder, member)
    code = getattr(member, "__code__", member)
    if isinstance(code, types.CodeType):
        yield from code.co_names
        for constant in code.co_consts:
            yield from names_in(constant)


def check_members(
    cls: type, methods: Iterable[str], values: Iterable[str] = (), callers: Iterable[type] = ()
) -> None:
    """Warn of a member that nothing uses: a hook of another class, or nearly one of this class."""
    own = {name: member for each in users_classes(cls) for name, member in vars(each).items()}
    used = {
        mention
        for caller in (cls, *callers)
        for each in users_classes(caller)
        for name, member in vars(each).items()
        for mention in names_in(member)
        if mention != name or caller is not cls
    }
    for name, member in own.items():
        known = methods if inspect.isfunction(member) else values
        if name in used or name in known or name.startswith("__"):
            continue
        unused = f"{cls.__name__} defines {name}, which is never used."
        left_out = {_letters(each): each for each in known if each not in own}
        if name in _HOMES and known is methods:
            warn(f"{unused} It belongs on {_HOMES[name]}.")
        elif close := difflib.get_close_matches(_letters(name), left_out, n=1, cutoff=0.8):
            warn(f"{unused} Did you mean {left_out[close[0]]}?")


def program_mentions(word: str) -> bool:
    """Whether a function of the user's that is running has this word, as text or as a name."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    codes = (f.f_code for f in frames if _is_users(f.f_globals.get("__name__", "")))
    return any(word in (*code.co_consts, *code.co_names) for code in itertools.islice(codes, 2))


def check_fields(rule: Any) -> None:
    """Warn of values in a rule's class that its dataclass fields hide."""
    cls, fields = type(rule), {field.name: field for field in dataclasses.fields(rule)}
    for name, field in fields.items():
        owner = next((each for each in cls.__mro__ if name in vars(each)), None)
        value = getattr(owner, name, field.default)
        if value is field.default or hasattr(value, "__get__"):
            continue
        if owner and not same(value, getattr(rule, name)):
            warn(
                f"{owner.__name__} sets {name} = {value!r}, but that is not a dataclass field, so "
                f"the rule has {name} = {getattr(rule, name)!r}. Write `{name}: "
                f"{type(value).__name__} = {value!r}` in the rule, under @dataclass(frozen=True)."
            )


def misplaced(function: Any, given: Sequence[str]) -> str:
    """What to say if a function names one of the `given` arguments in another's place. Else ""."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ""
    own = [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    pairs = zip(own, given, strict=False)
    if len(own) < len(given) or not any(name in given and name != gets for name, gets in pairs):
        return ""
    return f"takes ({', '.join(own)}), but is given ({', '.join(given)}). Write them in that order."


def same(one: Any, other: Any) -> bool:
    """Whether two values are known to be equal. Arrays have no such answer."""
    try:
        return one is other or bool(one == other)
    except ValueError:
        return False


def _letters(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


def _is_users(module: str) -> bool:
    return module.partition(".")[0] not in _NOT_THE_USERS
