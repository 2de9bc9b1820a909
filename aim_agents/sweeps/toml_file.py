"""Reading the arguments of `sweep` from a TOML file. Paths in it start from the file's folder."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from aim_agents import analysis, checks, rulebook
from aim_agents.lattice import spelling
from aim_agents.storage.labels import meant
from aim_agents.storage.manifest import MOST_POINTS
from aim_agents.sweeps.grid import system_fields
from aim_agents.system import System
from aim_agents.tables import masks, start_files
from aim_agents.tables.text import UNREADABLE, open_text

_PLAIN = ("until", "every", "replicas", "seed", "backend", "method", "tagged", "pooled")
_TEXT = ("measure", "model", "initial", "store")
_TOP = (*_PLAIN, *_TEXT, "times", "record", "system", "over")
_LONGEST, _DEEPEST = 2**22, 32  # characters, and parts of a key
_TEXTS = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#.*""")  # and comments


def read(path: Path) -> dict[str, Any]:
    """The keyword arguments that the file asks for."""
    with open_text(path) as stream:
        text = stream.read(_LONGEST + 1)
    try:
        if len(text) > _LONGEST:
            raise ValueError(f"It is longer than the limit of {_LONGEST:,} characters.")
        return _arguments(_parsed(text), path.parent)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error


def _parsed(text: str) -> dict[str, Any]:
    # The parser's time grows as the square of a key's parts.
    if any(each.count(".") > _DEEPEST for each in re.split(r"[,=\n]", _TEXTS.sub("", text))):
        raise ValueError("Its keys are nested too deeply.")
    try:
        top = tomllib.loads(text.replace("\u00a0", " ").lstrip("\ufeff").rstrip("\x1a"))
        is_unreadable = UNREADABLE in repr(top)
    except RecursionError:
        raise ValueError("Its brackets are nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f'It is not valid TOML: {error}. Write numbers as 0.5, and text in straight "quotes".'
        ) from error
    if is_unreadable:
        raise ValueError("A name or a value is in a legacy encoding. Save the file as UTF-8.")
    return top


def _arguments(top: dict[str, Any], folder: Path) -> dict[str, Any]:
    for key in top:
        if key in (*system_fields(()), "obstacles", "rule", "beta", "omega0", "T"):
            raise ValueError(f"The key {key!r} belongs under [system], or under [over] as a list.")
        checks.one_of("key", key, _TOP)
    fixed, over = (_typed(name, top.get(name, {}), dict) for name in ("system", "over"))
    rule = _rule(_typed("rule", fixed.get("rule", "Exponential"), str), folder)
    names = _typed("rule under [over]", over.get("rule", []), list)
    rules = [_rule(_typed("each rule", name, str), folder) for name in names]
    fields = [name for each in rules or [rule] for name in rulebook.settable(each)]
    of_system = system_fields(rulebook.settable(rule))
    mask, mask_key = None, spelling("obstacles", rulebook.settable(rule))
    if mask_key in fixed:
        picture = checks.local_path(mask_key, _typed(mask_key, fixed.pop(mask_key), str))
        sizes = masks.sizes(mask := masks.read(folder / picture))
        fixed = {name: sizes[k] for name, k in of_system.items() if k in sizes} | fixed
    _check_keys(
        "system", fixed, [*of_system, mask_key, "rule", "beta", "T", *rulebook.settable(rule)]
    )
    known = [*system_fields(fields), "rule", "beta", "T"]
    _check_keys("over", over, [*known, "initial", *fields])
    if not top.keys() & {"until", "times"}:
        raise ValueError("It needs the time at which each run stops, as in until = 1000.")
    if not over:
        raise ValueError("It needs a table [over] of what to sweep, as in beta = [1, 2, 3].")
    arguments = {key: top[key] for key in _PLAIN if key in top}
    text = {key: _typed(key, top[key], str) for key in _TEXT if key in top}
    if "times" in top:
        arguments["times"] = _values("times", top["times"], "times")
    if "record" in top:
        words = top["record"] if isinstance(top["record"], list) else [top["record"]]
        words = [_typed("each of record", word, str) for word in words]
        located = (_located(word, folder) if ":" in word else word for word in words)
        arguments["record"] = list(map(rulebook.to_record, located))
    if "store" in text:
        arguments["store"] = folder / checks.local_path("store", text["store"])
    if "measure" in text:
        arguments["measure"] = _measure(text["measure"], folder)
    if "model" in text:
        from aim_agents.model import ActiveIsingModel  # Mesa is slow to import

        arguments["model"] = rulebook.load_class(_located(text["model"], folder), ActiveIsingModel)
    if "initial" in text:
        arguments["initial"] = start = text["initial"]
        if start_files.is_path(start, folder):
            given = {field: fixed.get(name) for name, field in of_system.items()}
            file = folder / checks.local_path("initial", start)
            origin = start_files.read(file, given["sites"], given["width"]).for_command(
                top.get("replicas")
            )
            arguments["initial"], sizes = origin, origin.sizes(mask)
            fixed = {name: sizes[k] for name, k in of_system.items() if k in sizes} | fixed
            if (walls := spelling("walls", fields)) not in fixed | over:
                origin.note_walls(f'write {walls} = "{{}}" under [system]')
            if mask is None:
                origin.note_obstacles(f"name their picture or store as {mask_key} under [system]")
    whole = [name for name, k in system_fields(fields).items() if k in ("sites", "width")]
    axes = {
        name: rules
        if name == "rule"
        else _values(name, given, f"{name} under [over]", name in whole)
        for name, given in over.items()
    }
    return arguments | {"system": _system(fixed, rule, mask), "over": axes}


