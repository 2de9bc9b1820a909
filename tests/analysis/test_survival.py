"""The truth is a wait of 500 and then an exponential of mean 1000. Bounds are 4.5σ or wider."""

import warnings

import numpy as np
import pytest
from scipy import stats

from aim_agents.analysis import Estimate, Reversals

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def watched(replicas, until, seed=1):
    times = (500 + np.random.default_rng(seed).exponential(1000, (replicas, 40))).cumsum(axis=1)
    seen = times <= until
    intervals = np.diff(times, axis=1, prepend=0)[seen]
    return Reversals(1.0, (), intervals, until - (times * seen).max(axis=1))


def test_with_nothing_censored_the_mean_and_its_error_are_the_usual_ones():
    intervals = np.array([3.0, 1, 4, 1, 5, 9, 2, 6] * 50)
    mean = Reversals(1.0, (), intervals, np.empty(0)).mean()
    assert mean == pytest.approx(Estimate.of_mean(intervals))


def test_equal_intervals_have_that_mean_whatever_is_unfinished():
    assert Reversals(1.0, (), np.full(5, 100.0), np.array([60.0])).mean() == (100, 0)


def test_short_runs_do_not_bias_the_mean_though_they_bias_the_plain_one():
    found = watched(20_000, until=2500)
    mean = found.mean()
    assert abs(mean.value - 1500) < 4.5 * mean.error < 100
    assert found.intervals.mean() < 1200


@pytest.mark.parametrize(("replicas", "until"), [(200, 3000), (20, 15_000)])
def test_the_error_of_the_mean_is_its_scatter(replicas, until):
    values, errors = np.transpose([watched(replicas, until, seed).mean() for seed in range(400)])
    assert values.std() == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.25)
    assert values.mean() == pytest.approx(1500, abs=25)


def test_the_distribution_is_the_true_one_despite_censoring():
    edges = np.arange(0, 2501, 250)
    p = watched(20_000, until=3000).distribution(edges)
    truth = np.diff(stats.expon(500, 1000).cdf(edges)) / 250
    assert (abs(p.probability - truth) <= 4.5 * p.error).all()
    assert p.error.max() < 2e-5


def test_the_rate_is_zero_during_the_wait_and_then_level():
    found = watched(20_000, until=3000)
    rate = found.rate([0, 500, 1000, 2000, 3000, 4000])
    assert rate.rate[0] == 0 < rate.error[0]
    assert (abs(rate.rate[1:4] - 1e-3) < 4.5 * rate.error[1:4]).all()
    assert np.isnan(rate.rate[4])
    assert found.plateau_rate().value == pytest.approx(1e-3, rel=0.04)
    assert found.plateau_rate(after=0).value < 0.7e-3


def test_no_reversals_give_nan_throughout():
    found = Reversals(np.nan, (), np.empty(0), np.empty(0))
    assert np.isnan([*found.mean(), *found.plateau_rate()]).all()
    assert found.rate().rate.isnull().all() and found.distribution().probability.isnull().all()


@pytest.mark.parametrize("bins", [0, 1e15, [1], [2, 1], [0, np.inf]])
def test_bad_bins_are_named(bins):
    with pytest.raises(ValueError, match="bins"):
        watched(2, 5000).rate(bins)


def test_a_mean_of_few_intervals_that_are_mostly_cut_short_comes_with_a_warning():
    with pytest.warns(UserWarning, match="Run for longer"):
        watched(30, 1500).mean()
    with warnings.catch_warnings(action="error"):
        watched(300, 1500).mean()
        watched(1, 20_000).mean()
