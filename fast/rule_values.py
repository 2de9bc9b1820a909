"""What stands for a Python value while a rule is translated, and the LLVM code that is written.

Every number is a double and a kind, which says what type Python would have. An integer is held
only if the double equals it. So one comparison serves all kinds, and a variable may be an int on
one path and a float on another. LLVM removes the kinds wherever they are fixed.
"""

import dataclasses
import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

# The kind of a result is the bitwise or of its operands' kinds.
BOOL, INT, FLOAT, NUMPY, UNBOUND = 0, 1, 3, 4, 8
KINDS: dict[type, int] = {
    **{bool: BOOL, int: INT, float: FLOAT},
    **{np.bool_: NUMPY | BOOL, np.int64: NUMPY | INT, np.float64: NUMPY | FLOAT},
}
EXACT = 2.0**53  # a double below this has not been rounded to another integer
_MOST_LINES = 30_000


class Unsupported(Exception):
    """The rule does something that has no exact translation. The message says what."""


@dataclass(frozen=True)
class Number:
    """Two LLVM operands, a double and an i8, and the value itself if it is a constant."""

    value: str
    kind: str | int
    constant: float | None = None


@dataclass(frozen=True, eq=False)
class Known:
    """An object that is the same on every state, such as the rule, a module or a function."""

    thing: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Known) and self.thing is other.thing

    def __hash__(self) -> int:
        return id(self.thing)


class Compound:
    """A dataclass whose fields may hold numbers, as a tuple does."""


def double(value: float) -> str:
    """The constant as LLVM reads it, bit for bit."""
    return "0x" + struct.pack(">d", value).hex()


def constant(value: Any) -> Number:
    """A number that is part of the code."""
    kind = KINDS[type(value)]
    if kind & FLOAT == INT and (abs(int(value)) >= 2**63 or float(value) != int(value)):
        raise Unsupported("an integer that is too large")
    return Number(double(float(value)), kind, float(value))


def describe(value: Any) -> str:
    """What to call the value in a message."""
    if not isinstance(value, Known):
        return "a number" if isinstance(value, Number) else "a sequence or method"
    kind = type(value.thing)
    name = getattr(value.thing, "__name__", None) if callable(value.thing) else None
    if not name:
        return f"a value of type {kind.__name__}"
    library = kind.__module__.partition(".")[0]  # numpy's `round` is not Python's
    return f"`{name}`" if library == "builtins" else f"`{name}` through {library}"


def numbers_in(value: Any) -> Iterator[Number]:
    """The numbers that the value is made of."""
    if isinstance(value, Number):
        yield value
    elif isinstance(value, tuple | Compound):
        for part in value if isinstance(value, tuple) else vars(value).values():
            yield from numbers_in(part)


def with_numbers(value: Any, numbers: Iterator[Any]) -> Any:
    """The same value, made of other numbers."""
    if isinstance(value, Number):
        return next(numbers)
    if isinstance(value, tuple):
        return tuple([with_numbers(part, numbers) for part in value])
    if isinstance(value, Compound):
        return type(value)(*with_numbers(tuple(vars(value).values()), numbers))
    return value


def form(value: Any) -> Any:
    """All of the value that is not a number. Paths can meet only with values of one form."""
    return with_numbers(value, itertools.repeat(None))


@dataclass
class Meeting:
    """A block that several paths lead to. Each brings its own numbers for `value`."""

    label: str
    value: Any
    paths: list[tuple[str, list[Number]]] = dataclasses.field(default_factory=list)

    def __str__(self) -> str:
        lines = [f"{self.label}:"]
        for at, number in enumerate(numbers_in(self.value)):
            values = ", ".join(f"[{brought[at].value}, %{path}]" for path, brought in self.paths)
            kinds = ", ".join(f"[{brought[at].kind}, %{path}]" for path, brought in self.paths)
            lines += [f"{number.value} = phi double {values}", f"{number.kind} = phi i8 {kinds}"]
        return "\n".join(lines)


class Writer:
    """The body of one LLVM function, which leaves to the block `python` where it cannot go on.

    Attributes:
        fields: The numbers that the function reads through `%fields`. The first word is reserved.
        tables: The sequences that are already among the fields.
    """

    def __init__(self) -> None:
        self.lines: list[str | Meeting] = []
        self.block = "start"
        self.fields = [np.zeros(1)]
        self.tables: dict[Known, Any] = {}
        self._names = (f"v{count}" for count in itertools.count())

    def __call__(self, instruction: str) -> str:
        """Write an instruction, and return the name of its result."""
        if len(self.lines) > _MOST_LINES:
            raise Unsupported("too much code")
        name = f"%{next(self._names)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def require(self, condition: str) -> None:
        """Leave this state to Python unless the i1 is true."""
        self.block = next(self._names)
        self.lines.append(f"br i1 {condition}, label %{self.block}, label %python\n{self.block}:")

    def give_up(self) -> None:
        """End this path: the states that take it are left to Python."""
        self.lines.append("br label %python")

    def meeting(self, value: Any) -> Meeting:
        """A new block for values of this form."""
        fresh = (Number(f"%{name}", f"%{name}.kind") for name in self._names)
        return Meeting(next(self._names), with_numbers(value, fresh))

    def go(self, meeting: Meeting, value: Any, condition: str | None = None) -> None:
        """End this path at the meeting, or only branch to it if the i1 is true."""
        meeting.paths.append((self.block, list(numbers_in(value))))
        if condition is None:
            self.lines.append(f"br label %{meeting.label}")
        else:
            self.block = next(self._names)
            self.lines.append(
                f"br i1 {condition}, label %{meeting.label}, label %{self.block}\n{self.block}:"
            )

    def enter(self, meeting: Meeting) -> Any:
        """Go on writing at the meeting, with the value that the paths bring."""
        self.block = meeting.label
        self.lines.append(meeting)
        return meeting.value

    def select(self, condition: str, first: Any, second: Any) -> Any:
        """`first` if the i1 is true, else `second`."""
        if form(first) != form(second):
            raise Unsupported("a choice between things that are not numbers")
        chosen = (
            Number(
                self(f"select i1 {condition}, double {a.value}, double {b.value}"),
                self(f"select i1 {condition}, i8 {a.kind}, i8 {b.kind}"),
            )
            for a, b in zip(numbers_in(first), numbers_in(second), strict=True)
        )
        return with_numbers(first, chosen)

    def keep(self, numbers: Any) -> int:
        """Copy numbers to the fields, and say where they start."""
        self.fields.append(np.array(numbers, float).ravel())
        return sum(map(len, self.fields[:-1]))

    def read(self, at: str | int, kind: int) -> Number:
        """The field at an i64 index."""
        address = self(f"getelementptr double, ptr %fields, i64 {at}")
        return Number(self(f"load double, ptr {address}"), kind)
