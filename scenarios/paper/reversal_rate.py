"""The reversal rate rises to a plateau that is the same for all L (Sec. III B)

Top: the rate λ at which flocks of age t reverse, and the same against t̃ = t − 110 ln L. The plateau
is measured past t̃ = 1000. Bottom: mean fronts at two values of t̃, laid over one another where
ρ = 5. Right: the front's slope at ρ = 12, about the protrusion's density, against that of a
Gaussian peak (with 4πDt for the paper's misprinted 2πDt). The paper expects that form only for
young flocks, so it is tested at t = 100, to 20%. Ours is the slope of the mean profile, which
differences between flocks make shallower. ρ₀ = 10, β = 2, ε = 1, D = 0.5.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper import claims
from scenarios.paper.claims import Claim
from scenarios.paper.study import Study, main

SHIFT, EARLY, LATE = 110, -300, 1000
YOUNG = [25, 50, 100, 150, 200, 300, 500, 800]
FOOT, LIQUID = 5, 12


def measure(system: aim.System, until: float) -> xr.Dataset:
    """The magnetization and the mean profiles of one run, whose frames are not kept."""
    series = []

    def pieces() -> Iterator[xr.Dataset]:
        for piece in aim.stream(system, until, 10, seed=system.sites, replicas=2, initial="flock"):
            series.append(piece["magnetization"])
            yield piece

    shift = SHIFT * np.log(system.sites)
    profiles = aim.analysis.flock_profiles(pieces(), sorted([*YOUNG, EARLY + shift, LATE + shift]))
    return profiles.assign(magnetization=xr.concat(series, "time"))


def ratio(top: Estimate, bottom: Estimate) -> Estimate:
    """The ratio of two independent measurements."""
    value = top.value / bottom.value
    return Estimate(value, np.hypot(top.error, value * bottom.error) / bottom.value)


def slope_of(front: xr.Dataset) -> Estimate:
    """The front's slope at one age."""
    return Estimate(float(front.front_slope), float(front.front_slope_error))


def run(study: Study) -> list[Claim]:
    durations = study.pick(
        quick={200: 10_000, 400: 8000},
        default={400: 400_000, 1000: 200_000, 2500: 200_000},
        full=dict.fromkeys([500, 1000, 2000, 4000, 8000], 5_000_000),
    )
    figure, axes = plt.subplot_mosaic("abe;cde", figsize=(13.5, 7), layout="constrained")
    edges = np.concatenate([np.arange(-750, 500, 250), [500, 1000, 1500, 2250, 3500]])
    plateaus, rises, gaussians = [], [], []
    slopes: dict[int, list[Estimate]] = {EARLY: [], LATE: []}
    for k, (sites, until) in enumerate(durations.items()):
        system = aim.System(sites, density=10, D=0.5, epsilon=1, rule=aim.rules.Exponential(beta=2))
        data = study.keep(partial(measure, system, until), system, until)
        found, shift = aim.analysis.reversals(data), SHIFT * np.log(sites)
        style: dict = {"color": f"C{k}", "lw": 1.2, "label": f"L = {sites}"}

        rate = found.rate(edges + shift)
        for name, by in (("a", 0), ("b", shift)):
            axes[name].errorbar(rate.age - by, 1e3 * rate.rate, 1e3 * rate.error, fmt="o-", **style)
        plateaus.append(found.plateau_rate(after=LATE + shift))
        axes["b"].hlines(1e3 * plateaus[-1].value, LATE, edges[-1], f"C{k}", "dashed", lw=1)
        young = found.rate([0, EARLY + shift]).squeeze()
        rises.append(ratio(Estimate(float(young.rate), float(young.error)), plateaus[-1]))

        feet = aim.analysis.flock_shape(data, front_density=FOOT).by_age
        for name, when in (("c", EARLY), ("d", LATE)):
            mean, foot = (each.sel(age=when + shift, method="nearest") for each in (data, feet))
            x = (mean.x - foot.front).values
            axes[name].plot(x, mean.rho, **style)
            low, high = mean.rho - mean.rho_error, mean.rho + mean.rho_error
            axes[name].fill_between(x, low, high, color=f"C{k}", alpha=0.3, lw=0)
            slopes[when].append(slope_of(foot))

        fronts = aim.analysis.flock_shape(data.sel(age=YOUNG), front_density=LIQUID).by_age
        axes["e"].errorbar(YOUNG, fronts.front_slope, fronts.front_slope_error, fmt="o", **style)
        ages = np.geomspace(20, 1000)
        predicted = partial(aim.theory.front_slope, system, density=LIQUID)
        axes["e"].plot(ages, predicted(ages), "--", color=f"C{k}", label=None if k else "Gaussian")
        gaussians.append(ratio(slope_of(fronts.sel(age=100)), Estimate(float(predicted(100)), 0)))

    axes["a"].set(xlabel="age t", ylabel="1000 λ", title="Reversal rate", xlim=(0, None))
    axes["b"].set(xlabel="t̃ = t − 110 ln L", ylabel="1000 λ", title="Shifted, with the plateaus")
    for name, when in (("c", EARLY), ("d", LATE)):
        axes["b"].axvline(when, color="0.6", lw=1, zorder=0)
        axes[name].set(xlim=(-100, 50), ylim=(0, 40), xlabel="distance from ρ = 5", ylabel="⟨ρ⟩")
        axes[name].set_title(f"Front at t̃ = {when}".replace("-", "−"))
    axes["e"].set(xscale="log", yscale="log", xlabel="age t", ylabel="−∂ρ/∂x at ρ = 12")
    axes["e"].set_title("Slope of the front")
    axes["a"].legend()
    axes["e"].legend()
    study.save(figure)

    sizes = list(durations)
    pair, largest = f"L = {sizes[-1]} over L = {sizes[0]}", f"L = {sizes[-1]}"
    return [
        claims.between(
            f"λ before t̃ = −300 over its plateau, {largest}", "near 0", rises[-1], high=0.5
        ),
        *(
            claims.equal(
                f"Plateau of λ, L = {sites} over L = {sizes[0]}",
                1,
                ratio(plateau, plateaus[0]),
                resolution=0.2,
            )
            for sites, plateau in zip(sizes[1:], plateaus[1:], strict=True)
        ),
        *(
            claims.equal(
                f"Slope of the front at t̃ = {when}, {pair}",
                1,
                ratio(each[-1], each[0]),
                resolution=0.2,
            )
            for when, each in slopes.items()
        ),
        claims.equal(
            f"Slope of the front at t = 100 over the Gaussian's, {largest}",
            1,
            gaussians[-1],
            resolution=0.1,
            allowance=0.2,
        ),
    ]


if __name__ == "__main__":
    main(run)
