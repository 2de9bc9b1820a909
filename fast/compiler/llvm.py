"""Numbers, and the LLVM code that is written with them.

A number is a double and a kind, which says what type Python would have. An integer is held only if
the double equals it. So a variable may be an int on one path and a float on another.
"""

import struct
from array import array
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any

BOOL, INT, FLOAT, NUMPY, UNBOUND = 0, 1, 3, 4, 8  # a result's kind is the `|` of its operands'
EXACT = 2.0**53  # a double below this has not been rounded to another integer
_TYPES = {bool: "i1", int: "i64", float: "double"}


class Unsupported(Exception):
    """The rule does something that has no exact translation. The message says what."""


@dataclass
class Program:
    """The function that is being written, and the numbers that it reads through `%fields`."""

    lines: list[str] = field(default_factory=list)
    memory: list[str] = field(default_factory=list)
    fields: Any = field(default_factory=lambda: array("d", [0]))  # the first is Python's address
    constants: dict[str, float] = field(default_factory=dict)  # the wires that read those
    reads: set[int | str] = field(default_factory=set)  # of a site: see `Compiled`


PROGRAM: ContextVar[Program] = ContextVar("program")


def _operator(on_doubles: str, on_integers: str = "", reflected: bool = False) -> Any:
    def operate(wire: "Wire", other: Any) -> Any:
        name = on_doubles if wire.type == "double" else on_integers
        a, b = (text(other), wire.name) if reflected else (wire.name, text(other))
        return emit("i1" if "cmp" in name else wire.type, f"{name} {wire.type} {a}, {b}")

    return operate


@dataclass(eq=False, slots=True)
class Wire:
    """A double, i64 or i1 that depends on the state. Its operators write code.

    A plain float, int or bool serves wherever a wire does, and writes none.
    """

    type: str
    name: str

    __add__ = __radd__ = _operator("fadd")
    __mul__ = __rmul__ = _operator("fmul")
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", reflected=True)
    __and__ = __rand__ = _operator("", "and")
    __or__ = __ror__ = _operator("", "or")
    __xor__ = __rxor__ = _operator("", "xor")
    __lt__, __le__ = _operator("fcmp olt"), _operator("fcmp ole")
    __gt__, __ge__ = _operator("fcmp ogt"), _operator("fcmp oge")
    __eq__, __ne__ = _operator("fcmp oeq", "icmp eq"), _operator("fcmp une", "icmp ne")

    def __abs__(self) -> Any:
        return exactly("fabs", self)

    def __bool__(self) -> bool:
        raise RuntimeError("A wire has no value yet. Use `choose`, `&` or `|`.")


@dataclass(eq=False, slots=True)
class Number:
    """What stands for a Python number: a double and a kind, each a wire or plain."""

    value: Any
    kind: Any


def text(x: Any) -> str:
    """The operand as LLVM reads it, bit for bit."""
    if type(x) is Wire:
        return x.name
    return "0x" + struct.pack(">d", x).hex() if type(x) is float else str(int(x))


def typed(x: Any) -> str:
    """The operand after its type."""
    return f"{x.type if type(x) is Wire else _TYPES[type(x)]} {text(x)}"


def write(line: str) -> None:
    """Add a line that has no result."""
    PROGRAM.get().lines.append(line)


def emit(type_: str, instruction: str) -> Any:
    """Add an instruction, and return its result."""
    lines = PROGRAM.get().lines
    if len(lines) > 30_000:
        raise Unsupported("too much code")
    lines.append(f"%v{len(lines)} = {instruction}")
    return Wire(type_, f"%v{len(lines) - 1}")


def require(condition: Any, otherwise: str = "python") -> None:
    """Go on if the condition holds. If not, jump: by default, Python gets the state."""
    if condition is not True:
        label = f"on{len(PROGRAM.get().lines)}"
        write(f"br {typed(condition)}, label %{label}, label %{otherwise}\n{label}:")


def choose(condition: Any, first: Any, second: Any) -> Any:
    """`first if condition else second`, for wires, or for values of one form."""
    if type(condition) is bool:
        return first if condition else second
    if type(first) is Wire or type(first) in _TYPES:
        operands = f"{typed(condition)}, {typed(first)}, {typed(second)}"
        return emit(typed(first).split()[0], f"select {operands}")
    if form(first) != form(second):
        raise Unsupported("a choice between things that are not numbers")
    if type(first) is not Number:
        return mapped(partial(choose, condition), first, second)
    kind = first.kind if first.kind is second.kind else choose(condition, first.kind, second.kind)
    return Number(choose(condition, first.value, second.value), kind)


def exactly(name: str, x: Any) -> Any:
    """A function that IEEE 754 defines to the last bit, so that LLVM's version will do."""
    return emit("double", f"call double @llvm.{name}.f64({typed(x)}) ; {name}")


def divide(a: Any, b: Any) -> Any:
    """a / b. Python gets the state if b is zero."""
    require(b != 0.0)
    return emit("double", f"fdiv {typed(a)}, {text(b)}")


def to_bits(x: Any) -> Any:
    """The i64 of a whole double. Of any other it is arbitrary, but harmless."""
    return emit("i64", f"freeze {typed(emit('i64', f'fptosi {typed(x)} to i64'))}")


def from_bits(x: Any) -> Any:
    """The double of an i64."""
    return emit("double", f"sitofp {typed(x)} to double")


def is_float(kind: Any) -> Any:
    """Whether the kind is Python's float or numpy's."""
    return kind & FLOAT == FLOAT


def checked(value: Any, kind: Any = INT) -> Number:
    """A result of that kind. An integer must not have been rounded, and has no −0."""
    if (real := is_float(kind)) is True:
        return Number(value, kind)
    require(real | (abs(value) < EXACT))
    return Number(value + choose(real, -0.0, 0.0), kind)


def form(value: Any) -> Any:
    """All of the value but its numbers. Any sort of tuple may hold some."""
    if isinstance(value, tuple):
        return type(value), *map(form, value)
    return Number if type(value) is Number else value


def mapped(change: Callable[..., Any], value: Any, *others: Any) -> Any:
    """The value with each number changed. `change` also gets those of `others`, of one form."""
    if isinstance(value, tuple):
        parts = [mapped(change, *each) for each in zip(value, *others, strict=True)]
        return tuple.__new__(type(value), parts)
    return change(value, *others) if type(value) is Number else value


class Meeting:
    """A place that several paths lead to. Each brings a value of the same form."""

    def __init__(self, value: Any) -> None:
        self.value, self.cells, self.label = value, mapped(_cell, value), _cell(None)[1:] + ".meet"

    def go(self, value: Any, unless: Any = False) -> None:
        """Jump here with the value."""
        mapped(_store, value, self.cells)
        require(unless, otherwise=self.label)

    def enter(self) -> Any:
        """Go on writing here, with the value that the paths bring."""
        write(f"br label %python\n{self.label}:")  # a path that ends with no jump is Python's
        return mapped(_load, self.value, self.cells)


def _cell(_: Any) -> str:
    cell = f"%cell{len(memory := PROGRAM.get().memory)}"
    memory.append(f"{cell} = alloca double\n{cell}k = alloca i64")
    return cell


def _store(x: Number, cell: str) -> None:
    write(f"store double {text(x.value)}, double* {cell}\nstore i64 {text(x.kind)}, i64* {cell}k")


def _load(_: Number, at: str) -> Number:
    value = emit("double", f"load double, double* {at}")
    return Number(value, emit("i64", f"load i64, i64* {at}k"))
