"""What a result says of where it came from, as plain numbers and text."""

import functools
import hashlib
import importlib.metadata
import json
import math
import platform
from collections.abc import Mapping
from typing import Any

import numpy as np

from aim_agents import rulebook
from aim_agents.lattice import spelling
from aim_agents.rules import LocalRule, Rule
from aim_agents.system import System, lattice_of

HEADINGS = "rule_headings"
_MOST_LISTED = 2**16  # items of an array


def describe(system: System) -> dict[str, Any]:
    """Attributes for the system and the versions."""
    hops = {"rule_hinders_hops": 1} if rulebook.hinders_hops(system.rule) else {}
    source = {"rule_source": rulebook.source(type(system.rule))}
    return parameters(system) | hops | source | versions()


def parameters(system: System) -> dict[str, Any]:
    """Attributes for the system's values. The rule's numbers stand by their own names."""
    fields = plain_fields(system.rule)
    return (
        {k: v for k, v in fields.items() if type(v) in (int, float) and abs(v) < math.inf}
        | {
            "sites": system.sites,
            "density": system.density,
            "particles": system.particles,
            "D": system.D,
            "epsilon": system.epsilon,
            spelling("width", fields): system.width,
            spelling("D_across", fields): system.D if system.D_across is None else system.D_across,
            spelling("walls", fields): system.walls,
            "rule": type(system.rule).__name__,
            "rule_fields": as_json(fields),
        }
        | of_kind(system.rule)
        | of_obstacles(system)
    )


def of_obstacles(system: System) -> dict[str, int]:
    """The attribute that marks a run with obstacles."""
    return {"blocked_sites": int(system.obstacles.sum())} if lattice_of(system).mask else {}


def of_kind(rule: Rule) -> dict[str, str]:
    """The attribute that marks the run of a local rule."""
    return {HEADINGS: rulebook.spins_of(rule).as_json()} if isinstance(rule, LocalRule) else {}


def plain_fields(rule: Rule, most_listed: int = _MOST_LISTED) -> dict[str, Any]:
    """The rule's fields, as they read back from the attribute `rule_fields`.

    A local rule's large arrays are only described there, with a digest.
    """
    fields = rulebook.values(rule)
    for name, array in array_fields(rule).items():
        if array.size > most_listed:
            digest = hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()[:16]
            fields[name] = f"array {array.shape} of {array.dtype}, {digest}"
    return json.loads(as_json(fields))


def array_fields(rule: Rule) -> dict[str, np.ndarray]:
    """The arrays of numbers among a local rule's fields."""
    fields = rulebook.values(rule).items() if isinstance(rule, LocalRule) else ()
    return {k: v for k, v in fields if isinstance(v, np.ndarray) and v.dtype.kind in "biuf"}


def portable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes that netCDF can hold: a whole number that is too long for it becomes text."""
    return {k: str(v) if isinstance(v, int) and abs(v) >= 2**63 else v for k, v in attrs.items()}


def as_json(value: Any) -> str:
    """JSON for a rule's fields. What JSON cannot hold is named, so that it can be compared."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return plain(value.tolist())
        if isinstance(value, Mapping):
            return {str(key): plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if value is None or isinstance(value, int | float | str):
            return value
        return getattr(value, "__qualname__", None) or repr(value).partition(" at 0x")[0]

    return json.dumps(plain(value))


@functools.cache
def versions() -> dict[str, str]:
    """Of Python and of the libraries that a seeded run depends on."""
    names = ("aim_agents", "mesa", "numba", "numpy")
    found = {f"{name}_version": importlib.metadata.version(name) for name in names}
    return found | {"python_version": platform.python_version()}
