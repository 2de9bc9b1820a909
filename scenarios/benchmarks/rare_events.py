"""`aim.passage_time` against an aster's exact lifetime: its gain over waiting, and its error."""

import argparse
import time
from typing import Any

import numpy as np

import aim_agents as aim
from aim_agents.analysis import Estimate


def score(rho: Any, m: Any) -> int:
    """Minus the number of particles on the aster's emptier side."""
    return -min(rho[3] + m[3], rho[4] - m[4]) // 2


def frozen(mass: int) -> aim.System:
    return aim.System(8, mass / 8, epsilon=1, rule=aim.rules.InstantAlignment())


def lifetime(mass: int, every: float, **options: Any) -> Estimate:
    start = aim.initial.asters(8, [mass])
    return aim.passage_time(frozen(mass), score, 0, every=every, initial=start, **options)


def seconds_for_an_event() -> float:
    """Of plain waiting, on all cores."""
    aim.evaporation_times(frozen(4), 1e9, replicas=2)
    began = time.perf_counter()
    found = aim.evaporation_times(frozen(20), 1e9, replicas=200, seed=1, progress=False)
    return (time.perf_counter() - began) / (20 * float(found.lifetime.sum()))


def main() -> None:
    event = seconds_for_an_event()
    print("| M | exact lifetime | found / exact | seconds | gain |\n|--:|--:|--:|--:|--:|")
    for mass in (20, 40, 60, 80, 100):
        began, exact = time.perf_counter(), aim.theory.aster_lifetime(mass, mass // 2)
        found = lifetime(mass, 0.01, seed=1, progress=False) / exact
        took = time.perf_counter() - began
        waiting = event * mass * exact * (found.value / found.error) ** 2  # for the same error
        print(f"| {mass} | {exact:.2g} | {found} | {took:.0f} | {waiting / took:.1g} |", flush=True)


def calibrate(seeds: int, mass: int = 16, every: float = 0.05) -> None:
    """The first frame after the event comes half an interval later."""
    exact = aim.theory.aster_lifetime(mass, mass // 2) + every / 2
    values, errors = np.transpose([lifetime(mass, every, seed=k, workers=1) for k in range(seeds)])
    misses = (abs(values - exact) / errors)[known := np.isfinite(errors)]
    print(f"{known.sum()} of {seeds} give a number, and {(misses > 3).sum()} miss by over 3σ.")
    print(f"The median miss is {np.median(misses):.2f}σ.")
    print(f"Their mean is {Estimate.of_mean(values[known] / exact)} times the exact lifetime.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, help="test the stated error with so many, instead")
    calibrate(seeds) if (seeds := parser.parse_args().seeds) else main()
