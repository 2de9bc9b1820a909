"""What a rule reads that is not an argument: names, attributes and sequences.

They are read once, as the rule is translated, and only in ways that run none of the user's code.
"""

import contextlib
import functools
import math
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fast.compiler import llvm
from fast.compiler.llvm import BOOL, EXACT, FLOAT, INT, NUMPY, Number, Unsupported, choose, require

KINDS: dict[type, int] = {bool: BOOL, int: INT, float: FLOAT}
KINDS |= {np.bool_: NUMPY | BOOL, np.int64: NUMPY | INT, np.float64: NUMPY | FLOAT}
_PLAIN_LOOKUP = [each.__getattribute__ for each in (object, type, types.SimpleNamespace)]
_PLAIN_DESCRIPTORS = {types.FunctionType, types.MemberDescriptorType, staticmethod}


@dataclass(frozen=True)
class Known:
    """An object that is the same on every state, such as the rule, a module or a function."""

    identity: Any
    thing: Any = field(compare=False)


@dataclass(frozen=True)
class Above:
    """What `super` gives: it finds an instance's attributes in these classes alone."""

    identity: Any
    instance: Any = field(compare=False)
    classes: tuple[type, ...] = field(compare=False)


class Listed(tuple[Any, ...]):
    """A list, which nothing that compiles can change. As an array's index it is no tuple."""


class NumberArray(NamedTuple):
    """Numbers of one kind among the fields, from an array or a long list."""

    start: Number
    shape: tuple[int, ...]
    kind: int
    is_array: bool


class Range(NamedTuple):
    """What `range` gives."""

    start: Number
    step: Number
    length: Number


class SmallDict(NamedTuple):
    """A small dict with whole numbers for keys, such as a rule's `headings` or a site's `n`."""

    keys: tuple[int, ...]
    values: tuple[Any, ...]


class Method(NamedTuple):
    """A function, bound to something that depends on the state."""

    function: Known
    instance: Any


def lift(thing: Any, as_field: bool = False) -> Any:
    """What stands for the object. A number `as_field` can change with no need of new code."""
    cls, fields = type(thing), llvm.PROGRAM.get().fields
    if cls is float or (cls in KINDS and _is_exact(thing)):
        if not as_field:
            return Number(float(thing), KINDS[cls])
        fields.append(float(thing))
        llvm.PROGRAM.get().constants[(wire := _read(len(fields) - 1)).name] = float(thing)
        return Number(wire, KINDS[cls])
    if cls is dict and 0 < len(thing) <= 16 and all(type(k) is int and _is_exact(k) for k in thing):
        return SmallDict(tuple(thing), tuple(lift(each, as_field) for each in thing.values()))
    if cls is np.ndarray or (cls in (list, tuple) and len(thing) > 16):
        kinds = {thing.dtype.type} if cls is np.ndarray else set(map(type, thing))
        if len(kinds) == 1 and (kind := KINDS.get(kinds.pop())) is not None:
            array = np.asarray(thing)
            if array.ndim and (kind & FLOAT != INT or np.all((array > -EXACT) & (array < EXACT))):
                start = lift(len(fields))
                fields.frombytes(array.astype(float).tobytes())
                return NumberArray(start, array.shape, kind, cls is np.ndarray)
    if cls in (list, tuple) and len(thing) <= 200:  # each item takes code of its own
        return (tuple if cls is tuple else Listed)(lift(each, as_field) for each in thing)
    if cls is types.MethodType:  # each look-up makes a new one
        return Known((id(thing.__func__), id(thing.__self__)), thing)
    return Known(id(thing), thing)


def constant(x: Number) -> float | None:
    """The number's value, if it is known to be the same on every state."""
    return llvm.PROGRAM.get().constants.get(x.value.name) if type(x.value) is llvm.Wire else x.value


def _is_exact(x: Any) -> bool:
    return isinstance(x, float) or (abs(int(x)) < 2**63 and float(x) == int(x))


def _read(at: Any) -> Any:
    address = llvm.emit("double*", f"getelementptr double, double* %fields, {llvm.typed(at)}")
    return llvm.emit("double", f"load double, {llvm.typed(address)}")


def is_text(value: Any) -> bool:
    return type(value) is Known and type(value.thing) is str


def describe(value: Any) -> str:
    """What to call the value in a message."""
    if type(value) is not Known:
        return {Number: "a number", Above: "`super`"}.get(type(value), "a sequence")
    thing, cls = value.thing, type(value.thing)
    if callable(thing) and hasattr(thing, "__name__"):
        library = cls.__module__.partition(".")[0]  # numpy's `round` is not Python's
        through = library != "builtins" and cls is not np.ufunc
        return f"`{thing.__name__}`" + f" through {library}" * through
    if cls is np.ndarray:
        return f"an array of {thing.dtype}" + " that are too large" * (thing.dtype == np.int64)
    return "an integer that is too large" if cls in KINDS else f"a value of type {cls.__name__}"


