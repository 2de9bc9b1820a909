"""`flock_profiles` and `flock_shape`, on a drawn flock whose every number is known."""

import numpy as np
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.analysis import flock_profiles, flock_shape, runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
SITES, LIFE, AGES = 600, 2000, [600, 1000, 1400, 1800]
PEAK_SPEED, FRONT_SPEED, LIQUID, ORDER = 0.95, 1.05, 12, 0.9


def drawn(lives=4, liquid=LIQUID, height=200, noise=None):
    """A peak of variance 100 + t/4, and a protrusion, that turn round every 2000."""
    times = np.arange(0, lives * LIFE, 20.0)
    life, age = (each[:, None] for each in np.divmod(times, LIFE))
    way = (-1) ** life
    x = (way * (np.arange(SITES) - 137 * life) - PEAK_SPEED * age + 100) % SITES - 100
    peak = height * np.exp(-(x**2) / (2 * (100 + age / 4)))
    inside = (x > 0) & (x < 40 + (FRONT_SPEED - PEAK_SPEED) * age)
    flock = np.maximum(peak, liquid * inside)
    rho = np.maximum(flock, 1)
    if noise:
        rho = noise.poisson(rho)
    m = way * np.where(flock > 1, ORDER * rho, -0.01)
    profiles = {"rho": (("time", "site"), rho), "m": (("time", "site"), m)}
    profiles["magnetization"] = "time", 0.8 * way[:, 0]
    return xr.Dataset(profiles, {"time": times}, {"D": 0.5, "epsilon": 1})


def in_pieces(run, frames):
    return (run.isel(time=slice(k, k + frames)) for k in range(0, run.sizes["time"], frames))


def test_flocks_of_both_directions_superimpose_across_the_seam():
    profiles = flock_profiles(drawn(), AGES)
    assert profiles.flocks.values.tolist() == [3] * 4
    assert profiles.rho_error.max() < 1e-4
    assert profiles.rho.sum("x")[0] == pytest.approx(float(drawn().rho.sel(time=600).sum()))
    assert (profiles.m.sel(x=20) > 0).all()


def test_the_rear_edge_is_that_of_appendix_a():
    run = drawn(2)
    m = np.zeros(SITES)
    m[[597, 598, 599, 0, 1, 2, 3, 4, 5]] = [-1, 1, 3, 30, 60, 40, 10, 1, 0]  # mean / 4 = 4
    run["rho"][:], run["m"][:] = np.abs(m[::-1]), -m[::-1]
    assert flock_profiles(run, 100).m.sel(x=[-1, 0, 1]).values.tolist() == [[3, 30, 60]]


def test_the_shape_is_the_one_that_was_drawn():
    shape = flock_shape(flock_profiles(drawn(), AGES))
    assert shape.peak_speed.value == pytest.approx(PEAK_SPEED, abs=1e-6)
    assert shape.front_speed.value == pytest.approx(FRONT_SPEED, abs=1e-3)
    assert shape.protrusion_density.value == pytest.approx(LIQUID, rel=0.01)
    assert shape.polarization.value == pytest.approx(ORDER)
    assert shape.by_age.variance.values == pytest.approx(100 + np.array(AGES) / 4)
    assert shape.by_age.height.values == pytest.approx(200)


def test_a_bare_gaussian_has_its_known_slope_and_no_protrusion():
    shape = flock_shape(flock_profiles(drawn(liquid=0), AGES), front_density=10)
    slope = 10 * np.sqrt(2 * np.log(20) / (100 + np.array(AGES) / 4))
    assert shape.by_age.front_slope.values == pytest.approx(slope, rel=0.02)
    assert np.isnan([shape.protrusion_density.value, shape.front_speed.value]).all()


def test_a_band_with_no_peak_is_all_protrusion():
    shape = flock_shape(flock_profiles(drawn(height=0), AGES))
    assert shape.protrusion_density.value == pytest.approx(LIQUID, rel=0.01)
    assert np.isnan(shape.peak_speed.value)


def test_errors_match_the_scatter_of_noisy_flocks():
    rng, ages = np.random.default_rng(1), np.arange(200, 1801, 40)
    rows = flock_shape(flock_profiles(drawn(21, noise=rng), ages)).by_age
    pulls = (rows.polarization - ORDER, (rows.height - rows.height.mean()) / rows.height_error)
    assert abs(pulls[0]).max() < 1e-9
    assert 0.5 < pulls[1].std() < 2.2  # 41 values, so their spread is known to 12%


def test_a_flock_that_is_reversing_is_left_out():
    run = drawn()
    run["m"].loc[{"time": 2 * LIFE + 1000}][7] = -50
    assert flock_profiles(run, AGES).flocks.values.tolist() == [3, 2, 3, 3]
    assert flock_profiles(run, AGES, intruder=60).flocks.values.tolist() == [3] * 4


def test_smoothing_steps_over_a_stray_site_inside_the_flock():
    run = drawn(2)
    frame = run.sel(time=LIFE + 1000)
    frame["m"].values[int(frame.rho.argmax("site")) + 5] = 1
    top = [int(flock_profiles(run, 1000, smoothing=s).rho.idxmax("x")[0]) for s in (0, 3)]
    assert top[0] < 5 and top[1] > 30


