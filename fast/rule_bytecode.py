"""A function's bytecode as a few kinds of step, which are the same on every version of Python.

The NULL that Python keeps beside a callable is left out: a method is pushed already bound.
"""

import dis
import functools
import operator
import sys
import types
from typing import Any, NamedTuple

_IGNORED = {"COPY_FREE_VARS", "EXTENDED_ARG", "KW_NAMES", "NOP", "PRECALL", "PUSH_NULL", "RESUME"}
_WITH_ARGUMENT = {
    "BUILD_LIST": "list",
    "BUILD_TUPLE": "tuple",
    "COPY": "copy",
    "FOR_ITER": "next",
    "GET_ITER": "iterate",
    "JUMP_BACKWARD": "jump",
    "JUMP_FORWARD": "jump",
    "LIST_EXTEND": "extend",
    "LOAD_ATTR": "attribute",
    "LOAD_CONST": "constant",
    "LOAD_DEREF": "outside",
    "LOAD_FAST": "load",
    "LOAD_FAST_CHECK": "load",
    "LOAD_GLOBAL": "outside",
    "LOAD_METHOD": "attribute",
    "POP_TOP": "drop",
    "RETURN_VALUE": "return",
    "STORE_FAST": "store",
    "SWAP": "swap",
    "UNPACK_SEQUENCE": "unpack",
}
_PAIRS = {
    "LOAD_FAST_LOAD_FAST": ("load", "load"),
    "STORE_FAST_LOAD_FAST": ("store", "load"),
    "STORE_FAST_STORE_FAST": ("store", "store"),
}
_UNARY = {
    "INTRINSIC_UNARY_POSITIVE": operator.pos,
    "TO_BOOL": bool,
    "UNARY_INVERT": operator.invert,
    "UNARY_NEGATIVE": operator.neg,
    "UNARY_NOT": operator.not_,
    "UNARY_POSITIVE": operator.pos,
}
_BINARY = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"//": operator.floordiv, "%": operator.mod, "**": operator.pow, "@": operator.matmul},
    **{"&": operator.and_, "|": operator.or_, "^": operator.xor},
    **{"<<": operator.lshift, ">>": operator.rshift},
}
_COMPARISONS = {
    **{"<": operator.lt, "<=": operator.le, "==": operator.eq},
    **{">": operator.gt, ">=": operator.ge, "!=": operator.ne},
}
_NOT = ("operate", (operator.not_, 1))
_IS_NONE = [("constant", None), ("operate", (operator.is_, 2))]


class Instruction(NamedTuple):
    """The steps of one instruction. A step that jumps names the offset that it goes to."""

    steps: list[tuple[str, Any]]
    line: int | None
    following: int
    is_target: bool


@functools.lru_cache(maxsize=256)
def instructions(code: types.CodeType) -> dict[int, Instruction]:
    """The instructions by their offset."""
    found, following, raising = {}, -1, False
    listed = list(dis.get_instructions(code))
    keywords = {
        next(later.offset for later in listed[at:] if later.opname == "CALL"): each.arg
        for at, each in enumerate(listed)
        if each.opname == "KW_NAMES"
    }
    for each in reversed(listed):
        # Whatever builds an exception is left to Python, which has to raise it anyway.
        leaves = each.opcode in dis.hasjrel or each.opname.startswith("RETURN")
        raising = each.opname == "RAISE_VARARGS" or (raising and not leaves)
        names = keywords.get(each.offset)
        steps = _steps(each, () if names is None else code.co_consts[names])
        steps = [("raise", None)] if raising else steps
        line = each.positions.lineno if each.positions else None
        found[each.offset] = Instruction(steps, line, following, each.is_jump_target)
        following = each.offset
    return found


def _steps(instruction: dis.Instruction, keywords: tuple[str, ...]) -> list[tuple[str, Any]]:
    name, argument = instruction.opname, instruction.argval
    if name == "CALL_INTRINSIC_1":
        name = instruction.argrepr
    if name in _IGNORED:
        return []
    if name in _WITH_ARGUMENT:
        return [(_WITH_ARGUMENT[name], argument)]
    if name in _PAIRS:
        return list(zip(_PAIRS[name], argument, strict=True))
    if name in _UNARY:
        return [("operate", (_UNARY[name], 1))]
    match name.replace("_FORWARD", "").replace("_BACKWARD", ""):
        case "BINARY_OP":  # only numbers have operators here, and for them += is +
            return [("operate", (_BINARY[instruction.argrepr.removesuffix("=")], 2))]
        case "BINARY_SUBSCR":
            return [("operate", (operator.getitem, 2))]
        case "COMPARE_OP":
            as_bool = [("operate", (bool, 1))] * instruction.argrepr.startswith("bool")
            return [("operate", (_COMPARISONS[argument], 2)), *as_bool]
        case "CONTAINS_OP":
            return [("swap", 2), ("operate", (operator.contains, 2)), *[_NOT] * argument]
        case "IS_OP":
            return [("operate", (operator.is_, 2)), *[_NOT] * argument]
        case "CALL":
            return [("constant", keywords), ("call", argument)]
        case "CALL_KW":
            return [("call", argument)]
        case "RETURN_CONST":
            return [("constant", argument), ("return", None)]
        case "POP_JUMP_IF_TRUE":
            return [("jump if", argument)]
        case "POP_JUMP_IF_FALSE":
            return [_NOT, ("jump if", argument)]
        case "POP_JUMP_IF_NONE":
            return [*_IS_NONE, ("jump if", argument)]
        case "POP_JUMP_IF_NOT_NONE":
            return [*_IS_NONE, _NOT, ("jump if", argument)]
        case "JUMP_IF_TRUE_OR_POP":
            return [("copy", 1), ("jump if", argument), ("drop", None)]
        case "JUMP_IF_FALSE_OR_POP":
            return [("copy", 1), _NOT, ("jump if", argument), ("drop", None)]
        case "END_FOR":  # "next" drops the iterator, which from 3.13 on the next instruction does
            return [("constant", None)] if sys.version_info >= (3, 13) else []
    return [("unknown", name)]
