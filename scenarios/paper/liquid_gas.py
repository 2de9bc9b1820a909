"""The onset of flocking is a phase separation (Section II C)

With β = 2 and ε = 1. Left and middle: the magnetization and its Binder cumulant as ρ₀ passes the
onset of flocking. The paper gives no parameters for the dip. It needs a gas and a flock that both
last, so we take D = 8: at D = 0.5, trial runs on up to 8000 sites showed none. The point that is
tested, L = 4000 and ρ₀ = 0.745, was named in advance. Right: the density of the gas around the
flocks on 2000 sites at D = 0.5, against ρ₀.
"""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper import fits
from scenarios.paper.claims import WORDS, Claim, between, equal
from scenarios.paper.study import Study, main

DIP = 4000, 0.745
SLOW = DIP, (4000, 0.765)  # these rings change between gas and flock, so they need longer runs


def ring(sites: int, density: float, D: float) -> aim.System:
    return aim.System(sites, density, D, epsilon=1, rule=aim.rules.Exponential(beta=2))


def onset(study: Study, sites: int, density: float, until: float) -> xr.Dataset:
    options = {"replicas": 2, "seed": study.seed(sites, density), "record": ["magnetization"]}
    result = study.simulate(ring(sites, density, D=8), until, 10, **options)
    order = aim.analysis.time_average(abs(result.magnetization), after=until / 10)
    binder = aim.analysis.binder_cumulant(result, after=until / 10)
    return xr.Dataset({"order": ("part", list(order)), "binder": ("part", list(binder))})


def gas(result: xr.Dataset) -> float:
    return aim.analysis.gas_density(result).value


def run(study: Study) -> list[Claim]:
    near = study.pick(
        quick=[0.745, 0.8],
        default=[0.7, 0.745, 0.77, 0.82],
        full=[0.7, 0.725, 0.745, 0.765, 0.785, 0.82],
    )
    usual, longer = study.pick(quick=(100, 100), default=(10_000, 40_000), full=(50_000, 200_000))
    study.say(f"two runs to t = {usual:,} for each point, and to {longer:,} for two at the onset")
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    cumulants = {}
    for sites in (1000, 4000):
        keys = [(sites, each, longer if (sites, each) in SLOW else usual) for each in near]
        points = [study.keep(partial(onset, study, *key), *key) for key in keys]
        for ax, name in ((left, "order"), (middle, "binder")):
            values = np.array([point[name] for point in points]).T
            ax.errorbar(near, *values, fmt="o-", capsize=3, label=f"L = {sites}")
        for density, point in zip(near, points, strict=True):
            cumulants[sites, density] = Estimate(*point.binder.values)

    densities = study.pick(quick=[3, 6], default=[3, 5, 8, 12], full=[3, 5, 8, 12])
    until, replicas = study.pick(quick=(500, 3), default=(10_000, 6), full=(15_000, 6))
    study.say(f"{replicas} runs to t = {until:,} for each density of the gas")
    system, over = ring(2000, 10, D=0.5), {"density": densities}
    options: dict = {"replicas": replicas, "seed": study.seed("gas"), "store": study.store("gas")}
    swept = aim.sweep(system, over, until, measure=gas, **options)
    mean, error = swept.value_mean.values, swept.value_error.values
    # The points scatter alike, and a pooled error is steadier than each one's own.
    pooled = float(np.sqrt(np.mean(error**2)))
    exponent = fits.exponent(densities, [Estimate(each, pooled) for each in mean])
    level = Estimate(mean.mean(), pooled / np.sqrt(len(mean)))

    right.errorbar(densities, mean, error, fmt="ko", capsize=3)
    right.axhline(level.value, color="grey", ls="--", label=rf"$\rho_g$ = {level}")
    right.set(ylabel=r"$\rho_g$", title="Density of the gas, D = 0.5", ylim=(0, 2))
    left.set(ylabel=r"$\langle|\tilde m|\rangle$", title="Magnetization, D = 8")
    middle.set(ylabel="G", title="Binder cumulant, D = 8")
    middle.axhline(0, color="k", lw=0.6)
    for ax in (left, middle, right):
        ax.set_xlabel("ρ₀")
        ax.legend()
    study.save(figure)

    return [
        between(WORDS, "The Binder cumulant dips below zero", "G", cumulants[DIP], high=0),
        equal(WORDS, "The gas density does not depend on ρ₀", "its exponent", exponent, 0),
    ]


if __name__ == "__main__":
    main(run)
