"""The time between reversals against D, β and ε (Sec. III C)

The mean time ⟨τ⟩ and the decay time 1/λ of its tail, which is measured past the median τ, at ρ₀ = 3
and L = 1000. The paper has ⟨τ⟩ diverge at both ends in D and β, and at small ε. Each end is tested
by comparing the outermost point that has a flock with one in the middle. A cross on the axis marks
a run whose magnetization keeps to no plateau: it has no flock, and so no ⟨τ⟩. Our own rows repeat
the ends at small D and β on a denser ring, ρ₀ = 10 and L = 300. The two runs that test small D were
extended once, to four times their planned length, because that left the row undecided. One more
row of ours counts reversals with a single threshold, |m̃| = 0.3, for the whole scan, in place of 0.7
of each run's own m̃₀.
"""

import warnings
from functools import cache

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.ticker import LogFormatter

import aim_agents as aim
from aim_agents.analysis import Estimate, Reversals
from scenarios.paper import fits
from scenarios.paper.claims import OURS, WORDS, Claim, between, together
from scenarios.paper.study import Study, main

# For each parameter: the point in the middle, the values to take, and the ends that diverge.
SCANS = {
    "D": ({"D": 0.75, "β": 1.8, "ε": 0.8}, [0.3, 0.4, 0.5, 0.75, 1, 1.5, 2], ["small", "large"]),
    "β": ({"D": 0.5, "β": 2, "ε": 0.8}, [1.6, 1.7, 1.8, 2, 2.2, 2.3, 2.4], ["small", "large"]),
    "ε": ({"D": 0.5, "β": 2, "ε": 0.8}, [0.3, 0.4, 0.5, 0.6, 0.8, 1], ["small"]),
}
# (D, β) of the points whose small differences need long runs, at ε = 0.8, and how long.
CLOSE = {(0.4, 1.8): 6.4e6, (0.5, 1.8): 1.6e6, (0.75, 1.8): 6.4e6, (0.5, 2): 1.6e6}
CLOSE |= {(0.3, 1.8): 1.6e6, (0.5, 1.7): 1.6e6}  # these seldom reach the fixed threshold
DENSER = {"D": [(0.3, 1.8), (0.75, 1.8)], "β": [(0.5, 1.35), (0.5, 2)]}
FIXED_THRESHOLD = 0.3
DILUTE = {"D": [(0.3, 1.8), (0.75, 1.8)], "β": [(0.5, 1.7), (0.5, 2)]}


def decay_time(found: Reversals) -> Estimate:
    """1/λ."""
    rate = found.plateau_rate()
    return Estimate(1 / rate.value, rate.error / rate.value**2)


def run(study: Study) -> list[Claim]:
    sites = study.pick(quick=150, default=1000, full=1000)
    usual = study.pick(quick=6000, default=120_000, full=2e5)
    longer = study.pick(quick={}, default={}, full=CLOSE)
    longest = max(longer.values(), default=usual)
    study.say(f"two runs to t = {usual:,.0f}, or up to {longest:,.0f} near small D and β")

    @cache
    def simulate(D: float, beta: float, epsilon: float, density: float) -> xr.Dataset:
        rule = aim.rules.Exponential(beta=beta)
        system = aim.System(round(3 * sites / density), density, D, epsilon, rule)
        until = longer.get((D, beta), usual) if (epsilon, density) == (0.8, 3) else usual
        seed, record = study.seed(D, beta, epsilon, density), ["magnetization", "aster_fraction"]
        return study.simulate(system, until, 10, seed=seed, replicas=2, record=record)

    @cache
    def measure(D: float, beta: float, epsilon: float, density: float = 3) -> Reversals:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No flock")  # the figure shows it
            return aim.analysis.reversals(simulate(D, beta, epsilon, density))

    figure, axes = plt.subplots(1, 3, figsize=(13.5, 4.2), layout="constrained", sharey=True)
    rows, flocks = [], set()
    for ax, (name, (middle, values, ends)) in zip(axes, SCANS.items(), strict=True):
        found = {value: measure(*(middle | {name: value}).values()) for value in values}
        kept = [value for value in values if found[value].intervals.size > 1]
        flocks |= {found[value] for value in kept}
        for label, estimate, marker in (("⟨τ⟩", Reversals.mean, "o-"), ("1/λ", decay_time, "s--")):
            y, error = np.reshape([estimate(found[value]) for value in kept], (-1, 2)).T
            ax.errorbar(kept, y, error, fmt=marker, capsize=3, lw=1.2, label=label)
        none = [value for value in values if np.isnan(found[value].plateau)]
        floor = ax.get_xaxis_transform()
        ax.plot(none, [0.03] * len(none), "kx", transform=floor, label="no flock")
        fixed = ", ".join(f"{key} = {value}" for key, value in middle.items() if key != name)
        ax.set(xlabel=name, title=fixed, yscale="log", ylim=(500, 10_000))

        centre = found[middle[name]].mean()
        for end in ends:
            side = values if end == "small" else values[::-1]
            side = side[: side.index(middle[name])]
            value = next((each for each in side if each in kept), side[-1])
            rise = fits.difference(found[value].mean(), centre)
            span = f"its rise from {name} = {middle[name]:g} to {value:g}"
            rows.append(between(WORDS, f"⟨τ⟩ diverges at {end} {name}", span, rise, low=0))
    axes[0].set_ylabel("time")
    axes[0].yaxis.set_major_formatter(LogFormatter())
    axes[0].yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    axes[0].legend()
    study.save(figure)

    shares = Estimate.of_mean(sorted(decay_time(each).value / each.mean().value for each in flocks))
    rows.append(between(WORDS, "1/λ is below ⟨τ⟩", "their mean ratio", shares, high=1))
    for k, (name, (outer, inner)) in enumerate(DENSER.items()):
        rise = fits.difference(*(measure(*each, 0.8, 10).mean() for each in (outer, inner)))
        span = f"its rise from {name} = {inner[k]:g} to {outer[k]:g}"
        rows.append(between(OURS, f"At ρ₀ = 10, ⟨τ⟩ rises at small {name}", span, rise, low=0))

    parts, what = [], "With one threshold for all runs, ⟨τ⟩ rises at small D and β"
    for k, (name, (outer, inner)) in enumerate(DILUTE.items()):
        runs = [simulate(*each, 0.8, 3) for each in (outer, inner)]
        counted = [aim.analysis.reversals(r, plateau=FIXED_THRESHOLD, threshold=1) for r in runs]
        rise = fits.difference(*(each.mean() for each in counted))
        span = f"its rise from {name} = {inner[k]:g} to {outer[k]:g}"
        parts.append(between(OURS, what, span, rise, low=0))
    return [*rows, together(*parts)]


if __name__ == "__main__":
    main(run)
