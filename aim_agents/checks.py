"""Checks of users' input. Each error names the parameter, its value and what is allowed."""

import difflib
import inspect
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aim_agents import memory

# One slash is enough, since Path collapses two. A scheme of one letter is a Windows drive.
_URL = re.compile(r"\s*([a-z][a-z0-9+.-]*::)*[a-z][a-z0-9+.-]+:[/\\]", re.IGNORECASE)
_NOT_THE_USERS = ("aim_agents", "mesa", "builtins", "typing", "dataclasses", "contextlib")
_HOMES = {
    "flip_rate": "a rule or a particle",
    "spin_on_arrival": "a rule",
    "hop_chance": "a rule",
    "hop": "a particle",
    "flip": "a particle",
}


def real(name: str, value: object, low: float = 0.0, high: float = math.inf) -> float:
    """Return `value` as a finite float between `low` and `high`, both included."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {value}")
    if not low <= number <= high:
        allowed = (
            f"be at least {low:g}" if high == math.inf else f"lie between {low:g} and {high:g}"
        )
        raise ValueError(f"{name} must {allowed}, got {value}")
    return number


def positive(name: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    number = real(name, value, low=-math.inf)
    if number <= 0:
        raise ValueError(f"{name} must be above 0, got {value}")
    return number


def whole(name: str, value: object, low: int = 0) -> int:
    """Return `value` as an int of at least `low`. A float such as 1e4 will do."""
    number = real(name, value, low)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def seed(name: str, value: object) -> int:
    """Return a seed as a plain int. Results keep one of over 63 bits as text, so that will do."""
    if isinstance(value, str) and value.isdecimal() and int(value) >= 2**63:
        value = int(value)
    return whole(name, value)


def generator_or_seed(name: str, value: object) -> Any:
    """Return a seed as a plain int. None and numpy's generators pass as they are."""
    generators = np.random.Generator | np.random.BitGenerator | np.random.SeedSequence
    return value if value is None or isinstance(value, generators) else seed(name, value)


def local_path(name: str, value: object) -> Path:
    """Return `value` as a path on this machine."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {value!r}")
    if _URL.match(text := os.fspath(value)):
        raise ValueError(
            f"{name} must be a path on this machine, got the URL {text!r}. Work in a local folder, "
            "and copy it to or from there. For a local folder of that name, give its full path."
        )
    return Path(value).expanduser()


def one_of(name: str, value: object, valid: Iterable[str]) -> str:
    """Return `value` if it is among the `valid` names."""
    names = list(valid)
    choices = ", ".join(names)
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {choices}, got {value!r}")
    if value not in names:
        by_lower_case = {each.lower(): each for each in names}
        close = difflib.get_close_matches(value.lower(), by_lower_case, n=1)
        hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
        raise ValueError(f"Unknown {name} {value!r}.{hint} Valid: {choices}.")
    return value


def fits_in_memory(size: float, what: str, way_out: str) -> None:
    """Refuse a job of `size` bytes that the machine has no room for."""
    if size > 2**26 and size > (free := memory.free()):
        raise ValueError(f"{what} needs {in_bytes(size)}, and {in_bytes(free)} is free. {way_out}")


def agents_fit(sites: int, particles: int, models: int = 1) -> None:
    """Refuse agent models that would not fit. Mesa takes about 1 kB a particle and 2 kB a site."""
    fits_in_memory(
        models * (1e3 * particles + 2e3 * sites),
        f"Making {models * particles:,} agents on {models * sites:,} sites",
        "Lower `sites` or `density`"
        + (" or `replicas`" * (models > 1))
        + ", or use the fast back end.",
    )


def in_bytes(size: float) -> str:
    """Spell a size: 1.6e12 is '1.6 TB'."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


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


def is_own(member: Any) -> bool:
    """Whether a function or a class is the user's, and not from this package or from Mesa."""
    return _is_users(getattr(member, "__module__", None) or "")


def spelling(cls: type, methods: Iterable[str], values: Iterable[str] = ()) -> None:
    """Warn of a member of a user's class that is nearly one that we look for, or is another's."""
    own = {name: member for each in users_classes(cls) for name, member in vars(each).items()}
    own = {name: member for name, member in own.items() if not name.startswith("_")}
    has_methods = any(map(inspect.isfunction, own.values()))
    for name, member in own.items():
        is_method = inspect.isfunction(member)
        if name in (*methods, *values):
            continue
        left_out = {_letters(k): k for k in (methods if is_method else values) if k not in own}
        # An own method may well read a value such as omega1, so that must have the very letters.
        likeness = 1.0 if has_methods and not is_method else 0.8
        if is_method and name in _HOMES:
            hint = f"It belongs on {_HOMES[name]}."
        elif close := difflib.get_close_matches(_letters(name), left_out, n=1, cutoff=likeness):
            hint = f"Did you mean {left_out[close[0]]}?"
        else:
            continue
        warn(
            f"{cls.__name__} defines {name}, which the model does not look for. {hint} "
            "If it is for your own use, begin its name with _."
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
