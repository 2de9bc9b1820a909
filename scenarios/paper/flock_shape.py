"""A flock is a spreading peak with a liquid protrusion (Sec. III A)

Profiles are averaged over flocks of one age, aligned on the rear edge as in Appendix A, leaving out
those whose next reversal is under way. Dashed lines are mean-field predictions, except for the
measured ρℓ and the Gaussians fitted to the upper half of each peak. Speeds are from t = 600 to
2000, and the claims that name no L are for the largest. ρ₀ = 10, β = 2, ε = 1, D = 0.5.
"""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

import aim_agents as aim
from aim_agents.analysis import Estimate, FlockShape
from scenarios.paper import fits
from scenarios.paper.claims import NUMBER, WORDS, Claim, between, equal
from scenarios.paper.study import Study, main

AGES, AGE = np.arange(200, 3001, 200), 1000
BETA, D, SPEED = 2, 0.5, 1
ALPHA = aim.theory.polarization(BETA)


def measure(sites: int, until: float, seed: int) -> xr.Dataset:
    """Mean profiles, from a run whose frames are not kept."""
    system = aim.System(sites, density=10, D=D, epsilon=1, rule=aim.rules.Exponential(beta=BETA))
    pieces = aim.stream(system, until, 20, seed=seed, replicas=2, initial="flock")
    return aim.analysis.flock_profiles(pieces, AGES)


def at_age(shape: FlockShape, name: str, unit: float = 1) -> Estimate:
    """One measurement of the flocks of age 1000."""
    row = shape.by_age.sel(age=AGE)
    return Estimate(float(row[name]) / unit, float(row[f"{name}_error"]) / unit)


def draw(
    profiles: dict[int, xr.Dataset], shapes: dict[int, FlockShape], moving: dict[int, FlockShape]
) -> Figure:
    """The paper's six panels."""
    figure, ((a, b, c), (d, e, f)) = plt.subplots(2, 3, figsize=(13.5, 7.5), layout="constrained")
    sizes = list(profiles)
    first = profiles[sizes[0]]
    mean = first.sel(age=AGE)
    a.plot(mean.x, mean.examples[:7].T, lw=0.6, alpha=0.7)
    a.plot(mean.x, mean.rho, "k", lw=2, label=f"mean of {int(mean.flocks)}")
    a.set(xlim=(-40, 240), ylabel="ρ", title=f"Seven flocks at t = {AGE}, L = {sizes[0]}")
    for age, colour in zip(AGES[2::3], plt.get_cmap()(np.linspace(0, 0.9, 5)), strict=True):
        b.plot(first.x, first.rho.sel(age=age), color=colour, lw=1.2, label=f"t = {age}")
    liquid = shapes[sizes[0]].protrusion_density
    b.axhline(liquid.value, color="tab:red", ls="--", lw=1, label=f"ρℓ = {liquid}")
    b.set(xlim=(-40, 400), ylabel="⟨ρ⟩", title=f"Ageing, L = {sizes[0]}")
    for k, (sites, shape) in enumerate(shapes.items()):
        style: dict = {"color": f"C{k}", "label": f"L = {sites}", "lw": 1.2}
        mean, fit, rows = profiles[sites].sel(age=AGE), shape.by_age.sel(age=AGE), shape.by_age
        c.plot(mean.x, mean.rho, **style)
        gaussian = fit.height * np.exp(-((mean.x - fit.peak) ** 2) / (2 * fit.variance))
        c.plot(mean.x, gaussian, "k--", lw=0.8)
        d.errorbar(rows.age, rows.variance, rows.variance_error, fmt="o", ms=4, **style)
        f.plot(mean.x, mean.m / mean.rho, **style)
    c.set(xlim=(-40, 240), ylabel="⟨ρ⟩", title=f"The peak grows with L, t = {AGE}")
    d.plot([0, AGES[-1]], [0, 2 * D * AGES[-1]], "k--", label="2Dt")
    d.set(xlabel="age t", ylabel="σ²", title="Variance of the peak")
    for name, label, marker in (("front_speed", "front", "ks"), ("peak_speed", "peak", "ko")):
        values, errors = np.transpose([getattr(each, name) for each in moving.values()]) / SPEED
        e.errorbar(sizes, values, errors, fmt=marker, mfc="w", capsize=3, label=label)
    e.axhline(1, color="0.6", lw=1, label="one particle")
    e.axhline(ALPHA, color="k", ls="--", label="α")
    e.set(xlabel="L", ylabel="speed / v", title="Speeds", ylim=(0.94, 1.09), xticks=sizes)
    f.axhline(ALPHA, color="k", ls="--", label="α = tanh βα")
    f.set(xlim=(-40, 280), ylim=(-0.3, 1.05), ylabel="⟨m⟩/⟨ρ⟩", title=f"Polarization, t = {AGE}")
    for ax in (a, b, c, f):
        ax.set_xlabel("distance from the rear edge")
    for ax in (a, b, c, d, e, f):
        ax.legend(fontsize="small", ncols=2 if ax is e else 1)
    return figure


def run(study: Study) -> list[Claim]:
    durations = study.pick(
        quick={300: 8000, 500: 6000},
        default={1000: 120_000, 2000: 40_000, 5000: 45_000},
        full={1000: 200_000, 2000: 100_000, 5000: 70_000},
    )
    study.say("two runs to " + ", ".join(f"t = {t:,} at L = {L}" for L, t in durations.items()))
    profiles = {
        sites: study.keep(partial(measure, sites, until, study.seed(sites)), sites, until)
        for sites, until in durations.items()
    }
    shapes = {sites: aim.analysis.flock_shape(each) for sites, each in profiles.items()}
    moving = {
        sites: aim.analysis.flock_shape(each.sel(age=slice(600, 2000)))
        for sites, each in profiles.items()
    }
    study.save(draw(profiles, shapes, moving))

    sizes, large, fast = list(shapes), shapes[max(shapes)], moving[max(shapes)]
    height, variance = (
        fits.exponent(sizes, [at_age(each, name) for each in shapes.values()])
        for name in ("height", "variance")
    )
    liquid = fits.exponent(sizes, [each.protrusion_density for each in shapes.values()])
    spread, polarization = at_age(large, "variance", 2 * D * AGE), at_age(large, "polarization")
    return [
        equal(NUMBER, "The peak's height is proportional to L", "its exponent", height, 1),
        equal(WORDS, "The peak's variance does not depend on L", "its exponent", variance, 0),
        equal(WORDS, "The protrusion's density does not depend on L", "its exponent", liquid, 0),
        equal(NUMBER, "The peak spreads as σ² = 2Dt", f"σ²/2Dt at t = {AGE}", spread, 1),
        equal(NUMBER, "The peak moves at vα", "its speed", fast.peak_speed, SPEED * ALPHA),
        between(WORDS, "The peak is slower than v", "its speed", fast.peak_speed, high=SPEED),
        between(WORDS, "The front is faster than v", "its speed", fast.front_speed, SPEED),
        equal(NUMBER, "In the peak, m/ρ = α = tanh βα", "m/ρ", polarization, ALPHA),
    ]


if __name__ == "__main__":
    main(run)
