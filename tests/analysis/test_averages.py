import math

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import aim_agents as aim
from aim_agents.analysis import binder_cumulant, time_average


def series(values):
    values = np.asarray(values, float)
    dims = ("replica", "time")[-values.ndim :]
    return xr.DataArray(values, {"time": np.arange(values.shape[-1])}, dims)


def correlated(memory, shape, seed):
    """A stationary Gaussian series of variance 1 whose correlation at lag k is memory**k."""
    noise = np.random.default_rng(seed).normal(size=shape) * math.sqrt(1 - memory**2)
    noise[..., 0] /= math.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise)


@pytest.mark.parametrize("memory", [0, 0.9, -0.5])
@pytest.mark.parametrize("shape", [(200_003,), (40, 5000)])
def test_error_is_that_of_an_autoregressive_series(memory, shape):
    values = correlated(memory, shape, seed=1)
    average = time_average(series(values))
    assert average.value == pytest.approx(values.mean(), abs=1e-12)
    exact = math.sqrt((1 + memory) / (1 - memory) / values.size)
    assert average.error == pytest.approx(exact, rel=0.1)


def test_a_few_replicas_stuck_in_their_own_states_give_their_scatter_widened_by_students_t():
    levels = np.array([1.0, 2.0, 4.0, 5.0])
    average = time_average(series(np.repeat(levels[:, None], 50, axis=1)))
    assert average == pytest.approx((3, levels.std(ddof=1) / 2 * 5.8409 / 3), rel=1e-4)


def test_one_frame_of_many_replicas_gives_the_plain_error_of_their_mean():
    frame = series(np.arange(30.0)[:, None]).isel(time=0)
    assert time_average(frame) == pytest.approx((14.5, math.sqrt(31 / 12)))


@pytest.mark.parametrize("values", [np.arange(1000), [1.0], [1, 2, 1.5], correlated(0.9, 300, 1)])
def test_a_drifting_or_short_series_has_no_error_and_says_what_would_give_one(values):
    with pytest.warns(UserWarning, match="More replicas or a longer run") as seen:
        assert math.isnan(time_average(series(values)).error)
    assert [each.filename for each in seen] == [__file__]


def test_copies_of_a_run_do_not_make_it_more_precise():
    run = aim.simulate(aim.System(30, 5, epsilon=1), 4000, 2, replicas=2, seed=1)
    twice = xr.concat([run, run], "replica")
    with pytest.warns(UserWarning, match="copies of others"):
        assert time_average(twice.magnetization) == pytest.approx(time_average(run.magnetization))
    with pytest.warns(UserWarning, match="copies of others"):
        aim.analysis.reversals(twice, plateau=0.5)


def test_the_binder_cumulant_of_short_runs_has_no_bias():
    runs = [xr.Dataset({"magnetization": series(m)}) for m in correlated(0, (600, 2, 20), 4)]
    mean = aim.analysis.Estimate.of_mean([binder_cumulant(run, after=0).value for run in runs])
    assert abs(mean.value) < 3 * mean.error < 2 / 42  # the bias of the plain ratio


def test_the_transient_is_left_out():
    assert time_average(series([9] * 5 + [1] * 20), after=5) == (1, 0)


def test_the_order_of_dimensions_does_not_matter():
    values = series(correlated(0.5, (3, 100), seed=2))
    assert time_average(values.T) == pytest.approx(time_average(values))


@pytest.mark.parametrize("share", [1, 0.5, 0.1])
def test_binder_cumulant_of_a_flock_that_is_there_for_a_share_of_the_time(share):
    m = np.resize([0.8, -0.8], 1000) * (np.arange(1000) < 1000 * share)
    cumulant = binder_cumulant(xr.Dataset({"magnetization": series(m)}), after=0)
    assert cumulant.value == pytest.approx(1 - 1 / (3 * share))


def test_binder_cumulant_of_gaussian_noise_is_zero_with_the_error_of_a_kurtosis():
    run = xr.Dataset({"magnetization": series(correlated(0.8, (4, 100_000), seed=3))})
    cumulant = binder_cumulant(run, after=0)
    exact = math.sqrt(24 * (1 + 0.8**4) / (1 - 0.8**4) / 400_000) / 3
    assert cumulant.error == pytest.approx(exact, rel=0.15)
    assert abs(cumulant.value) < 4 * exact


def test_a_store_gives_the_same_averages(tmp_path):
    system, options = aim.System(sites=8, density=2), {"seed": 1, "replicas": 2}
    stored = aim.simulate(system, 50, store=tmp_path / "run.zarr", **options)
    run = aim.simulate(system, 50, **options)
    assert time_average(stored.magnetization) == time_average(run.magnetization)
    assert binder_cumulant(stored) == binder_cumulant(run)


def test_bad_input_is_named():
    with pytest.raises(TypeError, match="series must be a DataArray"):
        time_average([1, 2])
    with pytest.raises(ValueError, match="also has 'site'"):
        time_average(series([1, 2]).expand_dims(site=3))
    with pytest.raises(ValueError, match="after must be at most 1"):
        time_average(series([1, 2]), after=7)
    with pytest.raises(ValueError, match="no frame"):
        time_average(series([]))
