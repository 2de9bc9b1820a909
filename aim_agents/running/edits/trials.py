"""What a user's code does in fixed trials. This shows edits of whatever it calls or reads."""

import contextlib
import dataclasses
import functools
import json
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import local_rulebook, observables, rulebook
from aim_agents.lattice import OFFSETS
from aim_agents.rules import FlipRule, LocalRule, LocalSite
from aim_agents.rules.local_site import World
from aim_agents.running import provenance
from aim_agents.running.edits import Code
from aim_agents.running.plans import Plan

_EVENTS = 300  # of a model's trial
_SITES = 64  # of a local rule's
_GOLDEN = 0.6180339887498949


def behaviour(plan: Plan, where: str) -> Code:
    """Of the plan's functions and local rule on fixed frames, and of its model in a seeded run."""
    found = {
        f"function {name}": _summary(where, functools.partial(_on_frames, plan, each))
        for name, each in plan.own.items()
    }
    rule = plan.system.rule
    if isinstance(rule, LocalRule) and type(rule) not in rulebook.BUILT_IN.values():
        found[f"rule {type(rule).__name__}"] = _summary(where, lambda: _on_sites(plan))
    if plan.backend == "agents":
        from aim_agents.running.mesa_agents import AgentBackend  # Mesa is slow to import

        versions = json.dumps([AgentBackend.layout, *provenance.versions().values()])
        found["model"] = _summary(f"{where} under {versions}", lambda: _short_run(plan))
    return found


def of_rule(rule: Any, states: NDArray[Any], where: str) -> Code:
    """Of a user's `FlipRule`, on these (spin, m, ρ)."""

    def trial() -> list[Any]:
        rates, landed = answers(rule, states).T
        hops: Any = chances(rule, states) if rulebook.hinders_hops(rule) else []
        return [np.log(rates.clip(1e-300, 1e300)), landed, hops]

    if not (isinstance(rule, FlipRule) and len(states)) or type(rule) in rulebook.BUILT_IN.values():
        return {}
    return {f"rule {type(rule).__name__}": _summary(where, trial)}


def _summary(where: str, trial: Callable[[], list[Any]]) -> dict[str, str]:
    """An entry of a few weighted sums. A trial that fails or does not repeat gives none."""

    def summed() -> str:
        values = np.concatenate([np.ravel(each).astype(float) for each in trial()])
        weights = 1 + np.arange(values.size) * _GOLDEN % 1
        sizes = np.arcsinh(np.nan_to_num(values))
        parts = np.isnan(values), np.abs(sizes), np.abs(sizes) + sizes / 2
        return " ".join(repr(float(weights @ each)) for each in parts)

    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        if (text := summed()) == summed():
            return {f"behaviour {where}": text}
    return {}


def _fixed_counts(plan: Plan, places: NDArray[Any], frame: int) -> NDArray[Any]:
    """A count for each of these numbers. They look random, and their size changes by frame."""
    scale = (1 + plan.system.density) * 2 ** (frame % 4 - 1)
    return (-scale * np.log((places + 101 * frame + 1) * _GOLDEN % 1)).astype(np.int64)


def _on_frames(plan: Plan, function: Any) -> list[Any]:
    lattice, rows, found = plan.lattice, len(plan.spins), []
    for frame in range(min(8, math.ceil(4096 / lattice.size))):
        n = _fixed_counts(plan, np.arange(rows * lattice.size).reshape(rows, *lattice.shape), frame)
        rho, m = (observables.measure(name, n, lattice, plan.spins) for name in ("rho", "m"))
        found.append(
            np.array(function._replace(shape=None, labels=())(rho, m, n, 0.0).values, float)
        )
    return found


def _on_sites(plan: Plan) -> list[Any]:
    """A local rule's answers on sites all over the lattice, at times from 0.01 to 10⁶."""
    rule, lattice, spins, found = plan.system.rule, plan.lattice, plan.spins, list[Any]()
    for k in range(_SITES):

        def counts(site: int, frame: int = k) -> list[int]:
            places = site * len(spins) + np.arange(len(spins))
            return (1 + _fixed_counts(plan, places, frame) // 2).tolist()

        world = World(lattice, spins, counts, 10 ** (8 * k / _SITES - 2))
        lane, x = divmod(int(k * _GOLDEN % 1 * lattice.size), lattice.sites)
        site, spin = LocalSite(world, x, lane), spins.values[k % len(spins)]
        others = (to for to in spins.values if to != spin)
        asked: list[Any] = [(local_rulebook.change_rate, math.inf, spin, to) for to in others]
        asked += [(local_rulebook.hop_chance, spin, OFFSETS[step]) for step in lattice.steps]
        for ask, *arguments in asked:
            found.append(math.nan)
            with contextlib.suppress(ValueError):
                found[-1] = ask(rule, *arguments, site)
    return [found]


def _short_run(plan: Plan) -> list[Any]:
    from aim_agents.running.mesa_agents import build_model

    plan = dataclasses.replace(plan, seed=0)
    model, times = build_model(plan, 0, plan.starts(range(1))[0]), list[float]()
    while len(times) < _EVENTS:
        model._scheduled.clear()  # such an event may write a file, which a trial must not do
        if not model.next_event():
            break
        times.append(model.physical_time)
    return [times, model.counts()]


def answers(rule: FlipRule, states: NDArray[Any]) -> NDArray[Any]:
    """The rate and the landing spin for each (spin, m, ρ). Both are NaN where the rule raises."""

    def ask(state: list[int]) -> tuple[float, float]:
        try:
            return rulebook.flip_rate(rule, *state), rulebook.spin_on_arrival(rule, *state)
        except ValueError:
            return math.nan, math.nan

    return np.array([ask(state) for state in states.tolist()])


def chances(rule: FlipRule, states: NDArray[Any]) -> NDArray[Any]:
    """Of hops from each (spin, m, ρ) to an empty site and to two others. NaN where it raises."""

    def ask(*state: int) -> float:
        try:
            return rulebook.hop_chance(rule, *state)
        except ValueError:
            return math.nan

    listed = states.tolist()
    return np.array(
        [
            ask(spin, step, m, rho, *there)
            for k, (spin, m, rho) in enumerate(listed)
            for step in (-1, 0, 1)
            for there in ((0, 0), listed[k // 3][1:], listed[7 * k % len(listed)][1:])
        ]
    )


def fixed_states(particles: int) -> NDArray[Any]:
    """A spread of (spin, m, ρ), up to all particles on one site."""
    crowds = {*range(1, 25), *(3**k for k in range(3, 19)), particles}
    states = [
        (spin, spin * (2 * same - rho), rho)
        for rho in sorted(crowds)
        if 0 < rho <= particles
        for same in sorted({max(1, rho * k // 24) for k in range(25)})
        for spin in (+1, -1)
    ]
    return np.array(states, np.int64)


def states_in(counts: NDArray[Any]) -> NDArray[Any]:
    """Up to 200 of the (spin, m, ρ) in counts over (replica, spin, site), spread over them all."""
    pairs = np.unique((counts[:, 0].astype(np.int64) << 32) + counts[:, 1].astype(np.int64))
    plus, minus = np.divmod(pairs[:: math.ceil(len(pairs) / 100)], 2**32)
    sites = list(zip(plus.tolist(), minus.tolist(), strict=True))
    states = [(s, p - n, p + n) for p, n in sites for s, count in ((+1, p), (-1, n)) if count]
    return np.array(states, np.int64).reshape(-1, 3)
