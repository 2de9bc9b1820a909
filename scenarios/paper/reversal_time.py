"""The time between reversals grows as ln L (Sec. III B)

The mean time between reversals against the paper's fit, 139 ln L + 964, then its distribution
before and after a shift by 110 ln L. Each ring starts as one flock. The time before the first
reversal is left out, and the unfinished last interval is censored. Our shift is the slope of the
lower quartile of τ against ln L. The tail is τ − 110 ln L > 1000. ρ₀ = 10, β = 2, ε = 1, D = 0.5.
The runs at L = 16,000 were doubled, once, because their error of 11% was too wide for a verdict.
"""

import numpy as np
from matplotlib import pyplot as plt
from numpy.typing import NDArray

import aim_agents as aim
from aim_agents.analysis import Estimate, Reversals
from scenarios.paper import fits
from scenarios.paper.claims import NUMBER, WORDS, Claim, all_equal, between, equal, together
from scenarios.paper.study import Study, main

SLOPE, OFFSET, SHIFT = 139, 964, 110
TAIL = 1000
# A slope is cheapest from L = 250 and 2000. The larger rings show whether the law goes on.
FULL = {250: 5e6, 500: 1e6, 1000: 1e6, 2000: 1.5e6, 4000: 5e5, 8000: 1.3e5, 16_000: 2.6e5}


def measure(study: Study, sites: int, until: float) -> Reversals:
    """The reversals of one ring."""
    system = aim.System(sites, density=10, D=0.5, epsilon=1, rule=aim.rules.Exponential(beta=2))
    options: dict = {"replicas": 2, "initial": "flock", "record": ["magnetization"]}
    result = study.simulate(system, until, 10, seed=study.seed(sites), **options)
    return aim.analysis.reversals(result)


def lower_quartile(intervals: NDArray[np.float64]) -> Estimate:
    """The time by which a quarter of the flocks have reversed, with a bootstrap error."""
    if intervals.size < 10:
        return fits.UNKNOWN
    samples = np.random.default_rng(0).choice(intervals, (400, intervals.size))
    return Estimate(np.quantile(intervals, 0.25), np.quantile(samples, 0.25, axis=1).std())


def flatness(found: Reversals, start: float) -> Estimate:
    """λ past 1000 into the tail, over λ before that."""
    early = found.rate([start, start + 1000]).squeeze()
    late = found.plateau_rate(after=start + 1000)
    return fits.ratio(late, Estimate(float(early.rate), float(early.error)))


def run(study: Study) -> list[Claim]:
    durations = study.pick(
        quick={200: 15e3, 300: 15e3}, default={250: 1e6, 1000: 3e5, 4000: 1e5}, full=FULL
    )
    sizes, found = list(durations), [measure(study, *each) for each in durations.items()]
    counts = [f"{each.intervals.size} at L = {L:,}" for L, each in zip(sizes, found, strict=True)]
    study.say(f"the number of intervals is {', '.join(counts)}")
    means, logs = [each.mean() for each in found], np.log(sizes)
    slope, offset = fits.line(logs, means)
    shift, _ = fits.line(logs, [lower_quartile(each.intervals) for each in found])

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
            label = f"L = {sites}"
            ax.errorbar(p.age - by, 1e3 * p.probability, 1e3 * p.error, lw=1, fmt=".-", label=label)
    right[0].set(xlabel="τ", ylabel="1000 P(τ)", title="Distribution", xlim=(0, 5000))
    right[1].set(xlabel="τ − 110 ln L", ylabel="1000 P(τ)", title="Shifted", xlim=(-750, 4250))
    left.legend(loc="lower right")
    right[0].legend()
    study.save(figure)

    tails = list(zip(found, TAIL + SHIFT * logs, strict=True))
    decay = fits.exponent(sizes, [each.plateau_rate(after=start) for each, start in tails])
    values, errors = np.transpose([flatness(*each) for each in tails])
    flat = Estimate(np.average(values, weights=errors**-2), (errors**-2).sum() ** -0.5)
    law, fitted = "⟨τ⟩ grows as ln L", list(slope.value * logs + offset.value)
    return [
        together(
            between(WORDS, law, "a", slope, low=0),
            all_equal(WORDS, law, "⟨τ⟩ over our fit", means, fitted),
        ),
        equal(NUMBER, "a = 139 in ⟨τ⟩ = a ln L + b", "a", slope, SLOPE),
        equal(NUMBER, "b = 964 in ⟨τ⟩ = a ln L + b", "b", offset, OFFSET),
        equal(NUMBER, "P(τ) shifts by 110 ln L", "the factor", shift, SHIFT),
        equal(WORDS, "The tail of P(τ) is exponential", "λ late over λ early in it", flat, 1),
        equal(WORDS, "The tail's rate does not depend on L", "its exponent", decay, 0),
    ]


if __name__ == "__main__":
    main(run)
