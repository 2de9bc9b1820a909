"""The source of a user's code, and the functions, classes and values that this source names."""

import ast
import contextlib
import dataclasses
import functools
import hashlib
import inspect
import itertools
import json
import linecache
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from aim_agents import checks
from aim_agents.running.users_modules import is_users

_MOST_THINGS = 5000
_HELD = ("__wrapped__", "py_func", "pyfunc", "func", "args", "keywords", "fget", "__func__")
_DEFINITIONS = (ast.FunctionDef, ast.ClassDef, ast.Lambda)


class Named:
    """What some things of the user's lead to: `sources` and `values` by name, and as `entries`."""

    def __init__(self, things: list[Any]) -> None:
        self.sources: dict[str, str] = {}
        self.values: dict[str, Any] = {}
        self.entries: dict[str, str] = {}
        self.lacks_source = False
        queue = [("itself", getattr(things[0], "__name__", "")), *(("self", k) for k in things)]
        seen = set()
        for name, thing in itertools.islice(queue, _MOST_THINGS):
            if text := _as_json(thing):
                self.values[self._enter("value", name, digest(text))] = thing
            elif id(thing) not in seen:
                seen.add(id(thing))
                queue += itertools.islice(self._parts(name, thing), _MOST_THINGS // 10)

    def _enter(self, kind: str, name: str, text: str) -> str:
        while self.entries.setdefault(f"{kind} of {name}", text) != text:
            name += "'"
        return name

    def _parts(self, name: str, thing: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(thing, dict | list | tuple):
            items = thing.items() if isinstance(thing, dict) else enumerate(thing)
            yield from ((f"{name}[{key!r}]", item) for key, item in list(items))
        elif isinstance(thing, type):
            built_on_ours = any(each.__module__.startswith("aim_agents") for each in thing.__mro__)
            for cls in checks.users_classes(thing):
                if built_on_ours or is_users(cls.__module__):  # a rule or a model may be installed
                    self._read(cls)
                    yield from _members(cls.__name__, cls)
        elif inspect.isfunction(thing) and is_users(thing.__globals__.get("__name__")):
            yield from _named_in(thing, self._read(thing))
        elif inspect.ismethod(thing):
            yield name, thing.__self__
        elif any(each.__module__.startswith("mesa") for each in type(thing).__mro__):
            return  # an agent or a model that an earlier run has left in a log
        elif is_users(type(thing).__module__) or dataclasses.is_dataclass(thing):
            yield from ((name, type(thing)), *_members(name, thing))
        if hasattr(type(thing), "__get__") or callable(thing):  # a wrapper, or a partial
            yield from ((name, getattr(thing, k)) for k in _HELD if hasattr(thing, k))

    def _read(self, thing: Any) -> ast.AST | None:
        if node := _definition(thing):
            name, text = thing.__qualname__.rpartition("<locals>.")[2], ast.unparse(node)
            self.sources[self._enter("source", name, text)] = text
        self.lacks_source |= node is None and inspect.isfunction(thing)
        return node


def same(one: str, other: str) -> bool:
    """Whether two sources differ at most in comments, docstrings and layout. Nothing is run."""
    trees = [_parsed.__wrapped__(text) for text in (one, other)]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return not all(tree.body for tree in trees) or ast.dump(trees[0]) == ast.dump(trees[1])


def digest(text: str) -> str:
    """A short name for any text."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def _as_json(value: Any) -> str:
    """Of numbers, text, arrays and containers of them. An empty one may be a log, and has none."""

    def spelled(part: Any) -> Any:
        if isinstance(part, set | frozenset):
            return sorted(part)
        if not isinstance(part, np.ndarray | np.generic) or part.dtype.hasobject:
            raise TypeError
        return hashlib.sha256(part.tobytes()).hexdigest() if part.ndim else part.item()

    with contextlib.suppress(TypeError, ValueError, RecursionError):
        return "" if (text := json.dumps(value, default=spelled)) in ("[]", "{}") else text
    return ""


def _members(name: str, holder: Any) -> list[tuple[str, Any]]:
    slots = [k for k in getattr(type(holder), "__slots__", ()) if hasattr(holder, k)]
    members = *getattr(holder, "__dict__", {}).items(), *((k, getattr(holder, k)) for k in slots)
    return [(f"{name}.{k}", v) for k, v in members if k[:2] != "__" or inspect.isfunction(v)]


def _named_in(function: Any, definition: ast.AST | None) -> Iterator[tuple[str, Any]]:
    """Its defaults, and what it reads outside, such as `SKIP`, `args.skip` or `C["skip"]`."""
    yield f"defaults of {function.__name__}", (function.__defaults__, function.__kwdefaults__)
    outer = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            outer[name] = cell.cell_contents
    nodes = [definition] if definition else []
    for node in (node for each in nodes for node in ast.walk(each)):
        if isinstance(node, ast.arg) or isinstance(getattr(node, "ctx", None), ast.Store):
            outer.pop(getattr(node, "arg", None) or getattr(node, "id", ""), None)
    for node in nodes:
        try:
            value = _look_up(node, outer)
        except (KeyError, TypeError):
            nodes += ast.iter_child_nodes(node)
        else:
            yield ast.unparse(node), value


def _look_up(node: ast.AST, outer: dict[str, Any]) -> Any:
    match node:
        case ast.Name(name) if name[:2] != "__":
            return outer[name]
        case ast.Subscript(inner, ast.Constant(key)):
            return dict.__getitem__(_look_up(inner, outer), key)
        case ast.Attribute(inner, name):
            holder = _look_up(inner, outer)
            if not inspect.ismodule(holder) or is_users(holder.__name__):
                return vars(holder)[name]
    raise KeyError


def _definition(thing: Any) -> ast.AST | None:
    """The part of its file that defines a function or a class, if Python still has that file."""
    is_class, name = isinstance(thing, type), thing.__name__
    members = [inspect.unwrap(k) for k in vars(thing).values() if inspect.isfunction(k)]
    for code in [each.__code__ for each in members] if is_class else [thing.__code__]:
        nodes = _definitions(code.co_filename, name if is_class else code.co_name)
        if found := [node for node in nodes if _holds(node, code)]:
            return found[-1]
    file = getattr(sys.modules.get(thing.__module__), "__file__", None) or ""
    found = _definitions(file, name) if is_class else []  # one without methods goes by its name
    return found[0] if len(found) == 1 else None


def _definitions(file: str, name: str) -> list[Any]:
    linecache.checkcache(file)
    nodes = ast.walk(_parsed("".join(linecache.getlines(file))))
    return [
        n for n in nodes if isinstance(n, _DEFINITIONS) and getattr(n, "name", "<lambda>") == name
    ]


def _holds(node: Any, code: Any) -> bool:
    if not isinstance(node, ast.Lambda):
        first = min(each.lineno for each in (node, *node.decorator_list))
        return first <= code.co_firstlineno <= node.end_lineno
    # A lambda may share its line with another.
    start, end = (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)
    places = [(line, column) for line, _, column, last in code.co_positions() if line and last]
    return node.lineno == code.co_firstlineno and all(start <= each <= end for each in places)


@functools.lru_cache(maxsize=16)
def _parsed(text: str) -> ast.Module:
    with contextlib.suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        return ast.parse(text)
    return ast.parse("")
