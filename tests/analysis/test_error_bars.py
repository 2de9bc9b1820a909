"""Stated errors hold, and an Estimate serves as a number."""

import math
import pickle

import numpy as np
import pytest

from aim_agents import analysis
from aim_agents.analysis import Estimate, error_bars
from scenarios import error_bars as calibration

WITHOUT_ERRORS = {"aster_count", "find_asters", "track_asters", "flock_count", "phase"}
WITHOUT_ERRORS |= {"reversals", "reversal_intervals", "Band", "FlockShape"}


def test_at_most_two_in_a_hundred_errors_are_missed_threefold_and_they_are_not_padded():
    quick = [calibration.free_particles, calibration.reversals, calibration.asters]
    table = calibration.tally(quick, 30)
    assert table["missed"].sum() <= 0.02 * table["stated"].sum()
    assert (table["missed"] <= 3 + 0.03 * table["stated"]).all()
    assert (table["stated"] > table["NaN"]).all()
    assert table["median miss"].between(0.25, 0.9).all()  # for a Gaussian, it is 0.67


def test_the_calibration_covers_every_function_that_states_an_error():
    named = {name.split(".")[0] for name in calibration.tally(calibration.CASES, 2).index}
    assert named == set(analysis.__all__) - WITHOUT_ERRORS


def test_the_calibration_catches_errors_that_take_frames_for_independent(monkeypatch):
    def naive(deviations, needed=None):
        return deviations.std(axis=(-2, -1)) / math.sqrt(math.prod(deviations.shape[-2:]))

    monkeypatch.setattr(error_bars, "_from_autocorrelation", naive)
    table = calibration.tally([calibration.free_particles], 5)
    assert table["missed"].sum() > 0.02 * table["stated"].sum()


def test_an_estimate_converts_formats_compares_and_unpacks():
    value, error = e = Estimate(1.349, 0.0014)
    assert (float(e), round(e, 1), math.floor(e), value, error) == (1.349, 1.3, 1, 1.349, 0.0014)
    assert (
        f"{e}|{e:.3f}|{e:+.1e}|{e:>16}"
        == "1.3490 ± 0.0014|1.349 ± 0.001|+1.3e+00 ± 1.4e-03| 1.3490 ± 0.0014"
    )
    assert 1 < e <= 1.349 and min(e, Estimate(1, 5)) == (1, 5)
    assert pickle.loads(pickle.dumps(e)) == e and np.array([e, e]).shape == (2, 2)


@pytest.mark.parametrize("two", [2, 2.0, np.float64(2), np.int32(2)])
def test_arithmetic_carries_the_error_along(two):
    e = Estimate(4.0, 0.5)
    assert [e + two, two + e, e - two, two - e] == [(6, 0.5), (6, 0.5), (2, 0.5), (-2, 0.5)]
    assert [e * -two, two * e, e / two, two / e] == [(-8, 1), (8, 1), (2, 0.25), (0.5, 0.0625)]
    assert [e**two, abs(-e)] == [(16, 4), e]
    assert [np.sqrt(e), np.log(e / 4), two < e] == [(2, 0.125), (0, 0.125), True]
    assert np.isfinite(Estimate(1, math.nan)).tolist() == [True, False]
    with pytest.raises(TypeError, match="With arrays, use its"):
        np.ones(2) * e
    with pytest.raises(TypeError, match="may be correlated"):
        e / e
