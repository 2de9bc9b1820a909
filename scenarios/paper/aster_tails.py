"""The shape of asters, and where they exist (Section IV C)

D = 0.5 throughout. Left: the mean profile of one aster of 4000 particles, alone on 40 sites, at
β = 4 and ε = 0.5. Middle: the decay exponent of the asters that grow from a disordered start at
ρ₀ = 100. Right: the phase of runs with L = 500 and ρ₀ = 10, and the last ε with asters, to within
the bar, beside the ε_c at which the mean-field tails end. The rings of the middle panel were raised
from two to six, once, because an error of 33% was too wide for a verdict.
"""

import functools
from concurrent.futures import ThreadPoolExecutor
from os import cpu_count

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper import fits
from scenarios.paper.claims import NUMBER, WORDS, Claim, all_equal, between, holds
from scenarios.paper.study import Study, main

SITES = {"quick": 50, "default": 500, "full": 1000}
RINGS = {"quick": 2, "default": 4, "full": 6}
MARKS = {"asters": ("*", "tab:purple"), "flock": (">", "tab:orange"), "gas": (".", "grey")}


def ring(beta: float, epsilon: float, sites: int = 500, density: float = 10) -> aim.System:
    return aim.System(sites, density, D=0.5, epsilon=epsilon, rule=aim.rules.Exponential(beta))


def draw_profile(study: Study, ax: Axes) -> None:
    system, until = ring(4, 0.5, 40, 100), study.pick(quick=100, default=2000, full=4000)
    result = study.simulate(system, until, 5, seed=study.seed(), replicas=4, initial="aster")
    profile, (_, mu) = aim.analysis.aster_profile(result, reach=8), aim.theory.aster_tail(system)
    ax.errorbar(profile.offset, profile.rho, profile.rho_error, fmt="o", c="tab:green", label="ρ")
    ax.errorbar(profile.offset, abs(profile.m), profile.m_error, fmt="x", c="C1", label="|m|")
    height = profile.rho.sel(offset=[-1.5, 1.5]).mean()
    ax.plot(profile.offset, height * np.exp(-mu * (abs(profile.offset) - 1.5)), "k--", lw=1)
    ax.set(xlabel="distance from the centre", ylabel="particles on the site", yscale="log")
    ax.set_title("An aster, and the slope $μ_d$")
    ax.legend()


def decay(study: Study, beta: float, epsilon: float) -> Estimate:
    system = ring(beta, epsilon, study.pick(**SITES), 100)
    # A tail relaxes in a time of order D/v².
    until = max(600, round(40 / epsilon**2)) * study.pick(quick=0.15, default=1, full=1)
    seed, rings = study.seed(beta, epsilon), study.pick(**RINGS)
    result = study.simulate(system, until, until / 200, seed=seed, replicas=rings)
    return aim.analysis.aster_decay(result)


def exponents(study: Study, ax: Axes) -> list[Claim]:
    biases = study.pick(quick=[5, 9], default=list(range(1, 10)), full=list(range(1, 10)))
    study.say(f"the exponents are from {study.pick(**RINGS)} rings of {study.pick(**SITES)} sites")
    measured: list[Estimate] = []
    predicted: list[float] = []
    for beta, marker in [(4, "o"), (6, "s")][: study.pick(quick=1, default=2, full=2)]:
        found = {k / 10: decay(study, beta, k / 10) for k in biases}
        values, errors = np.transpose([*found.values()])
        ax.errorbar(
            [*found], values, errors, fmt=marker, mfc="none", label=f"simulated, β = {beta}"
        )
        measured += found.values()
        predicted += [aim.theory.aster_tail(ring(beta, epsilon)).mu for epsilon in found]
    fine = np.linspace(0.01, 0.93, 40)
    for continuum, style, label in [
        (False, "k--", "lattice, $μ_d$"),
        (True, "b:", "continuum, $μ_c$"),
    ]:
        mus = [aim.theory.aster_tail(ring(4, epsilon), continuum=continuum).mu for epsilon in fine]
        ax.plot(fine, mus, style, lw=1.2, label=f"{label} (β = 4)")
    ax.set(xlabel="bias ε", ylabel="decay exponent μ", xlim=(0, 1), ylim=(0, None))
    ax.set_title("Tails at ρ₀ = 100")
    ax.legend()
    # The paper's continuum curve is that for β = ∞.
    first, last = (fits.ratio(found[e], Estimate(2 * e, 0)) for e in (min(found), max(found)))
    name = f"μ/μ_c is {first} at ε = {min(found)}, and at {max(found)} it is higher by"
    return [
        all_equal(NUMBER, "The tails decay with the lattice's μ_d", "μ/μ_d", measured, predicted),
        between(
            WORDS, "The continuum's μ_c fails as ε grows", name, fits.difference(last, first), 0
        ),
    ]


