"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.ccallback import CFunc

from fast.cache import cache_for

# Kernels allocate nothing, so numba's reference counting (_nrt) is off: it slows hot loops.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_OUTER: dict[str, Any] = {"no_cfunc_wrapper": True, **_OPTIONS}
_INNER = {"no_cpython_wrapper": True, **_OUTER}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]
_KEPT: list[Any] = []  # two threads may both compile a loop, and each address must stay good


def kernel(function: Callable[..., Any], variant: object = "") -> Any:
    """Compile a function that Python calls."""
    compiled: Any = numba.njit(**_OUTER)(_named(function, variant))
    compiled._cache = cache_for(function)
    return compiled


def loop(function: Callable[..., Any], arguments: tuple[Any, ...], variant: object = "") -> int:
    """Compile a function now, and return the address by which kernels `call` it."""
    compiled: Any = CFunc(_named(function, variant), (arguments, numba.int64), {}, dict(_OPTIONS))
    compiled._cache = cache_for(function)
    compiled.compile()
    _KEPT.append(compiled)
    return compiled.address


def _named(function: Callable[..., Any], variant: object) -> Callable[..., Any]:
    """numba's cache misses changes to callees in other files. This name changes with them."""
    function.__qualname__ = f"{function.__name__}{variant}_{_DIGEST}"
    return function


def part(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call.

    It is compiled once more for each literal argument, so a large one is given `int64(...)`.
    """
    return numba.njit(forceinline=False, **_INNER)(function)  # or it inherits its caller's choice


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function into each of its callers."""
    return numba.njit(forceinline=True, **_INNER)(function)
