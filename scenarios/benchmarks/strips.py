"""What `method="strips"` gains over the default on two cores, and what limits it on more."""

import collections
import contextlib
import dataclasses
import multiprocessing
import re
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

import aim_agents as aim
from fast.strips import loops, windows
from scenarios.benchmarks.regimes import rounds, seconds, spread


def ring(sites: int) -> aim.System:
    return aim.System(sites, 10, 0.5, 1, aim.rules.Exponential(2))


def plane(sites: int) -> aim.System:
    return aim.System(sites, 3, 1, 0.9, aim.rules.Exponential(1.9), width=sites)


CASES = {  # with the time to run to
    "ring of 10⁴": (ring(10**4), 1000),
    "ring of 3 × 10⁴": (ring(30_000), 300),
    "ring of 10⁵": (ring(10**5), 100),
    "ring of 10⁶": (ring(10**6), 30),
    "250 × 250": (plane(250), 50),
    "500 × 500": (plane(500), 20),
    "1000 × 1000": (plane(1000), 10),
    "2000 × 2000": (plane(2000), 10),
}
_KERNELS = ("draw_border", "run_strip", "finish")


@contextlib.contextmanager
def stopwatch() -> Iterator[dict[str, float]]:
    """The seconds that are spent in windows, and in each of their kernels."""
    spent: dict[str, float] = collections.defaultdict(float)

    def timed(owner: Any, name: str) -> Any:
        function = getattr(owner, name)

        def call(*given: Any) -> Any:
            began, result = time.perf_counter(), function(*given)
            spent[name] += time.perf_counter() - began
            return result

        return mock.patch.object(owner, name, call)

    with contextlib.ExitStack() as patches:
        for owner, name in [(windows.StripEngine, "window"), *((loops, k) for k in _KERNELS)]:
            patches.enter_context(timed(owner, name))
        yield spent


def peak_memory(name: str, method: str, workers: int) -> int:
    """What a run adds to the greatest resident size of its process, which must be a new one."""
    system, until = CASES[name]
    seconds(
        dataclasses.replace(system, sites=300, width=min(300, system.width)), 0.1, method=method
    )
    before = psutil.Process().memory_info().rss
    seconds(system, until / 5, initial="ordered", method=method, workers=workers)
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]  # Linux only
    return 1024 * int(peak) - before


def main() -> None:
    print("| lattice | default, s | default / strips on two cores |\n|---|--:|--:|")
    for name, (system, until) in CASES.items():
        timer = partial(seconds, system, initial="ordered", workers=2)
        for method in ("thinning", "strips"):
            timer(until / 100, method=method)
        pairs = [
            (timer(until, seed=k), timer(until, seed=k, method="strips")) for k in rounds(5, 5)
        ]
        default = spread([first for first, _ in pairs], "")
        print(f"| {name} | {default} | {spread([a / b for a, b in pairs])} |", flush=True)

    print("\n| lattice | memory | 16 threads | borders | strips | lists | serial | 16 cores | 64 |")
    print("|---" + "|--:" * 8 + "|")
    for name, strips in (("ring of 10⁶", 128), ("2000 × 2000", 8)):
        system, until = CASES[name]
        runs = [(name, "thinning", 1), (name, "strips", 2), (name, "strips", 16)]
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            plain, *sizes = pool.starmap(peak_memory, runs, chunksize=1)
        with stopwatch() as spent:
            seconds(system, until / 2, initial="ordered", method="strips", workers=1)
        shares = [spent[kernel] / spent["window"] for kernel in _KERNELS]
        serial = 1 - sum(shares)
        gains = [1 / (serial + (1 - serial) / min(cores, strips)) for cores in (16, 64)]
        cells = [f"{share:.1%}" for share in (*shares, serial)] + [f"{gain:.0f}×" for gain in gains]
        cells = [f"{size / plain:.2f}×" for size in sizes] + cells
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
