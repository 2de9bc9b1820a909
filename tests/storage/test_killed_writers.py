"""Real processes, really killed."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.storage import run_layout

PROGRAM = """
import json, os, resource, signal, sys, aim_agents as aim
system, options, store, limit = json.loads(sys.argv[1])
if limit:  # writes past this size fail, as on a full disk
    aim.simulate(aim.System(3, 1), 1)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
if os.path.exists(store):
    aim.resume(store, checkpoint_seconds=0.02)
beta = system.pop("beta")
system = aim.System(**system, rule=aim.rules.Exponential(beta))
aim.simulate(system, **options, store=store, checkpoint_seconds=0.02)
"""
RUNS = {
    "thinning": ({"sites": 300, "beta": 2}, {"until": 60_000, "every": 100}),
    "replicas": ({"sites": 100, "beta": 6}, {"until": 20_000, "every": 50, "replicas": 5}),
    "long frames": ({"sites": 300, "beta": 6}, {"until": 28_000, "every": 4000}),
    "agents": (
        {"sites": 20, "beta": 2},
        {"until": 250, "every": 1, "backend": "agents", "replicas": 2},
    ),
}


def start(name, store, limit=0):
    system, options = RUNS[name]
    request = json.dumps([system, options | {"seed": 1}, str(store), limit])
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM, request], stderr=subprocess.PIPE, text=True
    )


def unbroken(name):
    system, options = RUNS[name]
    rule = aim.rules.Exponential(system["beta"])
    return aim.simulate(aim.System(system["sites"], rule=rule), **options, seed=1)


def wait_for_checkpoints(writer, store, count):
    file, seen = store / "restart/checkpoint.npz", set()
    while len(seen) <= count:
        assert writer.poll() is None, writer.stderr.read()
        seen.add(file.stat().st_mtime_ns if file.exists() else 0)
        time.sleep(0.002)


def assert_is_a_beginning(store, whole):
    for run in (aim.load(store), xr.open_zarr(store, chunks=None)):
        assert 0 < run.sizes["time"] < whole.sizes["time"]
        xr.testing.assert_equal(run, whole.isel(time=slice(run.sizes["time"])))


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_a_run_that_is_stopped_again_and_again_ends_as_an_unbroken_one(tmp_path, name):
    store, whole = tmp_path / "run.zarr", unbroken(name)
    for number in (signal.SIGKILL, signal.SIGTERM if "s" in name else signal.SIGINT):
        with start(name, store) as writer:
            wait_for_checkpoints(writer, store, 2)
            writer.send_signal(number)
            assert writer.wait() in (-number, 128 + number)
        assert_is_a_beginning(store, whole)
    xr.testing.assert_equal(aim.resume(store), whole)


def test_a_second_writer_is_refused_until_the_first_is_dead(tmp_path):
    store = tmp_path / "run.zarr"
    with start("thinning", store) as writer:
        wait_for_checkpoints(writer, store, 1)
        writer.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(BlockingIOError, match="Another process"):
                aim.resume(store)
            with pytest.raises(BlockingIOError, match="Another process"):
                aim.simulate(aim.System(3, 1), 1, store=store, overwrite=True)
        finally:
            writer.kill()
    assert aim.simulate(aim.System(3, 1), 1, store=store, overwrite=True).sites == 3


@pytest.mark.slow
def test_a_full_disk_leaves_a_store_that_resumes(tmp_path):
    store, whole = tmp_path / "run.zarr", unbroken("thinning")
    with start("thinning", store, limit=40_000) as writer:
        assert "can be resumed" in writer.communicate()[1]
    assert_is_a_beginning(store, whole)
    xr.testing.assert_equal(aim.resume(store), whole)


def test_a_writer_may_die_before_any_one_of_its_renames(tmp_path, monkeypatch):
    """A kill at a random moment seldom lands between two given files. This tries every gap."""

    store, copies, replace = tmp_path / "run.zarr", [], os.replace
    options = {"system": aim.System(5, 2), "until": 4, "every": 1, "seed": 1, "record": ["m"]}

    def copy_then_replace(source, target):
        if store.exists():
            copies.append(shutil.copytree(store, tmp_path / f"{len(copies)}.zarr"))
        replace(source, target)

    monkeypatch.setattr(run_layout, "_MOST_FRAMES_IN_CHUNK", 3)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copy_then_replace)
        aim.simulate(**options, replicas=2, store=store, checkpoint_seconds=0)
    whole = aim.simulate(**options, replicas=2)
    assert len(copies) > 20
    for copy in copies:
        run = aim.load(copy)
        xr.testing.assert_equal(run, whole.isel(time=slice(run.sizes["time"])))
        xr.testing.assert_equal(aim.resume(copy), whole)
