"""What a rule reads that is not an argument: names, attributes and sequences.

They are read once, as the rule is translated, and only in ways that run none of the user's code.
"""

import types
from collections import namedtuple
from dataclasses import dataclass
from typing import Any

import numpy as np

from fast.rule_primitives import checked, whole
from fast.rule_values import (
    BOOL,
    EXACT,
    FLOAT,
    INT,
    KINDS,
    Compound,
    Known,
    Number,
    Unsupported,
    Writer,
    constant,
    describe,
)

_MISSING = object()
_LONGEST_MIXED = 200  # each item of such a sequence takes code of its own
_PLAIN_LOOKUP = [
    each.__getattribute__ for each in (object, type, tuple, types.SimpleNamespace, np.ndarray)
]
_SLOTS = types.MemberDescriptorType, type(namedtuple("_", "field").field)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Method(Compound):
    """A function, and its first argument."""

    function: Known
    owner: Known


@dataclass(frozen=True)
class Property:
    """An attribute whose value comes from calling the method."""

    getter: Method


@dataclass(frozen=True)
class Table(Compound):
    """Numbers of one kind among the fields, from a list, a tuple or an array."""

    start: Number
    shape: tuple[int, ...]
    kind: int
    is_array: bool


@dataclass(frozen=True)
class Listed(Compound):
    """A list, which nothing that compiles can change. As an array's index it is no tuple."""

    items: tuple[Any, ...]


@dataclass(frozen=True)
class Range(Compound):
    """What `range` gives."""

    start: Number
    step: Number
    length: Number


def fixed(thing: Any) -> Any:
    """The object as a value. A number becomes part of the code."""
    if type(thing) is types.MethodType:
        return Method(Known(thing.__func__), Known(thing.__self__))
    return constant(thing) if type(thing) in KINDS else Known(thing)


def field(write: Writer, thing: Any) -> Any:
    """The object as a value. A number is read from the fields, so another one needs no new code."""
    value = fixed(thing)
    return write.read(write.keep(thing), KINDS[type(thing)]) if type(value) is Number else value


def outside(function: types.FunctionType, name: str) -> Any:
    """A variable of the function's closure, a global or a builtin."""
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    try:
        if name in cells:
            return fixed(cells[name].cell_contents)
        for scope in function.__globals__, function.__builtins__:  # type: ignore[attr-defined]
            if type(scope) is not dict:
                break
            if name in scope:
                return fixed(scope[name])
    except ValueError:  # an empty cell
        pass
    raise Unsupported(f"`{name}`, which has no value")


def _inherited(cls: type, name: str) -> Any:
    return next((vars(each)[name] for each in cls.__mro__ if name in vars(each)), _MISSING)


def attribute(write: Writer, value: Any, name: str) -> Any:
    """`value.name`, looked up in Python's order."""
    refusal = Unsupported(f"`.{name}`")
    if not isinstance(value, Known):
        raise refusal
    owner, cls = value.thing, type(value.thing)
    if cls is types.ModuleType and name in vars(owner):
        return fixed(vars(owner)[name])
    if _inherited(cls, "__getattribute__") not in _PLAIN_LOOKUP:
        raise refusal
    found, is_class = _inherited(cls, name), issubclass(cls, type)
    if type(found) is property:
        return Property(Method(Known(found.fget), value))
    if type(found) in _SLOTS or (cls is np.ndarray and name in ("shape", "size")):
        try:
            return field(write, found.__get__(owner))
        except AttributeError:
            raise refusal from None
    if hasattr(type(found), "__set__") or hasattr(type(found), "__delete__"):
        raise refusal
    if is_class:
        found, cls = _inherited(owner, name), owner
    elif _inherited(cls, "__dict__") is not _MISSING and name in vars(owner):
        return field(write, vars(owner)[name])
    if type(found) is types.FunctionType:
        return Known(found) if is_class else Method(Known(found), value)
    if type(found) is staticmethod:
        return Known(found.__func__)
    if type(found) is classmethod and type(found.__func__) is types.FunctionType:
        return Method(Known(found.__func__), Known(cls))
    if found is _MISSING or hasattr(type(found), "__get__"):
        raise refusal
    return field(write, found)


