"""How often a stated error is missed by over three times its size, for each function that has one.

Run it with `python -m scenarios.error_bars`. Each case repeats a measurement on independent runs
whose answer is known. It is exact for free particles, for a magnetization that reverses at a set
rate, and for an aster's lifetime. For flocks, bands and tails it is the same measurement on all the
runs together, so those rows show scatter, and not a bias that all runs share.
"""

import argparse
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import aim_agents as aim
from aim_agents import analysis

Row = tuple[str, Any, Any, Any]  # the function, its values, their errors, and the true values
Case = Callable[[int], Iterator[Row]]
FREE = aim.System(50, 4, rule=aim.rules.Exponential(0))
FLOCK = aim.System(250, 10, epsilon=1)


def groups(system: aim.System, count: int, replicas: int, **options: Any) -> list[xr.Dataset]:
    """So many independent runs, each with so many replicas."""
    runs = aim.simulate(system, replicas=count * replicas, **options)
    return [runs.isel(replica=slice(k * replicas, (k + 1) * replicas)) for k in range(count)]


def free_particles(count: int) -> Iterator[Row]:
    """Series from far too short to long enough, alone and with a few or many replicas."""
    sites, density, particles = FREE.sites, FREE.density, FREE.particles
    for seed, (until, every, replicas) in enumerate(
        [(100, 1, 1), (1000, 10, 1), (4000, 4, 1), (100, 1, 2), (1000, 10, 4), (20, 1, 12)]
    ):
        for run in groups(FREE, count, replicas, until=until, every=every, seed=seed):
            yield "time_average", *analysis.time_average(run.magnetization**2), 1 / particles
            yield "binder_cumulant", *analysis.binder_cumulant(run), 2 / (3 * particles)
            found = analysis.structure_factor(run)
            yield "structure_factor", found.structure_factor, found.error, 1
            found = analysis.correlation(run)
            exact = density * ((found.distance == 0) - 1 / sites)
            yield "correlation", found.correlation, found.error, exact
            found = analysis.number_fluctuations(run)
            exact = found["mean"] * (1 - found["mean"] / particles)
            yield "number_fluctuations", found.variance, found.error, exact


def reversals(count: int) -> Iterator[Row]:
    """A magnetization of ±1 that reverses at the rate 1/200."""
    rng, rate = np.random.default_rng(1), 1 / 200
    for intervals in (8, 30, 200):
        for _ in range(count):
            times = np.arange(intervals / rate)
            m = (-1.0) ** (rng.random(times.size) < rate).cumsum()
            found = analysis.reversals(xr.Dataset({"magnetization": ("time", m)}), plateau=1)
            yield "Reversals.mean", *found.mean(), 1 / rate
            yield "Reversals.plateau_rate", *found.plateau_rate(), rate
            edges = np.arange(0.5, 700, 100)
            by_age = found.rate(edges)
            yield "Reversals.rate", by_age.rate, by_age.error, rate
            by_age, exact = found.distribution(edges), -np.diff((1 - rate) ** (edges - 0.5)) / 100
            yield "Reversals.distribution", by_age.probability, by_age.error, exact


def lifetimes(count: int) -> Iterator[Row]:
    aster = aim.System(100, 0.08, epsilon=1, rule=aim.rules.InstantAlignment())
    times = aim.evaporation_times(aster, 1e6, replicas=100 * count, seed=1).lifetime.values
    for some in times.reshape(count, -1):
        yield "Estimate.of_mean", *analysis.Estimate.of_mean(some), aim.theory.aster_lifetime(8, 4)
    ring = aim.System(50, 2, epsilon=1)
    found = [
        analysis.ordered_lifetime(ring, 1e5, 2, replicas=(4, 10, 20)[k % 3], seed=k, workers=1)
        for k in range(count)
    ]
    mean = np.concatenate([each.lifetime for each in found]).mean()
    for each in found:
        yield "ordered_lifetime", each.mean_lifetime, each.error, mean


def against_all(name: str, measure: Callable[..., Any], runs: list[xr.Dataset]) -> Iterator[Row]:
    """`measure` gives Estimates, or pairs of values and errors."""
    together, _ = np.transpose(measure(xr.concat(runs, "replica")))
    for run in runs:
        values, errors = np.transpose(measure(run))
        yield name, values, errors, together


