"""The time until a flock on a strip reverses: two scores, against plain runs."""

import functools
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from scipy import ndimage

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.study import Study

EVERY = 2
REVERSED = 0.15  # as the share of particles in `stretch`. A whole flock has 0.5.


def stretch(rho: Any, m: Any) -> float:
    """The largest opposing cluster, as the stretch of sites with the highest sum of −m − ρ/2."""
    running = np.tile((-m - rho / 2).sum(axis=0), 2).cumsum()
    return (running - np.minimum.accumulate(running)).max() / rho.sum()


def patch(rho: Any, m: Any) -> float:
    """The largest opposing cluster, as connected sites with m ≤ −2."""
    labels, _ = ndimage.label(m <= -2)
    return np.bincount(labels.ravel(), -m.ravel())[1:].max(initial=0) / rho.sum()


def guided(guide: Any, rho: Any, m: Any) -> float:
    """A score with this guide. It is 1 once the flock has reversed, whatever the guide says."""
    return 1.0 if stretch(rho, m) >= REVERSED else min(0.99, guide(rho, m))


def by_waiting(system: aim.System, start: xr.Dataset, until: float) -> tuple[Estimate, int]:
    """The time watched over the number of reversals, and that number."""
    result = aim.simulate(system, until, 10 * EVERY, initial=start, record=[stretch], seed=2)
    there = result.stretch >= REVERSED
    watched = float(result.time.where(there).min("time").fillna(until).sum())
    count = int(there.any("time").sum())
    return Estimate(watched / max(1, count), watched / max(1, count) ** 1.5), count


def run(study: Study) -> list[str]:
    sites, until, effort = study.pick(
        quick=(5, 20, 1e-4), default=(250, 20_000, 0.7), full=(250, 500_000, 50)
    )
    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    lines = []
    for width in (2, 6):
        system = aim.System(sites, density=3, epsilon=1, width=width)
        aged = aim.simulate(system, 500, 500, initial="flock", replicas=32, seed=1).isel(time=-1)
        kept = [
            stretch(rho, m) < REVERSED / 2
            for rho, m in zip(aged.rho.values, aged.m.values, strict=True)
        ]
        start = aged.isel(replica=kept)
        plain, count = by_waiting(system, start, until)
        ax.errorbar(width, *plain, fmt="kx", lolims=not count)
        lines.append(f"width {width}, by waiting: {plain:.2g}, from {count} reversals")
        for colour, guide in enumerate([stretch, patch]):
            options: Any = {"every": EVERY, "initial": start, "seed": 1, "effort": effort}
            found = aim.passage_time(system, functools.partial(guided, guide), 1, **options)
            ax.errorbar(width, *found, fmt=f"C{colour}o", label=guide.__name__ * (width == 2))
            said = "does not converge" if math.isnan(found.value) else f"{found:.2g}"
            lines.append(f"width {width}, by {guide.__name__}: {said}")
    ax.set(xlabel="width", ylabel="mean time to a reversal", yscale="log")
    ax.legend()
    study.save(figure)
    return lines
