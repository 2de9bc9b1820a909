"""Following a function or a class to all that it reaches."""

import collections
import contextlib
import dataclasses
import importlib.util
import inspect
import types
from typing import Any

import numpy as np

from aim_agents import rulebook
from aim_agents.rules import FlipRule
from aim_agents.running.fingerprints import source, uses
from aim_agents.running.fingerprints.uses import ANY, ATTRIBUTE, CALL, ITEM
from aim_agents.running.fingerprints.values import Speller

_CONTAINERS = (list, dict, set, collections.deque, np.ndarray)
_MISSING = object()


def fingerprint(thing: Any) -> dict[str, str]:
    """Digests by name, for the thing itself and for all that it uses."""
    walk = _Walk(thing)
    while True:  # a function that is met late may write to what was met early
        known = len(walk.written), len(walk.words)
        found = walk.through(thing)
        if known == (len(walk.written), len(walk.words)):
            return found


def is_handwritten(member: Any) -> bool:
    """Whether it is a function that no dataclass has made."""
    code = getattr(inspect.unwrap(member), "__code__", None)
    return code is not None and "__create_fn__" not in code.co_qualname


class _Walk(Speller):
    """Reads the functions and classes that the spelling of values leads to."""

    def through(self, thing: Any) -> dict[str, str]:
        self._found, self._texts, self._waiting = {}, {}, []
        self._add("itself", thing)
        for name, value, owner in self._waiting:
            if isinstance(value, type):
                self._class(name, value)
            else:
                self._function(name, value, owner)
        return self._found

    def _class(self, name: str, cls: type) -> None:
        given = rulebook.settable(cls) if issubclass(cls, FlipRule) else {}  # stored as parameters
        names: list[str] = []
        for base in cls.__mro__:
            own = self._own(base)
            names += [each.__name__ for each in (base, *base.__bases__) if own]
            members = dict(self._kept(base, vars(base)), **getattr(base, "__members__", {}))
            for key, field in vars(base).get("__dataclass_fields__", {}).items():
                if field.default_factory is not dataclasses.MISSING:
                    members[key] = field.default_factory
            for key, member in sorted(members.items()):
                if not own:  # a user may have put something of their own into one of our classes
                    code = isinstance(member, type | types.FunctionType)
                    counts = code and (key == "particle_class" or self._own(member))
                elif key.startswith("_") and key.endswith("_"):
                    counts = inspect.isfunction(member) and self._own(member)
                else:
                    counts = key not in given and key not in ("_abc_impl", "_datasets")
                if counts and (not inspect.isfunction(member) or is_handwritten(member)):
                    names.append(key)
                    self._add(f"{base.__name__}.{key}", member, cls)
        self._found[name] = source.digest(" ".join(names))

    def _function(self, name: str, function: Any, owner: type | None) -> None:
        code = function.__code__
        self._found[name] = source.digests(code)
        for each in source.nested(code):
            self.words.update(each.co_names, (c for c in each.co_consts if isinstance(c, str)))
        extras = (
            function.__defaults__,
            function.__kwdefaults__,
            self._kept(function, vars(function)),
        )
        self._add(f"defaults of {name}", extras)
        for use in uses.uses(code):
            self._follow(use, function, owner)
        for module, names, level in uses.imports(code):
            with contextlib.suppress(Exception):  # the run reports it, if it gets there
                spec = None if level else importlib.util.find_spec(top := module.partition(".")[0])
                if (
                    not spec
                    or top in self._homes
                    or source.is_users_file(top, spec.origin or ".py")
                ):
                    self._add(module, __import__(module, function.__globals__, None, names, level))

    def _follow(self, use: uses.Use, function: Any, owner: type | None) -> None:
        """Take a path as far as it can be known, and note what is there or that it is written."""
        name, steps, code = use.name, list(use.steps), function.__code__
        holder: Any = function.__globals__
        key, through_self = name, False
        if use.is_global and not (name == "type" and owner and name not in holder):
            value = holder.get(name, _MISSING)
        elif name in code.co_freevars:
            holder, value = function.__closure__[code.co_freevars.index(name)], _MISSING
            with contextlib.suppress(ValueError):  # not assigned yet
                value = holder.cell_contents
        elif owner and use.written and steps:  # self, cls, type(self) or self.__class__
            value, through_self = owner, name not in ("cls", "type")
            if steps[0] in ((CALL, ANY), (ATTRIBUTE, "__class__")):
                steps, through_self = steps[1:], False
            if through_self and steps and not code.co_name.endswith("init__"):
                self.written.add((id(owner), f"self.{steps[0][1]}"))
            if through_self and (len(steps) < 2 or _is_assigned(owner, steps[0])):
                return  # the class's own attribute stays as it is: a starting value
        else:
            return
        while steps and not self._is_written(holder, key):
            how, step = steps[0]
            inner, found = self._look_up(value, how, step)
            if inner is None or (found is _MISSING and not (use.written and len(steps) == 1)):
                break
            holder, key, value, steps = inner, step, found, steps[1:]
            name += f".{step}" if how == ATTRIBUTE else f"[{step!r}]"
        if use.written and not steps:
            self.written.add((id(vars(holder) if inspect.ismodule(holder) else holder), key))
        elif use.written and steps[-1][0] == ITEM and _all_items(steps, value):
            self.written.add((id(value), ANY))
        elif value is not _MISSING and not self._is_written(holder, key) and name[:2] != "__":
            self._add(name, value)

    def _look_up(self, value: Any, how: str, key: Any) -> tuple[Any, Any]:
        """The holder of an attribute or item and its value, if no code has a say in that."""
        if how == ITEM and isinstance(value, dict) and key is not ANY:
            return value, dict.get(value, key, _MISSING)
        space = type(value).__name__.endswith("Namespace")
        if how != ATTRIBUTE or not (space or self._own(value)) or not hasattr(value, "__dict__"):
            return None, _MISSING
        if isinstance(value, type):
            self._text(value)
            holder = next((each for each in value.__mro__ if key in vars(each)), value)
            return holder, vars(holder).get(key, _MISSING)
        return value, vars(value).get(key, _MISSING)


def _is_assigned(cls: type, step: tuple[str, Any]) -> bool:
    """Whether a method gives each instance its own attribute, such as a copy of the class's."""
    methods = (m for base in cls.__mro__ for m in vars(base).values() if inspect.isfunction(m))
    return any(
        use.written and not use.is_global and use.steps == (step,)
        for method in methods
        for use in uses.uses(method.__code__)
    )


def _all_items(steps: list[tuple[str, Any]], value: Any) -> bool:
    return isinstance(value, _CONTAINERS) and all(how == ITEM for how, _ in steps)
