"""Power cuts, and what is left of a store whose tail is damaged."""

import os
import shutil
from pathlib import Path

import pytest
import xarray as xr
from validation.goodness import ALARM, p_of_run

import aim_agents as aim
from aim_agents.running import fast_engine
from aim_agents.storage import recording, run_layout
from scenarios import kills

OPTIONS = {"system": aim.System(5, 2), "every": 1, "seed": 1, "replicas": 2}


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr(run_layout, "_MOST_FRAMES_IN_CHUNK", 4)


def test_each_file_is_on_the_disk_before_it_is_used_and_before_the_checkpoint(
    tmp_path, monkeypatch
):
    flushed, folders, fsync, replace = set(), set(), os.fsync, os.replace

    def note_flush(handle):
        flushed.add(inode := os.fstat(handle).st_ino)
        folders.discard(inode)
        fsync(handle)

    def check_rename(source, target):
        if os.path.isfile(source):
            flushed.remove(os.stat(source).st_ino)
        if Path(target).name == "checkpoint.npz":
            assert not folders
            checkpoints.append(target)
        folders.add(Path(target).parent.stat().st_ino)
        replace(source, target)

    checkpoints = []
    monkeypatch.setattr(os, "fsync", note_flush)
    monkeypatch.setattr(os, "replace", check_rename)
    aim.simulate(**OPTIONS, until=6, store=tmp_path / "run", checkpoint_seconds=0)
    assert len(checkpoints) > 2


@pytest.mark.parametrize("backend", ["fast", "agents"])
@pytest.mark.parametrize(
    "emptied, frames",
    [
        (["m/c/0/2/0"], 8),
        (["rho/c/0/2/0", "magnetization/c/0/1", "time/c/2"], 4),
        (["m/c/0/0/0"], 0),
        (["time/c/0", "time/c/2"], 10),
        (["restart/checkpoint.npz"], 10),
        (["m/zarr.json"], 10),
    ],
)
def test_every_whole_frame_can_be_kept_and_the_error_says_how(tmp_path, backend, emptied, frames):
    whole = aim.simulate(**OPTIONS, until=9, backend=backend, store=tmp_path).load()
    for name in emptied:
        (tmp_path / name).write_bytes(b"")
    with pytest.raises(ValueError, match=r"damaged.*salvage=True"):
        aim.resume(tmp_path, 12)
    kept = whole.isel(time=slice(frames))
    xr.testing.assert_equal(aim.load(tmp_path, salvage=True), kept)
    aim.resume(tmp_path, 12, salvage=True)
    longer = aim.resume(tmp_path, 14)
    xr.testing.assert_equal(longer.isel(time=slice(frames)), kept)
    assert longer["time"].values.tolist() == list(range(15))
    assert (longer["rho"].sum("site") == 10).all()
    if "reseeded_after" not in longer.attrs:
        xr.testing.assert_equal(longer, aim.simulate(**OPTIONS, until=14, backend=backend))


def test_a_salvaged_run_follows_the_master_equation(tmp_path):
    system, start = aim.System(3, 1), ([1, 0, 1], [1, 0, 0])
    options = {"initial": start, "record": ["rho", "m"], "replicas": 20_000, "seed": 1}
    aim.simulate(system, 1, 0.25, store=tmp_path, **options)
    (tmp_path / "m/c/0/1/0").write_bytes(b"")
    run = aim.resume(tmp_path, 1.5, salvage=True).load()
    assert run.attrs["reseeded_after"] == 0.75
    assert p_of_run(run, aim.validation.MasterEquation(system), start) > ALARM


def test_a_run_without_counts_is_left_as_it_is_if_it_cannot_go_on(tmp_path):
    aim.simulate(**OPTIONS, until=9, record="magnetization", store=tmp_path)
    (tmp_path / "magnetization/c/0/2").write_bytes(b"")
    with pytest.raises(ValueError, match="cannot go on"):
        aim.resume(tmp_path, salvage=True)
    assert aim.load(tmp_path, salvage=True).sizes["time"] == 8


@pytest.mark.parametrize("record", [None, "magnetization"])
def test_frames_that_are_ahead_of_the_checkpoint_outlast_an_upgrade(tmp_path, monkeypatch, record):
    store, older = tmp_path / "run", tmp_path / "older.npz"
    aim.simulate(**OPTIONS, until=2, record=record, store=store)
    shutil.copy(store / run_layout.CHECKPOINT, older)
    before = aim.resume(store, 5).load()
    shutil.copy(older, store / run_layout.CHECKPOINT)
    monkeypatch.setattr(fast_engine.FastBackend, "layout", 99)
    if record:
        with pytest.warns(UserWarning, match="last 3 frames are drawn again"):
            after, before = aim.resume(store, 9), before.isel(time=slice(3))
    else:
        after = aim.resume(store, 9)
    xr.testing.assert_equal(after.sel(time=before.time), before)
    assert after.attrs["reseeded_after"] == before.time[-1]


def test_resume_keeps_the_checkpoint_interval(tmp_path, monkeypatch):
    aim.simulate(**OPTIONS, until=1, store=tmp_path, checkpoint_seconds=7)
    used = []
    monkeypatch.setattr(recording._Recording, "run", lambda self, seconds, _: used.append(seconds))
    aim.resume(tmp_path, checkpoint_seconds=3)
    aim.resume(tmp_path)
    assert used == [3, 7]


@pytest.mark.parametrize("work", [kills.run, kills.sweep])
def test_kills_at_random_moments_lose_nothing(work):
    assert kills.kill_often(work, 4)["kept more"] >= 1
