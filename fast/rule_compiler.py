"""Turns the methods of a Python rule into the C function that `fast.rates` calls.

The rule's numbers are passed in a record that stands in for `self`, so another β compiles nothing.
The plain Python functions that a method calls are compiled with it.
"""

import ctypes
import functools
import inspect
import re
import threading
import types
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numba
import numpy as np

from fast.machine import float64s, intrinsic

SIGNATURE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)
_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_LOCK = threading.Lock()


class Compiled(NamedTuple):
    """A C function, and the record of fields to call it with."""

    function: Any
    fields: np.ndarray


def compile_rule(rule: Any, arrivals: bool) -> Compiled | str:
    """The compiled rule, or the reason why there is none."""
    methods = [rule.flip_rate, rule.spin_on_arrival] if arrivals else [rule.flip_rate]
    if not all(inspect.ismethod(each) and inspect.isfunction(each.__func__) for each in methods):
        return "it is not a plain method."
    functions = tuple(each.__func__ for each in methods)
    fields = _fields(rule, functions)
    with _LOCK:
        function = _compile(functions, fields.dtype, _frozen(functions, ()))
    return function if isinstance(function, str) else Compiled(function, fields)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _fields(rule: Any, functions: tuple[Any, ...]) -> np.ndarray:
    """A record of the rule's numeric attributes that the functions mention."""
    found: dict[str, Any] = {}
    for name in sorted({name for each in functions for name in _names(each.__code__)}):
        try:
            value = np.asarray(getattr(rule, name))
        except Exception:  # not an attribute, or not a number: numba says so if it is needed
            continue
        if value.ndim == 0 and value.dtype.kind in "bif":
            found[name] = value
    kinds = {"b": "?", "i": "i8", "f": "f8"}
    layout = [(name, kinds[value.dtype.kind]) for name, value in found.items()]
    return np.array([(0, *found.values())], np.dtype([("_", "i8"), *layout], align=True))


def _outside(function: Any) -> dict[str, Any]:
    """The globals and closure variables that the function refers to."""
    scope = function.__globals__
    found = {name: scope[name] for name in _names(function.__code__) if name in scope}
    return found | inspect.getclosurevars(function).nonlocals  # type: ignore[operator]


def _frozen(value: Any, seen: tuple[Any, ...], names: tuple[str, ...] = ()) -> Any:
    """A key that changes with anything that numba would freeze into the compiled code."""
    if any(value is each for each in seen):
        return None
    if inspect.isfunction(value):
        outside, names = tuple(_outside(value).values()), tuple(_names(value.__code__))
        return value.__code__, _frozen((outside, value.__defaults__), (*seen, value), names)
    if isinstance(value, tuple):
        return tuple(_frozen(each, seen, names) for each in value)
    if inspect.ismodule(value):
        used = tuple(vars(value)[name] for name in names if name in vars(value))
        return value, _frozen(used, (*seen, value), names)
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, hash(value.tobytes())
    return repr(value) if np.isscalar(value) else id(value)


def _with_callees(function: Any, seen: tuple[Any, ...] = ()) -> Any:
    """A jitted copy of the function that calls jitted copies of the functions that it uses."""

    def jitted(value: Any, name: str = "") -> Any:
        if inspect.isfunction(value) and value not in (*seen, function):
            library = (value.__module__ or "").partition(".")[0] in ("numpy", "numba")
            return value if library else _with_callees(value, (*seen, function))
        if inspect.ismodule(value) and name not in ("math", "numpy", "numba") and value not in seen:
            return copy_of(value)
        return value

    def copy_of(module: Any) -> Any:
        """For calls such as `aim.rules.exp`."""
        copy = types.ModuleType(module.__name__)
        for name in set(_names(function.__code__)) & vars(module).keys():
            member = vars(module)[name]
            inner = inspect.ismodule(member) and member.__name__.startswith(f"{module.__name__}.")
            setattr(copy, name, copy_of(member) if inner else jitted(member, "math"))
        return copy

    outside = {k: jitted(v, getattr(v, "__name__", "")) for k, v in _outside(function).items()}
    closure = tuple(types.CellType(outside[name]) for name in function.__code__.co_freevars)
    scope = {"__name__": __name__, **outside}
    copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, closure)
    return numba.njit(boundscheck=True, **_OPTIONS)(copy)


def _same_spin(self: Any, spin: int, m: int, rho: int) -> int:
    return spin


@functools.lru_cache(maxsize=64)
def _compile(functions: tuple[Any, ...], layout: np.dtype[Any], frozen: Any) -> Any:
    record = numba.from_dtype(layout)

    @intrinsic
    def fields_at(typing: Any, address: Any) -> Any:
        return record(address), lambda c, b, s, args: b.inttoptr(*args, c.get_value_type(record))

    def rule(fields: int, plus: int, minus: int, address: int) -> int:
        self, out, m, rho = fields_at(fields), float64s(address), plus - minus, plus + minus
        try:
            out[0] = flip_rate(self, np.int64(1), m, rho) if plus else 0.0
            out[1] = flip_rate(self, np.int64(-1), m, rho) if minus else 0.0
            out[2] = spin_on_arrival(self, np.int64(1), m, rho)
            out[3] = spin_on_arrival(self, np.int64(-1), m, rho)
        except Exception:
            return 1
        return 0

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            flip_rate, spin_on_arrival = (_with_callees(f) for f in (*functions, _same_spin)[:2])
            return numba.cfunc("int64(int64, int64, int64, int64)")(rule)
    except Exception as error:  # numba raises many kinds for code that it does not understand
        lines = [line for line in str(error).splitlines() if line and "Failed in" not in line]
        reason = re.sub(r"\x1b\[[0-9;]*m", "", lines[0]) if lines else type(error).__name__
        return f'numba says "{reason.strip():.120}".'
