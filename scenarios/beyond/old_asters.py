"""How long a warm aster keeps its place, up to lifetimes that nobody can wait for."""

from typing import Any

import numpy as np
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from aim_agents.rules import Exponential, Unbounded
from scenarios.paper.study import Study

SITES, EVERY = 3, 0.05  # on a longer ring a second aster can form, and take the first one's mass
MASSES: dict[Any, list[int]] = {
    Exponential(4): [24, 48, 96, 160],
    Exponential(6): [12, 24, 60, 100, 140],
    Unbounded(0.3): [20, 32, 44],
    Unbounded(1): [12, 20, 40, 60, 80, 88],
}
LONGEST_WAIT = 500


def score(rho: Any, m: Any) -> Any:
    """It is 0 or more once the left site has no majority of +, or the right one none of −."""
    return -min(m[0], -m[1])


def by_waiting(system: aim.System, start: Any, replicas: int) -> Estimate:
    """The same time, from plain runs."""
    first = np.full(replicas, np.nan)
    for piece in aim.stream(
        system, 1e9, EVERY, initial=start, record="m", replicas=replicas, seed=1
    ):
        there = (piece.m[..., 0] <= 0) | (piece.m[..., 1] >= 0)
        first = np.fmin(first, piece.time.where(there).min("time").values)
        if not np.isnan(first).any():
            break
    return Estimate.of_mean(first)


def run(study: Study) -> list[str]:
    effort, replicas = study.pick(quick=(0.1, 4), default=(1, 400), full=(8, 1000))
    figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
    lines, few = [], {Exponential(1): [4]}
    for rule, masses in (few if study.size == "quick" else MASSES).items():
        name, found = f"{type(rule).__name__}, β = {rule.beta:g}", []
        for mass in masses:
            system = aim.System(SITES, mass / SITES, epsilon=1, rule=rule)
            start = aim.initial.asters(SITES, [mass])
            options = {"every": EVERY, "initial": start, "seed": mass, "effort": effort}
            found.append(aim.passage_time(system, score, 0, **options))  # type: ignore[arg-type]
            lines.append(f"{name}, M = {mass}: {found[-1]:.3g}")
            if found[-1] < LONGEST_WAIT:
                ax.errorbar(
                    mass, *(plain := by_waiting(system, start, replicas)), fmt="kx", zorder=3
                )
                lines[-1] += f", and by waiting {plain:.3g}"
        values, errors = np.transpose(found)
        ax.errorbar(masses, values, errors, fmt="o-", label=name)
    ax.plot([], "kx", label="plain runs")
    ax.set(xlabel="mass M", ylabel="mean lifetime", yscale="log")
    ax.legend()
    study.save(figure)
    return lines
