"""Arrested coarsening and condensation (Section IV B)

Left: with the paper's rule at β = 5 (L = 100, ρ₀ = 10, D = 0.5, ε = 1), one aster breaks up into a
steady number of small ones. Middle: five asters of 100 to 300 particles on the same ring, with only
the rule swapped. Under `Unbounded`, large asters leak less (bottom right), so they grow. Its
β = 0.04 is not the paper's. The last merger is slow: at β = 0.05 it seldom comes by t = 10⁵. Top
right: the paper's own ring for `Unbounded`, with 20 asters of "density" 6 to 25. That is read both
as an aster's mass and as that of each of its sites, and ε, which is not given, as 0.5 and 1. The
picture has the second reading and ε = 1: the last 200 sites of the first run that keeps an aster.
"""

import dataclasses
import math

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.claims import TOO_LITTLE, Claim, between, equal
from scenarios.paper.study import Study, main

BOUNDED = aim.System(100, density=10, D=0.5, epsilon=1, rule=aim.rules.Exponential(beta=5))
UNBOUNDED = dataclasses.replace(BOUNDED, rule=aim.rules.Unbounded(beta=0.04))
COLOURS = {"Exponential": "tab:blue", "Unbounded": "tab:red"}
FIELDS = ["rho", "m"]


def draw_mean(series: xr.DataArray, ax: Axes, rule: str, examples: int = 0) -> None:
    mean, error = series.mean("replica"), series.std("replica") / math.sqrt(len(series) - 1)
    if examples:
        ax.plot(series.time, series[:examples].T, color="0.8", lw=0.4)
    ax.fill_between(series.time, mean - error, mean + error, color=COLOURS[rule], alpha=0.3)
    ax.plot(series.time, mean, color=COLOURS[rule], label=rule)
    ax.set(xlabel="time", xmargin=0)
    ax.locator_params(axis="x", nbins=4)


def quarter(series: xr.DataArray, k: int) -> xr.DataArray:
    """Each replica's mean over quarter k of the run, from 1 to 4."""
    until = float(series.time[-1])
    return series.sel(time=slice((k - 1) * until / 4, k * until / 4)).mean("time")


def break_up(study: Study, picture: Axes, number: Axes, mass: Axes) -> list[Claim]:
    until, replicas = study.pick(quick=(400, 4), default=(12_000, 40), full=(20_000, 1000))
    result = study.simulate(
        BOUNDED, until, until / 200, seed=1, replicas=replicas, initial="aster", record=FIELDS
    )
    aim.plot.spacetime(result, "rho", ax=picture).set_title("Exponential, from one aster")
    count = aim.analysis.aster_count(result)
    draw_mean(count, number, "Exponential", examples=50)
    number.set(ylabel="number of asters", title=f"From one aster: {replicas} runs")
    masses = aim.analysis.find_asters(result).groupby(["replica", "time"]).mass.mean()
    draw_mean(masses.to_xarray(), mass, "Exponential", examples=50)
    mass.set(ylabel="mean mass of an aster", yscale="log", title="The same runs")
    late, drift = quarter(count, 4), quarter(count, 4) - quarter(count, 3)
    return [
        between("Exponential: asters made from one", "many", Estimate.of_mean(late), low=2),
        equal(
            "Exponential: change in their number, from the third quarter of the run to the last",
            0,
            Estimate.of_mean(drift),
            resolution=0.15,
        ),
    ]


def swap(study: Study, pictures: list[Axes], number: Axes) -> list[Claim]:
    until, replicas = study.pick(quick=(400, 2), default=(100_000, 8), full=(10**6, 50))
    start, late = aim.initial.asters(100, range(100, 301, 50)), {}
    for system, picture in zip((BOUNDED, UNBOUNDED), pictures, strict=True):
        rule = type(system.rule).__name__
        result = study.simulate(
            system, until, until / 400, seed=2, replicas=replicas, initial=start, record=FIELDS
        )
        aim.plot.spacetime(result, "rho", ax=picture).set_title(f"{rule}, from five")
        count = aim.analysis.aster_count(result)
        draw_mean(count, number, rule)
        late[rule] = Estimate.of_mean(quarter(count, 4))
    number.set(ylabel="number of asters", ylim=(0, None), title=f"From five: {replicas} runs")
    number.legend()
    return [
        between("Exponential: asters made from five", "many", late["Exponential"], low=2),
        between("Unbounded, same ring: asters left of five", "one", late["Unbounded"], 0.5, 1.5),
    ]


