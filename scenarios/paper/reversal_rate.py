"""The reversal rate rises to a plateau that is the same for all L (Sec. III B)

Top: the rate λ at which flocks of age t reverse, and the same against t̃ = t − 110 ln L. The plateau
is measured past t̃ = 1000. Bottom: mean fronts at two values of t̃, laid over one another where
ρ = 5. Right: the front's slope at ρ = 12, about the protrusion's density, against that of a
Gaussian peak (with 4πDt for the paper's misprinted 2πDt). The paper expects that form only for
young flocks, so it is tested at t = 100. Ours is the slope of the mean profile, which differences
between flocks make shallower. ρ₀ = 10, β = 2, ε = 1, D = 0.5.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper import fits
from scenarios.paper.claims import NUMBER, WORDS, Claim, between, equal, together
from scenarios.paper.study import Study, main

SHIFT, EARLY, LATE = 110, -300, 1000
YOUNG = [25, 50, 100, 150, 200, 300, 500, 800]
FOOT, LIQUID = 5, 12


def measure(system: aim.System, until: float, seed: int) -> xr.Dataset:
    """The magnetization and the mean profiles of one run, whose frames are not kept."""
    series = []

    def pieces() -> Iterator[xr.Dataset]:
        for piece in aim.stream(system, until, 10, seed=seed, replicas=2, initial="flock"):
            series.append(piece["magnetization"])
            yield piece

    shift = SHIFT * np.log(system.sites)
    profiles = aim.analysis.flock_profiles(pieces(), sorted([*YOUNG, EARLY + shift, LATE + shift]))
    return profiles.assign(magnetization=xr.concat(series, "time"))


def slope_of(front: xr.Dataset) -> Estimate:
    """The front's slope at one age."""
    return Estimate(float(front.front_slope), float(front.front_slope_error))


def run(study: Study) -> list[Claim]:
    durations = study.pick(
        quick={200: 10_000, 400: 8000},
        default={400: 400_000, 1000: 200_000, 2500: 200_000},
        full={400: 1_000_000, 1000: 200_000, 2500: 550_000},
    )
    study.say("two runs to " + ", ".join(f"t = {t:,} at L = {L}" for L, t in durations.items()))
    figure, axes = plt.subplot_mosaic("abe;cde", figsize=(13.5, 7), layout="constrained")
    edges = np.concatenate([np.arange(-750, 500, 250), [500, 1000, 1500, 2250, 3500]])
    plateaus, rises, gaussians = [], [], []
    slopes: dict[int, list[Estimate]] = {EARLY: [], LATE: []}
    for k, (sites, until) in enumerate(durations.items()):
        system = aim.System(sites, density=10, D=0.5, epsilon=1, rule=aim.rules.Exponential(beta=2))
        data = study.keep(partial(measure, system, until, study.seed(sites)), system, until)
        found, shift = aim.analysis.reversals(data), SHIFT * np.log(sites)
        style: dict = {"color": f"C{k}", "lw": 1.2, "label": f"L = {sites}"}

        rate = found.rate(edges + shift)
        for name, by in (("a", 0), ("b", shift)):
            axes[name].errorbar(rate.age - by, 1e3 * rate.rate, 1e3 * rate.error, fmt="o-", **style)
        plateaus.append(found.plateau_rate(after=LATE + shift))
        axes["b"].hlines(1e3 * plateaus[-1].value, LATE, edges[-1], f"C{k}", "dashed", lw=1)
        young = found.rate([0, EARLY + shift]).squeeze()
        rises.append(fits.ratio(Estimate(float(young.rate), float(young.error)), plateaus[-1]))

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
        gaussian = Estimate(float(predicted(100)), 0)
        gaussians.append(fits.ratio(slope_of(fronts.sel(age=100)), gaussian))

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

    pair = f"slope at L = {max(durations)} over L = {min(durations)}"
    collapse = "The fronts collapse under a shift of 110 ln L"
    fronts_agree = [
        equal(WORDS, collapse, f"{pair}, t̃ = {when}", fits.ratio(each[-1], each[0]), 1)
        for when, each in slopes.items()
    ]
    young_flocks, gaussian_front = "Young flocks seldom reverse", "A young front is a Gaussian's"
    return [
        between(WORDS, young_flocks, "λ before t̃ = −300 over its plateau", rises[-1], high=1),
        together(*fronts_agree),
        equal(NUMBER, gaussian_front, "its slope at t = 100 over the formula's", gaussians[-1], 1),
    ]


if __name__ == "__main__":
    main(run)
