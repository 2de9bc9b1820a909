"""Spelling out any value, the same way in every process."""

import array
import contextlib
import functools
import inspect
import io
import numbers
import sys
import types
from collections import deque
from collections.abc import Iterator
from hashlib import sha256
from pathlib import PurePath
from typing import Any

import numpy as np

from aim_agents.running.fingerprints import objects, source
from aim_agents.running.fingerprints.uses import ANY

_ATOMS = (numbers.Number, str, bytes, bytearray, range, slice, array.array, types.NoneType)


def is_plain(value: Any) -> bool:
    """Whether JSON holds all of the value."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype != object
    if isinstance(value, dict | list | tuple | set | frozenset):
        return all(map(is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, _ATOMS)


class Speller:
    """Turns values into digests, and lists the functions and classes that it meets in them.

    Attributes:
        written: What the code changes: (id of a holder, key), with ANY for all that it holds.
        words: The names that the code mentions. Of a module that is passed around, these count.
    """

    def __init__(self, thing: Any) -> None:
        self.written: set[tuple[int, Any]] = set()
        self.words: set[str] = set()
        # A rule or a model is the user's own even if it is installed.
        homes = {each.__module__.partition(".")[0] for each in getattr(thing, "__mro__", ())}
        self._homes = homes - {"aim_agents", "mesa", *sys.stdlib_module_names}
        self._found: dict[str, str] = {}
        self._texts: dict[int, tuple[Any, str]] = {}  # holding a value keeps its id from reuse
        self._states: dict[int, dict[Any, Any]] = {}  # of the libraries' objects among those
        self._waiting: list[tuple[str, Any, type | None]] = []

    def _own(self, value: Any) -> bool:
        if inspect.isfunction(value):
            module = value.__globals__.get("__name__") or "__main__"
        elif inspect.ismodule(value):
            if hasattr(value, "__path__") and not vars(value).get("__file__"):
                return True  # a folder without __init__.py
            module = value.__name__
        else:
            module = (value if isinstance(value, type) else type(value)).__module__
        return source.is_users(module) or module.partition(".")[0] in self._homes

    def _add(self, name: str, value: Any, owner: type | None = None) -> None:
        self._enter(name, value, owner)
        # An object that fills a cache during a run looks like a log. The rest of it still counts.
        for key, each in self._states.get(id(value), {}).items():
            self._enter(f"{name}.{key}", each)

    def _enter(self, name: str, value: Any, owner: type | None = None) -> None:
        try:
            text = source.digest(self._text(value, owner))
        except RecursionError:
            text = "deep"
        if self._found.get(name) != text:
            self._found[self._free(name)] = text

    def _free(self, name: str) -> str:
        return self._free(name + "'") if name in self._found else name

    def _text(self, value: Any, owner: type | None = None) -> str:
        """A value spelled out. Functions and classes are named, and get entries of their own."""
        if isinstance(value, np.generic):
            return repr(value.tolist())
        if isinstance(value, _ATOMS) and not self._own(value):
            if isinstance(value, str) and value.isidentifier():
                self.words.add(value)
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._texts:
            self._texts[id(value)] = value, "itself"
            self._texts[id(value)] = value, source.digest(self._spelled(value, owner))
        return self._texts[id(value)][1]

    def _spelled(self, value: Any, owner: type | None) -> str:
        if (id(value), ANY) in self.written:
            return "written"
        if isinstance(value, type) or (inspect.isfunction(value) and self._own(value)):
            name = value.__qualname__.rpartition("<locals>.")[2]
            if self._own(value) or value.__module__.startswith("aim_agents."):
                name = self._free(f"{'class' if isinstance(value, type) else 'def'} {name}")
                self._found[name] = ""
                self._waiting.append((name, value, owner))
            return name
        if isinstance(value, io.IOBase):  # a notebook's output is of another type than a terminal's
            return "file"
        kind = self._text(type(value))
        return repr([kind, *(self._text(each, owner) for each in self._parts(value))])

    def _parts(self, value: Any) -> Iterator[Any]:
        library = type(value).__module__.partition(".")[0]
        state = getattr(value, "__dict__", {})
        if inspect.ismodule(value):
            names = self.words if self._own(value) else ()
            yield self._kept(value, {k: state[k] for k in state if k in names and k[:2] != "__"})
            yield None if self._own(value) else value.__name__
            return
        if self._own(value):  # whatever its class derives from
            yield self._kept(value, objects.attributes(value))
        if isinstance(value, dict | types.MappingProxyType):
            kept = self._kept(value, value).items()
            yield repr(sorted((self._text(k), self._text(v)) for k, v in kept))
            yield getattr(value, "default_factory", None)
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(self._text, value)))
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, np.ndarray):
            yield value.shape, str(value.dtype)
            yield value.tolist() if value.dtype == object else sha256(value.tobytes()).digest()
        elif isinstance(value, _ATOMS):
            yield str(value)
        elif isinstance(value, types.CodeType):
            yield source.digests(value)
        elif isinstance(value, PurePath):
            yield value.name  # its folder may move
        elif isinstance(value, functools.partial | functools.partialmethod):
            yield from (value.func, value.args, value.keywords)
        elif functions := functions_in(value):
            yield from (*functions, getattr(value, "__self__", None))
        elif inspect.isroutine(value) or "py_func" in state:
            wrapped = state.get("py_func") or state.get("__wrapped__")
            yield from (wrapped or closure(value), state.get("registry"))
            yield from (getattr(value, "__name__", None), getattr(value, "__self__", None))
        elif library in ("pandas", "xarray") and hasattr(value, "to_dict"):
            yield value.to_dict()  # their pickles depend on how the data happen to be laid out
        elif objects.is_live(value):
            yield state.get("__wrapped__")
        elif not self._own(value) or isinstance(value, deque):
            parts, state = objects.contents(value)
            self._states[id(value)] = self._kept(value, state)
            yield from (parts, self._states[id(value)])

    def _kept(self, holder: Any, contents: Any) -> dict[Any, Any]:
        return {k: v for k, v in list(contents.items()) if not self._is_written(holder, k)}

    def _is_written(self, holder: Any, key: Any) -> bool:
        if not isinstance(key, str):
            return False
        if (id(vars(holder) if inspect.ismodule(holder) else holder), key) in self.written:
            return True
        cached = isinstance(getattr(type(holder), key, None), functools.cached_property)
        return cached or any((id(c), f"self.{key}") in self.written for c in type(holder).__mro__)


def functions_in(member: Any) -> list[Any]:
    """The functions behind a property or a method. Anything else has none."""
    if isinstance(member, property):
        return [member.fget, member.fset]
    if isinstance(member, functools.cached_property | functools.partialmethod):
        return [member.func]
    if isinstance(member, staticmethod | classmethod | types.MethodType):
        return [member.__func__]
    return []


def closure(function: Any) -> dict[str, Any]:
    """The variables that a function has from the one that made it."""
    found = {}
    for k, cell in enumerate(getattr(function, "__closure__", None) or ()):
        with contextlib.suppress(ValueError):  # not assigned yet
            found[function.__code__.co_freevars[k]] = cell.cell_contents
    return found
