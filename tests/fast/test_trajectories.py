"""The run of a seed changes only on purpose. Then raise fast.state.LAYOUT, and renew these."""

import zlib

import numpy as np
import pytest

import aim_agents as aim


@pytest.mark.parametrize(
    ("sites", "beta", "until", "checksum"),
    [
        pytest.param(1, 2, 50, 762344535, id="one site"),
        pytest.param(50, 2, 50, 2721258184, id="thinning"),
        pytest.param(50, 6, 50, 917598896, id="site clocks"),
        pytest.param(6000, 2, 4, 2824028808, id="thinning, looking ahead"),
        pytest.param(60000, 2, 1, 3892123531, id="thinning, a ring of several slices"),
        pytest.param(6000, 6, 4, 2270974508, id="site clocks, looking ahead"),
    ],
)
def test_a_seed_gives_the_run_that_it_always_gave(sites, beta, until, checksum):
    system = aim.System(sites, 10, rule=aim.rules.Exponential(beta))
    run = aim.simulate(system, until, until / 2, seed=1, initial=np.full((2, sites), 5))
    assert zlib.crc32(np.array([run.rho, run.m], "<i4").tobytes()) == checksum
