"""Rebuilding the request of a stored run, and making sure that its physics has not changed."""

import dataclasses
import json
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from aim_agents import checks, observables, rulebook
from aim_agents.initial import starts
from aim_agents.lattice import FIELDS, spelling
from aim_agents.rules import FlipRule, Rule
from aim_agents.running import edits, functions, plans, provenance, schedules
from aim_agents.running.backends import probed
from aim_agents.running.edits import Code, source, trials
from aim_agents.running.plans import Arrays, Plan
from aim_agents.storage.run_layout import CODE
from aim_agents.storage.stores import FORMAT_KEY, Damaged, load_arrays
from aim_agents.system import System

_IN_RUN, _ON_STATE, _STATE = "in a trial", "on the stored state", "stored state"
_FIELD = "field_"
_LEFT = "numbers that the run has changed"


class Again(NamedTuple):
    """What the user gives to `resume`: a later end, and the code that a store does not hold."""

    until: float | None
    times: Any
    rule: Any
    model: Any
    record: Any


def code_of(plan: Plan) -> Code:
    """What a new store keeps of the user's code."""
    code = edits.check({}, _named(plan), trials.behaviour(plan, _IN_RUN))[1]
    return edits.without_logs(code, _named(plan))


def code_at_checkpoint(plan: Plan, code: Code, counts: np.ndarray | None) -> Code:
    """The same from now on: without what the run has changed, and with the rule on this state."""
    code, rule = edits.without_logs(code, named := _named(plan)), plan.system.rule
    if "model" in code:
        changed = (name for name in _numbers(named) if f"value of {name}" not in code["model"])
        code["model"][_LEFT] = json.dumps({name: _numbers(named)[name] for name in changed})
    if (
        counts is not None
        and isinstance(rule, FlipRule)
        and type(rule) not in rulebook.BUILT_IN.values()
    ):
        states, owner = trials.states_in(counts), f"rule {type(rule).__name__}"
        code[owner].pop(f"behaviour {_ON_STATE}", None)
        code[owner] |= trials.of_rule(rule, states, _ON_STATE).get(owner, {})
        code[owner][_STATE] = json.dumps(states.tolist())
    return code


def _numbers(named: Any) -> dict[str, str]:
    """The global numbers and those of classes that the model names."""
    return {k: repr(v) for k, v in named["model"].values.items() if type(v) in (bool, int, float)}


def _named(plan: Plan) -> Any:
    return edits.read(plan, [plan.system.rule])


def packed(code: Code) -> Arrays:
    """The contents of the file `CODE`."""
    return {"code": np.array(json.dumps(code))}


def stored_code(path: Path) -> Code | None:
    """What a store has of the user's code. Format 1 has nothing."""
    if not (file := path / CODE).exists():
        return None
    return json.loads(load_arrays(path, file)["code"].item())


def arrays_of(plan: Plan) -> Arrays:
    """What the attributes cannot hold: given counts and times, the rule's arrays or answers."""
    rule, states = plan.system.rule, trials.fixed_states(plan.system.particles)
    arrays = {_FIELD + name: each for name, each in provenance.array_fields(rule).items()}
    if isinstance(rule, FlipRule):
        arrays = {"states": states, "answers": trials.answers(rule, states)}
        arrays |= {"chances": trials.chances(rule, states)} if rulebook.hinders_hops(rule) else {}
    if isinstance(plan.initial, starts.Origin):
        counts = plan.initial.counts
        arrays |= {"initial": counts[0]} if len(counts) == 1 else {"initials": counts}
    return arrays | ({"times": plan.schedule} if isinstance(plan.schedule, np.ndarray) else {})


