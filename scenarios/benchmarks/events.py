"""What obstacles, tagged particles and counters cost."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from scenarios.benchmarks.overheads import compare
from scenarios.benchmarks.regimes import REGIMES, seconds
from scenarios.benchmarks.speed import one_core

COUNTERS = ["flips", "flip_entropy", "hop_entropy"]


def main() -> None:
    print("| ratio of times | measured |\n|---|--:|")
    with one_core():
        plane = REGIMES["plane"].system
        blocked = dataclasses.replace(
            plane, obstacles=np.random.default_rng(1).random((plane.width, plane.sites)) < 0.01
        )
        timer = partial(seconds, until=200, initial="ordered")
        compare("1% of sites blocked / none, plane", partial(timer, blocked), partial(timer, plane))
        options: Any
        for what, options, names in [
            ("all 10⁴ particles tagged", {"tagged": 10_000}, ["flock"]),
            ("10 particles tagged", {"tagged": 10}, ["flock"]),
            (
                "all three counters",
                {"record": COUNTERS},
                ["gas", "flock", "aster", "cold", "plane"],
            ),
        ]:
            for regime in map(REGIMES.__getitem__, names):
                bare = partial(seconds, regime.system, regime.duration, initial=regime.state)
                compare(f"{what} / none, {regime.name}", partial(bare, **options), bare)


if __name__ == "__main__":
    main()