@pytest.mark.parametrize("frames", [1, 37])
def test_pieces_and_blocks_change_nothing(frames, monkeypatch):
    run = xr.concat([drawn(2), drawn(2).roll(site=250)], "replica")
    whole = flock_profiles(run, AGES)
    monkeypatch.setattr(runs, "_BLOCK_VALUES", 10 * SITES)
    pieces = flock_profiles(in_pieces(run, frames), AGES, plateau=0.8)
    xr.testing.assert_allclose(pieces.sum("batch"), whole.sum("batch"))
    assert whole.flocks.values.tolist() == [2] * 4


def test_a_stream_finds_its_own_plateau_and_keeps_the_age_from_its_first_pieces():
    profiles = flock_profiles(in_pieces(drawn(), 70), AGES)
    assert profiles.plateau == 0.8
    assert profiles.flocks.values.tolist() == [2, 3, 3, 3]  # the third piece starts at age 800


def test_laps_are_not_guessed_from_frames_too_far_apart():
    run = drawn().isel(time=slice(None, None, 20)).assign_attrs(D=0.5, epsilon=1)
    assert np.isnan(flock_shape(flock_profiles(run, AGES)).peak_speed.value)


def test_a_simulated_flock_is_near_mean_field_from_a_store_and_from_a_stream(tmp_path):
    system, ages = aim.System(400, 10, epsilon=1), [200, 400, 600]
    options = {"until": 25_000, "every": 20, "seed": 1, "initial": "flock"}
    aim.simulate(system, store=tmp_path / "run.zarr", **options)
    stored = flock_profiles(aim.load(tmp_path / "run.zarr"), ages)
    streamed = flock_profiles(
        aim.stream(system, frames=99, **options), ages, plateau=stored.plateau
    )
    xr.testing.assert_allclose(stored, streamed)
    shape = flock_shape(stored)
    assert shape.polarization.value == pytest.approx(0.9575, abs=0.015)
    assert shape.peak_speed.value == pytest.approx(0.9575, abs=0.04)


@pytest.fixture(scope="module")
def noisy():
    return flock_profiles(drawn(6, noise=np.random.default_rng(1)), AGES)


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p.transpose("x", "age", "batch"),
        lambda p: p.isel(age=[2, 0, 3, 1], x=slice(None, None, -1)),
        lambda p: p.roll(x=200, roll_coords=True),
        lambda p: p.sel(x=slice(None, 400)),
        lambda p: p.where(p.x < 400, drop=True),
        lambda p: xr.concat([p.isel(batch=slice(10)), p.isel(batch=slice(10, None))], "seed"),
        lambda p: xr.concat([p.head(batch=3), p.tail(batch=17)], "batch", data_vars="all"),
        lambda p: p.drop_vars("age_step"),
    ],
)
def test_a_shape_goes_by_the_names_and_coordinates_of_the_profiles(noisy, change):
    got, right = flock_shape(change(noisy)), flock_shape(noisy)
    assert np.isfinite(right[:4]).all()
    np.testing.assert_allclose(got[:4], right[:4], atol=1e-9)
    xr.testing.assert_allclose(got.by_age, right.by_age)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda p: p.sel(x=slice(None, 100)), "cut to x"),
        (lambda p: p.sel(x=slice(300, None)), "cut to x"),
        (lambda p: p.thin(x=2), "each x once"),
        (lambda p: p.drop_vars("age"), "'age'"),
        (lambda p: p.where(p.age > 600), "NaN"),
        (lambda p: xr.concat([p, p], "age"), "age more than once"),
        (lambda p: xr.concat([p, p], "beta"), "differ in beta"),
    ],
)
def test_profiles_that_hold_no_shape_are_refused_by_name(noisy, change, words):
    with pytest.raises(ValueError, match=words):
        flock_shape(change(noisy))


def test_a_speed_is_taken_only_between_ages_that_the_edge_was_followed_across(noisy):
    assert np.isnan(flock_shape(noisy.thin(age=2)).peak_speed.value)
    got, right = (flock_shape(noisy.isel(age=ages)) for ages in ([0, 1, 3], [0, 1]))
    assert got.peak_speed == pytest.approx(right.peak_speed)


@pytest.mark.parametrize("frames", [50, 400])
def test_a_gas_says_so_and_has_no_shape(frames):
    run = drawn().assign(magnetization=("time", np.random.default_rng(1).normal(0, 0.05, 400)))
    with pytest.warns(UserWarning, match="No flock"):
        profiles = flock_profiles(in_pieces(run, frames), AGES)
    assert profiles.rho.isnull().all()
    assert np.isnan(flock_shape(profiles)[:4]).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda run: flock_profiles(run, [5, 5]), "ages"),
        (lambda run: flock_profiles(run, -1), "ages"),
        (lambda run: flock_profiles(run.drop_vars("m"), 5), "record"),
        (lambda run: flock_profiles(iter([]), 5), "no pieces"),
        (lambda run: flock_profiles([run, run], 5), "follow one another"),
        (lambda run: flock_profiles([run, run.isel(site=[0])], 5), "All pieces"),
        (lambda run: flock_profiles(list(in_pieces(run, 50))[::2], 5), "evenly spaced"),
        (lambda run: flock_shape(run), "flock_profiles"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call(drawn(2))
