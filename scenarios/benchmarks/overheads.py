"""What users add to the bare engine: cores, own rules, frames, replicas, size and start-up."""

import dataclasses
import math
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import aim_agents as aim
from scenarios.benchmarks import rivals
from scenarios.benchmarks.regimes import REGIMES, rounds, seconds, spread

Timer = Callable[[], float]


@dataclass(frozen=True)
class Compilable(aim.rules.FlipRule):
    """The paper's rule, as a user would write it."""

    field: float = 0.0

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        return self.omega0 * math.exp(-self.beta * spin * (m / rho + self.field))


@dataclass(frozen=True)
class Uncompilable(aim.rules.Exponential):
    """The same, through `sum`, which stays in Python."""

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        return sum([super().flip_rate(spin, m, rho)])


@dataclass(frozen=True)
class PythonHops(aim.rules.Crowded):
    """`Crowded`, through `sum`."""

    def hop_chance(self, *state: int) -> float:  # type: ignore[override]
        return sum([super().hop_chance(*state)])


@dataclass(frozen=True)
class EveryArgument(aim.rules.Crowded):
    """A chance that depends on all that it can."""

    def hop_chance(
        self, spin: int, step: int, m: int, rho: int, m_there: int, rho_there: int
    ) -> float:
        return 1 - (rho + rho_there + spin * step * (m - m_there)) / 4 / self.capacity


def compare(what: str, first: Timer, second: Timer) -> None:
    """Print the ratio of two times, taken in turn after a round to warm up."""
    first(), second()
    ratios = [first() / second() for _ in rounds()]
    print(f"| {what} | {spread(ratios)} |", flush=True)


def own_rule(name: str, rule: Any, until: float, **fields: float) -> tuple[Timer, Timer]:
    """Timers for a user's rule and for the built-in one."""
    regime = REGIMES[name]
    own = dataclasses.replace(regime.system, rule=rule(regime.beta, **fields))
    timer = partial(seconds, until=until, initial=regime.state)
    return partial(timer, own), partial(timer, regime.system)


def command(*words: str) -> Timer:
    """A timer for a new Python process."""

    def timer() -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *words], check=True, capture_output=True)
        return time.perf_counter() - began

    return timer


def first_run(run: Timer) -> float:
    """The time of a run that finds no compiled kernel."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder),
    ):
        return run()


def programs(program: Path, cores: int) -> float:
    """The time for two separate runs of the C program. They share nothing but the machine."""
    work = partial(rivals.published, program, "sequential", REGIMES["flock"], 1000)
    began = time.perf_counter()
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(work, range(2)))
    return time.perf_counter() - began


def peak_bytes(system: aim.System, until: float = 0.1, **options: Any) -> int:
    """The most memory that Python and numpy hold during a run, touched or not."""
    tracemalloc.start()
    seconds(system, until, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def memory() -> None:
    """Print the bytes for each further particle and site, and whether a store's memory grows."""
    peak_bytes(aim.System(1000, 100))  # whatever compiles does so now
    small, crowded, short, long = (
        peak_bytes(aim.System(sites, particles / sites))
        for sites, particles in ((10**3, 1e6), (10**3, 11e6), (10**7, 1e6), (12 * 10**6, 1e6))
    )
    print(f"| bytes a particle | {(crowded - small) / 1e7:.1f} |")
    print(f"| bytes a site | {(long - short) / 2e6:.1f} |")
    plane = peak_bytes(aim.System(2000, 3, width=2000))
    print(f"| 2000 × 2000 sites at density 3 | {plane / 1e6:.0f} MB |")
    with tempfile.TemporaryDirectory() as folder:
        options = {"every": 0.1, "record": None, "store": Path(folder) / "s", "overwrite": True}
        _, short, longer = (peak_bytes(aim.System(), t, **options) for t in (1, 300, 3000))
    print(f"| memory of a stored run of 30,000 frames / 3,000 | {longer / short:.2f}× |")


def main() -> None:
    """Print the table."""
    warnings.filterwarnings("ignore", ".* runs in Python")
    print("| ratio of times, or size | measured |\n|---|--:|")
    flock, gas = REGIMES["flock"], REGIMES["gas"].system
    replicas = partial(seconds, flock.system, 2000, replicas=8, initial=flock.state)
    one, two = (partial(replicas, workers=n) for n in (1, 2))
    compare("8 replicas: one core / two", one, two)
    with tempfile.TemporaryDirectory() as folder:
        in_c = partial(programs, rivals.compile_published(Path(folder)))
        compare("2 C programs: one core / two", partial(in_c, 1), partial(in_c, 2))
    for name in ("flock", "aster"):
        compare(f"own compiled rule / built-in, {name}", *own_rule(name, Compilable, 2000))
        compare(f"own Python rule / built-in, {name}", *own_rule(name, Uncompilable, 2000))
    compare("own compiled rule / built-in, peak", *own_rule("peak", Compilable, 20))
    compare("`Glauber` / `Exponential`, peak", *own_rule("peak", aim.rules.Glauber, 20))
    compare("own Python rule / built-in, peak", *own_rule("peak", Uncompilable, 20))
    for name, until in (("flock", 2000), ("plane", 200)):
        for capacity in (10, 1000):
            timers = own_rule(name, aim.rules.Crowded, until, capacity=capacity)
            compare(f"`Crowded`, capacity {capacity} / free hops, {name}", *timers)
        timers = own_rule(name, EveryArgument, until, capacity=1000)
        compare(f"hop rule of all six arguments / free hops, {name}", *timers)
        timers = own_rule(name, PythonHops, 500, capacity=1000)
        compare(f"hop rule in Python / free hops, {name}", *timers)
    plain = partial(seconds, flock.system, 2000, 20, initial=flock.state)
    compare(
        "100 frames of displacement / of magnetization",
        partial(plain, record=["displacement"]),
        plain,
    )
    small = partial(seconds, aim.System(100, 10, epsilon=1), 20_000)
    compare("a frame every unit of time / none, N = 1000", partial(small, 1), small)
    tiny = partial(seconds, aim.System(5, 1), 1, replicas=10**5, record=None, workers=1)
    compare("10⁵ replicas of 5 particles / gas to t = 20,000", tiny, partial(seconds, gas, 2e4))
    huge, usual = (partial(seconds, aim.System(L, 10, epsilon=1), 1e7 / L) for L in (10**6, 10**3))
    compare("cost per particle, N = 10⁷ / N = 10⁴", huge, usual)
    run = partial(command, "-m", "aim_agents", "run", "--sites", "20", "--until", "1")
    imports = command("-c", "import numba, xarray, mesa")
    compare("a tiny `aim-agents run` / importing numba, xarray and mesa", run(), imports)
    compare("the same with an own rule", run("--rule", f"{__file__}:Compilable"), imports)
    for beta in "2", "8":
        later = run("--beta", beta)
        what = f"the first run after installing / a later one, β = {beta}"
        compare(what, partial(first_run, later), later)
    memory()


if __name__ == "__main__":
    main()
