"""Noticing that a user's code has changed since a run or a sweep was stored.

A fingerprint has a digest for each function, class and value of the user's that something reaches.
Comments, docstrings and layout do not count, nor does what the code writes to, such as a log.
A library's code counts by name only, and its objects by what they hold. Stores hold these digests:
a change in how they are made would make them refuse unchanged code.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from aim_agents import rulebook
from aim_agents.rules import FlipRule
from aim_agents.running.fingerprints.source import is_users
from aim_agents.running.fingerprints.values import is_plain
from aim_agents.running.fingerprints.walk import fingerprint, is_handwritten

__all__ = ["Code", "change", "fingerprint", "is_users", "of_dynamics", "of_functions", "steady"]

Code = dict[str, dict[str, str]]  # fingerprints, by the name that messages give to their owner


def of_dynamics(rules: Iterable[FlipRule], model: Any, backend: str) -> Code:
    """All that decides how a run goes, besides the parameters that a store holds as they are."""
    things: dict[str, Any] = {}
    for rule in rules:
        name, fields = type(rule).__name__, rulebook.values(rule)
        things[f"rule {name}"] = type(rule)
        things |= {f"{k} of {name}": v for k, v in fields.items() if not is_plain(v)}
        if is_handwritten(type(rule).__init__):  # it may keep arguments that are no fields
            things[f"state of {name}"] = {k: v for k, v in vars(rule).items() if k not in fields}
    if backend == "agents":
        from aim_agents.model import ActiveIsingModel  # Mesa is slow to import

        things["model"] = model or ActiveIsingModel
    return {name: fingerprint(thing) for name, thing in things.items()}


def of_functions(own: Mapping[str, Any]) -> Code:
    """The user's functions in `record`."""
    return {f"function {name}": fingerprint(each.function) for name, each in own.items()}


def change(old: Code, new: Code) -> str:
    """What differs, or empty text. Whatever is new is named by something that was there."""
    for owner, kept in steady(old, new).items():
        if changed := sorted(old[owner].keys() - kept.keys()):
            return f"the {owner} has changed (see {', '.join(changed[:8])})"
    return ""


def steady(old: Code, new: Code) -> Code:
    """The part of `old` that still holds.

    Taken before and after a run, it drops the logs that the code reaches in ways that no reading
    of it shows.
    """
    return {
        owner: {
            name: words
            for name, words in found.items()
            if set(words.split()) & set(new.get(owner, found).get(name, "").split())
        }
        for owner, found in old.items()
    }
