"""Noticing that a user's code has been edited since a run or a sweep was stored.

For each rule, model, recorded function and measure, a store keeps text of three kinds:

    source of NAME    of the code, and of the user's functions and classes that it names
    value of NAME     a digest of each number, text or array that it names
    behaviour WHERE   a few numbers that sum up what it does in a fixed trial

An entry that only one side has is passed over, so nothing depends on a version of Python.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aim_agents import checks, rulebook
from aim_agents.rules import Rule
from aim_agents.running.edits import earlier_digests, source

Code = dict[str, dict[str, str]]  # entries, by the name that messages give to their owner
MEASURE = "measure"


def read(plan: Any, rules: list[Rule], measure: Any = None) -> dict[str, source.Named]:
    """All that the user wrote for a run or a sweep, by its owner."""
    things: dict[str, list[Any]] = {"model": [plan.model]} if plan.backend == "agents" else {}
    for rule in rules:
        fields = filter(callable, rulebook.values(rule).values())
        things[f"rule {type(rule).__name__}"] = [type(rule), *fields]
    things |= {f"function {name}": [each.function] for name, each in plan.own.items()}
    things |= {MEASURE: [measure]} if measure else {}
    return {owner: source.Named(each) for owner, each in things.items()}


def check(stored: Code, named: Mapping[str, source.Named], behaviour: Code) -> tuple[str, Code]:
    """What has been edited, or else empty text; and what the store is to keep from now on."""
    kept = dict(stored)
    for owner, code in named.items():
        old, now = stored.get(owner, {}), code.entries | behaviour.get(owner, {})
        differing = [key for key in now if key in old and not _same(key, old[key], now[key])]
        names = [key.partition(" of ")[2] for key in differing if not key.startswith("behaviour")]
        names += (outdated := earlier_digests.differing(old, code))
        # A model may read a value only to label a log, so its trial decides.
        decisive = [key for key in differing if owner != "model" or not key.startswith("value")]
        if decisive or outdated:
            where = f"see {', '.join(names[:8])}" if names else "it behaves differently"
            return f"the {owner} has changed ({where})", stored
        if names:
            checks.warn(
                f"The {owner} reads {', '.join(names[:8])}, which had another value when the store "
                "was begun. If that changes the physics, go back to it or use a new store."
            )
        if old and owner == MEASURE and code.lacks_source:
            checks.warn("The measure has no source to read, so an edit of it cannot be seen.")
        is_read = "value of itself" in old
        kept[owner] = (behaviour.get(owner, {}) if is_read else now) | old
    return "", kept


def without_logs(stored: Code, named: Mapping[str, source.Named]) -> Code:
    """`stored`, less the values that have changed while the code ran: counters and logs."""
    now = {owner: code.entries for owner, code in named.items()}
    return {
        owner: {
            key: text
            for key, text in entries.items()
            if not key.startswith("value of ") or now.get(owner, {}).get(key, text) == text
        }
        for owner, entries in stored.items()
    }


def _same(key: str, old: str, now: str) -> bool:
    if key.startswith("behaviour"):  # another processor may round differently
        return np.allclose(np.array(old.split(), float), np.array(now.split(), float), 1e-10, 0)
    return source.same(old, now) if key.startswith("source") else old == now
