"""What a finite capacity does to flocks and asters, and how an aster differs from a traffic jam."""

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.study import Study

CAPACITIES = [15, 30, 100, 300, 1000, 3000, None]
NO_LIMIT = 20_000  # where None is drawn
MASSES = [100, 200, 400, 800, 1600]
JAM = 40  # the capacity that is set beside the aster


def rule(beta: float, capacity: float | None) -> aim.rules.FlipRule:
    if capacity is None:
        return aim.rules.Exponential(beta)
    return aim.rules.Crowded(beta, capacity=capacity)


def late_mean(series: xr.DataArray) -> Estimate:
    """Over the second half of the run, with the error from the replicas."""
    return Estimate.of_mean(series.isel(time=slice(series.time.size // 2, None)).mean("time"))


def against_capacity(study: Study, free_ax: Axes, jam_ax: Axes, ax: Axes) -> list[str]:
    until, replicas = study.pick(quick=(40, 2), default=(4000, 8), full=(20_000, 16))
    lines = []
    for beta, name, colour in [(2, "magnetization", "C0"), (5, "aster_fraction", "C4")]:
        means = []
        for capacity in CAPACITIES:
            system = aim.System(250, density=10, D=0.5, epsilon=0.7, rule=rule(beta, capacity))
            result = study.simulate(
                system, until, until / 400, initial="even", replicas=replicas, seed=1
            )
            means.append(late_mean(abs(result[name])))
            lines.append(f"β = {beta}, capacity {capacity}: |{name}| {means[-1]}")
            if beta == 2 and capacity in (None, 100):
                title = f"β = 2, capacity {capacity}: jams" if capacity else "β = 2, no limit"
                aim.plot.spacetime(result, ax=jam_ax if capacity else free_ax).set_title(title)
        label = "|magnetization| at β = 2" if beta == 2 else "aster fraction at β = 5"
        places = [capacity or NO_LIMIT for capacity in CAPACITIES]
        values, errors = np.transpose(means)
        ax.errorbar(places, values, errors, fmt="o-", color=colour, label=label)
    ax.set(xlabel="capacity", ylabel="order parameter", xscale="log", ylim=(0, 1.1))
    ax.set_xticks([10, 100, 1000, NO_LIMIT], ["10", "100", "1000", "no limit"])
    ax.minorticks_off()
    ax.legend(loc="upper left")
    return lines


def head_on(mass: int) -> np.ndarray:
    """A queue of + that meets one of − in the middle of 200 sites, with 10 particles to a site."""
    counts, length = np.zeros((2, 200), int), mass // 20
    counts[0, 100 - length : 100] = counts[1, 100 : 100 + length] = 10
    return counts


def against_mass(study: Study, aster_ax: Axes, jam_ax: Axes, ax: Axes) -> list[str]:
    until, replicas = study.pick(quick=(40, 2), default=(2000, 8), full=(20_000, 8))
    lines = []
    for name, capacity, profile_ax in [("aster", None, aster_ax), ("jam", JAM, jam_ax)]:
        widths = []
        for mass in MASSES:
            system = aim.System(200, mass / 200, D=0.5, epsilon=0.7, rule=rule(5, capacity))
            result = study.simulate(
                system, until, until / 40, initial=head_on(mass), replicas=replicas, seed=1
            )
            widths.append(late_mean(mass**2 / (result.rho**2).sum("site")))
            lines.append(f"{name} of {mass} particles: {widths[-1]} sites wide")
            if mass in MASSES[::2]:
                last = result.m.isel(replica=0, time=-1)
                profile_ax.step(last.site, last, where="mid", label=f"{mass} particles")
        title = f"β = 5, capacity {capacity}: a jam" if capacity else "β = 5, no limit: an aster"
        profile_ax.set(xlabel="site", ylabel="net spin m", xlim=(70, 130), title=title)
        values, errors = np.transpose(widths)
        ax.errorbar(MASSES, values, errors, fmt="ko-" if capacity else "ks--", label=name)
    jam_ax.legend(loc="upper right")
    ax.set(xlabel="particles", ylabel="width, (Σρ)² / Σρ²", ylim=(0, None))
    ax.legend()
    return lines


def run(study: Study) -> list[str]:
    figure, axes = plt.subplots(2, 3, figsize=(13.5, 7.4), layout="constrained")
    lines = against_capacity(study, *axes[0]) + against_mass(study, *axes[1])
    study.save(figure)
    return lines
