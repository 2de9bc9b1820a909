"""Building a user's model class as it would run by itself, on the parameters of a system."""

import dataclasses
import warnings
from typing import Any

from aim_agents import rulebook
from aim_agents.initial import Initial
from aim_agents.lattice import FIELDS
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import Rule
from aim_agents.running import provenance
from aim_agents.system import System, beyond_the_ring, lattice_of


class ModelMaker:
    """Makes models of one class. `simulate` would impose the system's rule, and hide their own.

    Attributes:
        name: The name of the class.
        differences: The parameters that the model runs with and the system does not have.
    """

    def __init__(self, model: Any, system: System) -> None:
        model = ActiveIsingModel if model is None else model
        if not (isinstance(model, type) and issubclass(model, ActiveIsingModel)):
            raise TypeError(f"model must be a subclass of ActiveIsingModel, got {model!r}")
        self.name = model.__name__
        usable, errors = [], []
        for way in _ways_to_give_the_rule(model, system.rule):
            self._class, self._keywords = way
            try:
                with warnings.catch_warnings(action="ignore"):  # it may not be the way to take
                    own = self.make(system, "disordered", 0).system
                usable.append((_differences(own, system), way))
            except (TypeError, KeyError, AttributeError) as error:
                errors.append(error)
        if not usable:
            raise TypeError(
                f"model {self.name} must take the keywords {', '.join(_keywords(system))}, "
                "initial, rng, and beta or rule. "
                f"It raised {type(errors[0]).__name__}: {errors[0]}"
            ) from errors[0]
        if (width := own.width) != system.width:
            raise ValueError(
                f"model {self.name} runs with width = {width}, and the system has {system.width}. "
                "Pass width on to super().__init__."
            )
        # A constructor may alter only one of `omega0` and `rule`: check the way that it alters.
        self.differences, (self._class, self._keywords) = max(usable, key=lambda u: bool(u[0]))

    def make(self, ring: System, initial: Initial, seed: int) -> ActiveIsingModel:
        return self._class(**_keywords(ring), initial=initial, rng=seed, **self._keywords)


def _keywords(system: System) -> dict[str, Any]:
    """A model that was written for the ring takes none of the lattice's."""
    ring = {name: getattr(system, name) for name in ("sites", "density", "D", "epsilon")}
    return ring | beyond_the_ring(system)


def _ways_to_give_the_rule(model: Any, rule: Rule) -> list[tuple[Any, dict[str, Any]]]:
    """Pairs of a class and keywords: `beta` and `omega0` where those suffice, and `rule`."""
    if model is ActiveIsingModel:
        return [(model, {"rule": rule})]
    # A field at its default is left to the model, whose rule class may have another default.
    fields = rulebook.settable(rule)
    given = {
        name: value
        for name, value in rulebook.values(rule).items()
        if (default := rulebook.default(fields[name])) is dataclasses.MISSING
        or provenance.as_json(value) != provenance.as_json(default)
    }
    if model.rule_class is ActiveIsingModel.rule_class:
        model = type(model.__name__, (model,), {"rule_class": type(rule)})
    elif model.rule_class is not type(rule):
        rule = rulebook.build_with_any_of(model.rule_class, **given)
    flat = [(model, given)] if set(given) <= {"beta", "omega0"} else []
    return [*flat, (model, {"rule": rule})]


def _differences(own: System, system: System) -> list[str]:
    def told(each: System) -> dict[str, Any]:
        fields = provenance.as_json(rulebook.values(each.rule))
        plain = {name: getattr(each, name) for name in ("D", "epsilon", *FIELDS)}
        return plain | {"rule": (type(each.rule), fields), "obstacles": lattice_of(each).mask}

    expected = told(system)
    return [f"{k} = {getattr(own, k)}" for k, value in told(own).items() if value != expected[k]]
