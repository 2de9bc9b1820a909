"""How much entropy the flips produce, from the gas through the flock to the asters."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper.study import Study

BETAS = [0.25, 0.5, 0.75, 1, 1.1, 1.2, 1.3, 1.4, 1.6, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6]
COUNTERS = ["flips", "flip_entropy", "hop_entropy"]


def rates(result: xr.Dataset) -> dict[str, Any]:
    """For each particle and unit of time, over the second half of the run."""
    late = result.isel(time=slice(result.sizes["time"] // 2, None))
    found = {k: (late[k][-1] - late[k][0]) / (late.time[-1] - late.time[0]) for k in COUNTERS}
    return found | {"order": abs(late.magnetization).mean(), "asters": late.aster_fraction.mean()}


def run(study: Study) -> list[str]:
    until, replicas = study.pick(quick=(1, 2), default=(10_000, 8), full=(100_000, 16))
    system = aim.System(sites=300, density=10, epsilon=0.7)
    record = [*COUNTERS, "magnetization", "aster_fraction"]
    over = {"beta": study.pick(quick=BETAS[::8], default=BETAS, full=BETAS)}
    result = aim.sweep(system, over, until, measure=rates, record=record, replicas=replicas, seed=1)
    figure, (left, ax) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
    for axes, name, label in [
        (left, "order", "|magnetization|"),
        (left, "asters", "aster fraction"),
        (ax, "flip_entropy", "of flips"),
        (ax, "hop_entropy", "of hops"),
    ]:
        values, errors = result[f"{name}_mean"], result[f"{name}_error"]
        axes.errorbar(result.beta, values, errors, fmt="o-", ms=4, label=label)
    exact = system.speed * math.log((1 + system.epsilon) / (1 - system.epsilon))
    ax.axhline(exact, color="k", lw=0.8, label="2Dε ln[(1 + ε)/(1 − ε)]")
    left.set(xlabel="β", ylabel="order parameter")
    ax.set(xlabel="β", ylabel="entropy production per particle", yscale="log")
    left.legend(), ax.legend()
    study.save(figure)
    hops = aim.analysis.Estimate.of_mean(result.hop_entropy)
    of_flips = map(aim.analysis.Estimate.of_mean, np.asarray(result.flip_entropy))
    lines = [f"β = {beta}: flips {each}" for beta, each in zip(over["beta"], of_flips, strict=True)]
    return [*lines, f"hops, at all β: {hops}. The exact value is {exact:.5f}."]
