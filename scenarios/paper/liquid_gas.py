"""The onset of flocking is a phase separation (Section II C)

With β = 2, D = 0.5 and ε = 1. Left and middle: the magnetization and its Binder cumulant as ρ₀
passes the density of the gas. The paper finds that the cumulant dips below zero on large enough
rings, but gives neither parameters nor sizes, so rings without a dip count as too little data.
Right: the density of the gas around the flocks on 2000 sites, against ρ₀.
"""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.claims import SIGMAS, Claim, equal, holds
from scenarios.paper.study import Study, main


def ring(sites: int, density: float) -> aim.System:
    return aim.System(sites, density, D=0.5, epsilon=1, rule=aim.rules.Exponential(beta=2))


def onset(study: Study, sites: int, density: float, until: float, replicas: int) -> xr.Dataset:
    options = {"replicas": replicas, "seed": round(sites * density), "record": ["magnetization"]}
    result = study.simulate(ring(sites, density), until, 10, **options)
    order = aim.analysis.time_average(abs(result.magnetization), after=until / 10)
    binder = aim.analysis.binder_cumulant(result, after=until / 10)
    return xr.Dataset({"order": ("part", list(order)), "binder": ("part", list(binder))})


def gas(result: xr.Dataset) -> float:
    return aim.analysis.gas_density(result).value


def run(study: Study) -> list[Claim]:
    sizes = study.pick(
        quick=[250], default=[500, 2000, 8000], full=[500, 2000, 8000, 32_000, 128_000]
    )
    near = study.pick(
        quick=[1.2, 1.5, 1.8],
        default=[1.3, 1.35, 1.4, 1.45, 1.5, 1.7],
        full=[1.2, 1.3, 1.35, 1.375, 1.4, 1.425, 1.45, 1.475, 1.5, 1.6, 1.7],
    )
    length = study.pick(quick=(3000, 2), default=(40_000, 2), full=(1_000_000, 4))
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    cumulants = {}
    for sites in sizes:
        keys = [(sites, density, *length) for density in near]
        points = [study.keep(partial(onset, study, *key), *key) for key in keys]
        for ax, name in ((left, "order"), (middle, "binder")):
            values = np.array([point[name] for point in points]).T
            ax.errorbar(near, *values, fmt="o-", capsize=3, label=f"L = {sites}")
        for density, point in zip(near, points, strict=True):
            cumulants[f"L = {sites}, ρ₀ = {density}"] = Estimate(*point.binder.values)

    densities = study.pick(quick=[3, 6], default=[3, 5, 8, 12], full=[3, 4, 5, 8, 12, 16, 24])
    until, replicas = study.pick(quick=(500, 3), default=(10_000, 6), full=(200_000, 16))
    system, over, store = ring(2000, 10), {"density": densities}, study.store("gas")
    swept = aim.sweep(system, over, until, measure=gas, replicas=replicas, seed=1, store=store)
    mean, error = swept.value_mean.values, swept.value_error.values
    # The points scatter alike, and a pooled error is steadier than each one's own.
    pooled = float(np.sqrt(np.mean(error**2)))
    logs = np.log(densities) - np.log(densities).mean()
    exponent = Estimate(
        logs @ np.log(mean) / (logs @ logs), pooled / mean.mean() / np.sqrt(logs @ logs)
    )
    level = Estimate(mean.mean(), pooled / np.sqrt(len(mean)))

    right.errorbar(densities, mean, error, fmt="ko", capsize=3)
    right.axhline(level.value, color="grey", ls="--", label=rf"$\rho_g$ = {level}")
    right.set(ylabel=r"$\rho_g$", title="Density of the gas", ylim=(0, 2))
    left.set(ylabel=r"$\langle|\tilde m|\rangle$", title="Magnetization")
    middle.set(ylabel="G", title="Binder cumulant")
    middle.axhline(0, color="k", lw=0.6)
    for ax in (left, middle):
        ax.axvline(level.value, color="grey", ls="--", label=r"$\rho_g$")
    for ax in (left, middle, right):
        ax.set_xlabel("ρ₀")
        ax.legend()
    study.save(figure)

    tops = {
        where: np.nan_to_num(G.value + SIGMAS * G.error, nan=1) for where, G in cumulants.items()
    }
    lowest = min(tops, key=lambda where: tops[where])
    return [
        holds(
            "Lowest Binder cumulant",
            "below 0 on large rings",
            f"{cumulants[lowest]} at {lowest}",
            f"below 0 by {SIGMAS}σ",
            True if tops[lowest] < 0 else None,
        ),
        equal("Exponent of the gas density in ρ₀", 0, exponent, resolution=0.03),
    ]


if __name__ == "__main__":
    main(run)
