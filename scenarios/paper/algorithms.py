"""The cost of three algorithms (Appendix A)

The paper's random sequential and heap algorithms, and this package's thinning, on 500 sites with
ρ₀ = 10, D = 0.5 and ε = 1. At each β all three continue from one relaxed state and take turns, so
that they meet the same load on the machine; the cost is process CPU time. The escape rate e is
measured from frames. The share of attempts that sequential updates reject follows from it as
1 − e/(2D + ω₀e^β). The heap rejects nothing, but its cost grows with the crowd on a site. It
dips where a run is still in the metastable uniform liquid, as at β = 3 at the full size.
"""

import time
from functools import partial

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper import fits
from scenarios.paper.claims import WORDS, Claim, between, holds, together
from scenarios.paper.study import Study, main

METHODS = ["sequential", "heap", "thinning"]
EVENTS_A_TURN = {
    "sequential": 4e6,
    "heap": 5e4,
    "thinning": 4e6,
}  # each some hundredths of a second


def measure(beta: float, until: float, turns: int, length: float, seed: int) -> xr.Dataset:
    system = aim.System(500, density=10, D=0.5, epsilon=1, rule=aim.rules.Exponential(beta))
    relaxed = aim.simulate(system, until, until / 1000, seed=seed)
    escape = aim.analysis.escape_rate(relaxed)
    attempts = np.array([2 * system.D + np.exp(beta), escape.value, escape.value])
    spans = (
        length * np.array([EVENTS_A_TURN[each] for each in METHODS]) / attempts / system.particles
    )
    options: dict = {"frames": 1, "seed": seed, "initial": relaxed, "record": ["magnetization"]}
    runs = [
        aim.stream(system, span * 1e3, span, method=each, **options)
        for each, span in zip(METHODS, spans, strict=True)
    ]
    seconds = np.zeros((turns + 2, len(METHODS)))
    for turn, k in np.ndindex(seconds.shape):
        began = time.process_time()
        next(runs[k])
        seconds[turn, k] = time.process_time() - began
    variables = {
        # The first two turns hold the frame at t = 0, and any compiling.
        "cost": (("turn", "algorithm"), 1e9 * seconds[2:] / spans / system.particles),
        "accepted": escape.value / attempts[0],
        "escape": escape.value,
        "escape_error": escape.error,
        "flock": aim.analysis.phase(relaxed) == "flock",
    }
    return xr.Dataset(variables, {"beta": beta})


def ratio(point: xr.Dataset, slower: str, faster: str) -> Estimate:
    return Estimate.of_mean(point.cost.sel(algorithm=slower) / point.cost.sel(algorithm=faster))


def run(study: Study) -> list[Claim]:
    grid = [0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8]
    betas = study.pick(quick=[0.5, 2, 4, 6, 8], default=grid, full=grid)
    size = study.pick(quick=(100, 2, 0.1), default=(6000, 8, 1), full=(20_000, 16, 2))
    study.say(f"each state has relaxed to t = {size[0]:,}, and is timed in {size[1]} turns")
    points = [
        study.keep(partial(measure, beta, *size, study.seed(beta)), beta, size) for beta in betas
    ]
    data = xr.concat(points, "beta").assign_coords(algorithm=METHODS)

    figure, (cost, rejected, escape) = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    for method in METHODS:
        own = data.sel(algorithm=method)
        mean, error = np.array([Estimate.of_mean(turns) for turns in own.cost.values]).T
        cost.errorbar(betas, mean, error, fmt="o-", label=method)
    error = data.accepted * data.escape_error / data.escape
    rejected.errorbar(betas, 1 - data.accepted, error, fmt="o-", label="sequential")
    cost.set(yscale="log", ylabel="CPU ns per particle per unit time", title="Cost")
    rejected.set(ylabel="share of attempts", title="Rejection rate")
    escape.errorbar(betas, data.escape, data.escape_error, fmt="ko-", capsize=3, label="measured")
    escape.axhline(2, color="grey", ls="--", label="2D + ω₀")
    escape.set(ylabel="events per particle per unit time", title="Escape rate", ylim=(0, 2.4))
    for ax in (cost, rejected, escape):
        ax.set_xlabel("β")
        ax.legend()
    study.save(figure)

    hot, cold = data.sel(beta=0.5), data.sel(beta=8)
    kept = {
        beta: Estimate(float(data.accepted.sel(beta=beta)), float(error.sel(beta=beta)))
        for beta in (4, 6, 8)
    }
    warmer, colder = (
        fits.exponent(np.exp([a, b]), [kept[a], kept[b]]) for a, b in [(4, 6), (6, 8)]
    )
    power_law = np.log(8 / 6) / np.log(6 / 4)
    dip = data.isel(beta=int(np.argmin(data.escape.values)))
    faster = "Sequential updates are faster when hot, and the heap when cold"
    close = "The escape rate stays close to 2D + ω₀"

    def escapes(point: xr.Dataset) -> Estimate:
        return Estimate(float(point.escape), float(point.escape_error))

    return [
        together(
            between(WORDS, faster, "cost at β = 0.5", ratio(hot, *METHODS[:2]), high=1),
            between(WORDS, faster, "at β = 8", ratio(cold, *METHODS[:2]), low=1),
        ),
        between(
            WORDS,
            "The rejection rate r tends to 1 exponentially in β",
            f"the slope of ln(1 − r) past β = 6 over that before, {power_law:.2f} for a power law",
            fits.ratio(colder, warmer),
            low=(1 + power_law) / 2,
        ),
        # "Close" is read as nearer than to 2D or to 2D + 2ω₀.
        together(
            between(WORDS, close, "at β = 0.5", escapes(hot), 1.5, 2.5),
            between(WORDS, close, "at β = 8", escapes(cold), 1.5, 2.5),
        ),
        holds(
            WORDS,
            "The escape rate dips in the flocking phase",
            f"it is least at β = {float(dip.beta):g}: {escapes(dip)}",
            "that run is a flock",
            bool(dip.flock),
        ),
    ]


if __name__ == "__main__":
    main(run)
