"""Rebuilding the request of a stored run, and making sure that its physics has not changed."""

import ast
import dataclasses
import json
import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aim_agents import rulebook
from aim_agents.groundwork import checks
from aim_agents.rules import FlipRule
from aim_agents.running import fingerprints, plans, provenance
from aim_agents.running.fingerprints import Code
from aim_agents.running.plans import Arrays, Plan
from aim_agents.storage.run_layout import CODE
from aim_agents.storage.stores import Damaged, load_arrays
from aim_agents.system import System


def code_of(plan: Plan) -> Code:
    """The fingerprints of all that the user wrote for this run."""
    return fingerprints.of_dynamics([plan.system.rule], plan.model, plan.backend)


def packed(code: Code) -> Arrays:
    """The contents of the file `CODE`."""
    return {"code": np.array(json.dumps(code))}


def _stored_code(path: Path) -> Code | None:
    if not (file := path / CODE).exists():
        return None
    return json.loads(load_arrays(path, file)["code"].item())


def arrays_of(plan: Plan) -> Arrays:
    """What the attributes cannot hold: given counts, and what the rule says in some states."""
    states = _states(plan.system.particles)
    arrays = {"states": states, "answers": answers(plan.system.rule, states)}
    return arrays if isinstance(plan.initial, str) else arrays | {"initial": plan.initial}


def answers(rule: FlipRule, states: np.ndarray) -> np.ndarray:
    """The rate and the landing spin for each (spin, m, ρ). Both are NaN where the rule raises."""

    def ask(state: list[int]) -> tuple[float, float]:
        try:
            return rulebook.flip_rate(rule, *state), rulebook.spin_on_arrival(rule, *state)
        except ValueError:
            return math.nan, math.nan

    return np.array([ask(state) for state in states.tolist()])


def _states(particles: int) -> np.ndarray:
    crowds = {*range(1, 25), *(3**k for k in range(3, 19)), particles}
    states = [
        (spin, spin * (2 * same - rho), rho)
        for rho in sorted(crowds)
        if 0 < rho <= particles
        for same in sorted({max(1, rho * k // 24) for k in range(25)})
        for spin in (+1, -1)
    ]
    return np.array(states, np.int64)


def plan_of(
    path: Path, run: xr.Dataset, arrays: Arrays, until: float | None, rule: Any, model: Any
) -> tuple[Plan, Code]:
    """The plan of a stored run and its fingerprints, with the user's code handed in again."""
    attrs = run.attrs
    try:
        if until is not None and checks.real("until", until) < attrs["until"]:
            raise ValueError(
                f"until must be at least {attrs['until']:g}, which {path} was started with, "
                f"got {until}"
            )
        code = _stored_code(path)
        rule = _same_rule(path, attrs, arrays, rule, by_source=code is None)
        _check_same_model(path, attrs, model, by_source=code is None)
        plan = plans.make(
            System(attrs["sites"], attrs["density"], attrs["D"], attrs["epsilon"], rule),
            attrs["until"] if until is None else until,
            **{name: attrs[name] for name in ("every", "seed", "backend", "method")},
            replicas=attrs.get("replicas"),
            model=model,
            initial=arrays["initial"] if attrs["initial"] == "counts" else attrs["initial"],
            record=map(str, run.data_vars),
        )
    except KeyError as error:
        raise Damaged(path, f"it does not hold {error}") from error
    now = code_of(plan)
    if change := fingerprints.change(code or {}, now):
        raise ValueError(
            f"Since {path} was run, {change}. Go back to the code that it was run with, or start "
            "a new run."
        )
    return plan, now if code is None else code


def _same_rule(
    path: Path, attrs: dict[str, Any], arrays: Arrays, rule: Any, by_source: bool
) -> FlipRule:
    name, fields = attrs["rule"], json.loads(attrs["rule_fields"])
    if rule is None and (attrs["rule_source"] or name not in rulebook.BUILT_IN):
        raise ValueError(
            f"{path} was run with your rule {name}, and no code is run from a store. "
            f"Name it again: rule={name} in Python, or --rule my_rules.py:{name}."
        )
    rule = rulebook.BUILT_IN[name] if rule is None else rule
    if isinstance(rule, type) and issubclass(rule, FlipRule):
        known = rulebook.settable(rule)
        given = {k: _as_given(v, known[k]) for k, v in fields.items() if k in known}
        rule = rulebook.build(
            rule, {k: v for k, v in given.items() if v is not dataclasses.MISSING}
        )
    rulebook.check(rule)
    now = json.loads(provenance.as_json(rulebook.values(rule)))
    if type(rule).__name__ != name:
        change = f"it is {type(rule).__name__}"
    elif now != fields:
        change = f"its fields were {fields} and are {now}"
    elif by_source and not _same_code(attrs["rule_source"], type(rule)):
        change = "its source differs from the attribute rule_source"
    elif not np.allclose(answers(rule, arrays["states"]), arrays["answers"], 1e-12, 0, True):
        change = "it gives other rates, so something that it calls or reads differs"
    else:
        return rule
    raise ValueError(f"The rule has changed since {path} was run with {name}: {change}.")


def _as_given(stored: Any, field: dataclasses.Field[Any]) -> Any:
    """A field's value from its JSON, or MISSING where the class's own default will do."""
    default = (
        field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    )
    if default is not dataclasses.MISSING and json.loads(provenance.as_json(default)) == stored:
        return dataclasses.MISSING
    return tuple(stored) if isinstance(stored, list) else stored


def _check_same_model(path: Path, attrs: dict[str, Any], model: Any, by_source: bool) -> None:
    name, source = attrs.get("model", "ActiveIsingModel"), attrs.get("model_source", "")
    if model is None and source:
        raise ValueError(
            f"{path} was run with your model {name}, and no code is run from a store. "
            f"Name it again: model={name} in Python, or --model my_model.py:{name}."
        )
    if isinstance(model, type) and (
        model.__name__ != name or (by_source and not _same_code(source, model))
    ):
        raise ValueError(f"The model has changed since {path} was run with {name}.")


def _same_code(stored: str, cls: type) -> bool:
    """Comments and layout may differ. Parsing runs nothing."""
    now = rulebook.source(cls)
    try:
        return ast.dump(ast.parse(textwrap.dedent(stored))) == ast.dump(
            ast.parse(textwrap.dedent(now))
        )
    except SyntaxError:
        return stored == now
