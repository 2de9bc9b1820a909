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
from scenarios.paper import claims
from scenarios.paper.claims import Claim
from scenarios.paper.study import Study, main

AGES = [350, 3000, 5000]


def band(profiles: xr.Dataset) -> tuple[Estimate, Estimate]:
    """The density and the tilt of the band at one age, with errors from the batches of flocks."""
    ordered = (profiles.m > profiles.rho / 2).rolling(x=11, center=True).mean() > 0.5
    inside = np.flatnonzero(ordered.values & (profiles.x.values >= 0))
    batches = (profiles.batch_rho / profiles.batch_flocks).dropna("batch").values[:, inside]
    if len(batches) < 4 or inside.size < 3:
        return Estimate(np.nan, np.nan), Estimate(np.nan, np.nan)
    rear, _, front = (third.mean(axis=1) for third in np.array_split(batches, 3, axis=1))
    return Estimate.of_mean(batches.mean(axis=1)), Estimate.of_mean(rear / front)


def run(study: Study) -> list[Claim]:
    sites = study.pick(quick=400, default=1000, full=1000)
    until = study.pick(quick=12_000, default=120_000, full=2_000_000)
    system = aim.System(sites, density=5, D=2, epsilon=1, rule=aim.rules.Exponential(beta=2))
    data = study.simulate(system, until, 25, seed=1, replicas=2, initial="flock")
    profiles = aim.analysis.flock_profiles(data, AGES, smoothing=3)
    lifetime = aim.analysis.reversals(data).mean()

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

    (_, young), (before, _), (after, tilt) = (band(profiles.sel(age=age)) for age in AGES)
    change = Estimate(
        after.value / before.value, np.hypot(after.error, before.error) / before.value
    )
    return [
        claims.between("Tilt of the flock at t = 350", "a peak", young, low=2),
        claims.equal("Tilt of the band at t = 5000", 1, tilt, resolution=0.1, allowance=0.2),
        claims.equal(
            "Density of the band, t = 5000 over 3000", 1, change, resolution=0.05, allowance=0.1
        ),
        claims.between("Mean lifetime of a flock", "long enough for a band", lifetime, low=3000),
    ]


if __name__ == "__main__":
    main(run)
