"""What becomes of reversals and of asters as the ring gets wider."""

import math

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from scipy import stats

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.study import Study

FLOCKS = {3: [1, 2, 3, 4, 5, 6], 10: [1, 2, 3, 4]}  # the widths at each density
ASTERS = [1, 2, 4, 8, 16, 32, 64]
FEWEST_INTERVALS = 10  # for a survival curve
FEWEST_REVERSALS = 3  # for more than a bound


def reversal_time(study: Study, system: aim.System) -> tuple[Estimate, int]:
    """⟨τ⟩ and the number of reversals. Too few give a lower bound, at 95% for a Poisson process."""
    work = study.pick(quick=2e6, default=6e8, full=6e9) * (1 if system.width > 1 else 0.5)
    until = 10 * round(work / system.particles / 10)
    result = study.simulate(
        system, until, 10, initial="flock", record=["magnetization"], replicas=2, seed=1
    )
    found = aim.analysis.reversals(result)
    count, watched = sum(map(len, found.times)), 2 * until
    if found.intervals.size >= FEWEST_INTERVALS:
        return found.mean(), count
    if count >= FEWEST_REVERSALS:
        return Estimate(watched / count, watched / count**1.5), count
    bound = watched / stats.gamma.ppf(0.95, count + 1)
    return Estimate(bound if math.isfinite(found.plateau) else math.nan, math.nan), count


def reversals(study: Study, ax: Axes) -> list[str]:
    lines = []
    for colour, (density, widths) in zip(["C0", "C1"], FLOCKS.items(), strict=True):
        ax.plot([], "o", color=colour, label=f"ρ₀ = {density}")
        for width in widths:
            system = aim.System(250, density, 0.5, 1, aim.rules.Exponential(2), width=width)
            time, count = reversal_time(study, system)
            if count >= FEWEST_REVERSALS:
                ax.errorbar(width, *time, fmt="o", color=colour)
            else:
                ax.errorbar(width, time.value, time.value, fmt="_", lolims=True, color=colour)
            said = time if count >= FEWEST_REVERSALS else f"above {time.value:.2g}"
            lines.append(f"ρ₀ = {density}, width {width}: ⟨τ⟩ {said}, from {count} reversals")
    ax.set(xlabel="width", ylabel="mean time between reversals", yscale="log", title="β = 2")
    ax.legend(loc="lower right")
    return lines


def asters(study: Study, ax: Axes, map_ax: Axes) -> list[str]:
    until, replicas = study.pick(quick=(10, 2), default=(1000, 12), full=(10_000, 12))
    fractions, orders = [], []
    for width in ASTERS:
        system = aim.System(100, 10, 0.5, 0.7, aim.rules.Exponential(5), width=width)
        result = study.simulate(system, until, until / 20, replicas=replicas, seed=1)
        late = result.sel(time=slice(until / 2, None))
        fractions.append(Estimate.of_mean(late.aster_fraction.mean("time")))
        orders.append(Estimate.of_mean(abs(late.magnetization).mean("time")))
    for means, style, name in [
        (fractions, "C4o-", "aster fraction"),
        (orders, "C0s-", "|magnetization|"),
    ]:
        values, errors = np.transpose(means)
        ax.errorbar(ASTERS, values, errors, fmt=style, label=name)
    ax.set_xscale("log")
    ax.set_xticks(ASTERS, map(str, ASTERS))
    ax.minorticks_off()
    ax.set(xlabel="width", ylabel="order parameter", ylim=(0, 1), title="β = 5")
    ax.legend()
    aim.plot.snapshot(result, ax=map_ax).set_title(f"β = 5, width {ASTERS[-1]}, t = {until}")
    return [
        f"β = 5, width {width}: aster fraction {fraction}, |magnetization| {order}"
        for width, fraction, order in zip(ASTERS, fractions, orders, strict=True)
    ]


def run(study: Study) -> list[str]:
    figure, axes = plt.subplots(1, 3, figsize=(13.5, 4), layout="constrained")
    lines = reversals(study, axes[0]) + asters(study, *axes[1:])
    study.save(figure)
    return lines
