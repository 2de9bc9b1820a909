"""Whose a function is, and digests of what it says."""

import ast
import functools
import hashlib
import linecache
import site
import sys
import sysconfig
import types
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aim_agents.running import provenance

_LIBRARIES = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))


def is_users(module: str | None, *, format_1: bool = False) -> bool:
    """Whether the module of this name is the user's own Python, and no installed library."""
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__dict__", {}).get("__file__") or ""
    return is_users_file(module, file, format_1=format_1)


def is_users_file(module: str, file: str, *, format_1: bool = False) -> bool:
    """The same for a module that need not be imported yet."""
    ours = module.partition(".")[0] in ("aim_agents", "fast")
    if ours or not file.endswith(".py") or file.startswith(_LIBRARIES):
        return False
    if format_1:  # its digests cover the libraries on PYTHONPATH too
        return True
    # PYTHONPATH brings both kinds. Spack and Nix name a library's folder as Python does, while
    # `pip --target` may put it beside the user's scripts, and lists what it put there.
    path = Path(file)
    if {"site-packages", "dist-packages"} & set(path.parts):
        return False
    depth = module.count(".") + 1 + (path.stem == "__init__")
    return "/".join(path.parts[-depth:]) not in _installed(Path(*path.parts[:-depth]).absolute())


@functools.cache
def _installed(folder: Path) -> set[str]:
    try:
        records = [each.read_text("utf-8", "replace") for each in folder.glob("*.dist-info/RECORD")]
    except OSError:
        return set()
    return {line.rsplit(",", 2)[0] for record in records for line in record.splitlines()}


def digest(text: str) -> str:
    """A short name for any text."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """The code, and that of the functions and comprehensions in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested(constant)


def digests(code: types.CodeType) -> str:
    """One or two words. Two functions are the same if they share one.

    The first is of the bytecode, which is what runs. The second is of the source, which outlasts a
    change of Python or of a docstring. It is left out if the file was edited after it was loaded.
    """
    linecache.checkcache(code.co_filename)
    return _digests(code, "".join(linecache.getlines(code.co_filename)))


@functools.lru_cache(maxsize=1024)
def _digests(code: types.CodeType, file: str) -> str:
    running = _running(code)
    node = node_of(code) if (code.co_firstlineno, running) in _compiled(file) else None
    return f"{running} {digest(text_of(node, code))}" if node else running


def _running(code: types.CodeType) -> str:
    names = [
        (c.co_argcount, c.co_varnames, c.co_freevars, c.co_exceptiontable) for c in nested(code)
    ]
    return digest(repr((_bytecode(code), names)))


@functools.lru_cache(maxsize=16)
def _compiled(file: str) -> set[tuple[int, str]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            module = compile(file, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return set()
    return {(code.co_firstlineno, _running(code)) for code in nested(module)}


def node_of(code: types.CodeType) -> ast.FunctionDef | ast.Lambda | None:
    """The function's own source, cut out of its file: a lambda shares its line with other code."""
    linecache.checkcache(code.co_filename)
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    except (SyntaxError, ValueError):
        tree = ast.parse("")
    places = [(line, column) for line, _, column, end in code.co_positions() if line and end]
    nodes = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == code.co_name
        and min(n.lineno for n in [node, *getattr(node, "decorator_list", [])])
        == code.co_firstlineno
    ]
    if len(nodes) > 1:
        nodes = [node for node in nodes if all(_holds(node, place) for place in places)][-1:]
    return nodes[0] if nodes else None


def text_of(node: ast.FunctionDef | ast.Lambda | None, code: types.CodeType) -> str:
    """The function without its comments, its docstring and its layout."""
    if node is None:
        return f"bytecode {hashlib.sha256(repr(_bytecode(code)).encode()).hexdigest()}"
    if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
        del node.body[0]
    # Python versions differ in the quotes and the spaces that they write back.
    return ast.unparse(node).replace('"', "'").replace("lambda :", "lambda:")


def _holds(node: Any, place: tuple[Any, Any]) -> bool:
    return (node.lineno, node.col_offset) <= place <= (node.end_lineno, node.end_col_offset)


def _bytecode(code: Any) -> Any:
    if not isinstance(code, types.CodeType):
        return provenance.as_json(code)
    return code.co_code, code.co_names, [_bytecode(each) for each in code.co_consts]
