"""What a function reads and writes outside itself, as paths such as `config.rates["hop"]`.

They are taken from the bytecode, since a function need not have a source. The instructions of one
path all start at the same place in the text, and each step ends further on.
"""

import dis
import functools
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

from aim_agents.running.fingerprints.source import nested

ATTRIBUTE, ITEM, CALL = "attribute", "item", "call"
ANY = ...  # a key that is computed
_ROOTS = ("GLOBAL", "NAME", "DEREF", "CLASSDEREF", "FAST", "FAST_CHECK", "FAST_BORROW")
_STEPS = {"ATTR": ATTRIBUTE, "METHOD": ATTRIBUTE, "SUBSCR": ITEM, "SLICE": ITEM}
_MUTATORS = ("append", "extend", "insert", "add", "update", "setdefault", "pop", "clear")


class Use(NamedTuple):
    """A variable, the steps taken from it, and whether the last of them is written to."""

    name: str
    is_global: bool
    steps: tuple[tuple[str, Any], ...]
    written: bool


@functools.lru_cache(maxsize=1024)
def uses(function: types.CodeType) -> list[Use]:
    """Every use of a global, of a closure's variable or of the first argument, in a fixed order."""
    outer = (*function.co_freevars, *function.co_varnames[: min(1, function.co_argcount)])
    found = {use for code in nested(function) for use in _uses(code)}
    return sorted((use for use in found if use.is_global or use.name in outer), key=repr)


def _uses(code: types.CodeType) -> Iterator[Use]:
    roots: dict[Any, tuple[str, bool]] = {}
    paths: dict[Any, dict[Any, tuple[str, Any]]] = {}
    # What is set to an argument is no log: the function may be the user's way to configure it.
    arguments, after_argument = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount], False
    written, configured = set(), set()
    key: Any = ANY
    for each in dis.get_instructions(code):
        verb, _, kind = each.opname.partition("_")
        line, end_line, column, end_column = each.positions or dis.Positions()
        start = each.offset if column is None else (line, column)
        key = ANY if each.is_jump_target else key
        if verb in ("STORE", "DELETE") and kind in ("GLOBAL", "DEREF"):
            if not after_argument:
                yield Use(each.argval, kind == "GLOBAL", (), True)
        elif verb == "LOAD" and kind in _ROOTS:
            roots[start] = each.argval, kind in ("GLOBAL", "NAME")
            configured |= {start} if after_argument else set()
        elif verb == "CALL" or (verb in ("LOAD", "STORE", "DELETE", "BINARY") and kind in _STEPS):
            how = CALL if verb == "CALL" else _STEPS[kind]
            step = how, each.argval if how == ATTRIBUTE else key if kind == "SUBSCR" else ANY
            steps = paths.setdefault(start, {})
            if verb in ("STORE", "DELETE"):
                written.add(start)
                steps.setdefault((end_line, end_column), step)  # `+=` has read it already
            elif steps.setdefault((end_line, end_column), step) != step:  # one in each branch
                steps[end_line, end_column] = how, ANY
        if verb not in ("COPY", "EXTENDED"):
            after_argument = verb == "LOAD" and kind == "FAST" and each.argval in arguments
            key = each.argval if kind == "CONST" and isinstance(each.argval, str) else ANY
    for start, root in roots.items():
        path = tuple(step for _, step in sorted(paths.get(start, {}).items()))
        if path[-1:] == ((CALL, ANY),) and len(path) > 1 and path[-2][1] in _MUTATORS:
            yield Use(*root, (*path[:-2], (ITEM, ANY)), True)
        elif not (start in written and start in configured and path[-1][1] is not ANY):
            yield Use(*root, path, start in written)


def imports(function: types.CodeType) -> Iterator[tuple[str, Any, int]]:
    """The module, the names taken from it and the number of leading dots of each import."""
    for code in nested(function):
        listed = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
        for level, names, each in zip(listed, listed[1:], listed[2:], strict=False):
            if each.opname == "IMPORT_NAME":
                yield each.argval, names.argval, level.argval
