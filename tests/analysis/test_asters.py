import math
import warnings

import numpy as np
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents import analysis
from aim_agents.analysis import runs


def frames(*asters, sites=40):
    """A run whose frames hold these {left site: mass}, half of a mass on each site."""
    m = np.zeros((len(asters), sites), int)
    for row, masses in zip(m, asters, strict=True):
        for site, mass in masses.items():
            row[site], row[(site + 1) % sites] = mass // 2, -mass // 2
    return of_fields(abs(m), m)


def of_fields(rho, m):
    dims = ("replica", "time", "site")[-rho.ndim :]
    coords = {dim: np.arange(size) for dim, size in zip(dims, rho.shape, strict=True)}
    return xr.Dataset({"rho": (dims, rho), "m": (dims, m)}, coords)


def noisy_tails(mu, seed, replicas=1, times=200):
    """Poisson counts round an aster on the seam, in a thin gas."""
    x = (np.arange(40) + 20) % 40 - 19.5
    rng, shape = np.random.default_rng(seed), (replicas, times, 40)
    tails = rng.poisson(2000 * np.exp(-mu * abs(x)), shape)
    plus, minus = rng.poisson(0.05, (2, *shape))
    return of_fields(tails + plus + minus, -np.sign(x).astype(int) * tails + plus - minus)


def test_asters_are_found_with_their_masses_also_on_the_seam():
    run = frames({5: 20, 39: 30}, {}, {12: 50})
    assert analysis.find_asters(run).values.tolist() == [
        [0, 0, 5, 20],
        [0, 0, 39, 30],
        [0, 2, 12, 50],
    ]
    assert analysis.aster_count(run).values.tolist() == [2, 0, 1]
    assert analysis.aster_count(run.isel(time=0)) == 2


def test_sites_back_to_back_or_at_the_threshold_are_no_aster():
    run = frames({5: 20, 7: 20, 20: 2})
    assert analysis.find_asters(run).site.tolist() == [5, 7]
    assert analysis.aster_count(run, threshold=0) == 3
    assert analysis.aster_count(run, threshold=10) == 0


@pytest.mark.parametrize(
    ("sites", "near"), [([39], [6]), ([0, 7], [6, 6]), ([3, 5, 39], [3, 4, 5])]
)
def test_a_long_reach_shares_out_every_particle_once(sites, near):
    run = frames(dict.fromkeys(sites, 100))
    run["rho"] += 1
    assert analysis.find_asters(run, reach=10**30).mass.sum() == run.rho.sum()
    assert (analysis.find_asters(run, reach=3).mass - 100).tolist() == near


def test_masses_add_up_to_the_engines_aster_fraction_also_from_a_store(tmp_path, monkeypatch):
    system = aim.System(60, 10, epsilon=1, rule=aim.rules.InstantAlignment())
    start = aim.initial.asters(60, [42, 158, 400])
    run = aim.simulate(system, 20, 1, replicas=2, initial=start, seed=1, store=tmp_path / "run")
    monkeypatch.setattr(runs, "_BLOCK_VALUES", 200)
    masses = analysis.find_asters(run).groupby(["replica", "time"]).mass.sum().to_xarray()
    assert analysis.aster_count(run).min() < analysis.aster_count(run).max()
    np.testing.assert_allclose(masses / 600, run.aster_fraction)
    assert analysis.track_asters(run, threshold=0).groupby("aster").size().tolist() == [21] * 6


def test_an_aster_keeps_its_number_over_the_seam_and_through_a_gap():
    run = frames({38: 20, 10: 20}, {39: 20}, {1: 20, 10: 20}, {1: 20}, {}, {}, {1: 20})
    assert analysis.track_asters(run).aster.tolist() == [0, 1, 1, 1, 0, 1, 2]
    assert analysis.track_asters(run, gap=0, drift=1).aster.tolist() == [0, 1, 1, 2, 3, 2, 4]