def asters(count: int) -> Iterator[Row]:
    def profile(run: xr.Dataset) -> Any:
        found = analysis.aster_profile(run, reach=4)
        return [*zip(found.rho, found.rho_error, strict=True)]

    system = aim.System(20, 20, epsilon=0.5, rule=aim.rules.Exponential(4))
    for seed, replicas in enumerate([1, 3]):
        runs = groups(system, count, replicas, until=600, every=2, initial="aster", seed=seed)
        yield from against_all("aster_profile", profile, runs)
        yield from against_all("aster_decay", analysis.aster_decay, runs)
        yield from against_all("escape_rate", analysis.escape_rate, runs)


def flocks(count: int) -> Iterator[Row]:
    profiles = functools.partial(analysis.flock_profiles, ages=[200, 400, 600], plateau=0.85)

    def profile(run: xr.Dataset) -> Any:
        found = profiles(run).sel(x=[10, 30, 50, 100])
        return np.stack([found.rho.values.ravel(), found.rho_error.values.ravel()], axis=1)

    def shape(run: xr.Dataset) -> Any:
        *overall, by_age = analysis.flock_shape(profiles(run))
        names = ("height", "variance", "front")
        return np.vstack([overall, *(np.c_[by_age[k], by_age[f"{k}_error"]] for k in names)])

    for seed, (until, replicas) in enumerate([(16_000, 1), (20_000, 3)]):
        options = {"until": until, "every": 20, "initial": "flock", "seed": seed}
        runs = groups(FLOCK, count // 2, replicas, **options)
        yield from against_all("gas_density", analysis.gas_density, runs)
        yield from against_all("flock_profiles", profile, runs)
        yield from against_all("flock_shape", shape, runs)


def bands(count: int) -> Iterator[Row]:
    system = aim.System(200, 3.5, D=1, epsilon=0.9, rule=aim.rules.Exponential(1.9), width=40)
    for seed, (until, replicas) in enumerate([(400, 1), (2000, 1), (400, 3)]):
        options = {"until": until, "every": 4, "initial": "band", "seed": seed}
        yield from against_all(
            "band", analysis.band, groups(system, count // 2, replicas, **options)
        )


def tracks(count: int) -> Iterator[Row]:
    """Free particles, and those of a small flock, which move together."""
    name, flock = "mean_square_displacement", aim.System(30, 5, epsilon=1)
    for run in groups(FREE, count, 1, until=20, every=4, tagged=50, record=[], seed=0):
        found = analysis.mean_square_displacement(run).isel(time=slice(1, None))
        exact = found.time + FREE.speed**2 * (found.time - (1 - np.exp(-2 * found.time)) / 2)
        yield name, found[name], found.error, exact
    for seed, (until, replicas, stationary) in enumerate(
        [(400, 4, False), (400, 12, False), (2000, 1, True), (20_000, 1, True)]
    ):

        def measure(run: xr.Dataset, stationary: bool = stationary) -> Any:
            found = analysis.mean_square_displacement(run, after=200, stationary=stationary)
            return np.c_[found[name], found.error][1:]

        options = {"until": until, "every": 10, "tagged": 20, "record": [], "seed": seed}
        yield from against_all(name, measure, groups(flock, count // 2, replicas, **options))


CASES: list[Case] = [free_particles, reversals, lifetimes, asters, flocks, bands, tracks]


def tally(cases: list[Case], count: int) -> pd.DataFrame:
    """For each function: how many errors it stated, declined with NaN, and missed."""
    scores: dict[str, list[Any]] = {}
    with warnings.catch_warnings(action="ignore"):
        for name, *numbers in (row for case in cases for row in case(count)):
            value, error, truth = (np.ravel(each) for each in np.broadcast_arrays(*numbers))
            scores.setdefault(name, []).append((abs(value - truth) / error)[np.isfinite(value)])
    rows = {}
    for name, parts in scores.items():
        known = (found := np.concatenate(parts))[~np.isnan(found)]
        rows[name] = {
            "stated": known.size,
            "NaN": found.size - known.size,
            "missed": int((known > 3).sum()),
            "median miss": float(np.median(known)) if known.size else math.nan,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="for each kind of run")
    table = tally(CASES, parser.parse_args().runs)
    print(
        "| function | errors stated | NaN | missed by over 3σ | median miss |\n" + "|---" * 5 + "|"
    )
    for name, (stated, unknown, missed, median) in table.iterrows():
        share = f"{missed:.0f} ({missed / stated:.1%})"
        print(f"| `{name}` | {stated:.0f} | {unknown:.0f} | {share} | {median:.2f}σ |")


if __name__ == "__main__":
    main()
