"""Arrested coarsening and condensation (Section IV B)

Left: with the paper's rule at β = 5 (L = 100, ρ₀ = 10, D = 0.5, ε = 1), one aster breaks up into a
steady number of small ones. Middle: five asters of 100 to 300 particles on the same ring, with only
the rule swapped. Under `Unbounded`, large asters leak less (bottom right), so they grow. Its
β = 0.04 is not the paper's. Top right: the paper's own ring for `Unbounded`, with 20 asters of
"density" 6 to 25. That is read both as an aster's mass and as that of each of its sites, and ε,
which is not given, as 0.5 and 1. The picture has the second reading and ε = 1: the last 200 sites
of the first run that keeps an aster.
"""

import dataclasses
import itertools
import math

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper import fits
from scenarios.paper.claims import NUMBER, OURS, TOO_LITTLE, WORDS, Claim, between, equal, together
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
    until, replicas = study.pick(quick=(400, 4), default=(12_000, 40), full=(12_000, 200))
    study.say(f"{replicas} runs from one aster to t = {until:,}")
    options = {"seed": study.seed("one"), "replicas": replicas, "record": FIELDS}
    result = study.simulate(BOUNDED, until, until / 200, initial="aster", **options)
    aim.plot.spacetime(result, "rho", ax=picture).set_title("Exponential, from one aster")
    count = aim.analysis.aster_count(result)
    draw_mean(count, number, "Exponential", examples=50)
    number.set(ylabel="number of asters", title=f"From one aster: {replicas} runs")
    masses = aim.analysis.find_asters(result).groupby(["replica", "time"]).mass.mean()
    draw_mean(masses.to_xarray(), mass, "Exponential", examples=50)
    mass.set(ylabel="mean mass of an aster", yscale="log", title="The same runs")
    late, drift = quarter(count, 4), quarter(count, 4) - quarter(count, 3)
    what = "At T > 0, coarsening stops at many asters"
    return [
        together(
            between(WORDS, what, "made from one", Estimate.of_mean(late), low=1),
            equal(WORDS, what, "their change in the last half", Estimate.of_mean(drift), 0),
        )
    ]


def swap(study: Study, pictures: list[Axes], number: Axes) -> list[Claim]:
    until, replicas = study.pick(quick=(400, 2), default=(100_000, 8), full=(100_000, 12))
    study.say(f"{replicas} runs from five to t = {until:,}")
    start, late = aim.initial.asters(100, range(100, 301, 50)), {}
    for system, picture in zip((BOUNDED, UNBOUNDED), pictures, strict=True):
        rule = type(system.rule).__name__
        options = {"seed": study.seed(rule), "replicas": replicas, "record": FIELDS}
        result = study.simulate(system, until, until / 400, initial=start, **options)
        aim.plot.spacetime(result, "rho", ax=picture).set_title(f"{rule}, from five")
        count = aim.analysis.aster_count(result)
        draw_mean(count, number, rule)
        late[rule] = Estimate.of_mean(count.isel(time=-1) == 1)
    number.set(ylabel="number of asters", ylim=(0, None), title=f"From five: {replicas} runs")
    number.legend()
    what, name = "On 100 sites, only Unbounded turns five asters into one", "the share of runs"
    return [
        together(
            between(OURS, what, name, late["Unbounded"], low=0.5),
            between(OURS, what, "with Exponential", late["Exponential"], high=0.5),
        )
    ]


def papers_unbounded(study: Study, picture: Axes) -> list[Claim]:
    until, most = study.pick(quick=(100, 20), default=(1000, 100), full=(1000, 1000))
    study.say(
        f"on the paper's ring, {most} runs of the pictured reading and {most // 10} of others"
    )
    left = {}
    for scale, epsilon in itertools.product([1, 2], [0.5, 1]):
        start, pictured = scale * aim.initial.asters(1000, range(6, 26)), (scale, epsilon) == (2, 1)
        system = aim.System(1000, start.sum() / 1000, 1, epsilon, aim.rules.Unbounded(0.375))
        options: dict = {"seed": study.seed(scale, epsilon), "initial": start, "record": FIELDS}
        replicas = most if pictured else most // 10
        result = study.simulate(system, until, until / 40, replicas=replicas, **options)
        # At this density the paper's threshold, 2ρ₀, would take any two particles for an aster.
        left[scale, epsilon] = aim.analysis.aster_count(result.isel(time=-1), threshold=10).values
    heaviest = result.sel(site=slice(800, None))
    aim.plot.spacetime(heaviest, "rho", replica=int((left[2, 1] == 1).argmax()), ax=picture)
    picture.set_title("Unbounded, the paper's ring")
    best = max(left.values(), key=lambda counts: (counts == 1).mean())
    others = sum(int((counts > 0).sum()) for counts in left.values())
    name = (
        f"of our four readings, three keep any aster in {others - int((best > 0).sum())} runs. "
        f"The best keeps none in {(best == 0).mean():.0%}, several in "
        f"{(best > 1).mean():.0%}, and one in"
    )
    what = "With Unbounded, coarsening leaves a single aster"
    return [between(WORDS, what, name, Estimate.of_mean(best == 1), low=0.5)]


def leak(study: Study, system: aim.System, rho: int) -> Estimate:
    """The flux out of one side of a fresh aster: p times the visitors on one of its sites."""
    small = dataclasses.replace(system, sites=8, density=rho / 4)
    times, seed = np.linspace(0.3, 1, 15), study.seed(system, rho)
    replicas = study.pick(quick=5000, default=200_000, full=10**6) // rho
    result = aim.simulate(small, times=times, seed=seed, replicas=replicas, initial="aster")
    core = result.sel(site=[3, 4])
    visitors = (core.rho - abs(core.m)).mean(["time", "site"]) / 2
    return Estimate.of_mean(system.D * (1 + system.epsilon) * visitors)


def leaks(study: Study, ax: Axes) -> list[Claim]:
    sizes = range(60, 201, 20)
    for system in (BOUNDED, UNBOUNDED):
        rule = type(system.rule).__name__
        flux = {rho: leak(study, system, rho) for rho in sizes}
        values, errors = np.transpose([*flux.values()])
        ax.errorbar(sizes, values, errors, fmt="o", c=COLOURS[rule], label=rule)
        ax.plot(sizes, [aim.theory.leak_flux(system, rho) for rho in sizes], c=COLOURS[rule], lw=1)
    ax.set(xlabel="particles on a site, ρ", ylabel="leak flux", yscale="log")
    ax.set_title("Measured, and ρp²/(p + W)")
    ax.legend(loc="lower left")
    bounded, unbounded = (
        fits.exponent(ends, [leak(study, system, rho) for rho in ends])
        for system, ends in ((BOUNDED, (1000, 2000)), (UNBOUNDED, (100, 200)))
    )
    proportional, less = "A large aster leaks j ∝ ρ", "With Unbounded, larger asters leak less"
    return [
        equal(NUMBER, proportional, "the exponent from ρ = 1000 to 2000", bounded, 1),
        between(WORDS, less, "the exponent from ρ = 100 to 200", unbounded, high=0),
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
