"""Aster lifetimes when ties last a while (Appendix B)

With `ZeroTemperatureLimit`, a + and a − can share a site and flip at the rate ω₀. The paper
estimates the lifetime; here it is also solved exactly, by recursion in M. The first two panels have
ω₀ = v = 1, and lifetimes are from an even split unless n is given. The estimate has the right
growth, 2^M/M², but its prefactor is off by v/ω₀: a large aster's lifetime does not depend on ω₀.
"""

import numpy as np
from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper.aster_lifetimes import every_split, measure
from scenarios.paper.claims import Claim, holds
from scenarios.paper.study import Study, main


def exact(M: int, omega0: float | None) -> float:
    return aim.theory.aster_lifetime(M, M // 2, omega0=omega0)


def over_estimate(M: int, omega0: float) -> float:
    return exact(M, omega0) / aim.theory.aster_lifetime_estimate(M, omega0=omega0)


def run(study: Study) -> list[Claim]:
    figure, (splits, growth, ratios) = plt.subplots(1, 3, figsize=(14, 4.6), layout="constrained")
    _, claim = every_split(study, splits, omega0=1)

    masses = range(4, study.pick(quick=8, default=18, full=24) + 1, 2)
    replicas = study.pick(quick=200, default=2000, full=10_000)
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
    limit, speedup = 2 * whole - half, exact(1000, None) / exact(1000, 1)
    return [
        claim,
        holds(
            "Ties make a large aster evaporate M times faster",
            "about M",
            f"{speedup:.0f} at M = 1000 (exact)",
            "within 10% of M",
            abs(speedup / 1000 - 1) < 0.1,
        ),
        holds(
            "Lifetime over the estimate tends to a constant",
            "it does",
            f"{over_estimate(20, 1):.3f}, {half:.3f}, {whole:.3f} at M = 20, 500, 1000 (exact)",
            "changes by under 1% from M = 500 to 1000",
            abs(whole / half - 1) < 0.01,
        ),
        holds(
            "That constant, at ω₀ = v",
            "slightly different from 1",
            f"{limit:.4f} (exact values, extrapolated in 1/M)",
            "more than 1% from 1",
            abs(limit - 1) > 0.01,
        ),
    ]


if __name__ == "__main__":
    main(run)
