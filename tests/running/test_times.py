"""Frames at any times."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from validation.goodness import ALARM

import aim_agents as aim

SMALL = aim.System(6, 2)
TIMES = [0.25, 0.3, 1, 2.5]
both = pytest.mark.parametrize("backend", ["fast", "agents"])


def assert_free_spins(run):
    """At β = 0, each spin that starts as + is still so with the chance (1 + e^(−2t))/2."""
    n = run.attrs["particles"]
    for time, mean in zip(run["time"].values, run["magnetization"].values, strict=True):
        plus, chance = round(n * (1 + mean) / 2), (1 + np.exp(-2 * time)) / 2
        assert stats.binomtest(plus, n, chance).pvalue > ALARM


@both
def test_frames_are_at_the_times_given_also_after_an_even_run_is_extended(tmp_path, backend):
    system = aim.System(200, 10, rule=aim.rules.Exponential(0))
    options = {"initial": "ordered", "seed": 1, "backend": backend}
    run = aim.simulate(system, times=[0.05, 0.1, 0.6], **options)
    assert run["time"].values.tolist() == [0.05, 0.1, 0.6] and "every" not in run.attrs
    assert_free_spins(run)
    aim.simulate(system, 0.04, 0.02, store=tmp_path, **options)
    run = aim.resume(tmp_path, times=[0.3, 0.35])
    assert run["time"].values.tolist() == [0, 0.02, 0.04, 0.3, 0.35]
    assert run.attrs["until"] == 0.35 and "every" not in run.attrs
    assert_free_spins(run)


@both
def test_a_stream_and_an_extended_store_give_the_unbroken_run(tmp_path, backend):
    options = {"seed": 1, "replicas": 2, "backend": backend}
    run = aim.simulate(SMALL, times=TIMES, **options)
    pieces = aim.stream(SMALL, times=TIMES, frames=3, **options)
    xr.testing.assert_identical(xr.concat(pieces, "time"), run)
    aim.simulate(SMALL, times=TIMES[:2], store=tmp_path, **options)
    aim.resume(tmp_path, times=TIMES[2:3])
    xr.testing.assert_equal(aim.resume(tmp_path, times=TIMES), run)
    xr.testing.assert_equal(aim.resume(tmp_path), run)
    (tmp_path / "time/c/0").write_bytes(b"lost")
    xr.testing.assert_equal(aim.load(tmp_path, salvage=True), run)
    assert aim.resume(tmp_path, times=[3], salvage=True)["time"].values.tolist() == [*TIMES, 3]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"times": [1, 3, 2]}, r"times\[2\] = 2 comes after 3"),
        ({"times": [1, 1]}, "repeated"),
        ({"times": [-1, 1]}, "not negative.*-1"),
        ({"times": [1, np.nan]}, "finite.*nan"),
        ({"times": []}, "at least one"),
        *(({"times": each}, "list of numbers") for each in (5, "1", [[1]], [1, [2]], [True])),
        ({"times": range(10**15)}, "fewer `times`"),
        ({"times": [1], "every": 1}, "Leave out every"),
        ({"times": [1], "until": 1}, "Leave out until"),
        ({}, "needs `until`"),
    ],
)
def test_bad_times_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        aim.simulate(SMALL, **options)


def test_a_bad_extension_leaves_the_store_as_it_is(tmp_path):
    run = aim.simulate(SMALL, times=TIMES, store=tmp_path).load()
    for options, message in (
        ({"times": [2, 3]}, "after the run's last frame, at 2.5.*got 2"),
        ({"until": 3}, "Give `times`"),
        ({"until": 3, "times": [3]}, "Leave out until"),
    ):
        with pytest.raises(ValueError, match=message):
            aim.resume(tmp_path, **options)
    xr.testing.assert_identical(aim.load(tmp_path), run)