def outside(function: Any, name: str) -> Any:
    """A variable of the function's closure, a global or a builtin."""
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    with contextlib.suppress(KeyError, ValueError):
        if name in cells:
            return lift(cells[name].cell_contents)
        if type(scope := function.__globals__) is type(function.__builtins__) is dict:
            return lift(scope[name] if name in scope else function.__builtins__[name])
    raise Unsupported(f"`{name}`, which has no value")


def above(cls: Any, value: Any) -> Above:
    """`super(cls, value)`, of an instance."""
    if type(cls) is type(value) is Known and not issubclass(type(value.thing), type):
        classes = type(value.thing).__mro__
        for at, each in enumerate(classes, 1):
            if each is cls.thing:
                return Above((cls, value), value.thing, classes[at:])
    raise Unsupported("`super` with these arguments")


def _inherited(classes: tuple[type, ...], name: str) -> Any:
    return next((vars(each)[name] for each in classes if name in vars(each)), None)


def attribute(value: Any, name: str, call: Callable[..., Any]) -> Any:
    """`value.name`. `call` translates the getter of a property."""
    if type(value) is NumberArray and value.is_array and name == "shape":
        return lift(value.shape)
    if isinstance(value, tuple) and hasattr(value, "attribute"):  # see `sites.py`
        return value.attribute(name)
    if type(value) is SmallDict and name == "values":
        return Method(lift(tuple), value.values)
    if type(value) is Above:
        method = _inherited(value.classes, name)
        if type(method) is property:
            return call(lift(method.fget), lift(value.instance))
        if type(method) in (types.FunctionType, staticmethod):
            return lift(method.__get__(value.instance))
    if type(value) is Known:
        owner, cls = value.thing, type(value.thing)
        if cls is types.ModuleType and name in vars(owner):
            return lift(vars(owner)[name])
        lookup = _inherited(cls.__mro__, "__getattribute__")
        classes = [each for each in (cls, owner) if issubclass(type(each), type)]
        found = [_inherited(each.__mro__, name) for each in classes]
        if lookup in _PLAIN_LOOKUP and type(found[0]) is property:
            return call(lift(found[0].fget), value)
        descriptors = {type(each) for each in found if hasattr(type(each), "__get__")}
        if type(found[0]) is functools.cached_property and lookup is object.__getattribute__:
            descriptors = set() if name in getattr(owner, "__dict__", ()) else descriptors
        if lookup in _PLAIN_LOOKUP and descriptors <= _PLAIN_DESCRIPTORS:
            with contextlib.suppress(AttributeError):
                return lift(lookup(owner, name), as_field=True)
    raise Unsupported(f"`.{name}`")


def length(items: Any) -> Number:
    """`len(items)`."""
    if type(items) is SmallDict:
        return lift(len(items.keys))
    if type(items) not in (tuple, Listed, NumberArray, Range):
        raise Unsupported(describe(items))
    if type(items) is Range:
        return items.length
    return lift(items.shape[0] if type(items) is NumberArray else len(items))


def item(items: Any, at: Any) -> Any:
    """The item at a position, a double that is known to lie within the sequence."""
    if type(items) is Range:
        return llvm.checked(items.start.value + llvm.checked(at * items.step.value).value)
    if type(items) is NumberArray:
        start = items.start.value + at * float(math.prod(inner := items.shape[1:]))
        if inner:
            return items._replace(start=Number(start, INT), shape=inner)
        return Number(_read(llvm.to_bits(start)), items.kind)
    items = lift(items.keys) if type(items) is SmallDict else items
    chosen = items[0] if items else lift(0)
    for position, choice in enumerate(items[1:], 1):
        chosen = choose(at == float(position), choice, chosen)
    return chosen


def unpack(items: Any) -> tuple[Any, ...]:
    """All the items."""
    if type(items) is Range:
        raise Unsupported("all of a range at once")
    return tuple(item(items, float(at)) for at in range(int(length(items).value)))


def subscript(items: Any, index: Any) -> Any:
    """`items[index]`."""
    named = items.thing if type(items) is Known and type(items.thing) is dict else {}
    if is_text(index) and set(map(type, named)) == {str} and index.thing in named:
        return lift(named[index.thing], as_field=True)
    if type(items) is SmallDict and type(index) is Number:
        found, chosen = False, items.values[0]
        for key, value in zip(*items, strict=True):
            is_key = index.value == float(key)
            found, chosen = is_key | found, choose(is_key, value, chosen)
        require(found)
        return chosen
    is_array = type(items) is NumberArray and items.is_array
    for each in index if is_array and type(index) is tuple else [index]:
        if type(items) is SmallDict:
            raise Unsupported("a key that is not a number")
        count = length(items).value
        if type(each) is not Number:
            raise Unsupported("an index that is not a number")
        require((each.kind & FLOAT == INT) | (each.kind == BOOL) & (not is_array))  # no masks
        at = choose(each.value < 0.0, each.value + count, each.value)
        require((at >= 0.0) & (at < count))
        items = item(items, at)
    return items