def papers_unbounded(study: Study, picture: Axes) -> list[Claim]:
    until, replicas = study.pick(quick=(100, 2), default=(1000, 25), full=(10_000, 250))
    claims = []
    for scale, reading in [(1, "an aster"), (2, "a site")]:
        start, single = scale * aim.initial.asters(1000, range(6, 26)), {}
        for seed, epsilon in enumerate([1, 0.5], start=2 * scale - 2):
            system = aim.System(1000, start.sum() / 1000, 1, epsilon, aim.rules.Unbounded(0.375))
            options = {"seed": seed, "replicas": replicas, "initial": start, "record": FIELDS}
            result = study.simulate(system, until, until / 100, **options)
            # At this density the paper's threshold, 2ρ₀, would take any two particles for an aster.
            single[epsilon] = (
                aim.analysis.aster_count(result.isel(time=-1), threshold=10).values == 1
            )
            if (scale, epsilon) == (2, 1):
                heaviest = result.sel(site=slice(800, None))
                aim.plot.spacetime(heaviest, "rho", replica=int(single[1].argmax()), ax=picture)
        best = max(single, key=lambda epsilon: single[epsilon].mean())
        what = f"Unbounded, the paper's ring, 6 to 25 particles {reading}, ε = {best} (the better)"
        share = Estimate.of_mean(single[best])
        claims.append(
            between(f"{what}: share of runs with one aster left", "one is left", share, low=0.5)
        )
    picture.set_title("Unbounded, the paper's ring")
    return claims


def leak(system: aim.System, rho: int, replicas: int) -> Estimate:
    """The flux out of one side of a fresh aster: p times the visitors on one of its sites."""
    small = dataclasses.replace(system, sites=8, density=rho / 4)
    times = np.linspace(0.3, 1, 15)
    result = aim.simulate(small, times=times, seed=rho, replicas=replicas, initial="aster")
    core = result.sel(site=[3, 4])
    visitors = (core.rho - abs(core.m)).mean(["time", "site"]) / 2
    return Estimate.of_mean(system.D * (1 + system.epsilon) * visitors)


def leaks(study: Study, ax: Axes) -> list[Claim]:
    sizes, replicas = range(60, 201, 20), study.pick(quick=50, default=2000, full=40_000)
    slopes = {}
    for system in (BOUNDED, UNBOUNDED):
        rule = type(system.rule).__name__
        flux = {rho: leak(system, rho, replicas) for rho in sizes}
        values, errors = np.transpose([*flux.values()])
        ax.errorbar(sizes, values, errors, fmt="o", c=COLOURS[rule], label=rule)
        ax.plot(sizes, [aim.theory.leak_flux(system, rho) for rho in sizes], c=COLOURS[rule], lw=1)
        (low, low_error), (high, high_error) = np.array([flux[100], flux[200]])
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.hypot(low_error / low, high_error / high) / math.log(2)
            slopes[rule] = Estimate(np.log2(high / low), error)
    ax.set(xlabel="particles on a site, ρ", ylabel="leak flux", yscale="log")
    ax.set_title("Measured, and ρp²/(p + W)")
    ax.legend(loc="lower left")
    what = "d ln j / d ln ρ of the leak flux, from ρ = 100 to 200"
    return [
        # A visitor's flip rate is below its limit by about 2β/ρ, which is 10% at ρ = 100.
        equal(f"Exponential: {what}", 1, slopes["Exponential"], resolution=0.05, allowance=0.1),
        between(f"Unbounded: {what}", "negative", slopes["Unbounded"], high=0),
    ]


def run(study: Study) -> list[Claim]:
    figure = plt.figure(figsize=(14, 7.5), layout="constrained")
    rows = figure.add_gridspec(2)
    top, bottom = (figure.add_subfigure(rows[k]).subplots(1, 4) for k in (0, 1))
    claims = [
        *break_up(study, top[0], bottom[0], bottom[1]),
        *swap(study, list(top[1:3]), bottom[2]),
        *papers_unbounded(study, top[3]),
    ]
    if study.size == "quick":  # these runs end before the transient does
        claims = [dataclasses.replace(claim, verdict=TOO_LITTLE) for claim in claims]
    claims += leaks(study, bottom[3])
    study.save(figure)
    return claims


if __name__ == "__main__":
    main(run)
