"""Follows every path through a function's bytecode, and writes LLVM code that does the same.

The bytecode is what Python really runs, so it does not matter where the source is, or was.
Functions that are called are written out in place.
"""

import functools
import inspect
import operator
import types
from dataclasses import dataclass
from typing import Any

from fast import rule_objects as objects
from fast.rule_bytecode import instructions
from fast.rule_meanings import meaning
from fast.rule_objects import Listed, Method, Property
from fast.rule_primitives import Primitive, is_true
from fast.rule_values import (
    UNBOUND,
    Compound,
    Known,
    Meeting,
    Number,
    Unsupported,
    Writer,
    constant,
    describe,
    form,
)

_MOST_FORMS = 32  # of the variables at one place in a function
_CONSTRUCTS = {
    "BUILD_CONST_KEY_MAP": "a dict",
    "BUILD_MAP": "a dict",
    "CALL_FUNCTION_EX": "a call with * or **",
    "LOAD_FAST_AND_CLEAR": "a comprehension",
    "LOAD_SUPER_ATTR": "`super`",
    "MAKE_CELL": "a comprehension or an inner function",
    "MAKE_FUNCTION": "a comprehension or an inner function",
}


@dataclass(frozen=True)
class _Loop(Compound):
    items: Any
    position: Number


def call(
    write: Writer,
    callee: Any,
    *arguments: Any,
    keywords: dict[str, Any] | None = None,
    callers: tuple[Any, ...] = (),
) -> Any:
    """Write the code for a call, and return its result.

    Raises:
        Unsupported: With what has no translation and, once that is known, where it stands.
    """
    while isinstance(callee, Method):
        callee, arguments = callee.function, (callee.owner, *arguments)
    function = callee.thing if isinstance(callee, Known) else None
    if stand_in := meaning(function):
        if keywords:
            raise Unsupported(f"{describe(callee)} with keywords")
        function, callers = stand_in, ()
    if type(function) is Primitive:
        for each in arguments:
            if function.numbers_only and not isinstance(each, Number):
                raise Unsupported(describe(each))
        try:
            return function.write(write, *arguments)
        except TypeError:
            raise Unsupported(f"{describe(callee)} of {len(arguments)} values") from None
    if type(function) is not types.FunctionType:
        raise Unsupported(describe(callee))
    if function in callers:
        raise Unsupported(f"{describe(callee)} within itself")
    return _Call(write, function, (*callers, function)).run(arguments, keywords or {})


@functools.lru_cache(maxsize=256)
def _signature(code: types.CodeType) -> inspect.Signature:
    """That of the code itself: a decorator can make a function claim another."""
    cells = tuple(types.CellType() for _ in code.co_freevars)
    return inspect.signature(types.FunctionType(code, {}, closure=cells))


