"""What a sweep was asked for, and how a new request joins that of its store."""

import functools
import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from aim_agents.lattice import FIELDS, spelling
from aim_agents.storage.labels import canonical
from aim_agents.storage.stores import FORMAT
from aim_agents.system import System

MOST_POINTS = 100_000


class Point(NamedTuple):
    """A point of the grid: its seed, and all its parameters, swept or not."""

    seed: int
    parameters: dict[str, Any]


@dataclass
class Manifest:
    """What was asked for.

    Attributes:
        axes: The values of each swept parameter.
        points: The points, by their keys.
        replicas: The number of runs at each.
        settings: All else that decides the numbers. It is the same for every result in the store.
        code: The user's rules, model and measure, as `running/edits` describes them.
        attrs: The attributes of the result.
        format_version: A sweep keeps it, since what is added must be made in the same way: in
            format 1, with times that were not tidied.
    """

    axes: dict[str, list[Any]]
    points: dict[str, Point]
    replicas: int
    settings: dict[str, Any]
    code: dict[str, dict[str, str]]
    attrs: dict[str, Any]
    format_version: int = FORMAT

    @property
    def is_pooled(self) -> bool:
        """Whether the measure takes all replicas of a point at once."""
        return bool(self.settings.get("pooled"))


def other_settings(path: Path, change: str) -> ValueError:
    """The error for a request whose results could not stand beside those in the store."""
    return ValueError(
        f"{path} holds a sweep with other settings: {change}. "
        "Go back to those, choose another store, or ask to overwrite it."
    )


def merged(path: Path, old: Manifest, new: Manifest) -> Manifest:
    """One request that covers both. Refuses if the results of the two would not be comparable."""
    refuse = functools.partial(other_settings, path)
    for name, now in new.settings.items():
        if (was := old.settings.get(name)) != now:
            digested = name == "times" and was is not None
            raise refuse("its times differ" if digested else f"{name} was {was} and is {now}")
    points = _with_lattices(old.points | new.points, new)
    own_T = {each["rule"] for _, each in points.values() if _has_own_T(each)}
    for attrs in old.attrs, new.attrs:
        own_T |= {attrs["rule"]} if "T" in json.loads(attrs["rule_fields"]) else set()
    aliases = {"T", "beta"} if {"T", "beta"} & new.axes.keys() and not own_T else set()
    names = [*new.axes, *(name for name in old.axes if name not in {*new.axes, *aliases})]
    fixed: dict[tuple[str, str], Any] = {}
    for _, parameters in points.values():
        if missing := [name for name in names if parameters.get(name) is None]:
            raise refuse(f"some points have no {missing[0]}")
        rule = parameters["rule"] if "rule" in names else ""
        derived = [] if parameters["rule"] in own_T else ["T", *["beta"] * ("T" in names)]
        for name in sorted(parameters.keys() - {*names, *derived}):
            was = fixed.setdefault((rule, name), parameters[name])
            if canonical(was) != canonical(parameters[name]):
                raise refuse(f"{name} was {was} and is {parameters[name]}")
    axes = {name: _covering(new.axes.get(name, []), name, points) for name in names}
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise refuse(f"the two grids together span over {MOST_POINTS:,} points")
    replicas, code = max(old.replicas, new.replicas), old.code
    settings = old.settings | new.settings  # a sweep over `initial` names no starting counts
    return replace(new, axes=axes, points=points, replicas=replicas, code=code, settings=settings)


def with_stored_keys(old: Manifest, new: Manifest) -> Manifest:
    """The new request, with the old key and seed for a `D_across` that is D, said or not."""

    def identity(point: Point) -> str:
        return json.dumps(canonical(point.parameters), sort_keys=True)

    points = _with_lattices(old.points | new.points, new)
    stored = {identity(points[key]): key for key in old.points}
    keys = (
        key if key in old.points else stored.get(identity(points[key]), key) for key in new.points
    )
    pairs = zip(keys, new.points.values(), strict=True)
    return replace(new, points={k: v._replace(seed=old.points.get(k, v).seed) for k, v in pairs})


def _has_own_T(parameters: dict[str, Any]) -> bool:
    """Whether a point's T is a field of its rule, and not just 1/β."""
    T, beta = parameters.get("T"), parameters.get("beta")
    is_inverse = beta and isinstance(T, int | float) and math.isclose(T, 1 / beta)
    return "T" in parameters and not is_inverse


def _with_lattices(points: dict[str, Point], asked: Manifest) -> dict[str, Point]:
    """A point leaves out a field of the lattice at its default. If another has it, it is put in."""
    said = {name for point in points.values() for name in point.parameters}
    names = {spelling(k, [k] * (f"lattice_{k}" in {*said, *asked.attrs})): k for k in FIELDS}
    usual = {name: getattr(System, field) for name, field in names.items() if name in said}

    def filled(parameters: dict[str, Any]) -> dict[str, Any]:
        found = usual | parameters
        return found | {name: found["D"] for name in usual if found[name] is None}

    return {key: Point(seed, filled(parameters)) for key, (seed, parameters) in points.items()}


def _covering(asked: list[Any], name: str, points: dict[str, Point]) -> list[Any]:
    """The values asked for now, in their order, or sorted with those of earlier points."""
    values = {
        canonical(point.parameters[name]): point.parameters[name] for point in points.values()
    }
    values |= {canonical(value): value for value in asked}
    if len(values) == len(asked):
        return asked
    return sorted(values.values(), key=lambda value: (isinstance(value, str), value))
