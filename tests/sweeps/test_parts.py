import errno
import functools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.storage import sweep_store

SMALL = aim.System(sites=8, density=3)


def last_m(run):
    return run["m"].isel(time=-1)


@pytest.fixture
def sweep(tmp_path):
    options = {"system": SMALL, "over": {"beta": [1, 2]}, "until": 2, "measure": last_m}
    return functools.partial(aim.sweep, **options, replicas=4, seed=1, store=tmp_path / "s")


def refuse_links(*paths):
    raise OSError(errno.EPERM, "no links here")


@pytest.mark.parametrize("link", [os.link, refuse_links])
@pytest.mark.parametrize("options", [{}, {"pooled": True}, {"over": {"beta": [1]}}])
def test_parts_that_run_at_once_make_the_whole_sweep_and_take_no_lock(
    sweep, tmp_path, monkeypatch, options, link
):
    monkeypatch.setattr(os, "link", link)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda k: sweep(part=(k, 3), **options), range(3)))
    xr.testing.assert_identical(aim.load(tmp_path / "s"), sweep(store=None, **options))
    assert sorted(os.listdir(tmp_path / "s")) == ["failures", "results", "sweep.json"]


def test_a_part_does_every_nth_replica_and_the_store_shows_what_is_missing(sweep, tmp_path):
    sweep(part=(1, 3))
    found = aim.load(tmp_path / "s")
    assert found.m.notnull().all("site").values.astype(int).tolist() == [[0, 1, 0, 0], [1, 0, 0, 1]]
    assert found.done.values.tolist() == [1, 2] and found.attrs["missing_replicas"] == 5
    sweep(part=(0, 2))
    xr.testing.assert_identical(sweep(), sweep(store=None))


def test_parts_grow_a_store(sweep, tmp_path):
    sweep(over={"beta": [1]}, replicas=2)
    for k in range(2):
        sweep(part=(k, 2))
    xr.testing.assert_identical(aim.load(tmp_path / "s"), sweep(store=None))


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"system": replace(SMALL, sites=9)},
        {"measure": lambda run: 1},
        {"pooled": True},
    ],
)
@pytest.mark.parametrize("in_a_race", [False, True])
def test_a_part_with_other_settings_is_refused_even_before_the_first_result(
    sweep, tmp_path, monkeypatch, change, in_a_race
):
    sweep(part=(8, 9))  # it has nothing to do
    if in_a_race:  # it looked just before the other wrote
        real = sweep_store.PartWriter.earlier
        monkeypatch.setattr(
            sweep_store.PartWriter,
            "earlier",
            lambda self: (real(self), setattr(self, "_was_there", False))[1],
        )
    with pytest.raises(ValueError, match="other settings"):
        sweep(part=(0, 9), **change)
    assert aim.load(tmp_path / "s").done.sum() == 0


def test_a_part_stops_when_its_store_is_overwritten_with_other_settings(sweep, tmp_path):
    def overwriting(run):
        sweep(seed=2, overwrite=True)
        return last_m(run)

    with pytest.raises(ValueError, match="other settings"):
        sweep(part=(0, 8), measure=overwriting)
    xr.testing.assert_identical(aim.load(tmp_path / "s"), sweep(seed=2, store=None))


def test_parts_that_all_failed_are_run_again_with_a_mended_measure(sweep, tmp_path):
    for k in range(2):
        with pytest.raises(ValueError, match="typo"):
            sweep(part=(k, 2), measure=lambda run: run["typo"])
    assert "typo" in aim.load(tmp_path / "s").failure.values[0]
    for k in range(2):
        sweep(part=(k, 2))
    xr.testing.assert_identical(aim.load(tmp_path / "s"), sweep(store=None))


def test_results_of_two_parts_that_do_not_fit_together_still_load(sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(sweep_store, "read_results", lambda *_: {})  # neither sees the other
    for k in range(2):
        sweep(part=(k, 2), replicas=1, measure=lambda run: [1, 2] if run.beta == 2 else 1)
    monkeypatch.undo()
    found = aim.load(tmp_path / "s")
    assert found.done.values.tolist() == [1, 0] and "one meaning" in found.failure.values[1]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"part": (2, 2)}, "k must be below n"),
        ({"part": "0/2"}, "must be a pair"),
        ({"part": (0, 2), "seed": None}, "needs a seed"),
        ({"part": (0, 2), "overwrite": True}, "cannot overwrite"),
        ({"pooled": True, "measure": None}, "give a `measure`"),
    ],
)
def test_bad_input_is_named(sweep, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sweep(**options)


@pytest.mark.slow
def test_a_killed_task_of_the_command_is_simply_run_again(tmp_path):
    (tmp_path / "dying.py").write_text(
        "import os\n"
        "def order(run):\n"
        "    if run.replica == 3 and os.environ.get('DIE'):\n"
        "        os._exit(9)\n"
        "    return run.magnetization[-1]\n"
    )
    (tmp_path / "a.toml").write_text(
        'until = 1\nseed = 1\nreplicas = 4\nmeasure = "dying.py:order"\n'
        "[system]\nsites = 8\n[over]\nbeta = [1, 2]\n"
    )

    def start(part, **more):
        words = [sys.executable, "-m", "aim_agents", "sweep", "a.toml", "--part", part]
        return subprocess.Popen(words, cwd=tmp_path, env=os.environ | more)

    assert [task.wait() for task in [start("0/2"), start("1/2", DIE="1")]] == [0, 9]
    assert aim.load(tmp_path / "a.sweep").attrs["missing_replicas"] >= 2
    assert start("1/2").wait() == 0
    whole = aim.sweep(
        aim.System(8),
        {"beta": [1, 2]},
        1,
        seed=1,
        replicas=4,
        measure=lambda r: r.magnetization[-1],
    )
    xr.testing.assert_equal(aim.load(tmp_path / "a.sweep"), whole)
