"""Runs that start from runs."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.tables import tidy

RING, PLANE = aim.System(6, 2), aim.System(4, 2, width=3, walls="sides")


def assert_starts_at(run, frame):
    for name in ("rho", "m"):
        np.testing.assert_array_equal(run[name].isel(time=0), frame[name])


@pytest.mark.parametrize("backend", ["fast", "agents"])
@pytest.mark.parametrize("system", [RING, PLANE], ids=["ring", "plane"])
def test_each_replica_goes_on_from_its_own_state(tmp_path, backend, system):
    store, file = tmp_path / "warm", tmp_path / "warm.csv"
    warm = aim.simulate(system, 2, 1, replicas=3, seed=1, store=store)
    with file.open("w") as stream:
        tidy.write(warm, stream)
    options = {"every": 1, "seed": 2, "backend": backend}
    cold = aim.simulate(system, 2, initial=warm, **options)
    assert_starts_at(cold, warm.isel(time=-1))
    assert (cold.initial, cold.initial_time, cold.initial_seed) == ("run", 2, 1)
    assert json.loads(cold.initial_system)["sites"] == system.sites
    backwards = warm.isel(time=[2, 0], site=slice(None, None, -1)).transpose()
    for start in (warm.isel(time=-1), backwards, store, str(file)):
        again = aim.simulate(system, 2, initial=start, **options)
        xr.testing.assert_equal(again, cold)
    assert (again.initial_path, again.initial_time) == (str(file), 2)
    xr.testing.assert_equal(next(aim.stream(system, 2, initial=store, **options)), cold)
    aim.simulate(system, 1, initial=store, store=store, overwrite=True, **options)
    (store / "restart/checkpoint.npz").unlink()  # so that it needs its starting states again
    xr.testing.assert_equal(aim.resume(store, 2), cold)


def test_one_state_serves_any_number_of_replicas():
    frame = aim.simulate(RING, 2, 1, replicas=3, seed=1).isel(time=1, replica=2)
    assert "replica" not in aim.simulate(RING, 1, initial=frame).dims
    run = aim.simulate(RING, 1, initial=frame, replicas=2)
    assert (run.initial_time, run.initial_replica) == (1, 2)
    assert_starts_at(run, frame.drop_vars("replica").expand_dims(replica=2))


def test_a_seed_that_is_used_again_does_not_repeat_its_hops(tmp_path):
    lone = aim.System(1, 1, D=5, epsilon=0)
    options = {"every": 1, "seed": 1, "record": ["rho", "m", "displacement"]}
    legs = [aim.simulate(lone, 1, replicas=400, **options)]
    for _ in range(2):
        legs += [aim.simulate(lone, 1, initial=legs[-1], **options)]
    correlations = np.corrcoef([leg["displacement"][:, -1] for leg in legs])
    assert abs(correlations - np.eye(3)).max() < 5 / 400**0.5
    aim.simulate(lone, 0, initial=legs[1], store=tmp_path, **options)
    xr.testing.assert_equal(aim.resume(tmp_path, 1), legs[2])


def test_a_start_that_does_not_fit_is_named(tmp_path):
    run = aim.simulate(RING, 1, 1, replicas=3, seed=1)
    for system, start, options, message in (
        (aim.System(4, 3), run, {}, "sites = 6.*ring of 4"),
        (replace(RING, width=2), run, {}, "width = 1.*plane"),
        (aim.System(6, 3), run, {}, "density=2"),
        (RING, run, {"replicas": 2}, "3 replicas, but replicas = 2"),
        (RING, run[["rho"]], {}, "both rho and m"),
        (RING, run["rho"], {}, "both rho and m"),
        (RING, run.mean("replica"), {}, "not counts"),
        (RING, run.where(run["rho"] > 1), {}, "nan"),
        (RING, run.isel(time=[]), {}, "no complete frame"),
        (RING, xr.concat([run, run], "beta"), {}, "beta"),
        (RING, aim.sweep(RING, {"beta": [1]}, 1), {}, "is a sweep"),
        (RING, str(tmp_path / "typo.zarr"), {}, "no file.*typo"),
        (RING, tmp_path, {}, "not a store"),
    ):
        with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
            aim.simulate(system, 1, initial=start, **options)


STARTS = {
    "model": lambda system, run: aim.ActiveIsingModel(
        sites=system.sites, density=2, width=system.width, initial=run
    ).counts(),
    "counts": aim.initial.counts,
}


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
@pytest.mark.parametrize("system", [RING, PLANE], ids=["ring", "plane"])
def test_what_takes_one_state_takes_a_run_of_one_replica(start, system):
    run = aim.simulate(system, 3, 1, replicas=2, seed=1)
    for one, time in ((run.isel(replica=1), 3), (run.isel(replica=[1], time=2).transpose(), 2)):
        plus, minus = start(system, one)
        np.testing.assert_array_equal(plus + minus, run["rho"][1, time])
        np.testing.assert_array_equal(plus - minus, run["m"][1, time])
    with pytest.raises(ValueError, match=r"2 replicas.*isel\(replica=0\)"):
        start(system, run)
    with pytest.raises(ValueError, match=r"aim.load\(path\)"):
        start(system, "run.zarr")


def test_mean_field_goes_on_from_a_run_and_from_its_own():
    run = aim.simulate(RING, 3, seed=1)
    for _ in range(2):
        last, run = run.isel(time=-1), aim.theory.lattice_mean_field(RING, 1, 1, initial=run)
        np.testing.assert_allclose(run[["rho", "m"]].to_array()[:, 0], [last["rho"], last["m"]])


def test_a_start_from_joined_legs_is_the_last_ones_end_or_is_refused():
    system = aim.System(6, 2)
    first = aim.simulate(system, 4, 1, seed=1)
    for until in (4, 6):
        second = aim.simulate(system, until, 1, initial=first, seed=2)
        start = aim.simulate(system, 0, initial=xr.concat([first, second], "time"))
        assert (start["m"][0] == second["m"][-1]).all()
    with pytest.raises(ValueError, match="clocks each start at 0"):
        aim.simulate(system, 0, initial=xr.concat([second, first], "time"))


def test_labelled_counts_go_by_their_labels():
    plus, minus = np.arange(9).reshape(3, 3), np.eye(3, dtype=int)[[1, 2, 0]]
    labels = {"spin": [1, -1], "lane": range(3), "site": range(3)}
    both = xr.DataArray([plus, minus], labels).isel(spin=[1, 0], site=[2, 0, 1]).T
    pair = both.sel(spin=1, drop=True), both.sel(spin=-1, drop=True)
    plane = aim.System(3, 39 / 9, width=3)
    for initial in both, pair, [k.to_pandas() for k in pair], [k.to_series() for k in pair]:
        assert (aim.simulate(plane, 0, initial=initial)["m"][0] == plus - minus).all()
    lane = [each.sel(lane=0).to_series() for each in pair]
    for run in aim.simulate, aim.theory.lattice_mean_field:
        assert run(aim.System(3, 4 / 3), 0, initial=lane)["m"][0].values.tolist() == [0, 0, 2]
    with pytest.raises(ValueError, match="each site from 0 to 2 once"):
        aim.simulate(plane, 0, initial=both.assign_coords(site=[0, 0, 1]))