def sequence(write: Writer, value: Any) -> tuple[Any, ...] | Table | Range:
    """The value as something with a length and items."""
    if isinstance(value, tuple | Table | Range):
        return value
    if isinstance(value, Listed):
        return value.items
    if value in write.tables:
        return write.tables[value]
    thing: Any = value.thing if isinstance(value, Known) else None
    cls = type(thing)
    if cls is np.ndarray and thing.ndim:
        kinds = {thing.dtype.type}
        if not kinds <= KINDS.keys():
            raise Unsupported(f"an array of {thing.dtype}")
    elif cls is list or all(
        _inherited(cls, name) is vars(tuple)[name]
        for name in ("__getitem__", "__iter__", "__len__", "__contains__")
    ):
        kinds = set(map(type, thing))
        if len(kinds) != 1 or not kinds <= KINDS.keys():
            if len(thing) > _LONGEST_MIXED:
                raise Unsupported("a long sequence whose items differ in type, or are sequences")
            return tuple(field(write, each) for each in thing)
    else:
        raise Unsupported(describe(value))
    kind, array = KINDS[kinds.pop()], np.asarray(thing)
    if kind & FLOAT == INT and not np.all((array > -EXACT) & (array < EXACT)):
        raise Unsupported("an integer that is too large")
    table = Table(constant(write.keep(array)), array.shape, kind, cls is np.ndarray)
    return write.tables.setdefault(value, table)


def length(write: Writer, value: Any) -> Number:
    """`len(value)`."""
    items = sequence(write, value)
    if isinstance(items, Range):
        return items.length
    return constant(items.shape[0] if isinstance(items, Table) else len(items))


def _row(write: Writer, value: Known) -> Any:
    items = sequence(write, value)
    return Listed(items) if isinstance(items, tuple) else items


def item(write: Writer, value: Any, at: Number) -> Any:
    """The item at a position that is known to lie within the sequence."""
    items = sequence(write, value)
    if isinstance(items, Range):
        offset = checked(write, write(f"fmul double {at.value}, {items.step.value}"), INT)
        return checked(write, write(f"fadd double {items.start.value}, {offset.value}"), INT)
    if isinstance(items, Table):
        inner = items.shape[1:]
        offset = Number(write(f"fmul double {at.value}, {int(np.prod(inner))}.0"), INT)
        start = Number(write(f"fadd double {items.start.value}, {offset.value}"), INT)
        if inner:
            return Table(start, inner, items.kind, items.is_array)
        return write.read(whole(write, start), items.kind)
    if at.constant is not None:
        return items[int(at.constant)]
    # Rows become tables here, as only numbers can be chosen between.
    choices = [_row(write, each) if isinstance(each, Known) else each for each in items]
    chosen = choices[0] if choices else constant(0)
    for position, choice in enumerate(choices[1:], 1):
        chosen = write.select(write(f"fcmp oeq double {at.value}, {position}.0"), choice, chosen)
    return chosen


def unpack(write: Writer, value: Any) -> tuple[Any, ...]:
    """All the items."""
    count = length(write, value).constant
    if count is None:
        raise Unsupported("all of a range at once")
    return tuple(item(write, value, constant(at)) for at in range(int(count)))


def subscript(write: Writer, value: Any, index: Any) -> Any:
    """`value[index]`."""
    items = sequence(write, value)
    is_array = isinstance(items, Table) and items.is_array
    if is_array and (isinstance(index, tuple) or type(getattr(index, "thing", 0)) is tuple):
        for each in unpack(write, index):
            items = _indexed(write, items, each, is_array)
        return items
    return _indexed(write, items, index, is_array)


def _indexed(write: Writer, items: Any, index: Any, is_array: bool) -> Any:
    if not isinstance(index, Number):
        raise Unsupported("an index that is not a number")
    allowed = write(f"icmp eq i8 {write(f'and i8 {index.kind}, {FLOAT}')}, {INT}")
    if not is_array:  # for an array, a bool is a mask
        allowed = write(f"or i1 {allowed}, {write(f'icmp eq i8 {index.kind}, {BOOL}')}")
    write.require(allowed)
    count = length(write, items)
    negative = write(f"fcmp olt double {index.value}, 0.0")
    from_end = Number(write(f"fadd double {index.value}, {count.value}"), INT)
    at = write.select(negative, from_end, index)
    write.require(write(f"fcmp oge double {at.value}, 0.0"))
    write.require(write(f"fcmp olt double {at.value}, {count.value}"))
    return item(write, items, at)
