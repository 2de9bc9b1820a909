"""The lifetime of an aster at zero temperature (Section IV A)

An aster of M particles, n of them on its left site, with `InstantAlignment`, ε = 1 and v = 1. Each
point is the mean of 10⁴ exact evaporation times, and its error bar is smaller than the symbol. The
lifetime hardly depends on n, and nearly doubles with each particle. The last panel shows how far
the share n/M of a large aster strays from ½, against the width of the Fokker–Planck well.
"""

import functools
import math

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from scipy import stats

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.claims import Claim, equal, holds
from scenarios.paper.study import Study, main

SITES = 10**6  # a particle that leaves must not come back round the ring
FALSE_ALARM = 0.001
Lifetimes = dict[tuple[int, int], Estimate]


def measure(study: Study, M: int, n: int, replicas: int, omega0: float | None = None) -> Estimate:
    """The mean lifetime from the split (n, M − n)."""
    rule = (
        aim.rules.InstantAlignment() if omega0 is None else aim.rules.ZeroTemperatureLimit(omega0)
    )
    system = aim.System(SITES, M / SITES, D=0.5, epsilon=1, rule=rule)
    seed = 100 * M + n + round(1e6 * (omega0 or 0))
    compute = functools.partial(
        aim.evaporation_times, system, until=SITES, replicas=replicas, split=n, seed=seed
    )
    times = study.keep(compute, system, n, replicas)
    if times.censored.any():
        raise RuntimeError(f"An aster of {M} outlived t = {SITES}, so the mean would be too low.")
    return Estimate.of_mean(times.lifetime)


def every_split(study: Study, ax: Axes, omega0: float | None = None) -> tuple[Lifetimes, Claim]:
    """Measure and draw Tₙ for all masses and splits, and hold them against the exact values."""
    masses = range(4, study.pick(quick=7, default=14, full=14) + 1)
    replicas = study.pick(quick=1000, default=10_000, full=10_000)
    found = {(M, n): measure(study, M, n, replicas, omega0) for M in masses for n in range(1, M)}
    exact = {(M, n): aim.theory.aster_lifetime(M, n, omega0=omega0) for M, n in found}
    for M, colour in zip(masses, plt.cm.viridis(np.linspace(0, 0.9, len(masses))), strict=True):
        splits = range(1, M)
        values, errors = np.transpose([found[M, n] for n in splits])
        ax.plot(splits, [exact[M, n] for n in splits], color=colour, lw=1)
        ax.errorbar(splits, values, errors, fmt="o", color=colour, ms=4)
        ax.annotate(f"{M}", (M - 1, values[-1]), (4, -4), textcoords="offset points")
    ax.set(xlabel="n, on the left site at the start", ylabel="mean lifetime Tₙ", yscale="log")
    ax.margins(x=0.08)
    ax.set_title(f"M = 4 to {masses[-1]}: simulated (dots), exact (lines)")

    scores = np.array([(value - exact[key]) / error for key, (value, error) in found.items()])
    chi2, worst = float(scores @ scores), float(np.abs(scores).max())
    most_chi2 = stats.chi2.isf(FALSE_ALARM, len(scores))
    most = stats.norm.isf(FALSE_ALARM / 2 / len(scores))
    fits = bool(chi2 < most_chi2 and worst < most)
    return found, holds(
        f"Lifetimes for M = 4 to {masses[-1]}, from every split",
        "the exact Tₙ" if omega0 is None else "no exact solution",
        f"against the exact Tₙ, χ² = {chi2:.0f} for {len(scores)} points; at worst {worst:.1f}σ",
        f"χ² < {most_chi2:.0f} and none beyond {most:.1f}σ, with 10⁴ runs each",
        None if fits and replicas < 10_000 else fits,
    )


def split_width(M: int, until: float) -> Estimate:
    """The standard deviation of n/M in an aster that is too large to evaporate."""
    system = aim.System(2, M / 2, D=0.5, epsilon=1, rule=aim.rules.InstantAlignment())
    record = {"square": lambda rho, m: (rho[0] / M - 0.5) ** 2}
    result = aim.simulate(system, until, every=1, seed=M, initial="aster", record=record)
    variance = aim.analysis.time_average(result["square"], after=10)
    return Estimate(math.sqrt(variance.value), variance.error / 2 / math.sqrt(variance.value))


def run(study: Study) -> list[Claim]:
    figure, (splits, growth, well) = plt.subplots(1, 3, figsize=(14, 4.6), layout="constrained")
    found, claim = every_split(study, splits)

    masses = sorted({M for M, _ in found})
    values, errors = np.transpose([found[M, M // 2] for M in masses])
    growth.errorbar(masses, values, errors, fmt="o", color="tab:green", label="simulated")
    growth.plot(masses, [aim.theory.aster_lifetime(M, M // 2) for M in masses], "k", label="exact")
    estimates = [aim.theory.aster_lifetime_estimate(M) for M in masses]
    growth.plot(masses, estimates, "--", color="tab:purple", label="$2^M / 2vM$")
    growth.set(xlabel="mass M", ylabel="mean lifetime", yscale="log", title="From an even split")
    growth.legend()

    large, until = [40, 80, 160, 320], study.pick(quick=500, default=20_000, full=100_000)
    widths = [split_width(M, until) for M in large]
    well.errorbar(large, *np.transpose(widths), fmt="o", color="tab:green", label="simulated")
    well.plot(large, [aim.theory.aster_split_width(M) for M in large], "k", label="1 / 2√M")
    well.set(xlabel="mass M", ylabel="standard deviation of n/M", xscale="log", ylim=(0, None))
    well.set_xticks(large, map(str, large))
    well.set_xticks([], minor=True)
    well.set_title("The width of the well")
    well.legend()
    study.save(figure)

    ratio = Estimate(values[-1] / estimates[-1], errors[-1] / estimates[-1])
    scaled = Estimate(*np.divide(widths[-1], aim.theory.aster_split_width(large[-1])))
    return [
        claim,
        # The asymptote leaves out terms of relative order 1/M.
        equal(
            f"Lifetime over 2^M/2vM at M = {masses[-1]}",
            1,
            ratio,
            resolution=0.02,
            allowance=2 / masses[-1],
        ),
        equal(f"Width of n/M over 1/2√M at M = {large[-1]}", 1, scaled, resolution=0.01),
    ]


if __name__ == "__main__":
    main(run)
