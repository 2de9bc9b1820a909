"""Checks of users' input. Each error names the parameter, its value and what is allowed."""

import difflib
import math
import numbers
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

# One slash is enough, since Path collapses two. A scheme of one letter is a Windows drive.
_URL = re.compile(r"\s*([a-z][a-z0-9+.-]*::)*[a-z][a-z0-9+.-]+:[/\\]", re.IGNORECASE)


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
    if size > 2**26 and size > (free := psutil.virtual_memory().available):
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
