"""Follows every path through a function's bytecode, and writes code that does the same.

The bytecode is what Python really runs, so it does not matter where the source is, or was.
Functions that are called are written out in place.
"""

import inspect
import operator
import types
from functools import partial
from typing import Any

import numpy as np

from fast.compiler import objects
from fast.compiler.bytecode import blocks
from fast.compiler.llvm import INT, PROGRAM, UNBOUND, Meeting, Number, Unsupported, form, require
from fast.compiler.meanings import MEANINGS, ON_OBJECTS, STAND_INS, are_equal, is_true
from fast.compiler.objects import Known, describe, is_text, lift
from fast.compiler.sites import PRIMITIVES

_CALLABLE = types.FunctionType, types.BuiltinFunctionType, type, np.ufunc, type(np.clip)
_INNER = "MAKE_CELL", "MAKE_FUNCTION", "LOAD_FAST_AND_CLEAR", "LOAD_COMMON_CONSTANT"
_CONSTRUCTS = dict.fromkeys(_INNER, "a comprehension or an inner function")
_CONSTRUCTS |= {"BUILD_CONST_KEY_MAP": "a dict", "BUILD_MAP": "a dict"}


def call(callers: tuple[Any, ...], callee: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """Write the code for a call from within `callers`, and return its result."""
    if type(callee) is objects.Method:
        callee, arguments = callee.function, (callee.instance, *arguments)
    function: Any = callee.thing if type(callee) is Known else None
    while type(function) is types.MethodType:
        arguments = lift(function.__self__), *arguments
        function = function.__func__
    if type(function) not in _CALLABLE or (keywords and type(function) is not types.FunctionType):
        raise Unsupported(describe(callee) + " with keywords" * bool(keywords))
    if function in callers:
        raise Unsupported(f"{describe(callee)} within itself")
    if function in (operator.eq, operator.ne) and [*map(is_text, arguments)] == [True] * 2:
        return lift(function(*(each.thing for each in arguments)))
    if function in (operator.eq, operator.ne) and {*map(type, arguments)} == {tuple}:
        equal = call(callers, lift(are_equal), *arguments)
        return equal if function is operator.eq else call(callers, lift(operator.not_), equal)
    for each in arguments if function in MEANINGS else ():
        if type(each) is not Number:
            raise Unsupported(describe(each))
    try:
        if function in PRIMITIVES:
            return function(*arguments, **keywords)
        if meaning := MEANINGS.get(function) or ON_OBJECTS.get(function):
            return meaning(*arguments)
        if type(function := STAND_INS.get(function, function)) is not types.FunctionType:
            raise Unsupported(describe(callee))
        variables = _bind(function, arguments, keywords)
    except TypeError:
        raise Unsupported(f"{describe(callee)} with these arguments") from None
    return _Call(function, (*callers, function), variables).run()


def _bind(function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
    """The variables as the call starts. A bare copy, as a decorator can fake a signature."""
    code, defaults = function.__code__, tuple(map(lift, function.__defaults__ or ()))
    if code.co_flags & inspect.CO_VARKEYWORDS:
        raise Unsupported(f"`{code.co_name}`, which takes any keyword")
    bare = types.FunctionType(code, {}, None, defaults, function.__closure__)
    bare.__kwdefaults__ = {name: lift(x) for name, x in (function.__kwdefaults__ or {}).items()}
    bound = inspect.signature(bare).bind(*arguments, **keywords)
    bound.apply_defaults()
    return dict.fromkeys(code.co_varnames, Number(0.0, UNBOUND)) | bound.arguments


class _Call:
    """One call of a Python function. Paths meet at an offset if their values have one form."""

    def __init__(self, function: Any, callers: tuple[Any, ...], variables: dict[str, Any]) -> None:
        self.function, self.variables, self.call = function, variables, partial(call, callers)
        self.stack: list[Any] = []
        self.meetings: dict[tuple[int, Any], Meeting] = {}
        self.pending: list[tuple[int, Meeting]] = []
        self.results: dict[Any, Meeting] = {}
        if function.__code__.co_exceptiontable:  # only Python runs an `except`, so it is never seen
            PROGRAM.get().reads.add("anything")

    def run(self) -> Any:
        self._follow(0)
        while self.pending:
            offset, meeting = self.pending.pop()
            values, *self.stack = meeting.enter()
            self.variables = dict(zip(self.variables, values, strict=True))
            self._follow(offset)
        if len(self.results) > 1 and lift(None) in self.results:  # a path that runs off the end
            self.results.pop(lift(None)).enter()
        if len(self.results) > 1:
            raise Unsupported(f"`{self.function.__name__}`, which returns several kinds of thing")
        return next(iter(self.results.values()), Meeting(lift(0))).enter()  # it may always raise

    def _follow(self, offset: int) -> None:
        for step, argument, line in blocks(code := self.function.__code__)[offset]:
            try:
                if self._ends_path(step, argument):
                    return
            except Unsupported as error:
                if len(error.args) == 1 and not str(self.function.__module__).startswith("fast."):
                    error.args += (f"line {line or code.co_firstlineno} of {code.co_name}",)
                raise

    def _jump(self, offset: int, unless: Any = False) -> bool:
        """Whether the jump is certain."""
        if unless is not True:
            value = tuple(self.variables.values()), *self.stack
            if (key := (offset, form(value))) not in self.meetings:
                if sum(at == offset for at, _ in self.meetings) > 16:
                    raise Unsupported("variables that hold too many kinds of thing")
                self.meetings[key] = Meeting(value)
                self.pending.append((offset, self.meetings[key]))
            self.meetings[key].go(value, unless)
        return unless is False

    def _pop(self, count: int) -> tuple[Any, ...]:
        return tuple([self.stack.pop() for _ in range(count)][::-1])

    def _implied(self, callee: Any, *arguments: Any) -> tuple[Any, ...]:
        """A call as Python completes it: a bare `super()` is of this class and first argument."""
        code = self.function.__code__
        in_method = "__class__" in code.co_freevars and code.co_argcount
        if in_method and not arguments and callee == lift(super):
            first = self.variables[code.co_varnames[0]]
            arguments = objects.outside(self.function, "__class__"), first
        return callee, *arguments

    def _ends_path(self, step: str, argument: Any) -> bool:
        stack = self.stack
        match step:
            case "LOAD_FAST":
                stack.append(value := self.variables[argument])
                require(type(value) is not Number or value.kind != UNBOUND)
            case "STORE_FAST":
                self.variables[argument] = stack.pop()
            case "LOAD_CONST":
                stack.append(lift(argument))
            case "LOAD_GLOBAL":
                stack.append(objects.outside(self.function, argument))
            case "LOAD_ATTR":
                stack.append(objects.attribute(stack.pop(), argument, self.call))
            case "unary" | "binary":
                stack.append(self.call(lift(argument), *self._pop(1 if step == "unary" else 2)))
            case "CALL":
                names = [each.thing for each in stack.pop()]
                keywords = dict(zip(names, self._pop(len(names)), strict=True))
                given = self._implied(*self._pop(1 + argument - len(names)))
                stack.append(self.call(*given, **keywords))
            case "CALL_FUNCTION_EX":  # one with ** has been refused for the dict that it builds
                callee, items = self._pop(2)
                stack.append(self.call(*self._implied(callee, *objects.unpack(items))))
            case "COPY":
                stack.append(stack[-argument])
            case "SWAP":
                stack[-1], stack[-argument] = stack[-argument], stack[-1]
            case "POP_TOP":
                stack.pop()
            case "BUILD_TUPLE" | "BUILD_LIST":
                stack.append((objects.Listed if "LIST" in step else tuple)(self._pop(argument)))
            case "LIST_EXTEND":
                more = objects.unpack(stack.pop())
                stack[-argument] = objects.Listed(stack[-argument] + more)
            case "UNPACK_SEQUENCE":
                if len(items := objects.unpack(stack.pop())) != argument:
                    raise Unsupported(f"{len(items)} values for {argument} names")
                stack += items[::-1]
            case "GET_ITER":
                stack.append((stack.pop(), lift(0)))
            case "FOR_ITER":
                items, at = stack.pop()
                if self._jump(argument, unless=at.value < objects.length(items).value):
                    return True
                stack += (items, Number(at.value + 1.0, INT)), objects.item(items, at.value)
            case "JUMP":
                return self._jump(argument)
            case "POP_JUMP_IF_TRUE":
                return self._jump(argument, unless=is_true(stack.pop()) ^ True)
            case "RETURN_VALUE":
                if form(value := stack.pop()) not in self.results:
                    self.results[form(value)] = Meeting(value)
                self.results[form(value)].go(value)
                return True
            case "RAISE_VARARGS":
                return True
            case _:
                raise Unsupported(_CONSTRUCTS.get(step, f"Python's instruction {step}"))
        return False