def _typed(name: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        wanted = {dict: "a table", list: "a list", str: "text in quotes", bool: "true or false"}
        raise TypeError(f"{name} must be {wanted[kind]}, got {value!r:.80}")
    return value


def _check_keys(table: str, keys: Iterable[str], valid: list[str]) -> None:
    for key in keys:
        if key in _TOP and key not in valid:
            raise ValueError(f"The key {key!r} is under [{table}]. Move it above the first table.")
        checks.one_of(f"key under [{table}]:", key, dict.fromkeys(valid))


def _system(fixed: dict[str, Any], rule: Any, mask: Any) -> System:
    of_system = system_fields(rulebook.settable(rule))
    for name, value in fixed.items():
        if isinstance(value, list) and name in (*of_system, "beta", "omega0", "T"):
            raise ValueError(f"{name} under [system] takes one value. Move a list to [over].")
    fields = {k: v for k, v in fixed.items() if k not in (*of_system, "rule")}
    if "T" in fields and "T" not in rulebook.settable(rule):
        if "beta" in fields:
            raise ValueError("[system] has both T and beta. Give one of them: T = 1/beta.")
        fields["beta"] = 1 / checks.positive("T", fields.pop("T"))
    made = rulebook.build(rule, {k: tuple(v) if type(v) is list else v for k, v in fields.items()})
    given = {k: fixed[name] for name, k in of_system.items() if name in fixed}
    return System(**given, rule=made, obstacles=mask)


def _values(name: str, given: Any, where: str, whole: bool = False) -> Any:
    """A list as it is, or that of {from = 1, to = 10, points = 4, log = true}."""
    if not isinstance(given, dict):
        return _typed(where, given, list)
    for key in given:
        checks.one_of(f"key of {name}:", key, ("from", "to", "points", "log"))
    if missing := [key for key in ("from", "to", "points") if key not in given]:
        raise ValueError(f"{name} needs from, to and points, and has no {missing[0]}.")
    points = checks.real(f"points of {name}", given["points"], 2, MOST_POINTS)
    log = _typed(f"log of {name}", given.get("log", False), bool)
    ends = [checks.real(f"{key} of {name}", given[key], -np.inf) for key in ("from", "to")]
    if log and min(ends) <= 0:
        raise ValueError(f"With log = true, from and to of {name} must be above 0, got {ends}")
    spaced = np.geomspace if log else np.linspace
    values = spaced(ends[0], ends[1], checks.whole(f"points of {name}", points))
    if whole:
        return list(dict.fromkeys(round(value) for value in values))
    return list(map(float, meant(values.tolist())))


def _located(address: str, folder: Path) -> str:
    return str(folder / Path(address).expanduser())


def _measure(name: str, folder: Path) -> Any:
    """The user's function, or one of `aim.analysis`."""
    if ":" in name:
        return rulebook.load_function(_located(name, folder))[1]
    known = [each for each in analysis.__all__ if each.islower()]
    return getattr(analysis, checks.one_of("measure", name, [*known, "my_measures.py:name"]))


def _rule(name: str, folder: Path) -> Any:
    return rulebook.find(_located(name, folder) if ":" in name else name.strip())
