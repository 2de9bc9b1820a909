import numpy as np
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.analysis import band, gas_density

GAS, LIQUID, SPEED = 1.2, 6.0, 1.9


def bands(way=1, number=1, every=10, replicas=1, order=(0, 0.9), liquid=LIQUID, seed=1):
    """Poisson counts around bands with soft edges, whose place also diffuses."""
    rng, times = np.random.default_rng(seed), every * np.arange(60)
    places = way * SPEED * times + rng.normal(size=(replicas, 60)).cumsum(axis=1)
    x = (np.arange(300) - places[..., None, None]) * number % 300 - 150
    inside = (1 + np.tanh((60 - abs(x)) / 5)) / 2 * np.ones((8, 1))
    rho = rng.poisson(GAS + (liquid - GAS) * inside)
    plus = rng.binomial(rho, (1 + way * (order[0] + (order[1] - order[0]) * inside)) / 2)
    dims = ("replica", "time", "lane", "site")
    fields = {"rho": (dims, rho), "m": (dims, 2 * plus - rho)}
    return xr.Dataset(fields, {"time": times}, {"D": 1, "epsilon": 0.9})


@pytest.mark.parametrize(("way", "number"), [(1, 1), (-1, 1), (1, 2)])
def test_a_known_band_is_measured_either_way_round_the_seam(way, number):
    run = bands(way, number, replicas=4)
    for found, right in zip(band(run, after=0), (GAS, LIQUID, SPEED), strict=True):
        assert found.value == pytest.approx(right, abs=4 * found.error)
        assert found.error < 0.005 * right
    found = gas_density(run, after=0, smoothing=50 // number**2)
    assert found.value == pytest.approx(GAS, abs=4 * found.error)
    assert found.error < 0.005 * GAS


def test_one_frame_has_densities_and_two_have_a_speed():
    run = bands()
    assert band(run.isel(time=0)).gas_density.value == pytest.approx(GAS, rel=0.2)
    assert band(run.isel(time=[0, 1]), after=0).speed.value == pytest.approx(SPEED, rel=0.2)


def test_a_speed_that_cannot_be_checked_for_laps_comes_with_a_warning():
    with pytest.warns(UserWarning, match="no attribute 'D'"):
        band(bands(every=160).drop_attrs())


def test_the_errors_match_the_scatter():
    run = bands(replicas=60)
    found = np.array([band(run.isel(replica=[k, k + 1]), after=0) for k in range(0, 60, 2)])
    ratios = found[..., 0].std(axis=0, ddof=1) / np.median(found[..., 1], axis=0)
    assert ratios == pytest.approx(1, abs=0.5)  # 30 values give their scatter to 13%


@pytest.mark.parametrize(
    "options",
    [{"liquid": GAS, "order": (0, 0)}, {"liquid": GAS, "order": (0.9, 0.9)}, {"order": (0, 0)}],
    ids=["gas", "liquid", "jam"],
)
def test_a_run_with_no_band_gives_a_warning_and_nan(options):
    with pytest.warns(UserWarning, match="No band"):
        assert np.isnan(band(bands(**options))).all()


@pytest.mark.parametrize("every", [75, 110, 170])
def test_a_band_that_may_have_lapped_has_densities_but_no_speed(every):
    with pytest.warns(UserWarning, match="Lower `every`"):
        found = band(bands(every=every))
    assert np.isnan(found.speed.value)
    assert found.gas_density.value == pytest.approx(GAS, rel=0.03)


def test_a_simulated_band_has_the_reference_values():
    """They are from another program, on 400 × 40 sites. This strip is smaller and younger."""
    system = aim.System(200, 3.5, 1, 0.9, aim.rules.Exponential(1.9), width=30)
    found = band(aim.simulate(system, 700, 5, initial="band", seed=1))
    assert found.gas_density.value == pytest.approx(1.16, rel=0.06)
    assert found.speed.value == pytest.approx(1.916, rel=0.02)
