"""The ordered state does not last (Section II C)

All spins start as +, with β = 2, ρ₀ = 10, D = 0.5 and ε = 1. Somewhere a fluctuation of the other
sign takes hold, and sweeps up the liquid. It can do so anywhere, so the lifetime t* falls as 1/L.
The paper does not say when it stops the clock. Here that is when a stretch of the ring holds a net
200 reversed particles. That adds a growth time of about twenty, so t* is counted from t = 50, among
the rings that are still ordered then.
"""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper import fits
from scenarios.paper.claims import NUMBER, Claim, equal
from scenarios.paper.study import Study, main

SIZES = [125, 250, 500, 1000, 2000]
GROWN = 50


def ring(sites: int) -> aim.System:
    return aim.System(sites, density=10, D=0.5, epsilon=1, rule=aim.rules.Exponential(beta=2))


def broken_order(seed: int) -> xr.Dataset:
    """The first frame in which the fluctuation has taken a quarter of the magnetization."""
    for frame in aim.stream(ring(1000), 1e5, 10, frames=1, seed=seed, initial="ordered"):
        if frame.magnetization[0] < 0.7:
            break
    return frame


def run(study: Study) -> list[Claim]:
    replicas = study.pick(quick=5, default=150, full=800)
    study.say(f"{replicas} runs for each L")
    lifetimes = []
    for sites in SIZES:
        measure = partial(aim.analysis.ordered_lifetime, replicas=replicas, seed=study.seed(sites))
        found = study.keep(partial(measure, ring(sites), 1e6 / sites, 2), sites, replicas)
        ended = max(1, int((found.ended & (found.lifetime > GROWN)).sum()))
        lived = float((found.lifetime - GROWN).clip(min=0).sum()) / ended
        lifetimes.append(Estimate(lived, lived / np.sqrt(ended)))
    (mean, error), exponent = np.transpose(lifetimes), fits.exponent(SIZES, lifetimes)
    scale = np.exp(np.average(np.log(mean * SIZES), weights=(mean / error) ** 2))

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    aim.plot.profile(broken_order(study.seed()), ax=left)
    left.set_title(f"A fluctuation sweeps up the liquid, {left.get_title()}")
    right.errorbar(SIZES, mean, error, fmt="o", capsize=3, label=f"{replicas} runs each")
    right.loglog(SIZES, scale / np.array(SIZES), "k--", label=f"{round(scale, -3):,.0f} / L")
    right.set(xlabel="L", ylabel="lifetime t*", title=f"Fitted exponent {exponent}")
    right.set_xticks(SIZES, map(str, SIZES))
    right.set_xticks([], minor=True)
    right.legend()
    study.save(figure)
    return [equal(NUMBER, "The ordered state lives for t* ∝ 1/L", "the exponent", exponent, -1)]


if __name__ == "__main__":
    main(run)
