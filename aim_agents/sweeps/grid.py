"""The points of a sweep: their systems, and the keys and seeds that their parameters give them."""

import dataclasses
import hashlib
import itertools
import json
import math
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from aim_agents import checks, rulebook
from aim_agents.lattice import FIELDS, spelling
from aim_agents.rules import Rule
from aim_agents.running import plans, provenance
from aim_agents.storage.blocks import RESERVED
from aim_agents.storage.labels import canonical, meant
from aim_agents.storage.manifest import MOST_POINTS, Manifest
from aim_agents.system import System

_RING_FIELDS = ("sites", "density", "D", "epsilon")


def system_fields(rule_fields: Container[str]) -> dict[str, str]:
    """The fields of a `System` but its rule, by the names that they have beside a rule's."""
    return {k: k for k in _RING_FIELDS} | {spelling(k, rule_fields): k for k in FIELDS}


class ParameterGrid:
    """The checked `over` of a sweep.

    Attributes:
        system: What the parameters that are not swept come from.
        axes: The values of each swept parameter, as plain numbers and text. Each is what its points
            run with: one that is the same label as a `stored` one is that.
        labels: The same values, as they were given.
        rules: The rule of each name that a point may have.
    """

    def __init__(
        self, system: System, over: Mapping[str, Iterable[Any]], stored: Manifest | None
    ) -> None:
        if not isinstance(over, Mapping) or not over:
            raise TypeError(
                f'over must map parameters to values, as in {{"beta": [1, 2]}}, got {over!r:.80}'
            )
        axes = {name: _listed(name, values) for name, values in over.items()}
        if (size := math.prod(map(len, axes.values()))) > MOST_POINTS:
            raise ValueError(f"A sweep takes up to {MOST_POINTS:,} points, got {size:,}.")
        rules = [_as_rule(each, system.rule, axes) for each in axes.get("rule", [system.rule])]
        self.system, self.rules = system, {type(rule).__name__: rule for rule in rules}
        if "rule" in axes:
            axes["rule"] = [type(rule).__name__ for rule in rules]
        fields = dict.fromkeys(name for rule in rules for name in rulebook.settable(rule))
        self._of_system = system_fields(fields)
        for name in axes:
            if name in RESERVED and name in fields:
                raise ValueError(f"{name} is a name in every sweep's result. Rename that field.")
            if name == "obstacles" and name not in fields:
                raise ValueError("obstacles cannot be swept. Make one sweep for each mask.")
            if name not in ("beta", "omega0"):  # a rule that lacks these says so itself
                checks.one_of(
                    "parameter", name, [*self._of_system, *fields, "T", "rule", "initial"]
                )
        self._inverts_T = "T" not in fields
        if self._inverts_T and {"T", "beta"} <= axes.keys():
            raise ValueError("over has both T and beta. Give one of them: T = 1/beta.")
        self.labels = {name: self._usable(name, _labels(name, each)) for name, each in axes.items()}
        self.axes = {name: _as_stored(name, each, stored) for name, each in self.labels.items()}

    def _usable(self, name: str, labels: list[Any]) -> list[Any]:
        """A hair off a whole number is that number, where nothing else will do."""

        def is_refused(value: float) -> bool:
            try:
                self.system_at({name: value})
            except (ValueError, TypeError):
                return True
            return False

        pairs = zip(labels, meant(labels), strict=True)
        if self._of_system.get(name) in ("sites", "width"):
            return [checks.whole(name, number, 1) for _, number in pairs]
        return [float(k) if type(k) is int and k != v and is_refused(v) else v for v, k in pairs]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """The swept values of each point."""
        for values in itertools.product(*self.axes.values()):
            yield dict(zip(self.axes, values, strict=True))

    def system_at(self, point: Mapping[str, Any]) -> System:
        """The system with these values."""
        rule = self.rules[point["rule"]] if "rule" in point else self.system.rule
        fields = {k: v for k, v in point.items() if k not in (*self._of_system, "rule", "initial")}
        if self._inverts_T and "T" in fields:
            if fields["T"] == 0:
                raise ValueError("T must be above 0, got 0. For T = 0 use ZeroTemperatureLimit.")
            fields["beta"] = 1 / checks.positive("T", fields.pop("T"))
        if fields:
            if lost := rulebook.lost_in_rebuilding(rule):
                checks.warn(lost)
            rule = rulebook.build(type(rule), rulebook.values(rule) | fields)
        changes = {field: point[name] for name, field in self._of_system.items() if name in point}
        return dataclasses.replace(self.system, rule=rule, **changes)

    def parameters(self, plan: plans.Plan) -> dict[str, Any]:
        """All that makes a point what it is, whether it is swept or not."""
        return _parameters(plan, self._of_system)


