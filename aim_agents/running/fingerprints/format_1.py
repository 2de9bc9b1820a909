"""The fingerprints in sweeps of format 1. They serve only to go on with those.

Stores hold this text: a change in how it is made would make them refuse unchanged code.
"""

import ast
import dataclasses
import dis
import functools
import hashlib
import inspect
import numbers
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from aim_agents import rulebook
from aim_agents.rules import FlipRule
from aim_agents.running import provenance
from aim_agents.running.fingerprints import source
from aim_agents.running.fingerprints.source import nested, node_of, text_of
from aim_agents.running.fingerprints.values import closure

is_users = functools.partial(source.is_users, format_1=True)
_LATER_FIELDS = ", width=1, D_across=None, walls='none'"  # in the repr of a subclass of System
_MUTATORS = ("append", "extend", "insert", "add", "update", "setdefault", "pop", "clear")
_VALUES = (numbers.Number, str, bytes, tuple, list, dict, set, frozenset, range, slice)


def of_sweep(rules: Mapping[str, FlipRule], model: Any, measure: Any) -> dict[str, dict[str, str]]:
    """The fingerprints that such a sweep holds, by their owners."""
    things = {"measure": measure, "model": model}
    for name, rule in rules.items():
        things[f"rule {name}"] = type(rule)
        things |= {f"{k} of {name}": v for k, v in rulebook.values(rule).items() if callable(v)}
    return {name: fingerprint(thing) for name, thing in things.items()}


def change(old: dict[str, dict[str, str]], new: dict[str, dict[str, str]]) -> str:
    """What differs, or empty text."""
    for owner in sorted(old.keys() & new.keys()):
        before, after = _on_any_mesa(old[owner]), _on_any_mesa(new[owner])
        if changed := sorted(k for k in before | after if before.get(k) != after.get(k)):
            return f"the {owner} has changed (see {', '.join(changed)})"
    return ""


def _on_any_mesa(found: dict[str, str]) -> dict[str, str]:
    """Without the members and the bases that newer versions of Mesa give a user's classes."""
    return {
        name: text.replace(" HasObservables", "").replace(" Generic ", " ")
        for name, text in found.items()
        if not name.endswith((".observables", "._datasets"))
    }


def fingerprint(thing: Any) -> dict[str, str]:
    """Text by name, for the thing itself and for each thing that it uses."""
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
            found[name], parts = _parts(value)
            for part, each in parts.items():
                add(part, each)

    add("itself", thing)
    return found


def _parts(value: Any) -> tuple[str, dict[str, Any]]:
    """The text of something callable, and what else decides what it does."""
    if isinstance(value, functools.partial):
        arguments = {f"argument {k}": each for k, each in enumerate(value.args)}
        return "partial", {"function": value.func, **arguments, **value.keywords}
    if inspect.ismethod(value):
        return "method", {"function": value.__func__, **_state(value.__self__)}
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        if hasattr(value, "__wrapped__"):
            return "wrapper", {"function": value.__wrapped__}
        if is_users(type(value).__module__):
            return "object", {"class": type(value), **_state(value)}
    if not is_users(getattr(value, "__module__", None) or "builtins"):
        return getattr(value, "__qualname__", None) or _value_text(value), {}
    if inspect.isclass(value):
        own = [each for each in reversed(value.__mro__) if is_users(each.__module__)]
        later = "aim_agents.machinery", "aim_agents.groundwork"  # the release had no such bases
        ours = (c for c in value.__mro__ if not c.__module__.startswith(later))
        bases = [c.__name__ for c in ours if c not in own]
        fields = getattr(value, "__dataclass_fields__", {})  # a point's parameters hold these
        return " ".join(bases), {
            f"{each.__name__}.{name}": member
            for each in own
            for name, member in vars(each).items()
            if name not in fields and _is_in_body(name, member)
        }
    if not inspect.isfunction(value):
        return _value_text(value), {}
    defaults = {f"default {k}": each for k, each in enumerate(value.__defaults__ or ())}
    node = node_of(value.__code__)
    written = set(_written(node)) if node else set()
    outside = {k: v for k, v in _outside(value) if _counts(v) and k not in written}
    return text_of(node, value.__code__), defaults | (value.__kwdefaults__ or {}) | outside


def _is_in_body(name: str, member: Any) -> bool:
    """Whether a class's member comes from its body, and not from Python or a decorator."""
    if name.startswith("__"):
        code = getattr(inspect.unwrap(member), "__code__", None)
        called = name in ("__init__", "__post_init__", "__call__")
        return called and code is not None and "__create_fn__" not in code.co_qualname
    return isinstance(member, classmethod | property) or _counts(member)


def _counts(value: Any) -> bool:
    return (
        value is None
        or callable(value)
        or dataclasses.is_dataclass(value)
        or isinstance(value, (*_VALUES, np.generic, np.ndarray))
    )


def _state(owner: Any) -> dict[str, Any]:
    if not is_users(type(owner).__module__):
        return {"self": _value_text(owner)} if dataclasses.is_dataclass(owner) else {}
    methods = [each for each in vars(type(owner)).values() if inspect.isfunction(each)]
    nodes = [node_of(each.__code__) for each in methods if not each.__name__.endswith("init__")]
    written = {name for node in nodes if node for name in _written(node)}
    state = getattr(owner, "__dict__", {})
    return {k: v for k, v in state.items() if _counts(v) and f"self.{k}" not in written}


def _written(function: ast.AST) -> Iterator[str]:
    """The things outside itself that a function changes."""
    for node in ast.walk(function):
        if isinstance(node, ast.Global | ast.Nonlocal):
            yield from node.names
        elif isinstance(node, ast.Attribute) and node.attr in _MUTATORS:
            yield ast.unparse(node.value)
        elif isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
            yield ast.unparse(node if isinstance(node, ast.Attribute) else node.value)


def _loaded(code: types.CodeType, *kinds: str) -> list[str]:
    instructions = (each for inner in nested(code) for each in dis.get_instructions(inner))
    return sorted({each.argval for each in instructions if each.opname in kinds})


def _outside(function: Any) -> Iterator[tuple[str, Any]]:
    """The globals and closure variables that it names, and what it takes from users' modules."""
    scope, code = function.__globals__, function.__code__
    found = {k: scope[k] for k in _loaded(code, "LOAD_GLOBAL", "LOAD_NAME") if k in scope}
    names = _loaded(code, "LOAD_ATTR", "LOAD_METHOD")
    for name, value in (found | closure(function)).items():
        if inspect.ismodule(value) and is_users(value.__name__):
            yield from ((f"{name}.{k}", vars(value)[k]) for k in names if k in vars(value))
        else:
            yield name, value


def _value_text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size > 100 and value.dtype != object:
        return f"array {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    try:
        text = provenance.as_json(value).replace(_LATER_FIELDS, "")
    except RecursionError:
        return "holds itself"
    return text if len(text) < 1000 else hashlib.sha256(text.encode()).hexdigest()
