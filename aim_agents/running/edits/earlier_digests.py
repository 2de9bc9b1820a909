"""What can still be compared in stores of commits 2884fd5 and 0cb7787: functions and constants."""

import ast
import json
from typing import Any

from aim_agents.running.edits.source import Named, digest


def differing(old: dict[str, str], code: Named) -> list[str]:
    """The names whose text (format 1) or digest (format 2) a store has, and has otherwise."""
    words = {*old.values(), *(word for text in old.values() for word in text.split())}
    names = []
    for k, (name, text) in enumerate(code.sources.items()):
        node: Any = ast.parse(text).body[0]
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
        text = ast.unparse(node).replace('"', "'").replace("lambda :", "lambda:")
        has_text = old.get(name if k else "itself", "").startswith(("def ", "lambda", "@"))
        has_digest = " " in old.get(f"def {name}", "")  # a lone word is of the bytecode
        if (has_text or has_digest) and not {text, digest(text)} & words:
            names.append(name)
    for name, value in code.values.items():
        if name in old and name != "itself" and type(value) in (bool, int, float, str):
            spelled = json.dumps(value), hex(value) if type(value) is int else repr(value)
            if len(spelled[0]) < 1000 and not {spelled[0], *map(digest, spelled)} & words:
                names.append(name)
    return names