def plan_of(path: Path, run: xr.Dataset, arrays: Arrays, again: Again) -> tuple[Plan, Code]:
    """The plan of a stored run and its entries, with the user's code handed in again."""
    attrs = run.attrs
    try:
        schedule, code = _schedule(path, attrs, arrays, again), stored_code(path)
        rule = _same_rule(path, attrs, arrays, again.rule, by_source=code is None)
        _check_same_model(path, attrs, again.model, by_source=code is None)
        plan = plans.make(
            _system(run, rule),
            **schedule,
            **{name: attrs[name] for name in ("seed", "backend", "method")},
            replicas=attrs.get("replicas"),
            model=again.model,
            initial=_start(attrs, arrays, rulebook.spins_of(rule).values),
            record=_same_record(path, run, again.record),
            tagged=attrs.get("tagged_particles"),
        )
        if attrs[FORMAT_KEY] > 2:  # for the functions' labels. Earlier runs went by position.
            plan = probed(plan)
        own = {
            k: v._replace(shape=run[k].shape[1 + bool(plan.replicas) :])
            for k, v in plan.own.items()
        }
        plan = dataclasses.replace(plan, own=own)
    except KeyError as error:
        raise Damaged(path, f"it does not hold {error}") from error
    named, code = _named(plan), code or {}
    states = json.loads(code.get(f"rule {type(rule).__name__}", {}).get(_STATE, "[]"))
    behaviour = trials.behaviour(plan, _IN_RUN) | trials.of_rule(rule, np.array(states), _ON_STATE)
    change, code = edits.check(code, named, behaviour)
    if change:
        raise ValueError(
            f"Since {path} was run, {change}. Go back to the code that it was run with, or start "
            "a new run."
        )
    for name, left in json.loads(code.get("model", {}).get(_LEFT, "{}")).items():
        if (now := _numbers(named).get(name, left)) != left:
            checks.warn(
                f"The run had changed {name} to {left}, and it is now {now}. A checkpoint holds no "
                "globals or attributes of classes: keep what changes on the model."
            )
    return plan, code


def _system(run: xr.Dataset, rule: Rule) -> System:
    """Of a store from before there were lattices, an attribute `width` is the rule's."""
    attrs = run.attrs
    names = {name: spelling(name, rulebook.settable(rule)) for name in FIELDS}
    lattice = {name: attrs[spelt] for name, spelt in names.items() if spelt in attrs}
    lattice |= {"obstacles": run["obstacles"].values} if "obstacles" in run.coords else {}
    if lattice.get("D_across") == attrs["D"]:
        del lattice["D_across"]  # a user's model need not take it
    return System(attrs["sites"], attrs["density"], attrs["D"], attrs["epsilon"], rule, **lattice)


def _schedule(path: Path, attrs: dict[str, Any], arrays: Arrays, again: Again) -> dict[str, Any]:
    until = attrs["until"] if again.until is None else checks.real("until", again.until)
    if until < attrs["until"]:
        raise ValueError(
            f"until must be at least {attrs['until']:g}, which {path} was started with, "
            f"got {again.until}"
        )
    had: dict[str, Any] = {"until": until, "every": attrs.get("every")}
    if "times" in arrays or "every" not in attrs:
        had = {"times": arrays["times"]}
    if again.times is None:
        if "times" in had and until > had["times"][-1]:
            raise ValueError(
                f"The frames of {path} are not evenly spaced, so `until` does not say which to "
                "add. Give `times`, or --log-frames to the command."
            )
        return had
    if again.until is not None:
        raise ValueError("times gives every frame, so it replaces until. Leave out until.")
    plan = plans.make(System(), **had)
    times = schedules.extended(plan.times(0, plan.frames), again.times)
    return {"times": times} if len(times) > plan.frames else had


def _start(attrs: dict[str, Any], arrays: Arrays, spins: tuple[int, ...]) -> Any:
    if not arrays.keys() & {"initial", "initials"}:
        return attrs["initial"]
    counts = arrays["initials"] if "initials" in arrays else arrays["initial"][None]
    described = {k: v for k, v in attrs.items() if k.startswith("initial")}
    return starts.Origin(counts, described, spins=spins)


def _same_record(path: Path, run: xr.Dataset, record: Any) -> list[Any]:
    stored = [str(name) for name in run.data_vars]
    tracks = tuple(k for k in observables.TRACKS if k in run and "tagged_particles" in run.attrs)
    names, own = ((), {}) if record is None else functions.checked(record, tracks=tracks)
    if missing := sorted(json.loads(run.attrs.get("functions", "{}")).keys() - own.keys()):
        raise ValueError(
            f"{path} was run with your function {missing[0]!r} in record, and no code is run from "
            f"a store. Give it again: record=[{missing[0]}] in Python, or "
            f"--record my_functions.py:{missing[0]}."
        )
    if added := [name for name in names if name not in stored]:
        raise ValueError(
            f"{path} did not record {added[0]!r}, and a run keeps its variables. To record that "
            "from here on, start a new run with this store as `initial`."
        )
    return [*(k for k in stored if k not in own), {k: v.function for k, v in own.items()}]


