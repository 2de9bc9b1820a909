"""At D = 2 a flock lives long enough to become a band of liquid (Sec. III A)

At three ages, a sample flock and the mean of them all. The paper shows t = 350 and 3000, and calls
the later shape stationary; t = 5000 tests that. The band is where ⟨m⟩/⟨ρ⟩ > 1/2, and its tilt is
the density of its rear third over that of its front third. This liquid is thin, so the rear edge
is sought in m blurred over three sites. L = 1000, ρ₀ = 5, β = 2, ε = 1, D = 2.
"""

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper import fits
from scenarios.paper.claims import WORDS, Claim, between, equal
from scenarios.paper.study import Study, main

AGES = [350, 3000, 5000]


def band(profiles: xr.Dataset) -> tuple[Estimate, Estimate]:
    """The density and the tilt of the band at one age, with errors from the batches of flocks."""
    ordered = (profiles.m > profiles.rho / 2).rolling(x=11, center=True).mean() > 0.5
    inside = np.flatnonzero(ordered.values & (profiles.x.values >= 0))
    batches = (profiles.batch_rho / profiles.batch_flocks).dropna("batch").values[:, inside]
    if len(batches) < 4 or inside.size < 3:
        return fits.UNKNOWN, fits.UNKNOWN
    rear, _, front = (third.mean(axis=1) for third in np.array_split(batches, 3, axis=1))
    return Estimate.of_mean(batches.mean(axis=1)), Estimate.of_mean(rear / front)


def run(study: Study) -> list[Claim]:
    sites = study.pick(quick=400, default=1000, full=1000)
    until = study.pick(quick=12_000, default=120_000, full=250_000)
    study.say(f"two runs to t = {until:,}")
    system = aim.System(sites, density=5, D=2, epsilon=1, rule=aim.rules.Exponential(beta=2))
    data = study.simulate(system, until, 25, seed=study.seed(), replicas=2, initial="flock")
    profiles = aim.analysis.flock_profiles(data, AGES, smoothing=3)

    figure, axes = plt.subplots(1, 3, figsize=(13.5, 4), layout="constrained", sharey=True)
    oldest = int(profiles.batch_flocks.isel(age=-1).argmax("batch"))
    for ax, age in zip(axes, AGES, strict=True):
        mean = profiles.sel(age=age)
        ax.plot(mean.x, mean.examples[oldest], color="tab:green", lw=0.6, label="one flock")
        ax.plot(mean.x, mean.rho, "k", lw=1, label=f"mean of {int(mean.flocks)}")
        ax.set(xlabel="distance from the rear edge", title=f"t = {age}", xmargin=0)
        ax.legend()
    axes[0].set(ylabel="ρ", ylim=(0, None))
    study.save(figure)

    (_, young), (before, old), (after, _) = (band(profiles.sel(age=age)) for age in AGES)
    flatter, change = fits.ratio(old, young), fits.ratio(after, before)
    return [
        between(
            WORDS, "At D = 2 the peak relaxes to a band", "tilt at 3000 over 350", flatter, high=1
        ),
        equal(WORDS, "That band is stationary", "its density at 5000 over 3000", change, 1),
    ]


if __name__ == "__main__":
    main(run)