def _parameters(plan: plans.Plan, names: Mapping[str, str]) -> dict[str, Any]:
    """A lattice's field is left out at its default, so a ring's points keep keys and seeds."""
    system = plan.system
    said = [k for k in FIELDS if getattr(system, k) != getattr(System, k)]
    return provenance.plain_fields(system.rule, most_listed=0) | {
        **{name: getattr(system, k) for name, k in names.items() if k in (*_RING_FIELDS, *said)},
        "rule": type(system.rule).__name__,
        "initial": plan.initial if isinstance(plan.initial, str) else "counts",
    }


def key_of(plan: plans.Plan) -> str:
    """The name of a point in a store. It is part of the format: never change it."""
    parameters = _parameters(plan, system_fields(rulebook.settable(plan.system.rule)))
    text = json.dumps(canonical(parameters), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def seed_of(key: str, seed: int) -> int:
    """A point's seed. With 48 bits it survives a spreadsheet. Never change it either."""
    return int(hashlib.sha256(f"{seed} {key}".encode()).hexdigest()[:12], 16)


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping | set) or not np.iterable(values):
        raise TypeError(f"The values of {name} must be a list, got {values!r:.80}")
    listed = list(itertools.islice(values, MOST_POINTS + 1))
    if not 0 < len(listed) <= MOST_POINTS:
        got = "more" if listed else "none"
        raise ValueError(f"{name} must have from 1 to {MOST_POINTS:,} values, got {got}")
    return listed


def _as_rule(rule: Any, base: Rule, swept: Container[str]) -> Rule:
    """A name or a class takes those fields of the system's rule that it has too."""
    rule = rulebook.find(rule) if isinstance(rule, str) else rule
    if not isinstance(rule, type):
        return rulebook.check(rule)
    built = rulebook.check(rulebook.build_with_any_of(rule, **rulebook.values(base)))
    _warn_of_lost_defaults(built, swept)
    return built


def _warn_of_lost_defaults(rule: Rule, swept: Container[str]) -> None:
    """A system has a β and an ω₀ even if nobody gave it any."""
    fields, cls = rulebook.settable(rule), type(rule).__name__
    for name, usual, alias in ("beta", rulebook.DEFAULT_BETA, "T"), ("omega0", 1.0, "omega0"):
        own = rulebook.default(fields[name]) if name in fields else usual
        is_lost = own not in (usual, dataclasses.MISSING) and getattr(rule, name) == usual
        if is_lost and name not in swept and alias not in swept:
            checks.warn(
                f"{cls} is swept with the system's {name} = {usual:g}, and not its default {own}. "
                f"To keep that, sweep an instance: {cls}()."
            )


def _as_stored(name: str, labels: list[Any], stored: Manifest | None) -> list[Any]:
    """Each label as the store has it, or else as it is, less any noise above its 13th digit."""
    found = (point.parameters.get(name) for point in stored.points.values()) if stored else ()
    had = [*{each: None for each in found if isinstance(each, float)}]
    spelt = dict(zip(meant(had), had, strict=True))
    spelt |= {canonical(each): each for each in had}

    def chosen(label: Any, number: Any) -> Any:
        own = label if canonical(label) == number else float(number)
        same = spelt.get(canonical(label), spelt.get(number, own))
        return label if same == label else same

    return [*map(chosen, labels, meant(labels))]


def _labels(name: str, values: list[Any]) -> list[Any]:
    values = [value.item() if getattr(value, "ndim", None) == 0 else value for value in values]
    labels: dict[Any, Any] = {}
    for value, number in zip(values, meant(values), strict=True):
        if not isinstance(value, int | float | str):
            hint = ". Sweep a number from which the rule makes its array." * hasattr(value, "shape")
            raise TypeError(
                f"Each value of {name} must be a number or text, got {value!r:.80}{hint}"
            )
        if number in labels:
            hint = " To vary a field of a rule, sweep that field." * (name == "rule")
            raise ValueError(
                f"{name} has the value {value!r} twice. For more runs, use `replicas`.{hint}"
            )
        labels[number] = value
    if len({isinstance(value, str) for value in labels}) > 1:
        raise TypeError(f"The values of {name} must be all numbers or all text, got {values!r:.80}")
    return list(labels.values())
