import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import aim_agents as aim
from aim_agents.analysis import flock_count, gas_density


def run_of(rho):
    rho = np.asarray(rho)
    dims = ("replica", "time", "site")[-rho.ndim :]
    return xr.Dataset({"rho": (dims, rho)}, {"time": np.arange(rho.shape[-2])})


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text(".oO", min_size=9, max_size=9), min_size=1, max_size=4))
def test_flocks_are_the_stretches_above_low_that_top_high(rings):
    def by_hand(ring):
        before, gap, after = ring.partition(".")
        return sum("O" in stretch for stretch in (after + before).split(".")) if gap else 0

    run = run_of([[{".": 2, "o": 8, "O": 9}[site] for site in ring] for ring in rings])
    assert flock_count(run, smoothing=1).values.tolist() == [by_hand(ring) for ring in rings]


def test_smoothing_hides_a_spike_and_bridges_a_hole_wherever_the_seam_is():
    ring = np.ones(400, int)
    ring[20], ring[100:150], ring[160:210] = 100, 20, 20
    run = run_of([np.roll(ring, shift) for shift in range(400)])
    assert (flock_count(run) == 1).all()
    assert (flock_count(run, smoothing=1) == 3).all()


@pytest.mark.parametrize("gas", [0.2, 1.35, 5])
def test_gas_density_leaves_out_a_flock_and_its_protrusion(gas):
    mean = np.full(2000, float(gas))
    mean[:100], mean[100:400] = 150, 8
    rings = [np.roll(mean, 37 * frame) for frame in range(200)]
    rho = np.random.default_rng(1).poisson(rings, size=(3, 200, 2000))
    measured = gas_density(run_of(rho), after=0)
    assert measured.value == pytest.approx(gas, abs=5 * measured.error)
    assert measured.error == pytest.approx(np.sqrt(gas / (1500 * 600)), rel=0.4)


def test_a_gas_is_all_gas():
    run = aim.simulate(aim.System(200, 10, rule=aim.rules.Exponential(0)), 5, seed=1)
    assert gas_density(run) == (10, 0)


def test_replicas_of_a_store_and_single_frames_give_the_same_counts(tmp_path):
    system = aim.System(300, 10, epsilon=1)
    stored = aim.simulate(system, 100, 20, seed=1, replicas=2, store=tmp_path / "run.zarr")
    counts = flock_count(stored, smoothing=10)
    assert counts.dims == ("replica", "time")
    assert counts[1, -1] == flock_count(stored.isel(replica=1, time=-1), smoothing=10) > 0


def test_bad_input_is_named():
    run = run_of(np.ones((2, 10)))
    with pytest.raises(ValueError, match="smoothing must be at most the ring's 10 sites"):
        gas_density(run)
    with pytest.raises(ValueError, match="high must be at least 5"):
        flock_count(run, low=5, high=3)
    with pytest.raises(ValueError, match="no profile"):
        flock_count(run.isel(site=0))


@pytest.mark.filterwarnings("error", "ignore:.*too short to tell")
def test_a_gas_that_is_missed_for_a_wide_flock_gets_a_warning():
    rng = np.random.default_rng(1)
    with pytest.warns(UserWarning, match="small flocks cannot be told") as caught:
        gas_density(run_of(rng.poisson(0.3, (20, 2000))))
    assert sum("flock" in str(each.message) for each in caught) == 1
    for density in (1, 3, 30):
        gas_density(run_of(rng.poisson(density, (20, 2000))))
    wide = run_of(rng.poisson(np.repeat([1, 12], [60, 140]), (20, 200)))
    with pytest.warns(UserWarning, match="In 100% of the frames no flock is found"):
        gas_density(wide)
    assert gas_density(wide, high=10, smoothing=5).value == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("density", [0.01, 0.05, 0.2])
def test_the_noise_of_a_dilute_gas_is_no_flock(density):
    rho = np.random.default_rng(1).poisson(density, (40, 10_000))
    with pytest.warns(UserWarning, match="small flocks cannot be told"):
        assert gas_density(run_of(rho), after=0).value == pytest.approx(rho.mean(), rel=1e-3)


def test_a_thin_gas_is_not_measured_too_low():
    rho = np.random.default_rng(2).poisson(np.repeat([30, 0.1], [20, 480]), (4000, 500))
    found = gas_density(run_of(rho), after=0)
    assert abs(found.value - 0.1) < 3 * found.error < 0.001


def test_frames_in_which_the_flock_is_too_flat_to_see_are_left_out():
    tall, flat = np.repeat([46, 1], [60, 240]), np.repeat([14.5, 1], [200, 100])
    rho = np.random.default_rng(1).poisson([tall, flat] * 50)
    with pytest.warns(UserWarning, match=r"In 5\d% of the frames no flock"):
        assert gas_density(run_of(rho), after=0).value == pytest.approx(1, abs=0.05)


def test_small_flocks_stand_out_of_a_gas_that_is_much_thinner_than_the_mean():
    rho = np.random.default_rng(1).poisson(0.02, (40, 2000)) + (np.arange(2000) % 200 < 16)
    assert gas_density(run_of(rho), after=0).value < 0.03  # the mean is 0.1
