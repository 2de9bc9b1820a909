"""Extremal coarsening at zero temperature (Section IV A)

100 particles on 200 sites, with `InstantAlignment`, v = 1 and ε = 1, start on random sites that
each take a random sign. They lock into small asters, which evaporate one by one and feed their
neighbours. Every pair of sites in which + faces − counts as an aster. One of mass M goes at about
the time of its own lifetime, so the lightest go first, and the number falls ever more slowly.
"""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper import fits
from scenarios.paper.claims import WORDS, Claim, between, equal
from scenarios.paper.study import Study, main

SYSTEM = aim.System(200, density=0.5, D=0.5, epsilon=1, rule=aim.rules.InstantAlignment())
FORMED = 10  # by this time, the particles have met


def decades(last: int, replicas: int, seed: int) -> xr.Dataset:
    """Runs to t = 10^last, with 90 frames in each decade."""
    times = np.geomspace(0.1, 10**last, 90 * (last + 1) + 1)
    return aim.simulate(SYSTEM, times=times, seed=seed, replicas=replicas, initial="aligned")


def evaporations(result: xr.Dataset) -> pd.DataFrame:
    """Each aster's last sighting, with the share of the other asters that were lighter then."""
    seen = aim.analysis.track_asters(result, threshold=0, drift=0, gap=0)
    masses = seen.groupby(["replica", "time"]).mass
    seen["lighter"] = (masses.rank() - 1) / (masses.transform("size") - 1)
    last = seen.groupby("aster").tail(1)
    return last[(last.time >= FORMED) & (last.time < float(result.time[-1]))].dropna()


def asters_per_site(sites: int, replicas: int, seed: int) -> Estimate:
    system = dataclasses.replace(SYSTEM, sites=sites)
    result = aim.simulate(system, times=[FORMED], seed=seed, replicas=replicas, initial="aligned")
    return Estimate.of_mean(aim.analysis.aster_count(result.isel(time=-1), threshold=0) / sites)


def draw_spacetime(result: xr.Dataset, ax: Axes) -> None:
    m = result.m.isel(replica=0)
    picture = ax.pcolormesh(result.site, result.time, m, cmap="RdBu_r", vmin=-6, vmax=6)
    ax.figure.colorbar(picture, ax=ax, label="net spin m", extend="both")
    ax.set(xlabel="site", ylabel="time", yscale="log", ylim=(1, None), title="One run")


def run(study: Study) -> list[Claim]:
    last, replicas = study.pick(quick=(3, 4), default=(5, 50), full=(5, 150))
    study.say(f"{replicas} runs to t = {10**last:,}")
    result = study.keep(lambda: decades(last, replicas, study.seed()), last, replicas)
    figure, (history, number, masses) = plt.subplots(
        1, 3, figsize=(14, 4.6), width_ratios=[1.5, 1, 1], layout="constrained"
    )
    draw_spacetime(result, history)

    count = aim.analysis.aster_count(result, threshold=0)
    mean, band = count.mean("replica"), count.std("replica", ddof=1) / np.sqrt(replicas)
    number.fill_between(count.time, mean - band, mean + band, alpha=0.3)
    number.plot(count.time, mean)
    number.set(xlabel="time", ylabel="number of asters", xscale="log", ylim=(0, None), xmargin=0)
    number.set_title(f"Mean of {replicas} runs, with its error")

    gone = evaporations(result)
    sizes = np.arange(2, gone.mass.max() + 1)
    masses.scatter(gone.time, gone.mass, s=10, alpha=0.25, lw=0, label="an evaporation")
    lifetimes = [aim.theory.aster_lifetime(M, M // 2) for M in sizes]
    masses.plot(lifetimes, sizes, "k", label="exact mean lifetime")
    masses.set(xlabel="time", ylabel="mass", xscale="log", xlim=(FORMED, 10**last))
    masses.set_title("Which aster goes when")
    masses.legend(loc="upper left")
    study.save(figure)

    def at(time: float) -> xr.DataArray:
        return count.sel(time=time, method="nearest")

    lighter = Estimate.of_mean(gone.groupby("replica").lighter.mean())
    early, late = at(10) - at(100), at(10 ** (last - 1)) - at(10**last)
    short, long = (asters_per_site(L, 4000 * replicas // L, study.seed(L)) for L in (200, 2000))
    return [
        equal(
            WORDS,
            "At T = 0, an extensive number of asters forms",
            "asters a site, L = 2000 over L = 200",
            fits.ratio(long, short),
            1,
        ),
        between(
            WORDS,
            "The smallest asters evaporate first",
            "the share of the others that are lighter, ½ by chance",
            lighter,
            high=0.5,
        ),
        between(
            WORDS,
            "Their coarsening slows down",
            "asters lost from t = 10 to 100, less those in the last decade",
            Estimate.of_mean(early - late),
            low=0,
        ),
    ]


if __name__ == "__main__":
    main(run)
