"""Power cuts, and what is left of a store whose tail is damaged."""

import collections
import os
import shutil
from pathlib import Path

import pytest
import xarray as xr
import zarr
from validation.goodness import ALARM, p_of_run
from zarr.core import codec_pipeline

import aim_agents as aim
from aim_agents.running import fast_engine
from aim_agents.storage import damage, recording, run_layout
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
@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing(work):
    assert kills.kill_often(work, 4)["kept more"] >= 1


@pytest.mark.parametrize("harm", ["missing", "cut"])
def test_any_lost_or_cut_file_gives_true_frames_or_an_error(tmp_path, harm):
    options = OPTIONS | {"record": ["rho", "m", "aster_fraction"]}
    aim.simulate(**options, until=5, store=tmp_path / "run")
    whole = aim.simulate(**options, until=7)
    files = [file for file in (tmp_path / "run").rglob("*") if file.is_file()]
    for k, file in enumerate(files):
        copy = shutil.copytree(tmp_path / "run", tmp_path / str(k))
        hit = copy / file.relative_to(tmp_path / "run")
        hit.unlink() if harm == "missing" else os.truncate(hit, hit.stat().st_size // 2)
        try:
            xr.testing.assert_equal(aim.load(copy), whole.isel(time=slice(6)))
            xr.testing.assert_equal(aim.resume(copy, 7), whole)
        except ValueError as error:
            assert "damaged" in str(error)


@pytest.mark.parametrize("name", ["rho", "m", "aster_fraction", "time"])
@pytest.mark.parametrize("until", [2, 3, 9])
def test_a_chunk_that_was_copied_before_it_was_full_is_damaged(tmp_path, name, until):
    aim.simulate(**OPTIONS, until=1, store=tmp_path)
    (file,) = (each for each in (tmp_path / name / "c").rglob("*") if each.is_file())
    early = file.read_bytes()
    aim.resume(tmp_path, until)
    file.write_bytes(early)
    with pytest.raises(ValueError, match=f"damaged: the chunk {name}/c/0.* lacks frames"):
        aim.load(tmp_path).load()
    aim.resume(tmp_path, 9, salvage=True)
    assert (aim.load(tmp_path)["rho"].sum("site") == 10).all()


@pytest.mark.parametrize("name", ["rho", "m"])
def test_so_is_one_of_a_store_whose_empty_frames_are_zeros(tmp_path, monkeypatch, name):
    monkeypatch.setattr(run_layout, "_unwritten", lambda dtype: 0)
    aim.simulate(**OPTIONS, until=1, store=tmp_path / "run")
    shutil.copytree(tmp_path / "run" / name, tmp_path / "early")
    aim.resume(tmp_path / "run", 2)
    shutil.copytree(tmp_path / "early", tmp_path / "run" / name, dirs_exist_ok=True)
    with pytest.raises(ValueError, match="lacks frames"):
        aim.load(tmp_path / "run")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.parametrize("opener", [aim.load, lambda path: xr.open_zarr(path, chunks=None)])
def test_a_copy_by_xarray_is_sound_until_it_loses_its_particles(tmp_path, opener, consolidated):
    run = aim.simulate(aim.System(5, 2), 0, 1, initial="even", store=tmp_path / "run")
    assert not run["aster_fraction"].any()  # so xarray writes no chunk of it
    opener(tmp_path / "run").to_zarr(tmp_path / "copy", consolidated=consolidated)
    xr.testing.assert_equal(aim.load(tmp_path / "copy"), run)
    shutil.rmtree(tmp_path / "copy/rho/c")
    with pytest.raises(ValueError, match="damaged"):
        aim.load(tmp_path / "copy")


@pytest.mark.skipif(not hasattr(codec_pipeline, "FusedCodecPipeline"), reason="an older zarr")
def test_zarrs_synchronous_pipeline_is_as_safe(tmp_path, monkeypatch):
    with zarr.config.set({"codec_pipeline.path": "zarr.core.codec_pipeline.FusedCodecPipeline"}):
        run = aim.simulate(**OPTIONS, until=9, store=tmp_path)
        xr.testing.assert_equal(run["m"], aim.simulate(**OPTIONS, until=9)["m"])
        (tmp_path / "rho/c/0/0/0").unlink()
        with pytest.raises(ValueError, match="damaged"):
            run["rho"].load()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["aster_count", "find_asters", "reversals", "escape_rate"])
def test_measuring_reads_a_chunk_a_few_times_and_not_once_for_each_replica(
    tmp_path, monkeypatch, name
):
    run = aim.simulate(**OPTIONS | {"replicas": 30}, until=9, store=tmp_path)
    reads, read = collections.Counter(), damage.Inspector.read

    def counted(self, chunk, **options):
        reads[chunk.key] += 1
        return read(self, chunk, **options)

    monkeypatch.setattr(damage.Inspector, "read", counted)
    getattr(aim.analysis, name)(run)
    assert 0 < max(reads.values()) < 10
