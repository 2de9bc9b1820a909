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
