"""A result that is still open gives its own data or an error, whatever becomes of its store."""

import pickle
import shutil
from pathlib import Path

import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.storage import reading, recording, run_layout, sweep_store

SYSTEM = aim.System(6, 2)
STARTS = ([2] * 6, [0] * 6), ([0] * 6, [2] * 6)  # runs from these have the same attributes


def run(which, until=9, **options):
    return aim.simulate(SYSTEM, until, 1, seed=1, initial=STARTS[which], **options)


def overwrite():
    run(1, store="a", overwrite=True)


def swap():
    run(1, store="b")
    Path("a").rename("c")
    Path("b").rename("a")


def delete_and_rerun():
    shutil.rmtree("a")
    run(1, store="a")


def copy_over():
    run(1, store="b")
    shutil.copytree("b", "a", dirs_exist_ok=True)


@pytest.fixture(autouse=True)
def small_chunks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run_layout, "_MOST_FRAMES_IN_CHUNK", 4)


@pytest.mark.parametrize("replace", [overwrite, swap, delete_and_rerun, copy_over])
def test_another_run_in_its_place_is_never_shown(replace, monkeypatch):
    opened = [run(0, store="a"), pickle.loads(pickle.dumps(aim.load("a")))]
    monkeypatch.setattr(reading, "_CHECKED_AT_ONCE", 0)
    opened.append(aim.load("a"))
    replace()
    for each in opened:
        xr.testing.assert_equal(each.m[8:], run(0).m[8:])  # the chunk that was still filling
        with pytest.raises(ValueError, match="has been replaced"):
            each.m.load()


def test_a_moved_store_is_not_called_damaged():
    opened = run(0, store="a")
    Path("a").rename("b")
    with pytest.raises(ValueError, match="moved or deleted"):
        opened.load()


def test_a_result_outlasts_a_change_of_folder_or_link_and_an_extension(monkeypatch):
    first = run(0, store="a")
    Path("latest").symlink_to("a")
    linked = aim.load("latest")
    aim.resume("a", 20)
    run(1, store="elsewhere/a")
    Path("latest").unlink()
    Path("latest").symlink_to("elsewhere/a")
    monkeypatch.chdir("elsewhere")
    for each in (first, linked):
        xr.testing.assert_equal(each, run(0))


def test_a_run_does_not_write_into_a_store_that_took_the_place_of_its_own(monkeypatch):
    run(1, store="b")
    real = recording._Recording._checkpoint

    def then_swap(self):
        real(self)
        Path("a").rename("c")
        Path("b").rename("a")

    with monkeypatch.context() as patch, pytest.raises(ValueError, match="was moved"):
        patch.setattr(recording._Recording, "_checkpoint", then_swap)
        run(0, store="a", checkpoint_seconds=0)
    xr.testing.assert_equal(aim.load("a"), run(1))
    xr.testing.assert_equal(aim.resume("c"), run(0))


def sweep(seed, **options):
    return aim.sweep(SYSTEM, {"T": [1]}, 2, seed=seed, workers=1, **options)


def test_a_sweep_does_not_write_into_a_store_that_took_the_place_of_its_own():
    other = sweep(2, store="b")

    def swapping(run):
        Path("a").rename("c")
        Path("b").rename("a")
        return 1

    with pytest.raises(ValueError, match="was moved"):
        sweep(1, store="a", measure=swapping)
    xr.testing.assert_identical(aim.load("a"), other)


def test_a_sweep_that_is_overwritten_while_it_is_opened_is_not_mixed(monkeypatch):
    first, real = sweep(1, store="a"), sweep_store.read_results

    def overwritten(*args):
        monkeypatch.setattr(sweep_store, "read_results", real)
        sweep(2, store="a", overwrite=True)
        return real(*args)

    monkeypatch.setattr(sweep_store, "read_results", overwritten)
    xr.testing.assert_identical(aim.load("a"), sweep(2))
    xr.testing.assert_identical(first, sweep(1))
