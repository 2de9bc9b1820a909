"""A function's bytecode as a few kinds of step, which are the same on every version of Python.

The NULL that Python keeps beside a callable is left out: a method is pushed already bound.
"""

import dis
import functools
import operator as op
import re
import sys
import types
from typing import Any

NEWEST_PYTHON = 3, 15  # a later one may give an instruction another meaning
Step = tuple[str, Any]

_SYMBOLS = {"+": op.add, "-": op.sub, "*": op.mul, "/": op.truediv, "//": op.floordiv, "%": op.mod}
_SYMBOLS |= {"**": op.pow, "&": op.and_, "|": op.or_, "^": op.xor, "<<": op.lshift, ">>": op.rshift}
_SYMBOLS |= {"<": op.lt, "<=": op.le, "==": op.eq, ">": op.gt, ">=": op.ge, "!=": op.ne}
_SYMBOLS |= {"[]": op.getitem, "@": op.matmul}
_NOT, _DROP = ("unary", op.not_), ("POP_TOP", None)
_IS_NONE = [("LOAD_CONST", None), ("binary", op.is_)]
_IGNORED = "COPY_FREE_VARS EXTENDED_ARG KW_NAMES NOP NOT_TAKEN PRECALL PUSH_NULL RESUME"
_STEPS: dict[str, list[Step]] = {  # `...` is the instruction's argument
    **{name: [] for name in _IGNORED.split()},
    "BINARY_SUBSCR": [("binary", op.getitem)],
    "CALL_KW": [("CALL", ...)],
    # FOR_ITER drops the iterator, which from 3.13 on the instruction after END_FOR does.
    "END_FOR": [("LOAD_CONST", None)] * (sys.version_info >= (3, 13)),
    "INTRINSIC_LIST_TO_TUPLE": [("unary", tuple)],
    "INTRINSIC_UNARY_POSITIVE": [("unary", op.pos)],
    "JUMP_IF_FALSE_OR_POP": [("COPY", 1), _NOT, ("POP_JUMP_IF_TRUE", ...), _DROP],
    "JUMP_IF_TRUE_OR_POP": [("COPY", 1), ("POP_JUMP_IF_TRUE", ...), _DROP],
    "LIST_APPEND": [("BUILD_LIST", 1), ("LIST_EXTEND", ...)],
    "LIST_TO_TUPLE": [("unary", tuple)],
    "LOAD_DEREF": [("LOAD_GLOBAL", ...)],
    "LOAD_FAST_CHECK": [("LOAD_FAST", ...)],
    "LOAD_METHOD": [("LOAD_ATTR", ...)],
    "LOAD_SMALL_INT": [("LOAD_CONST", ...)],
    "POP_ITER": [_DROP],
    "POP_JUMP_IF_FALSE": [_NOT, ("POP_JUMP_IF_TRUE", ...)],
    "POP_JUMP_IF_NONE": [*_IS_NONE, ("POP_JUMP_IF_TRUE", ...)],
    "POP_JUMP_IF_NOT_NONE": [*_IS_NONE, _NOT, ("POP_JUMP_IF_TRUE", ...)],
    "RETURN_CONST": [("LOAD_CONST", ...), ("RETURN_VALUE", None)],
    "TO_BOOL": [("unary", bool)],
    "UNARY_INVERT": [("unary", op.invert)],
    "UNARY_NEGATIVE": [("unary", op.neg)],
    "UNARY_NOT": [_NOT],
    "UNARY_POSITIVE": [("unary", op.pos)],
}
if sys.version_info >= (3, 15):
    _STEPS["LOAD_COMMON_CONSTANT"] = [("LOAD_CONST", ...)]  # 3.14 gives only its number
    # An iterator takes two places on the stack.
    _STEPS["GET_ITER"] = [("GET_ITER", None), ("LOAD_CONST", None)]
    _STEPS["FOR_ITER"] = [_DROP, ("FOR_ITER", ...), ("LOAD_CONST", None), ("SWAP", 2)]


@functools.lru_cache(maxsize=256)
def blocks(code: types.CodeType) -> dict[int, list[tuple[str, Any, int | None]]]:
    """Steps with their line, from each offset that a jump goes to up to the next."""
    block: list[tuple[str, Any, int | None]] = []
    found, keywords, since_jump = {0: block}, (), 0
    for each in dis.get_instructions(code):
        line = each.positions.lineno if each.positions else None
        if each.is_jump_target:
            block.append(("JUMP", each.offset, line))
            block = found[each.offset] = []
            since_jump = 0
        if each.opname == "KW_NAMES":
            keywords = code.co_consts[each.arg or 0]
        if each.opname == "CALL":
            block.append(("LOAD_CONST", keywords, line))
            keywords = ()
        if each.opname == "RAISE_VARARGS":  # Python has to raise it, so let it build the exception
            del block[since_jump:]
        block += [(*step, line) for step in _steps(each)]
        if each.opcode in dis.hasjrel or each.opname.startswith("RETURN"):
            since_jump = len(block)
    return found


def _steps(instruction: dis.Instruction) -> list[Step]:
    name = re.sub("_FORWARD|_BACKWARD|_BORROW", "", instruction.opname)
    argument = instruction.argval
    match name:
        case "CALL_INTRINSIC_1":
            name = instruction.argrepr
        case "BINARY_OP":  # only numbers have operators here, and for them += is +
            return [("binary", _SYMBOLS[instruction.argrepr.removesuffix("=")])]
        case "COMPARE_OP":
            as_bool = [("unary", bool)] * instruction.argrepr.startswith("bool")
            return [("binary", _SYMBOLS[argument]), *as_bool]
        case "CONTAINS_OP":
            return [("SWAP", 2), ("binary", op.contains), *[_NOT] * argument]
        case "IS_OP":
            return [("binary", op.is_), *[_NOT] * argument]
        case "LOAD_SUPER_ATTR":  # a class and an object are there even if the call names none
            count = (instruction.arg or 0) & 2
            call: list[Step] = [("LOAD_CONST", ()), ("CALL", count), ("LOAD_ATTR", argument)]
            return [_DROP] * (2 - count) + call
        case "LOAD_FAST_LOAD_FAST" | "STORE_FAST_LOAD_FAST" | "STORE_FAST_STORE_FAST":
            return list(zip(re.findall("[A-Z]+_FAST", name), argument, strict=True))
    steps = _STEPS.get(name, [(name, ...)])
    return [(step, argument if given is ... else given) for step, given in steps]