def _same_rule(
    path: Path, attrs: dict[str, Any], arrays: Arrays, rule: Any, by_source: bool
) -> Rule:
    name, fields = attrs["rule"], json.loads(attrs["rule_fields"])
    if rule is None and (attrs["rule_source"] or name not in rulebook.BUILT_IN):
        raise ValueError(
            f"{path} was run with your rule {name}, and no code is run from a store. "
            f"Name it again: rule={name} in Python, or --rule my_rules.py:{name}."
        )
    rule, hint = rulebook.BUILT_IN[name] if rule is None else rule, ""
    if isinstance(rule, type) and issubclass(rule, Rule):
        known = rulebook.settable(rule)
        given = {k: _as_given(v, known[k]) for k, v in fields.items() if k in known}
        given |= {k: arrays[_FIELD + k] for k in given if _FIELD + k in arrays}
        rule = rulebook.build(
            rule, {k: v for k, v in given.items() if v is not dataclasses.MISSING}
        )
        if unsure := [k for k, v in given.items() if isinstance(v, str | tuple | dict)]:
            hint = (
                f" Or its {unsure[0]} was an object, which a store can only describe. Then pass "
                f"the rule itself: rule={name}({unsure[0]}=...)."
            )
    rulebook.check(rule)
    now = provenance.plain_fields(rule)
    if type(rule).__name__ != name:
        change = f"it is {type(rule).__name__}"
    elif now != fields:
        differing = [k for k in fields | now if fields.get(k) != now.get(k)]
        change = f"its fields were {fields} and are {now}"
        change = change if len(change) < 400 else f"its field {differing[0]} is another"
    elif attrs.get(provenance.HEADINGS) != provenance.of_kind(rule).get(provenance.HEADINGS):
        change = f"its headings were {attrs.get(provenance.HEADINGS, 'those of a FlipRule')}"
    elif not isinstance(rule, FlipRule):
        return rule
    elif by_source and not _same_code(attrs["rule_source"], type(rule)):
        change = "its source differs from the attribute rule_source"
    elif not np.allclose(trials.answers(rule, arrays["states"]), arrays["answers"], 1e-12, 0, True):
        change = "it gives other rates, so something that it calls or reads differs"
    elif not _same_chances(rule, arrays):
        change = "its hop_chance gives other chances, or did not act when the run was made"
    else:
        return rule
    raise ValueError(f"The rule has changed since {path} was run with {name}: {change}.{hint}")


def _same_chances(rule: FlipRule, arrays: Arrays) -> bool:
    if not (rulebook.hinders_hops(rule) and "chances" in arrays):
        return rulebook.hinders_hops(rule) == ("chances" in arrays)
    return np.allclose(trials.chances(rule, arrays["states"]), arrays["chances"], 1e-12, 0, True)


def _as_given(stored: Any, field: dataclasses.Field[Any]) -> Any:
    """A field's value from its JSON, or MISSING where the class's own default will do."""
    default = rulebook.default(field)
    if default is not dataclasses.MISSING and json.loads(provenance.as_json(default)) == stored:
        return dataclasses.MISSING
    return tuple(stored) if isinstance(stored, list) else stored


def _check_same_model(path: Path, attrs: dict[str, Any], model: Any, by_source: bool) -> None:
    name, text = attrs.get("model", "ActiveIsingModel"), attrs.get("model_source", "")
    if model is None and text:
        raise ValueError(
            f"{path} was run with your model {name}, and no code is run from a store. "
            f"Name it again: model={name} in Python, or --model my_model.py:{name}."
        )
    if isinstance(model, type) and (
        model.__name__ != name or (by_source and not _same_code(text, model))
    ):
        raise ValueError(f"The model has changed since {path} was run with {name}.")


def _same_code(stored: str, cls: type) -> bool:
    """For a store of format 1, which has only the attributes with the source."""
    return source.same(textwrap.dedent(stored), textwrap.dedent(rulebook.source(cls)))
