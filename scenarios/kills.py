"""Kill a stored run and a stored sweep at random moments, and see that nothing is lost.

Run it with `python -m scenarios.kills`. After each kill, what the store shows must be part of the
unbroken result, and no less than it showed before. A store that is finished must equal that result,
and a new one is then begun.
"""

import argparse
import multiprocessing
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import aim_agents as aim

SYSTEM = aim.System(200, 10, rule=aim.rules.Exponential(beta=6))
LONGEST_WAIT = 0.25  # seconds, from a writer's start or from its first write


def run(store: Path | None) -> xr.Dataset:
    if store and store.exists():
        return aim.resume(store)
    return aim.simulate(SYSTEM, 2000, 20, seed=1, replicas=3, store=store, checkpoint_seconds=0.02)


def sweep(store: Path | None) -> xr.Dataset:
    over = {"beta": np.linspace(1, 6, 30).tolist()}
    return aim.sweep(SYSTEM, over, 200, 20, seed=1, replicas=4, store=store)


def shown(store: Path, whole: xr.Dataset) -> int:
    """How many frames or results the store shows. Raises if any differs from the unbroken one."""
    if not any((store / name).exists() for name in ("zarr.json", "sweep.json")):
        return 0
    seen = aim.load(store)
    if "time" in seen.dims:
        xr.testing.assert_equal(seen, whole.isel(time=slice(seen.sizes["time"])))
        return seen.sizes["time"]
    if "aster_fraction" not in seen:
        return 0
    for name in ("abs_magnetization", "aster_fraction"):
        xr.testing.assert_equal(seen[name].fillna(whole[name]), whole[name])
    return int(seen["aster_fraction"].count())


def _write(work: Callable[[Path], Any], store: Path, ready: Any) -> None:
    aim.simulate(SYSTEM, 0)  # loads the engine, which is no moment worth a kill
    ready.send(True)
    work(store)


def _last_write(store: Path) -> list[int]:
    files = [store / "restart/checkpoint.npz", store / "results"]
    return [file.stat().st_mtime_ns for file in files if file.exists()]


def kill_often(work: Callable[[Any], xr.Dataset], kills: int, seed: int = 1) -> Counter[str]:
    """Count the kills, those after which the store showed more, and the finished stores."""
    quick = "forkserver" in multiprocessing.get_all_start_methods()
    context: Any = multiprocessing.get_context("forkserver" if quick else "spawn")
    context.set_forkserver_preload(["xarray", "zarr", "numba", "aim_agents.simulation"])
    whole, rng, tally, before = work(None), np.random.default_rng(seed), Counter[str](), 0
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store")
        while tally["kills"] < kills:
            told, ready = context.Pipe(duplex=False)
            writer = context.Process(target=_write, args=(work, store, ready))
            written = _last_write(store)
            writer.start()
            ready.close()
            told.recv()
            if rng.random() < 0.75:  # or on a slow machine, all kills would come before any write
                while writer.is_alive() and _last_write(store) == written:
                    time.sleep(0.005)
            writer.join(rng.uniform(0, LONGEST_WAIT))
            if writer.exitcode:
                raise RuntimeError("A writer could not go on with the store.")
            writer.kill()
            writer.join()
            if (now := shown(store, whole)) < before:
                raise RuntimeError(f"The store showed {before}, and now only {now}.")
            if writer.exitcode:
                tally.update({"kills": 1, "kept more": int(now > before)})
                before = now
            if not writer.exitcode or tally["kills"] == kills:
                xr.testing.assert_equal(work(store), whole)
                shutil.rmtree(store)
                tally["stores finished"], before = tally["stores finished"] + 1, 0
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200, help="of the run, and of the sweep")
    kills = parser.parse_args().kills
    for work in (run, sweep):
        counts = ", ".join(f"{n} {what}" for what, n in kill_often(work, kills).items())
        print(f"{work.__name__}: {counts}. Nothing was lost or altered.", flush=True)


if __name__ == "__main__":
    main()
