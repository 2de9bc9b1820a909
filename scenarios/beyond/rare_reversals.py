"""The time until a flock on six lanes reverses: two scores, against plain runs."""

import functools
import math
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from scipy import ndimage

import aim_agents as aim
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


def run(study: Study) -> list[str]:
    sites, until, effort = study.pick(
        quick=(5, 20, 1e-4), default=(250, 20_000, 1), full=(250, 500_000, 50)
    )
    system = aim.System(sites, density=3, epsilon=1, width=6)
    aged = aim.simulate(system, 500, 500, initial="flock", replicas=32, seed=1).isel(time=-1)
    shares = np.array([*map(stretch, aged.rho.values, aged.m.values)])
    start = aged.isel(replica=shares < REVERSED / 2)
    plain = aim.simulate(system, until, 10 * EVERY, initial=start, record=[stretch, patch], seed=2)
    there = plain.stretch >= REVERSED
    watched = float(plain.time.where(there).min("time").fillna(until).sum())
    lines = [f"by waiting: {int(there.any('time').sum())} reversals in a time of {watched:.3g}"]
    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for guide in stretch, patch:
        options: Any = {"every": EVERY, "initial": start, "seed": 1, "effort": effort}
        found = aim.passage_time(system, functools.partial(guided, guide), 1, **options)
        said = "does not converge" if math.isnan(found.value) else f"{found:.2g}"
        lines.append(f"by {guide.__name__}: {said}")
        sizes = plain[guide.__name__].values.ravel() * system.particles
        ax.ecdf(sizes.clip(1), complementary=True, label=guide.__name__)
    ax.set(xlabel="size of the largest opposing cluster", ylabel="share of plain frames above it")
    ax.set(xscale="log", yscale="log")
    ax.legend()
    study.save(figure)
    return lines