def test_the_nearer_of_two_claimants_continues_an_aster():
    assert analysis.track_asters(frames({10: 20}, {8: 20, 11: 20})).aster.tolist() == [0, 1, 0]


def test_a_run_without_asters_gives_empty_tables_and_no_shape():
    run = frames({}, {})
    assert analysis.find_asters(run).empty and analysis.track_asters(run).empty
    for measure in (analysis.aster_profile, analysis.aster_decay):
        with pytest.raises(ValueError, match="no aster"):
            measure(run)


def test_profile_is_centred_on_the_core_and_leaves_out_neighbours():
    profile = analysis.aster_profile(frames({39: 20, 3: 40}), reach=5)
    assert profile.offset.values.tolist() == [k + 0.5 for k in range(-5, 5)]
    assert profile.m.values.tolist() == [0, 0, 0, 0, 15, -15, 0, 0, 0, 0]


def test_profile_and_its_errors_are_those_of_planted_counts():
    profile = analysis.aster_profile(noisy_tails(0.8, 1, 4, 1000), after=0, reach=6)
    truth = 2000 * np.exp(-0.8 * abs(profile.offset)) + 0.1
    assert (abs(profile.rho - truth) < 5 * profile.rho_error).all()
    np.testing.assert_allclose(profile.rho_error, np.sqrt(truth / 4000), rtol=0.3)


def test_decay_finds_a_planted_exponent_with_an_honest_error():
    found = [analysis.aster_decay(noisy_tails(0.8, seed, 2), after=0) for seed in range(50)]
    scores = np.array([(mu - 0.8) / error for mu, error in found])
    assert abs(scores.mean()) < 1 and 0.5 < scores.std() < 1.5


def test_decay_of_simulated_asters_is_that_of_a_fully_polarized_tail():
    system = aim.System(100, 100, epsilon=0.5, rule=aim.rules.Exponential(6))
    run = aim.simulate(system, 400, 2, seed=1, initial="asters")
    assert analysis.aster_decay(run).value == pytest.approx(math.log(3), rel=0.03)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda run: analysis.find_asters(run[["rho"]]), "record"),
        (lambda run: analysis.find_asters(run, threshold=-1), "threshold"),
        (lambda run: analysis.track_asters(run, gap=-1), "gap"),
        (lambda run: analysis.aster_count(run.isel(site=0)), "whole frames"),
        (lambda run: analysis.aster_count(run.isel(time=[])), "whole frames"),
        (lambda run: analysis.aster_profile(run, after=9), "after"),
        (lambda run: analysis.aster_decay(run, reach=2), "reach"),
        (lambda run: analysis.aster_decay(run), "no tails"),
    ],
)
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(ValueError, match=words):
        call(frames({5: 20}))


def test_a_tail_whose_slope_is_still_changing_gets_a_warning():
    system = aim.System(60, 200, epsilon=0.5, rule=aim.rules.Glauber(6))
    with pytest.warns(UserWarning, match="not exponential from its start"):
        analysis.aster_decay(aim.simulate(system, 600, 2, initial="aster", replicas=2, seed=1))


@pytest.mark.parametrize("rule", [aim.rules.Glauber, aim.rules.Metropolis])
def test_a_slowly_aligning_tail_follows_mean_field_and_steepens_towards_its_limit(rule):
    system, start = aim.System(40, 150, epsilon=0.5, rule=rule(4)), aim.initial.asters(40, [6000])
    run = aim.simulate(system, 300, 2, initial=start, replicas=2, seed=1)
    mean_field = aim.theory.lattice_mean_field(system, 300, initial=start).isel(time=[-1])
    with warnings.catch_warnings(action="ignore"):  # mean field has no error
        profiles = [analysis.aster_profile(each, reach=5) for each in (run, mean_field)]
    found, expected = (-np.diff(np.log(each.rho.values[6:])) for each in profiles)
    assert found == pytest.approx(expected, abs=0.03)
    assert (np.diff([*expected, aim.theory.aster_tail(system).mu]) > 0.03).all()
