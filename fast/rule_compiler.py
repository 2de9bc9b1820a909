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
    try:
        frozen = _frozen(functions, set())
    except (ValueError, RecursionError):  # an unassigned variable, or a whole library
        return "what it refers to cannot be followed."
    with _LOCK:
        function = _compile(functions, fields.dtype, frozen)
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


def _frozen(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Any:
    """A key that changes with anything that numba would freeze into the compiled code."""
    if isinstance(value, tuple):
        return tuple(_frozen(each, seen, names) for each in value)
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, hash(value.tobytes())
    if _is_known(value) or not (inspect.isfunction(value) or inspect.ismodule(value)):
        return repr(value) if np.isscalar(value) else id(value)
    visit = (value, names) if inspect.ismodule(value) else value
    if visit in seen:
        return id(value)
    seen.add(visit)
    if inspect.ismodule(value):
        return _frozen(tuple(vars(value).get(name) for name in names), seen, names)
    used = tuple(_outside(value).values()), value.__defaults__
    return value.__code__, _frozen(used, seen, tuple(_names(value.__code__)))


def _is_known(value: Any) -> bool:
    """Whether this is a module or function of a library that numba has its own versions of."""
    home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return str(home).partition(".")[0] in ("math", "numpy", "numba")


def _with_callees(function: Any, made: dict[Any, Any]) -> Any:
    """A jitted copy of the function that calls jitted copies of the functions that it uses."""
    if function in made:
        return made[function]
    made[function] = function  # if it calls itself, it stays in Python
    names = set(_names(function.__code__))

    def jitted(value: Any, within: tuple[Any, ...] = ()) -> Any:
        if _is_known(value):
            return value
        if inspect.ismodule(value) and value not in within:  # for calls such as aim.rules.exp
            copy = types.ModuleType(value.__name__)
            for name in names & vars(value).keys():
                setattr(copy, name, jitted(vars(value)[name], (*within, value)))
            return copy
        return _with_callees(value, made) if inspect.isfunction(value) else value

    outside = {name: jitted(value) for name, value in _outside(function).items()}
    closure = tuple(types.CellType(outside[name]) for name in function.__code__.co_freevars)
    scope = {"__name__": __name__, **outside}
    copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, closure)
    made[function] = numba.njit(boundscheck=True, **_OPTIONS)(copy)
    return made[function]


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
            flip_rate, spin_on_arrival = (
                _with_callees(f, {}) for f in (*functions, _same_spin)[:2]
            )
            return numba.cfunc("int64(int64, int64, int64, int64)")(rule)
    except KeyError as error:
        return f"self.{error.args[0]} is not a number."
    except Exception as error:  # numba raises many kinds for code that it does not understand
        lines = [line for line in str(error).splitlines() if line and "Failed in" not in line]
        reason = re.sub(r"\x1b\[[0-9;]*m", "", lines[0]) if lines else type(error).__name__
        return f'numba says "{reason.strip():.120}".'
