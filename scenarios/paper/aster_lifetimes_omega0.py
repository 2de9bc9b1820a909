"""Aster lifetimes when ties last a while (Appendix B)

With `ZeroTemperatureLimit`, a + and a − can share a site and flip at the rate ω₀. The paper
estimates the lifetime; here it is also solved exactly, by recursion in M. The first two panels have
ω₀ = v = 1, and lifetimes are from an even split unless n is given. The estimate has the right
growth, 2^M/M², but its prefactor is off by v/ω₀: a large aster's lifetime does not depend on ω₀.
"""

import numpy as np
from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper import fits
from scenarios.paper.aster_lifetimes import every_split, measure
from scenarios.paper.claims import NUMBER, SIGMAS, WORDS, Claim, equal, holds
from scenarios.paper.study import Study, main


def exact(M: int, omega0: float | None) -> float:
    return aim.theory.aster_lifetime(M, M // 2, omega0=omega0)


def over_estimate(M: int, omega0: float) -> float:
    return exact(M, omega0) / aim.theory.aster_lifetime_estimate(M, omega0=omega0)


def run(study: Study) -> list[Claim]:
    figure, (splits, growth, ratios) = plt.subplots(1, 3, figsize=(14, 4.6), layout="constrained")
    _, claim = every_split(study, splits, omega0=1)

    masses = range(4, study.pick(quick=8, default=18, full=20) + 1, 2)
    replicas = study.pick(quick=200, default=2000, full=2000)
    study.say(f"{replicas:,} runs for each point up to M = {masses[-1]}")
    far = np.unique(np.geomspace(2, 100, 25).astype(int)) * 2
    for omega0, colour in [(0.25, "tab:blue"), (1, "tab:green"), (4, "tab:red")]:
        values, errors = np.transpose([measure(study, M, M // 2, replicas, omega0) for M in masses])
        estimates = np.array([aim.theory.aster_lifetime_estimate(M, omega0=omega0) for M in masses])
        label = f"ω₀ = {omega0:g}"
        ratios.errorbar(
            masses, values / estimates, errors / estimates, fmt="o", ms=4, c=colour, label=label
        )
        ratios.plot(far, [over_estimate(M, omega0) for M in far], color=colour, lw=1)
        ratios.axhline(1 / omega0, color=colour, ls=":", lw=1)
        if omega0 == 1:
            growth.errorbar(masses, values, errors, fmt="o", color=colour, label="simulated")
            growth.plot(masses, [exact(M, 1) for M in masses], "k", label="exact")
            growth.plot(masses, estimates, "--", color="tab:purple", label="the paper's estimate")
    growth.plot(masses, [exact(M, None) for M in masses], ":", c="grey", label="without ties")
    growth.set(xlabel="mass M", ylabel="mean lifetime", yscale="log", xticks=masses)
    growth.set_title("From an even split")
    growth.legend()
    ratios.set(xlabel="mass M", ylabel="lifetime / the paper's estimate", xscale="log")
    ratios.set(yscale="log", title="Exact (lines), and the limit v/ω₀ (dotted)")
    ratios.set_yticks([0.25, 0.5, 1, 2, 4, 8], ["¼", "½", "1", "2", "4", "8"])
    ratios.set_yticks([], minor=True)
    ratios.legend(loc="upper right", ncols=3, columnspacing=0.5, handletextpad=0)
    study.save(figure)

    half, whole = over_estimate(500, 1), over_estimate(1000, 1)
    before, limit = over_estimate(250, 1), fits.limit(lambda M: over_estimate(M, 1))
    speedup = fits.limit(lambda M: exact(M, None) / exact(M, 1) / M)
    return [
        claim,
        equal(NUMBER, "Ties make an aster evaporate M times faster", "over M, M → ∞", speedup, 1),
        holds(
            WORDS,
            "With ties, the lifetime over its estimate tends to a constant",
            f"{before:.4f}, {half:.4f}, {whole:.4f} at M = 250, 500, 1000",
            "the steps shrink",
            abs(whole - half) < abs(half - before),
        ),
        holds(
            WORDS,
            "That constant is slightly different from 1",
            f"at ω₀ = v and M → ∞: {limit}",
            "≠ 1",
            abs(limit.value - 1) > SIGMAS * limit.error,
        ),
    ]


if __name__ == "__main__":
    main(run)
