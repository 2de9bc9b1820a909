"""Answers that come from a run's coordinates, where its positions or attributes would mislead."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents import analysis


def simulate(beta=5, sites=30, density=10, seed=1, **options):
    system = aim.System(sites, density, rule=aim.rules.Exponential(beta))
    return aim.simulate(system, 40, 2, seed=seed, **options)


@pytest.mark.parametrize("first", range(0, 30, 3))
def test_a_stretch_has_the_asters_that_lie_wholly_in_it(first):
    run, sites = simulate().roll(site=first), (first * 7 + np.arange(25)) % 30
    rho, m = run.rho.values, run.m.values
    right = {
        (2.0 * k, left, rho[k, left] + rho[k, left - 29])
        for k in range(21)
        for left in sites[:-1]
        if min(rho[k, left], rho[k, left - 29]) > 5 and m[k, left] > 0 > m[k, left - 29]
    }
    for measure in (analysis.find_asters, analysis.track_asters):
        table = measure(run.sel(site=sites), threshold=5)
        assert right and set(zip(table.time, table.site, table.mass, strict=True)) == right


def test_the_ends_of_a_stretch_are_not_neighbours():
    m = np.zeros((2, 20), int)
    m[0, [4, 5, 11]], m[1, [10, 11]] = [-9, 0, 9], [9, -9]
    run = xr.Dataset({"rho": (("time", "site"), abs(m)), "m": (("time", "site"), m)})
    part = run.assign_coords(site=range(20)).sel(site=slice(4, 11))
    assert analysis.aster_count(part, threshold=1).values.tolist() == [0, 1]


def test_results_keep_the_users_labels():
    runs = {"b": simulate(seed=1), "a": simulate(seed=2)}
    both = xr.concat(runs.values(), pd.Index(list(runs), name="trial"))
    both = both.assign_coords(site=both.site - 15)
    table, counts = analysis.find_asters(both), analysis.aster_count(both)
    for label, run in runs.items():
        alone = analysis.find_asters(run)
        assert table[table.trial == label].site.tolist() == (alone.site - 15).tolist()
        assert counts.sel(trial=label).sum() == len(alone) > 0


@pytest.mark.parametrize("options", [{}, {"replicas": 1}], ids=["no labels", "equal labels"])
def test_an_aster_is_not_tracked_into_the_next_replica(options):
    run = simulate(**options)
    alone, both = map(analysis.track_asters, (run, xr.concat([run, run], "replica")))
    assert both.aster.nunique() == 2 * alone.aster.nunique()
    assert both.replica.nunique() == (1 if options else 2)


@pytest.mark.parametrize(("name", "labels"), [("beta", [1, 2]), ("T", [1, 0.5])])
def test_a_run_that_is_selected_from_a_join_has_its_own_parameters(name, labels):
    runs = [simulate(beta=1), simulate(beta=2)]
    both = xr.concat(runs, pd.Index(labels, name=name))
    assert analysis.escape_rate(both.isel({name: 1})) == analysis.escape_rate(runs[1])
    assert "β = 2," in aim.plot.overview(both.isel({name: 1})).get_suptitle()


def test_replicas_whose_coordinates_differ_in_a_parameter_are_not_pooled():
    both = xr.concat([simulate(b).assign_coords(beta=b) for b in (1, 2)], "replica")
    with pytest.raises(ValueError, match="along 'replica' differ in beta"):
        analysis.binder_cumulant(both)


def test_the_noise_of_a_gas_is_that_of_its_own_particles():
    dense, thin = simulate(0, 10, 1000), simulate(0, 10, 5)
    assert abs(thin.magnetization[10:]).mean() > 0.05
    assert analysis.phase(xr.concat([dense, thin], "replica").isel(replica=1)) == "gas"
    assert analysis.phase(thin.drop_attrs()) == "gas"
    with pytest.warns(UserWarning, match="'particles'"):
        analysis.phase(thin.drop_dims("site").drop_attrs())


def test_a_cut_that_the_attributes_do_not_show_is_refused():
    short, long = simulate(1, sites=20), simulate(1)
    bare = long.rho.to_dataset()
    assert analysis.flock_count(bare, smoothing=3).equals(analysis.flock_count(long, smoothing=3))
    for run in (bare.isel(site=slice(20)), xr.concat([short, long], "replica", join="inner")):
        with pytest.raises(ValueError, match="every site"):
            analysis.flock_count(run, smoothing=3)


def test_time_average_counts_every_frame_and_never_takes_sites_for_replicas():
    run = simulate(1)
    early = run.magnetization.assign_coords(time=run.time - 30)
    assert analysis.time_average(early).value == pytest.approx(run.magnetization.values.mean())
    with pytest.raises(ValueError, match="'place'"):
        analysis.time_average(run.rho.rename(site="place"))
    with pytest.raises(ValueError, match="'spectrum_index'"):
        analysis.time_average(run.rho.rename(site="spectrum_index").rename("spectrum"))
    with pytest.raises(ValueError, match="coordinate 'time'"):
        analysis.time_average(run.magnetization.drop_vars("time"), after=10)


def test_a_transient_need_not_be_evenly_spaced():
    run = simulate(1)
    uneven = run.drop_sel(time=[2, 6])
    assert analysis.binder_cumulant(uneven) == analysis.binder_cumulant(run)


@pytest.mark.parametrize("stored", [False, True])
def test_lanes_and_walls_are_known_where_the_runs_attributes_are_lost(stored, tmp_path):
    system = aim.System(30, 2, width=3, walls="ends")
    run = aim.simulate(system, 2, 1, seed=1, store=tmp_path / "run.zarr" if stored else None)
    with pytest.raises(ValueError, match="had 3 lanes"):
        analysis.flock_count(run.mean("lane", keep_attrs=False), smoothing=3)
    with pytest.raises(ValueError, match="walls='ends'"):
        analysis.correlation(run.rho.to_dataset())


@pytest.mark.parametrize("frames", [4, 12, 60])
def test_log_spaced_frames_are_refused_however_few_lie_in_the_later_half(frames):
    run = aim.simulate(aim.System(10, 2), times=np.geomspace(0.1, 100, frames), seed=1)
    with pytest.raises(ValueError, match="evenly spaced"):
        analysis.correlation(run)
    last = analysis.correlation(run.isel(time=-1))
    assert last.correlation[0] == pytest.approx(run.rho[-1].var())