def scan(study: Study, beta: float, until: float, steps: int, halvings: int) -> xr.Dataset:
    """The phase on a grid of ε, and a bracket round the end of the last stretch of asters."""

    def phase(epsilon: float) -> str:
        seed, record = study.seed(beta, float(epsilon), until), ["magnetization", "aster_fraction"]
        result = aim.simulate(ring(beta, epsilon), until, seed=seed, record=record, progress=False)
        return aim.analysis.phase(result)

    grid = np.arange(1, steps + 1) / steps
    phases = np.array([phase(epsilon) for epsilon in grid])
    low = max(grid[phases == "asters"], default=0.0)
    high = min(1.0, low + 1 / steps)
    for _ in range(halvings if low < high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if phase(middle) == "asters" else (low, middle)
    found = {name: ("epsilon", phases == name) for name in MARKS}
    return xr.Dataset({**found, "low": low, "high": high}, {"epsilon": grid})


def boundary(study: Study, ax: Axes) -> list[Claim]:
    betas = [k / 4 for k in range(6, 14, study.pick(quick=6, default=1, full=1))]
    effort = study.pick(quick=(300, 3, 0), default=(10_000, 10, 2), full=(15_000, 10, 2))
    study.say(f"each phase is from one run to t = {effort[0]:,}")

    def column(beta: float) -> xr.Dataset:
        return study.keep(functools.partial(scan, study, beta, *effort), beta, effort)

    with ThreadPoolExecutor(cpu_count()) as pool:
        scans = list(pool.map(column, betas))
    found = xr.concat(scans, "beta").assign_coords(beta=betas)
    for name, (marker, colour) in MARKS.items():
        columns, rows = np.nonzero(found[name].values)
        if len(rows):
            at = found.beta[columns], found.epsilon[rows]
            ax.scatter(*at, marker=marker, color=colour, alpha=0.45, lw=0, label=name)
    low, high = found.low.values, found.high.values
    ax.errorbar(betas, (low + high) / 2, (high - low) / 2, fmt="ko-", ms=4, label="simulated")
    fine = np.concatenate([1 + np.linspace(0, 1, 30) ** 2, [max(betas)]])
    critical = [aim.theory.aster_critical_bias(ring(beta, 1)) for beta in fine]
    ax.plot(fine, critical, "k--", lw=1.2, label="mean field, $ε_c$")
    ax.set(xlabel="inverse temperature β", ylabel="bias ε", ylim=(0, 1.05))
    ax.set_title("Asters exist below the line")
    ax.legend(loc="lower right", framealpha=1)

    limits = np.array([aim.theory.aster_critical_bias(ring(beta, 1)) for beta in betas])
    enough, widest = study.size != "quick", int(np.argmax(limits - high))
    middles = ", ".join(f"{each:.2f}" for each in (low + high) / 2)
    return [
        holds(
            WORDS,
            "The last ε with asters rises with β, as ε_c does",
            f"{middles} for β = {betas[0]:g} to {betas[-1]:g}",
            "it rises overall, and no bracket lies wholly below the one before",
            bool(low[-1] > high[0] and (high[1:] >= low[:-1]).all()) if enough else None,
        ),
        holds(
            WORDS,
            "Asters end before the mean-field tails do",
            f"below {high[widest]:.2f} against ε_c = {limits[widest]:.2f} at β = {betas[widest]:g}",
            "never above ε_c, and somewhere below it",
            bool((low <= limits).all() and (limits - high).max() > 0) if enough else None,
        ),
    ]


def run(study: Study) -> list[Claim]:
    figure, axes = plt.subplots(1, 3, figsize=(14, 4.6), layout="constrained")
    draw_profile(study, axes[0])
    claims = exponents(study, axes[1]) + boundary(study, axes[2])
    study.save(figure)
    return claims


if __name__ == "__main__":
    main(run)
