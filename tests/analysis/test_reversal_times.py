import numpy as np
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.analysis import reversal_intervals, reversals, runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def series(values, every=1.0):
    values = np.asarray(values, float)
    dims = ("replica", "time")[-values.ndim :]
    return xr.Dataset(
        {"magnetization": (dims, values)}, {"time": every * np.arange(values.shape[-1])}
    )


def square(lengths, plateau=0.85):
    return np.repeat(plateau * (-1.0) ** np.arange(len(lengths)), lengths)


def test_a_square_wave_gives_its_half_periods_without_the_two_ends():
    run = series(square([7, 30, 50, 20, 41]), every=2)
    assert reversal_intervals(run) == pytest.approx([60, 100, 40])
    found = reversals(run)
    assert found.plateau == 0.85
    assert found.unfinished == pytest.approx([2 * 40.15])


def test_a_reversal_is_dated_where_m_reaches_seven_tenths_of_the_far_plateau():
    run = series(np.interp(np.arange(0, 1000, 7), [100, 200], [0.5, -0.5]), every=7)
    assert reversals(run).times[0] == pytest.approx([185])
    assert reversals(run, threshold=0.5).times[0] == pytest.approx([175])
    assert reversals(run, plateau=0.2).times[0] == pytest.approx([164])


def test_noise_a_transient_and_a_failed_reversal_are_not_reversals():
    m = np.concatenate([np.zeros(150), square([100, 200, 300, 100])])
    m[300:320] = 0.3
    m += np.random.default_rng(1).uniform(-0.1, 0.1, m.size)
    assert reversal_intervals(series(m)) == pytest.approx([200, 300], abs=0.3)


def test_replicas_are_pooled_and_never_joined():
    run = series([square([10, 30, 60]), square([50, 20, 30], -0.85), square([100])])
    for layout in (run, run.transpose()):
        assert reversal_intervals(layout) == pytest.approx([30, 20])
    assert [len(times) for times in reversals(run).times] == [2, 2, 0]
    assert reversals(run).unfinished.size == 2


def test_after_leaves_out_the_start():
    found = reversals(series(square([10, 20, 30, 40, 50])), after=15)
    assert found.intervals == pytest.approx([30, 40])


def test_the_size_of_blocks_changes_nothing(monkeypatch):
    run = series(square([7, 30, 50, 20, 41]))
    whole = reversals(run).times[0]
    monkeypatch.setattr(runs, "_BLOCK_VALUES", 1)
    assert reversals(run).times[0] == pytest.approx(whole)


def test_a_flock_that_never_reverses_has_a_plateau_and_no_mean():
    found = reversals(series(square([100])))
    assert (found.plateau, found.intervals.shape) == (0.85, (0,))
    assert np.isnan(found.mean().value)


@pytest.mark.parametrize("beta", [0.5, 5], ids=["gas", "asters"])
@pytest.mark.parametrize("bare", [False, True])
def test_a_run_with_no_flock_says_so_and_has_no_reversals(beta, bare):
    system = aim.System(100, 10, rule=aim.rules.Exponential(beta=beta))
    run = aim.simulate(system, 2000, 2, seed=1, replicas=4)
    with pytest.warns(UserWarning, match="No flock"):
        assert reversal_intervals(run[["magnetization"]].drop_attrs() if bare else run).size == 0


def test_one_particle_is_no_flock():
    with pytest.warns(UserWarning, match="independent spins"):
        reversals(series(square([10] * 9, 1)).assign_attrs(particles=1))


@pytest.mark.parametrize("values", [[], [0, 0, 0]])
def test_an_empty_run_is_no_flock(values):
    with pytest.warns(UserWarning, match="No flock"):
        assert np.isnan(reversals(series(values)).plateau)


def test_frames_too_far_apart_are_reported():
    with pytest.warns(UserWarning, match="Lower `every`"):
        reversals(series(np.random.default_rng(1).choice([-0.8, 0.8], 500)))


def test_a_simulated_flock_has_the_reference_plateau_and_lifetime():
    system = aim.System(250, 10, epsilon=1)
    run = aim.simulate(
        system, 50_000, 10, seed=1, replicas=2, initial="flock", record=["magnetization"]
    )
    found = reversals(run)
    assert found.plateau == pytest.approx(0.86, abs=0.04)
    assert found.mean().value == pytest.approx(1690, abs=750)  # 5σ for about 57 intervals


@pytest.mark.parametrize(
    ("run", "options", "words"),
    [
        (xr.Dataset(), {}, "magnetization"),
        (series([1, 1]).isel(time=0), {}, "over time"),
        (series([1, 1]).expand_dims(beta=[1, 2]), {}, "Select one run"),
        (series([1, -1], every=0), {}, "same time"),
        (series([1, 1]), {"threshold": 1.5}, "threshold"),
        (series([1, 1]), {"plateau": 0}, "plateau"),
    ],
)
def test_bad_input_is_named(run, options, words):
    with pytest.raises(ValueError, match=words):
        reversals(run, **options)


def test_uneven_frames_will_do_unless_a_pair_of_reversals_could_hide_between_two():
    run = series(square([100] * 12))
    thinned = run.drop_sel(time=np.arange(410, 425))
    np.testing.assert_array_equal(reversal_intervals(thinned), reversal_intervals(run))
    with pytest.raises(ValueError, match="no frame between time 449 and 650"):
        reversals(run.drop_sel(time=np.arange(450, 650)))
