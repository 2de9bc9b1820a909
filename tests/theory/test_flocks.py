import math

import numpy as np
import pytest

import aim_agents as aim
from aim_agents.theory import flock_peak, front_slope, polarization

SYSTEM = aim.System(1000, 10, D=0.7, epsilon=0.9, rule=aim.rules.Exponential(beta=2))


def test_polarization_has_its_reference_value():
    assert polarization(2) == pytest.approx(0.957504, abs=1e-6)


@pytest.mark.parametrize("alpha", [1e-3, 0.3, 0.999])
def test_polarization_inverts_the_equation_of_state(alpha):
    assert polarization(math.atanh(alpha) / alpha) == pytest.approx(alpha, rel=1e-6)


def test_polarization_is_zero_when_hot_and_one_when_cold():
    assert [polarization(beta) for beta in (0, 1, 1e300)] == [0, 0, 1]


def test_peak_holds_all_particles_and_has_the_moments_of_drift_and_diffusion():
    x = np.arange(2000)
    rho = flock_peak(SYSTEM, x, 500)
    mean = np.average(x, weights=rho)
    assert rho.sum() == pytest.approx(10_000)
    assert mean == pytest.approx(1.26 * 0.957504 * 500, rel=1e-6)
    assert np.average((x - mean) ** 2, weights=rho) == pytest.approx(2 * 0.7 * 500)


def test_front_slope_is_the_derivative_of_the_peak():
    x = np.linspace(250, 320, 70_001)
    rho = flock_peak(SYSTEM, x, 200)
    k = np.abs(rho - 12).argmin()
    assert front_slope(SYSTEM, 200, density=12) == pytest.approx(-np.gradient(rho, x)[k], rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_a_peak_below_the_density_has_no_slope_there():
    assert np.isnan(front_slope(SYSTEM, [10, 1e6], density=12)).tolist() == [False, True]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: polarization(-1), "beta"),
        (lambda: flock_peak(SYSTEM, 0, [1, 0]), "age"),
        (lambda: flock_peak(aim.System(D=0), 0, 1), "D must"),
        (lambda: flock_peak(aim.System(rule=aim.rules.Unbounded(beta=1)), 0, 1), "Exponential"),
        (lambda: front_slope(SYSTEM, 1, density=0), "density"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
