"""One flock, from a reversal to the next (Sec. III)

A sharp peak spreads and grows a protrusion. A fluctuation at its leading edge then sweeps back
through it, and leaves a sharp peak that moves the other way. This is the run's longest-lived flock,
drawn as if it moved right, and the panels follow its centre of mass. Time counts from its birth.
The claims use every reversal of the run. L = 4000, ρ₀ = 10, β = 2, ε = 1, D = 0.5.
"""

from itertools import pairwise

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.claims import WORDS, Claim, between
from scenarios.paper.study import Study, main

EVERY, YOUNG = 5, 20
INTRUDER = 30  # a site's m against the flock that the gas does not reach


def centred(frame: xr.Dataset, way: int) -> xr.Dataset:
    """The frame mirrored if `way` is −1, with the flock's centre of mass at site 0."""
    sites = frame.sizes["site"]
    phase = np.angle(frame.rho.values @ np.exp(2j * np.pi * np.arange(sites) / sites))
    x = (way * (frame.site.values - round(phase / (2 * np.pi) * sites)) + sites // 2) % sites
    return frame.assign(m=way * frame.m).assign_coords(site=x - sites // 2).sortby("site")


def onset(life: xr.Dataset, way: int) -> float:
    """The time from which a dense group moves against the flock, until it has reversed."""
    calm = life.time.values[(way * life.m.values).min(axis=1) > -INTRUDER]
    return calm[-1] + EVERY if calm.size else float(life.time[0])


def run(study: Study) -> list[Claim]:
    sites = study.pick(quick=500, default=4000, full=4000)
    until = study.pick(quick=12_000, default=30_000, full=100_000)
    study.say(f"one run to t = {until:,}")
    system = aim.System(sites, density=10, D=0.5, epsilon=1, rule=aim.rules.Exponential(beta=2))
    data = study.simulate(system, until, EVERY, seed=study.seed(), initial="flock")
    times = aim.analysis.reversals(data).times[0]

    stories = []
    for born, end in pairwise(times):
        way = int(np.sign(data.magnetization.sel(time=born + EVERY, method="nearest")))
        begun = onset(data.sel(time=slice(born, end)), way)
        moments = [born + YOUNG, (3 * born + begun) / 4, begun - YOUNG, begun, end - 40]
        moments[4] = max(moments[4], (begun + end) / 2)
        frames = data.sel(time=[*moments, end + YOUNG], method="nearest")
        frames = frames.assign_coords(time=frames.time - born)
        stories.append([centred(frames.isel(time=k), way) for k in range(6)])

    figure, axes = plt.subplots(2, 3, figsize=(13.5, 6.5), layout="constrained", sharex=True)
    shown = max(stories, key=lambda story: float(story[3].time), default=[])
    titles = ["born", "spreading", "a protrusion", "a fluctuation", "reversing", "born again"]
    for ax, frame, title in zip(axes.flat, shown, titles, strict=False):
        aim.plot.profile(frame.sel(site=slice(-200, 600)), ax=ax)
        ax.set(title=f"t = {float(frame.time):.0f}: {title}", xlabel="")
        if title == "a protrusion":
            inset = ax.inset_axes((0.56, 0.5, 0.41, 0.45), ylim=(-10, 50), xlim=(50, 590))
            inset.plot(frame.site, frame.rho, "tab:green", frame.site, frame.m, "tab:orange", lw=1)
        if title != "born":
            ax.legend().remove()
    figure.supxlabel("sites ahead of the centre of mass", fontsize="medium")
    study.save(figure)

    def over_flocks(values: list[xr.DataArray]) -> Estimate:
        return Estimate.of_mean(values) if len(values) > 3 else Estimate(np.nan, np.nan)

    spread = over_flocks([story[2].rho.max() / story[0].rho.max() for story in stories])
    start = over_flocks([story[3].m.idxmin() - story[3].m.idxmax() for story in stories])
    reborn = over_flocks([story[5].rho.max() / story[2].rho.max() for story in stories])
    return [
        between(WORDS, "A flock spreads as it ages", "its height over its first", spread, high=1),
        between(WORDS, "A reversal starts at the front", "sites ahead of the peak", start, low=0),
        between(WORDS, "A reversal leaves a sharp peak", "height after over before", reborn, low=1),
    ]


if __name__ == "__main__":
    main(run)
