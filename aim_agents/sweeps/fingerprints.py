"""A user's function or class as text, to notice when it has changed between two sweeps.

The text covers the user's own functions and constants that it refers to. Comments, docstrings and
layout are left out. Libraries count by name only.
"""

import ast
import dataclasses
import functools
import hashlib
import inspect
import linecache
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from aim_agents import _plan

_LIBRARIES = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
_CONSTANTS = (
    int,
    float,
    complex,
    str,
    bytes,
    tuple,
    frozenset,
    range,
    slice,
    np.generic,
    np.ndarray,
)


def is_users(module: str | None) -> bool:
    """Whether the module of this name is the user's own Python, and no installed library."""
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__dict__", {}).get("__file__") or ""
    ours = module.partition(".")[0] in ("aim_agents", "fast")
    return not ours and file.endswith(".py") and not file.startswith(_LIBRARIES)


def fingerprint(thing: Any, *, containers: bool) -> dict[str, str]:
    """Text by name. Outside lists and dicts count with `containers`: else they may be logs."""
    found: dict[str, str] = {}
    seen: list[Any] = []

    def add(name: str, value: Any) -> None:
        while name in found:
            name += "'"
        value = getattr(value, "py_func", value)  # compiled by numba
        if isinstance(value, staticmethod | classmethod | property):
            value = value.fget if isinstance(value, property) else value.__func__
        if not callable(value):
            found[name] = _value_text(value)
        elif not any(value is each for each in seen):
            seen.append(value)
            found[name], parts = _parts(value, containers)
            for part, each in parts.items():
                add(part, each)

    add("itself", thing)
    return found


def _parts(value: Any, containers: bool) -> tuple[str, dict[str, Any]]:
    """The text of something callable, and what else decides what it does."""
    if isinstance(value, functools.partial):
        arguments = {f"argument {k}": each for k, each in enumerate(value.args)}
        return "partial", {"function": value.func, **arguments, **value.keywords}
    if inspect.ismethod(value):
        return "method", {"function": value.__func__, **_state(value.__self__, containers)}
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        if hasattr(value, "__wrapped__"):
            return "wrapper", {"function": value.__wrapped__}
        if is_users(type(value).__module__):
            return "object", {"class": type(value), **_state(value, containers)}
    if not is_users(getattr(value, "__module__", None) or "builtins"):
        return getattr(value, "__qualname__", None) or _value_text(value), {}
    if inspect.isclass(value):
        own = [each for each in reversed(value.__mro__) if is_users(each.__module__)]
        bases = [each.__name__ for each in value.__mro__ if each not in own]
        fields = getattr(value, "__dataclass_fields__", {})  # a point's parameters hold these
        return " ".join(bases), {
            f"{each.__name__}.{name}": member
            for each in own
            for name, member in vars(each).items()
            if name not in fields and _is_written(name, member, containers)
        }
    if not inspect.isfunction(value):
        return _value_text(value), {}
    defaults = {f"default {k}": each for k, each in enumerate(value.__defaults__ or ())}
    outside = {k: v for k, v in _outside(value) if _counts(v, containers)}
    return _code_text(value.__code__), defaults | (value.__kwdefaults__ or {}) | outside


def _is_written(name: str, member: Any, containers: bool) -> bool:
    """Whether a class's member comes from its body, and not from Python or a decorator."""
    if name.startswith("__"):
        code = getattr(inspect.unwrap(member), "__code__", None)
        called = name in ("__init__", "__post_init__", "__call__")
        return called and code is not None and "__create_fn__" not in code.co_qualname
    return isinstance(member, classmethod | property) or _counts(member, containers)


def _counts(value: Any, containers: bool) -> bool:
    return (
        value is None
        or callable(value)
        or dataclasses.is_dataclass(value)
        or isinstance(value, _CONSTANTS)
        or (containers and isinstance(value, list | dict | set))
    )


def _state(owner: Any, containers: bool) -> dict[str, Any]:
    return {k: v for k, v in getattr(owner, "__dict__", {}).items() if _counts(v, containers)}


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _outside(function: Any) -> Iterator[tuple[str, Any]]:
    """The globals and closure variables that it names, and what it takes from users' modules."""
    names = sorted(set(_names(function.__code__)))
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    for name, value in found.items():
        if inspect.ismodule(value) and is_users(value.__name__):
            yield from ((f"{name}.{k}", vars(value)[k]) for k in names if k in vars(value))
        else:
            yield name, value


def _value_text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size > 100 and value.dtype != object:
        return f"array {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    text = _plan.as_json(value)
    return text if len(text) < 1000 else hashlib.sha256(text.encode()).hexdigest()


def _code_text(code: types.CodeType) -> str:
    """The function's own source, cut out of its file: a lambda shares its line with other code."""
    linecache.checkcache(code.co_filename)
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    except (SyntaxError, ValueError):
        tree = ast.parse("")
    places = [(line, column) for line, _, column, end in code.co_positions() if line and end]
    nodes = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == code.co_name
        and min(n.lineno for n in [node, *getattr(node, "decorator_list", [])])
        == code.co_firstlineno
    ]
    if len(nodes) > 1:
        nodes = [node for node in nodes if all(_holds(node, place) for place in places)][-1:]
    if not nodes:
        return f"bytecode {hashlib.sha256(repr(_bytecode(code)).encode()).hexdigest()}"
    if isinstance(nodes[0], ast.FunctionDef) and ast.get_docstring(nodes[0]) is not None:
        del nodes[0].body[0]
    # Python versions differ in the quotes and the spaces that they write back.
    return ast.unparse(nodes[0]).replace('"', "'").replace("lambda :", "lambda:")


def _holds(node: Any, place: tuple[Any, Any]) -> bool:
    return (node.lineno, node.col_offset) <= place <= (node.end_lineno, node.end_col_offset)


def _bytecode(code: Any) -> Any:
    if not isinstance(code, types.CodeType):
        return _plan.as_json(code)
    return code.co_code, code.co_names, [_bytecode(each) for each in code.co_consts]
