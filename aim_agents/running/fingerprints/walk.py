"""Following a function or a class to all that it reaches."""

import collections
import contextlib
import dataclasses
import importlib.util
import inspect
from collections.abc import Container
from typing import Any

import numpy as np

from aim_agents import rulebook
from aim_agents.rules import FlipRule
from aim_agents.running.fingerprints import objects, source, uses
from aim_agents.running.fingerprints.uses import ANY, ATTRIBUTE, CALL, ITEM
from aim_agents.running.fingerprints.values import Speller, closure, functions_in

_CONTAINERS = (list, dict, set, collections.deque, np.ndarray)
_OURS = ("aim_agents.", "mesa.")
_MISSING = dataclasses.MISSING


def fingerprint(thing: Any) -> dict[str, str]:
    """Digests by name, for the thing itself and for all that it uses."""
    walk = _Walk(thing)
    while True:  # a function that is met late may write to what was met early
        known = len(walk.written), len(walk.words), len(walk.in_code)
        found = walk.through(thing)
        if known == (len(walk.written), len(walk.words), len(walk.in_code)):
            return found


def is_handwritten(member: Any) -> bool:
    """Whether it is a function that no dataclass has made."""
    code = getattr(inspect.unwrap(member), "__code__", None)
    return code is not None and "__create_fn__" not in code.co_qualname


class _Walk(Speller):
    """Reads the functions and classes that the spelling of values leads to."""

    def __init__(self, thing: Any) -> None:
        super().__init__(thing)
        # A store holds the fields of its own rule, so their defaults decide nothing.
        self._rule = thing if isinstance(thing, type) and issubclass(thing, FlipRule) else None
        self.in_code: set[str] = set()  # the words that stand in functions, and not in values

    def through(self, thing: Any) -> dict[str, str]:
        self._found, self._texts, self._states, self._waiting = {}, {}, {}, []
        self._add("itself", thing)
        for name, value, owner in self._waiting:
            if isinstance(value, type):
                self._class(name, value)
            else:
                self._function(name, value, owner)
        return self._found

    def _class(self, name: str, cls: type) -> None:
        stored = rulebook.settable(cls) if cls is self._rule else {}
        names: list[str] = []
        for base in cls.__mro__:
            names += [each.__name__ for each in (base, *base.__bases__) if self._own(base)]
            members = dict(self._kept(base, vars(base)), **getattr(base, "__members__", {}))
            for key, member in sorted(members.items()):
                if key not in stored and self._counts(base, key, member):
                    names.append(key)
                    self._add(f"{base.__name__}.{key}", member, cls)
        self._defaults(cls, but=stored)
        self._found[name] = source.digest(" ".join(names))

    def _counts(self, base: type, key: str, member: Any) -> bool:
        """Whether a member of a class is the user's, who may also have put it into one of ours."""
        if inspect.isfunction(member) and not is_handwritten(member):
            return False
        code = [each for each in functions_in(member) or [member] if callable(each)]
        if key.startswith("_") and key.endswith("_"):
            return any(inspect.isfunction(each) and self._own(each) for each in code)
        if key in ("_abc_impl", "_datasets", "observables"):  # abc and newer Mesa add these
            return False
        if self._own(base) or key == "particle_class" or any(map(self._own, code)):
            return True
        native = inspect.ismemberdescriptor(member) or any(map(_is_ours, code))
        return _is_ours(base) and key in self.in_code and not native

    def _defaults(self, cls: type, but: Container[str] = ()) -> None:
        """Those of a dataclass. With slots or a factory, they are no members of the class."""
        for key, field in getattr(cls, "__dataclass_fields__", {}).items():
            default = field.default_factory if field.default is _MISSING else field.default
            if self._own(cls) and key not in but and default is not _MISSING:
                self._add(f"default of {cls.__name__}.{key}", default, cls)

    def _function(self, name: str, function: Any, owner: type | None) -> None:
        code = function.__code__
        self._found[name] = source.digests(code)
        for each in source.nested(code):
            self.in_code.update(each.co_names, (c for c in each.co_consts if isinstance(c, str)))
        self.words |= self.in_code
        defaults = function.__defaults__, function.__kwdefaults__
        self._add(f"defaults of {name}", (*defaults, self._kept(function, vars(function))))
        for use in uses.uses(code):
            self._follow(use, function, owner)
        for module, names, level in uses.imports(code):
            with contextlib.suppress(Exception):  # the run reports it, if it gets there
                if level or self._may_be_own(module.partition(".")[0]):
                    self._add(module, __import__(module, function.__globals__, None, names, level))

    def _may_be_own(self, package: str) -> bool:
        """Told without importing it, which is slow for a library."""
        spec = importlib.util.find_spec(package)
        users = not spec or source.is_users_file(package, spec.origin or ".py")
        return users or package in self._homes

    def _follow(self, use: uses.Use, function: Any, owner: type | None) -> None:
        """Take a path as far as it can be known, and note what is there or that it is written."""
        name, steps, code = use.name, list(use.steps), function.__code__
        holder: Any = function.__globals__
        key, through_self = name, False
        if use.is_global and not (name == "type" and owner and name not in holder):
            value = holder.get(name, _MISSING)
        elif name in code.co_freevars:
            holder = function.__closure__[code.co_freevars.index(name)]
            value = closure(function).get(name, _MISSING)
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
            if (
                self._rule and value is self._rule and steps[:1] == [(CALL, ANY)]
            ):  # it builds another of its kind
                self._defaults(value)

    def _look_up(self, value: Any, how: str, key: Any) -> tuple[Any, Any]:
        """The holder of an attribute or item and its value, if no code has a say in that."""
        if how == ITEM and isinstance(value, dict) and key is not ANY:
            return value, dict.get(value, key, _MISSING)
        plain = objects.is_namespace(value) or self._own(value)
        if how != ATTRIBUTE or not plain or not hasattr(value, "__dict__"):
            return None, _MISSING
        if isinstance(value, type):
            self._text(value)
            holder = next((each for each in value.__mro__ if key in vars(each)), value)
            return holder, vars(holder).get(key, _MISSING)
        return value, vars(value).get(key, _MISSING)


def _is_ours(code: Any) -> bool:
    return str(getattr(code, "__module__", "")).startswith(_OURS)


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
