"""What a sweep costs beyond its runs, for points that take a second each.

The same runs, with the same seeds and the same measure, are timed in a bare loop of `simulate` and
as a sweep into a new store. The two take turns, so that a drift in the machine's speed hits both.
"""

import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import aim_agents as aim
from aim_agents.analysis import Estimate

SYSTEM = aim.System(sites=1000, density=10, rule=aim.rules.Exponential(beta=1))


def order(run: xr.Dataset) -> float:
    """The measure: the mean of |magnetization|."""
    return float(np.abs(run["magnetization"].values).mean())


def timed(work: Callable[[], object]) -> float:
    """The seconds on the wall clock that the work takes."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def overhead(until: float, workers: int, points: int, seed: int) -> float:
    """The sweep's time over the bare loop's, less one."""
    epsilons = np.linspace(0.5, 0.7, points).tolist()

    def bare(epsilon: float, seed: int) -> float:
        return order(aim.simulate(replace(SYSTEM, epsilon=epsilon), until, seed=seed))

    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        result = aim.sweep(
            SYSTEM,
            {"epsilon": epsilons},
            until,
            measure=order,
            seed=seed,
            workers=workers,
            store=Path(folder) / "timed.sweep",
        )
        swept = time.perf_counter() - began
    began = time.perf_counter()
    with ThreadPoolExecutor(workers) as pool:
        values = list(pool.map(bare, epsilons, result["point_seed"].values.tolist()))
    looped = time.perf_counter() - began
    if values != result["value_mean"].values.tolist():
        raise RuntimeError("The sweep and the loop did not make the same runs.")
    return swept / looped - 1


def main(rounds: int = 20, points_per_worker: int = 2, seconds: float = 1.0) -> None:
    """Print the overhead on one core and on all, and the fixed cost of a point."""
    aim.sweep(SYSTEM, {"epsilon": [0.7]}, 1, measure=order)  # imports and compilation
    until = 1000 * seconds / timed(lambda: aim.simulate(SYSTEM, 1000, seed=0))
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for workers in sorted({1, cores}):
        points = points_per_worker * workers
        samples = [100 * overhead(until, workers, points, seed) for seed in range(rounds)]
        print(f"overhead on {workers} of {cores} cores: {Estimate.of_mean(samples)} %")
    with tempfile.TemporaryDirectory() as folder:
        over, store = {"epsilon": np.linspace(0, 1, 100)}, Path(folder) / "empty.sweep"
        empty = timed(lambda: aim.sweep(SYSTEM, over, 1e-6, measure=order, workers=1, store=store))
    print(f"a stored point with nothing to simulate: {empty / 100 * 1000:.1f} ms")


if __name__ == "__main__":
    main()
