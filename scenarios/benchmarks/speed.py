"""The engine beside the paper's algorithms in C, the Mesa model, rebop and the floor."""

import contextlib
import functools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scenarios.benchmarks import rivals
from scenarios.benchmarks.regimes import REGIMES, Regime, rounds, seconds, spread

COLUMNS = ("regime", "ours", "C sequential", "C heap", "ratio", "Mesa", "rebop", "floor")


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep this process and its children on one core, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def row(program: Path, regime: Regime, method: str = "thinning") -> list[str]:
    """Alternate the engine and the better C algorithm, from one state and for one duration."""
    system, state = regime.system, regime.state
    ring = regime.width == 1
    costs = {
        m: rivals.published_briefly(program, m, regime) for m in ("sequential", "heap")[: 1 + ring]
    }
    better = min(costs, key=costs.__getitem__)
    timed = functools.partial(seconds, system, initial=state, method=method, workers=2)
    timed(regime.duration / 100)  # loads the kernels, compiles the rule
    ours, theirs = [], []
    for seed in rounds():
        took = timed(regime.duration, seed=seed)
        ours.append(1e9 * took / (system.particles * regime.duration))
        theirs.append(rivals.published(program, better, regime, regime.duration, seed))
    costs[better] = float(np.median([each["ns"] for each in theirs]))
    ratios = [each["ns"] / cost for each, cost in zip(theirs, ours, strict=True)]
    short = ring and regime.sites <= 1000  # rebop's short ring has nothing to say of the others
    return [
        regime.name + ", strips on two cores" * (method == "strips"),
        f"{np.median(ours):.1f}",
        f"{costs['sequential']:,.0f}",
        f"{costs['heap']:,.0f}" if ring else "–",
        spread(ratios),
        f"{rivals.agents(regime):,.0f}" if system.particles <= 10**5 else "–",
        f"{rivals.gillespie(regime):,.0f}" if short else "–",
        f"{rivals.floor(regime, theirs[0]['events_per_particle_time']):.1f}" if ring else "–",
    ]


def main() -> None:
    """Print the table, in ns per particle per unit time."""
    print(f"| {' | '.join(COLUMNS)} |\n|---{'|--:' * (len(COLUMNS) - 1)}|")
    with tempfile.TemporaryDirectory() as folder:
        program = rivals.compile_published(Path(folder))
        with one_core():
            for regime in REGIMES.values():
                print(f"| {' | '.join(row(program, regime))} |", flush=True)
        for name in ("large", "large plane"):
            print(f"| {' | '.join(row(program, REGIMES[name], 'strips'))} |", flush=True)


if __name__ == "__main__":
    main()
