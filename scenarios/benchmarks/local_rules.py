"""The engine for local rules beside a tuned program in C, and what other local rules cost."""

import dataclasses
import json
import subprocess
import tempfile
import tracemalloc
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import aim_agents as aim
from scenarios.benchmarks.overheads import compare
from scenarios.benchmarks.regimes import REGIMES, rounds, seconds, spread
from scenarios.benchmarks.speed import one_core
from scenarios.beyond.gradient import Gradient
from scenarios.beyond.hysteresis import Driven

CASES = {
    "potts": aim.System(200, 5, 0.55, 10 / 11, aim.rules.Potts(1), width=100, D_across=0.05),
    "near": aim.System(400, 3, 1, 0.9, aim.rules.Neighbourhood(1.9), width=50, D_across=1),
}
DURATION = 30


@dataclass(frozen=True)
class InPython(aim.rules.Neighbourhood):
    """The same, through `sum`, which stays in Python."""

    def change_rate(self, spin: int, to: int, site: aim.rules.LocalSite) -> float:
        return sum([super().change_rate(spin, to, site)])


def in_c(program: Path, name: str, state: np.ndarray, seed: int) -> dict[str, float]:
    """What the C program reports. It times its own loop, without reading the state."""
    system, rows = CASES[name], state.reshape(len(state), -1).T.tolist()
    text = "\n".join(" ".join(map(str, row)) for row in [[system.sites, system.width], *rows])
    given = name, system.rule.beta, system.D, system.epsilon, system.D_across, DURATION, seed
    return json.loads(subprocess.check_output([program, *map(str, given)], input=text, text=True))


def against_c(program: Path, name: str) -> str:
    system = CASES[name]
    state, ours, theirs = aim.initial.counts(system, "ordered", seed=1), [], []
    seconds(system, 0.1, initial=state)  # loads the kernel
    for seed in rounds():
        took = seconds(system, DURATION, initial=state, seed=seed)
        ours.append(1e9 * took / (system.particles * DURATION))
        theirs.append(in_c(program, name, state, seed)["ns"])
    ratios = spread([a / b for a, b in zip(theirs, ours, strict=True)])
    cells = f"`{type(system.rule).__name__}`", f"{np.median(ours):.0f}", f"{np.median(theirs):.0f}"
    return f"| {' | '.join(cells)} | {ratios} |"


def memory() -> str:
    """From all that two runs of `Potts` on 2000 × 2000 allocate, whether they touch it or not."""
    peaks = []
    for density in (2, 10):
        system = aim.System(2000, density, rule=aim.rules.Potts(0), width=2000)
        tracemalloc.start()
        aim.simulate(system, 0.01, 0.01, record=["polarization"])
        peaks.append(tracemalloc.get_traced_memory()[1] / 2000**2)
        tracemalloc.stop()
    particle = (peaks[1] - peaks[0]) / 8
    return f"Potts takes {particle:.1f} bytes a particle and {peaks[0] - 2 * particle:.0f} a site."


def main() -> None:
    print("| local rule | ours | C sequential | ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder, one_core():
        program, source = Path(folder, "local"), Path(__file__).with_name("local.c")
        subprocess.run(["cc", "-O3", "-march=native", "-o", program, source, "-lm"], check=True)
        for name in CASES:
            print(against_c(program, name), flush=True)
        print("\n| ratio of times | measured |\n|---|--:|")
        flock = REGIMES["flock"]
        timer = partial(seconds, initial=flock.state)
        for what, rule, until in [
            ("the paper's rule as a local one", aim.rules.Neighbourhood(2, radius=0), 300),
            ("a rule that reads its place", Gradient(2, hottest=2, sites=flock.sites), 300),
            ("a rule that reads the time", Driven(2), 300),
            ("a local rule in Python", InPython(2, radius=0), 3),
        ]:
            local = dataclasses.replace(flock.system, rule=rule)
            with warnings.catch_warnings(action="ignore"):
                compare(
                    f"{what} / `Exponential`, flock",
                    lambda local=local, until=until: timer(local, until) / until,  # type: ignore[misc]
                    lambda: timer(flock.system, 300) / 300,
                )
    print(f"\n{memory()}")


if __name__ == "__main__":
    main()
