"""The Python that repeats a run. Users' text enters it only through `repr`."""

import inspect
import keyword
import math
import sys
from pathlib import Path
from typing import Any

from aim_agents import rulebook
from aim_agents.app.choices import Setup
from aim_agents.app.sources import model_keywords


def python_lines(setup: Setup, time: float) -> str:
    """A script that runs the same setup with the same seed: up to `time`, or for 100 steps."""
    steps, imports = round(time / setup.time_per_step) or 100, ["import aim_agents as aim"]
    rule_class = type(setup.system.rule)
    if rule_class in rulebook.BUILT_IN.values():
        rule = f"aim.rules.{rule_class.__name__}"
    else:
        rule = _bring(rule_class, "Rule", imports)
    lines = [f"rule = {rule}({_keywords(setup.fields)})"]
    given = model_keywords(setup)
    system = _keywords({name: given.pop(name) for name in ("sites", "density", "D", "epsilon")})
    del given["rule"]
    if setup.own_model:
        lines += [
            f"model = {_bring(setup.model, 'Model', imports)}(",
            f"    {system}, rule=rule,\n    {_keywords(given)},\n)",
            f"for _ in range({steps}):\n    model.step()",
        ]
    else:
        options = {
            "until": float(f"{steps * setup.time_per_step:.15g}"),
            "every": setup.time_per_step,
            "seed": setup.seed,
            "initial": setup.initial,
            "backend": setup.backend,
        }
        lines += [
            f"system = aim.System({system}, rule=rule)",
            f"run = aim.simulate(system, {_keywords(options)})",
            "aim.plot.overview(run)",
        ]
    return "\n".join([*imports, "", *lines, ""])


def _keywords(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={_literal(value)}" for name, value in values.items())


def _literal(value: Any) -> str:
    endless = isinstance(value, float) and not math.isfinite(value)
    return f"float({str(value)!r})" if endless else repr(value)


def _bring(cls: type, alias: str, imports: list[str]) -> str:
    """Add the line that gets a user's class, and return the name that it then has."""
    name = cls.__name__ if _is_name(cls.__name__) else alias
    module, file = cls.__module__, _file_of(cls)
    if file and (module.startswith("_") or module not in sys.modules):  # run, and not imported
        module = file.stem if _is_name(file.stem) else ""
    if name == cls.__name__ and module != "__main__" and all(map(_is_name, module.split("."))):
        imports.append(f"from {module} import {name}")
    elif file:
        imports.append(f"import runpy\n{name} = runpy.run_path({str(file)!r})[{cls.__name__!r}]")
    else:
        imports.append(f"# Define {name} here, as in your app's file.")
    return name


def _is_name(text: str) -> bool:
    return text.isidentifier() and not keyword.iskeyword(text)


def _file_of(cls: type) -> Path | None:
    """Solara runs a file as `__main__` without registering it, so there only its methods tell."""
    files = [each.__code__.co_filename for each in vars(cls).values() if inspect.isfunction(each)]
    if cls.__module__ != "__main__":
        files.insert(0, getattr(sys.modules.get(cls.__module__), "__file__", None) or "")
    paths = (Path(file) for file in files if file.endswith(".py"))
    return next((path for path in paths if path.name != "dataclasses.py"), None)
