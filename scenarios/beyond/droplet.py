"""A droplet that goes against the ordered liquid: a small one dies, and a large one reverses it."""

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from scipy import stats

import aim_agents as aim
from scenarios.paper.study import Study

RADII = [4, 6, 7, 8, 9, 10, 11, 12]
CONTRAST, LEG = 1.2, 20


def starts(system: aim.System, radius: int, count: int) -> xr.Dataset:
    """Replicas that each have a droplet of their own."""
    rng, dims = np.random.default_rng(radius), ("replica", "lane", "site")
    drawn = [aim.initial.droplet(system, radius, CONTRAST, rng) for _ in range(count)]
    plus, minus = np.swapaxes(drawn, 0, 1)
    return xr.Dataset({"rho": (dims, plus + minus), "m": (dims, plus - minus)})


def fates(system: aim.System, radius: int, count: int, legs: int) -> tuple[int, int]:
    """How many droplets turn the whole magnetization round, and how many are still undecided."""
    going, won = starts(system, radius, count), 0
    for _ in range(legs):
        result = aim.simulate(system, LEG, LEG, initial=going, seed=radius)
        last = result.isel(time=-1)
        blocks = last.m.coarsen(site=5, lane=5).mean()
        is_alive = (blocks < -system.density / 2).any(["lane", "site"])
        won += int((last.magnetization < 0).sum())
        going = result.isel(replica=(is_alive & (last.magnetization >= 0)).values)
        if not going.sizes["replica"]:
            break
    return won, going.sizes["replica"]


def run(study: Study) -> list[str]:
    sites, count, legs = study.pick(quick=(10, 1, 1), default=(160, 40, 30), full=(300, 100, 60))
    system = aim.System(sites, 10, D=1.5, epsilon=1 / 3, width=sites // 2, D_across=1)
    figure, axes = plt.subplots(1, 3, figsize=(13.5, 3.2), layout="constrained")
    comet = aim.simulate(system, sites / 2, sites / 2, initial=starts(system, 12, 1), seed=1)
    for ax, time in zip(axes, comet.time.values, strict=False):
        aim.plot.snapshot(comet, time=time, ax=ax)
    lines, chances = [], []
    for radius in RADII:
        won, undecided = fates(system, radius, count, legs)
        low, high = stats.binomtest(won, count).proportion_ci(0.683, "wilson")
        chances.append((won / count, won / count - low, high - won / count))
        lines.append(f"radius {radius}: {won} of {count} reverse it, and {undecided} are undecided")
    values, *errors = np.transpose(chances).clip(0)
    axes[2].errorbar(RADII, values, errors, fmt="ko-")
    axes[2].set(xlabel="radius of the droplet", ylabel="chance that it reverses the liquid")
    study.save(figure)
    return lines
