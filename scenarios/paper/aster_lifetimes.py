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

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper import fits
from scenarios.paper.claims import NUMBER, OURS, WORDS, Claim, all_equal, equal
from scenarios.paper.study import Study, main

SITES = 10**6  # a particle that leaves must not come back round the ring
Lifetimes = dict[tuple[int, int], Estimate]


def measure(study: Study, M: int, n: int, replicas: int, omega0: float | None = None) -> Estimate:
    """The mean lifetime from the split (n, M − n)."""
    rule = (
        aim.rules.InstantAlignment() if omega0 is None else aim.rules.ZeroTemperatureLimit(omega0)
    )
    system = aim.System(SITES, M / SITES, D=0.5, epsilon=1, rule=rule)
    seed = study.seed(M, n, omega0)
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
    study.say(f"{replicas:,} runs from each split")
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

    kind, what = (NUMBER, "The formula for Tₙ is exact")
    if omega0 is not None:
        kind, what = OURS, "With ties, a recursion in M gives the exact lifetime"
    return found, all_equal(
        kind, what, "simulated over exact", [*found.values()], [*exact.values()]
    )


def split_width(M: int, until: float, seed: int) -> Estimate:
    """The standard deviation of n/M in an aster that is too large to evaporate."""
    system = aim.System(2, M / 2, D=0.5, epsilon=1, rule=aim.rules.InstantAlignment())
    record = {"square": lambda rho, m: (rho[0] / M - 0.5) ** 2}
    result = aim.simulate(system, until, every=1, seed=seed, initial="aster", record=record)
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
    widths = [split_width(M, until, study.seed(M)) for M in large]
    well.errorbar(large, *np.transpose(widths), fmt="o", color="tab:green", label="simulated")
    well.plot(large, [aim.theory.aster_split_width(M) for M in large], "k", label="1 / 2√M")
    well.set(xlabel="mass M", ylabel="standard deviation of n/M", xscale="log", ylim=(0, None))
    well.set_xticks(large, map(str, large))
    well.set_xticks([], minor=True)
    well.set_title("The width of the well")
    well.legend()
    study.save(figure)

    exact, estimate = aim.theory.aster_lifetime, aim.theory.aster_lifetime_estimate
    asymptote = fits.limit(lambda M: exact(M, M // 2) / estimate(M))
    sameness = fits.limit(lambda M: exact(M, 2) / exact(M, M // 2))
    predicted = [aim.theory.aster_split_width(M) for M in large]
    return [
        claim,
        equal(NUMBER, "Tₙ tends to 2^M/2vM", "their ratio at M → ∞", asymptote, 1),
        equal(WORDS, "Tₙ becomes independent of n", "T₂ over the middle's, M → ∞", sameness, 1),
        all_equal(NUMBER, "n/M has the Fokker–Planck width", "their ratio", widths, predicted),
    ]


if __name__ == "__main__":
    main(run)
