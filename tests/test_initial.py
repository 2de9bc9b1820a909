import tracemalloc

import numpy as np
import pytest
from scipy import stats

import aim_agents as aim
from aim_agents import initial


@pytest.mark.parametrize("name", initial.NAMES)
@pytest.mark.parametrize(("sites", "density"), [(1, 7), (2, 0), (45, 2.3), (70_000, 1)])
def test_every_state_holds_the_systems_particles(name, sites, density):
    system = aim.System(sites, density)
    counts = initial.counts(system, name, seed=1)
    assert counts.shape == (2, sites)
    assert counts.min() >= 0
    assert counts.sum() == system.particles


def test_disordered_is_uniform_over_sites_and_spins():
    counts = initial.counts(aim.System(200_000, 5), seed=1)
    assert stats.chisquare(counts.reshape(200, -1).sum(axis=1)).pvalue > 1e-5
    assert counts.var() == pytest.approx(2.5, abs=0.03)  # Poisson; the error is 0.006


def test_ordered_aligned_and_flock_are_what_they_say():
    system = aim.System(1000, 10)
    assert initial.counts(system, "ordered", 1)[1].sum() == 0
    plus, minus = initial.counts(system, "aligned", 1)
    assert not (plus * minus).any()
    assert 400 < np.count_nonzero(plus) < 600
    assert initial.counts(system, "flock", 1)[0, 440:560].sum() == 10_000


def test_asters_face_each_other():
    assert initial.asters(8, [4, 7]).tolist() == [
        [0, 2, 0, 0, 0, 4, 0, 0],
        [0, 0, 2, 0, 0, 0, 3, 0],
    ]


@pytest.mark.parametrize("name", initial.NAMES)
@pytest.mark.parametrize("walls", ["none", "all"])
@pytest.mark.parametrize(("sites", "width"), [(1, 2), (2, 3), (45, 7), (300, 250)])
def test_every_state_fills_a_plane(name, sites, width, walls):
    system = aim.System(sites, 2.3, width=width, walls=walls)
    states = initial.draw(system, name, np.random.default_rng(1), 2)
    assert states.shape == (2, 2, width, sites)
    assert states.min() >= 0
    assert states.sum(axis=(1, 2, 3)).tolist() == [system.particles] * 2


@pytest.mark.parametrize("name", initial.NAMES)
def test_no_state_makes_a_copy_of_a_large_plane(name):
    tracemalloc.start()
    counts = initial.counts(aim.System(2000, 0.1, width=500), name, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.35 * counts.nbytes  # a copy of one spin would make it 1.5


@pytest.mark.parametrize("density", [0.1, 0.5, 2.37])
@pytest.mark.parametrize("width", [1, 40])
def test_even_is_even_over_sites_stretches_lanes_and_columns(width, density):
    counts = initial.counts(aim.System(200, density, width=width), "even", seed=1)
    rho = counts.sum(axis=0).reshape(width, 200)
    assert np.ptp(rho) == 1
    assert np.ptp(rho.reshape(width, 8, 25).sum(axis=2)) <= 2
    assert np.ptp(rho.sum(axis=1)) <= 1
    assert np.ptp(rho.sum(axis=0)) <= 4
    assert stats.binomtest(counts[0].sum(), counts.sum()).pvalue > 1e-5


@pytest.mark.parametrize("width", [1, 30])
def test_a_band_is_an_ordered_liquid_across_a_disordered_gas(width):
    counts = initial.counts(aim.System(300, 700 / width, width=width), "band", seed=1)
    plus, minus = counts.reshape(2, width, 3, 100).sum(axis=(1, 3)) / 30_000
    assert plus == pytest.approx([0.5, 5, 0.5], abs=0.03)
    assert minus == pytest.approx([0.5, 0, 0.5], abs=0.03)


@pytest.mark.parametrize(("width", "lanes", "sites"), [(1, 1, 21), (12, 7, 7), (100, 21, 21)])
def test_a_droplet_is_a_dense_disc_against_the_liquid(width, lanes, sites):
    counts = initial.counts(aim.System(200, 100, width=width), "droplet", seed=1)
    plus, minus = counts.reshape(2, width, 200)
    assert np.array_equal(plus > 0, minus == 0)
    assert (minus.any(axis=1).sum(), minus.any(axis=0).sum()) == (lanes, sites)
    assert minus[minus > 0].mean() / plus[plus > 0].mean() == pytest.approx(5, rel=0.06)


def test_each_lane_gets_its_share_of_asters():
    counts = initial.counts(aim.System(40, 1.01, width=5, walls="ends"), "asters")
    assert counts[0, :, [9, 29]].min() == counts[1, :, [10, 30]].min() == 10
    assert counts.sum(axis=(0, 2)).tolist() == [41, 41, 40, 40, 40]
