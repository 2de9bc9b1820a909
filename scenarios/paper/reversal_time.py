"""The time between reversals grows as ln L (Sec. III B)

The mean time between reversals against the paper's fit, 139 ln L + 964, then its distribution
before and after a shift by 110 ln L. Each ring starts as one flock and runs until its mean is known
to 3%. The time before the first reversal is left out, and the unfinished last interval is censored.
Our shift is the slope of the lower quartile of τ against ln L. ρ₀ = 10, β = 2, ε = 1, D = 0.5.
"""

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from numpy.typing import NDArray

import aim_agents as aim
from aim_agents.analysis import Estimate, Reversals
from scenarios.paper import claims
from scenarios.paper.claims import Claim
from scenarios.paper.study import Study, main

SLOPE, OFFSET, SHIFT = 139, 964, 110
PRECISION = 0.03


def measure(study: Study, sites: int) -> Reversals:
    """The reversals of one ring."""
    system = aim.System(sites, density=10, D=0.5, epsilon=1, rule=aim.rules.Exponential(beta=2))
    options: dict = {"seed": sites, "replicas": 2, "initial": "flock", "record": ["magnetization"]}
    until = study.pick(quick=15_000, default=1_000_000, full=5_000_000)
    if study.size != "default":
        return aim.analysis.reversals(study.simulate(system, until, 10, **options))
    goal = 0.02 if sites <= 500 else 0.0295  # small rings are cheap, and pin down the slope
    pieces = []
    for piece in aim.stream(system, until, 10, frames=2000, **options):
        pieces.append(piece)
        found = aim.analysis.reversals(xr.concat(pieces, "time"))
        mean = found.mean()
        if found.intervals.size > 100 and mean.error < goal * mean.value:
            break
    return found


def lower_quartile(intervals: NDArray[np.float64]) -> Estimate:
    """The time by which a quarter of the flocks have reversed, with a bootstrap error."""
    if intervals.size < 10:
        return Estimate(np.nan, np.nan)
    samples = np.random.default_rng(0).choice(intervals, (400, intervals.size))
    return Estimate(np.quantile(intervals, 0.25), np.quantile(samples, 0.25, axis=1).std())


def log_fit(sizes: list[int], points: list[Estimate]) -> tuple[Estimate, Estimate]:
    """a and b of a ln L + b, by weighted least squares."""
    values, errors = np.transpose(points)
    if not (errors > 0).all():
        return Estimate(np.nan, np.nan), Estimate(np.nan, np.nan)
    (a, b), covariance = np.polyfit(np.log(sizes), values, 1, w=1 / errors, cov="unscaled")
    return Estimate(a, covariance[0, 0] ** 0.5), Estimate(b, covariance[1, 1] ** 0.5)


def run(study: Study) -> list[Claim]:
    sizes = study.pick(
        quick=[200, 300], default=[250, 500, 1000, 4000], full=[250 * 2**k for k in range(7)]
    )
    found = [measure(study, sites) for sites in sizes]
    means = [each.mean() for each in found]
    slope, offset = log_fit(sizes, means)
    shift, _ = log_fit(sizes, [lower_quartile(each.intervals) for each in found])

    figure, (left, *right) = plt.subplots(1, 3, figsize=(13.5, 4.2), layout="constrained")
    line = np.geomspace(sizes[0] / 1.3, sizes[-1] * 1.3)
    left.plot(line, SLOPE * np.log(line) + OFFSET, "k--", label="paper: 139 ln L + 964")
    ours = f"fit: ({slope}) ln L + ({offset})"
    left.plot(line, slope.value * np.log(line) + offset.value, color="0.6", lw=1, label=ours)
    left.set(xscale="log", xlabel="L", ylabel="⟨τ⟩", title="Mean time between reversals")
    left.set_xticks(sizes, map(str, sizes))
    left.set_xticks([], minor=True)
    edges = np.concatenate([np.arange(-750, 2000, 250), np.arange(2000, 5001, 500)])
    for k, (sites, each, mean) in enumerate(zip(sizes, found, means, strict=True)):
        left.errorbar(sites, mean.value, mean.error, fmt="o", color=f"C{k}", capsize=3)
        for ax, by in zip(right, (0, SHIFT * np.log(sites)), strict=True):
            p = each.distribution(edges + by)
            label = f"L = {sites}: {each.intervals.size} intervals"
            ax.errorbar(p.age - by, 1e3 * p.probability, 1e3 * p.error, lw=1, fmt=".-", label=label)
    right[0].set(xlabel="τ", ylabel="1000 P(τ)", title="Distribution", xlim=(0, 5000))
    right[1].set(xlabel="τ − 110 ln L", ylabel="1000 P(τ)", title="Shifted", xlim=(-750, 4250))
    left.legend(loc="lower right")
    right[0].legend()
    study.save(figure)

    rows = []
    for sites, mean in zip(sizes, means, strict=True):
        paper, share = SLOPE * np.log(sites) + OFFSET, mean.error / mean.value
        rows += [
            claims.equal(f"⟨τ⟩ at L = {sites}", paper, mean, resolution=PRECISION * mean.value),
            claims.holds(
                f"Precision of ⟨τ⟩ at L = {sites}",
                "not given",
                f"{share:.2%}",
                f"σ ≤ {PRECISION:.0%} of the mean",
                True if share <= PRECISION else None,
            ),
        ]
    span = f"L = {sizes[0]} to {sizes[-1]}"
    return [
        claims.equal(f"a in ⟨τ⟩ = a ln L + b, {span}", SLOPE, slope, resolution=SLOPE / 4),
        claims.equal(f"b in ⟨τ⟩ = a ln L + b, {span}", OFFSET, offset, resolution=OFFSET / 4),
        *rows,
        claims.equal("Shift of P(τ) for each unit of ln L", SHIFT, shift, resolution=SHIFT / 4),
    ]


if __name__ == "__main__":
    main(run)
