"""Four spins on a plane: a band across the motion turns into a lane along it as the bias rises."""

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper.study import Study

BIASES = [0.9, 1.2, 1.5, 2.1, 2.7]  # the ε′ of Chatterjee, Mangeat, Paul and Rieger


def plane(bias: float, size: int) -> aim.System:
    """They hop forward at D′(1 + ε′), and each other way at D′(1 − ε′/3). Here D′ = 1."""
    D, epsilon, rule = 1 + bias / 3, 2 * bias / (3 + bias), aim.rules.Potts(0.75, omega0=3)
    return aim.System(size, 3, D, epsilon, rule, width=size, D_across=1 - bias / 3)


def laneness(run: xr.Dataset) -> xr.DataArray:
    """+1 if the density varies only across the majority's heading, and −1 if only along it."""
    over_lanes, over_sites = run.rho.mean("site").var("lane"), run.rho.mean("lane").var("site")
    totals = run.n.sum(["lane", "site"])
    along_lanes = totals.idxmax("spin") % 2 == 0
    return (over_lanes - over_sites) / (over_lanes + over_sites) * xr.where(along_lanes, 1, -1)


def run(study: Study) -> list[str]:
    size, until, replicas = study.pick(quick=(12, 4, 2), default=(60, 600, 8), full=(200, 5000, 8))
    figure, (band_ax, lane_ax, ax) = plt.subplots(1, 3, figsize=(13.5, 3.9), layout="constrained")
    means = []
    for bias in BIASES:
        result = study.simulate(
            plane(bias, size), until, until / 20, initial="ordered", replicas=replicas, seed=1
        )
        means.append(aim.analysis.time_average(laneness(result), after=until / 2))
        if map_ax := {BIASES[0]: band_ax, BIASES[-1]: lane_ax}.get(bias):
            aim.plot.snapshot(result, ax=map_ax).set_title(f"ε′ = {bias}")
    values, errors = np.transpose(means)
    ax.errorbar(BIASES, values, errors, fmt="ko-")
    ax.set(xlabel="bias ε′", ylabel="band (−1) or lane (+1)", ylim=(-1.1, 1.1))
    study.save(figure)
    return [f"ε′ = {bias}: {mean}" for bias, mean in zip(BIASES, means, strict=True)]