class _Call:
    """One call of a Python function. Paths meet at an offset if their values have one form."""

    def __init__(self, write: Writer, function: Any, callers: tuple[Any, ...]) -> None:
        self.write, self.function, self.callers = write, function, callers
        self.code: types.CodeType = function.__code__
        self.instructions = instructions(self.code)
        self.meetings: dict[int | None, dict[Any, Meeting]] = {}  # None is after the return
        self.pending: list[tuple[int, Meeting]] = []
        self.variables = dict.fromkeys(self.code.co_varnames, Number("0.0", UNBOUND))
        self.stack: list[Any] = []

    def run(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        self._bind(arguments, keywords)
        self._follow(0)
        while self.pending:
            offset, meeting = self.pending.pop()
            variables, stack = self.write.enter(meeting)
            self.variables = dict(zip(self.variables, variables, strict=True))
            self.stack = list(stack)
            self._follow(offset)
        results = self.meetings.get(None, {})
        if len(results) > 1 and Known(None) in results:  # a path that runs off the end
            self.write.enter(results.pop(Known(None)))
            self.write.give_up()
        if len(results) != 1:
            raise Unsupported(f"`{self.code.co_name}`, which does not return one kind of thing")
        return self.write.enter(*results.values())

    def _bind(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        signature, names = _signature(self.code), self.code.co_varnames[: self.code.co_argcount]
        defaults = dict(zip(names[::-1], (self.function.__defaults__ or ())[::-1], strict=False))
        for name, default in (defaults | (self.function.__kwdefaults__ or {})).items():
            if name not in names[: len(arguments)] and name not in keywords:
                keywords = keywords | {name: objects.fixed(default)}
        try:
            given = signature.bind(*arguments, **keywords).arguments
        except TypeError:
            given = {}
        if len(given) != len(signature.parameters) or self.code.co_flags & inspect.CO_VARKEYWORDS:
            raise Unsupported(f"`{self.code.co_name}` with these arguments")
        self.variables |= given

    def _follow(self, offset: int) -> None:
        """Write one path, up to its end or to a place that other paths may jump to."""
        while True:
            steps, line, following, _ = self.instructions[offset]
            try:
                for step, argument in steps:
                    if self._ends_path(step, argument):
                        return
            except Unsupported as error:
                is_ours = str(self.function.__module__).startswith("fast.")
                if len(error.args) == 1 and not is_ours:
                    error.args += (f"line {line} of {self.code.co_name}",)
                raise
            offset = following
            if self.instructions[offset].is_target:
                return self._jump(offset)

    def _jump(self, offset: int | None, condition: str | None = None) -> None:
        state = tuple(self.variables.values()), tuple(self.stack)
        value = self.stack[-1] if offset is None else state
        meetings, key = self.meetings.setdefault(offset, {}), form(value)
        if key not in meetings:
            if len(meetings) == _MOST_FORMS:
                raise Unsupported("variables that hold too many kinds of thing")
            meetings[key] = self.write.meeting(value)
            if offset is not None:
                self.pending.append((offset, meetings[key]))
        self.write.go(meetings[key], value, condition)

    def _call(self, callee: Any, *arguments: Any, keywords: dict[str, Any] | None = None) -> Any:
        return call(self.write, callee, *arguments, keywords=keywords, callers=self.callers)

    def _pop(self, count: int) -> tuple[Any, ...]:
        return tuple([self.stack.pop() for _ in range(count)][::-1])

    def _ends_path(self, step: str, argument: Any) -> bool:
        write, stack = self.write, self.stack
        match step:
            case "raise":
                write.give_up()
            case "return":
                self._jump(None)
            case "jump":
                self._jump(argument)
            case "jump if":
                condition = self._call(Known(bool), stack.pop())
                if condition.constant is None:
                    self._jump(argument, is_true(write, condition))
                if not condition.constant:
                    return False
                self._jump(argument)
            case "next":
                loop = stack.pop()
                count = objects.length(write, loop.items)
                self._jump(argument, write(f"fcmp oge double {loop.position.value}, {count.value}"))
                following = self._call(Known(operator.add), loop.position, constant(1))
                stack += (
                    _Loop(loop.items, following),
                    objects.item(write, loop.items, loop.position),
                )
                return False
            case _:
                self._step(step, argument)
                return False
        return True

    def _step(self, step: str, argument: Any) -> None:
        write, stack = self.write, self.stack
        match step:
            case "constant":
                stack.append(objects.fixed(argument))
            case "outside":
                stack.append(objects.outside(self.function, argument))
            case "load":
                stack.append(value := self.variables[argument])
                if isinstance(value, Number):
                    write.require(write(f"icmp ne i8 {value.kind}, {UNBOUND}"))
            case "store":
                self.variables[argument] = stack.pop()
            case "attribute":
                value = objects.attribute(write, stack.pop(), argument)
                stack.append(self._call(value.getter) if isinstance(value, Property) else value)
            case "operate":
                stack.append(self._call(Known(argument[0]), *self._pop(argument[1])))
            case "call":
                names = stack.pop().thing
                keywords = dict(zip(names, self._pop(len(names)), strict=True))
                stack.append(self._call(*self._pop(1 + argument - len(names)), keywords=keywords))
            case "copy":
                stack.append(stack[-argument])
            case "swap":
                stack[-1], stack[-argument] = stack[-argument], stack[-1]
            case "drop":
                stack.pop()
            case "tuple":
                stack.append(self._pop(argument))
            case "list":
                stack.append(Listed(self._pop(argument)))
            case "extend":
                more = objects.unpack(write, stack.pop())
                stack[-argument] = Listed(stack[-argument].items + more)
            case "unpack":
                items = objects.unpack(write, stack.pop())
                if len(items) != argument:
                    raise Unsupported(f"{len(items)} values for {argument} names")
                stack += items[::-1]
            case "iterate":
                stack.append(_Loop(objects.sequence(write, stack.pop()), constant(0)))
            case _:
                raise Unsupported(_CONSTRUCTS.get(argument, f"Python's instruction {argument}"))
