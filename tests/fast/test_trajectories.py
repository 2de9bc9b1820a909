"""The run of a seed changes only on purpose. Then raise fast.state.LAYOUT, and renew these."""

import zlib

import numpy as np
import pytest

import aim_agents as aim

CROWDED = aim.rules.Crowded(2, capacity=14)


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


@pytest.mark.parametrize(
    ("options", "until", "checksum"),
    [
        pytest.param({"width": 5}, 20, 3097366293, id="plane"),
        pytest.param({"width": 5, "rule": aim.rules.Exponential(6)}, 20, 1827075919, id="cold"),
        pytest.param({"width": 5, "walls": "all"}, 20, 1778157112, id="walls"),
        pytest.param({"sites": 300, "width": 200}, 1, 1724212276, id="large plane"),
        pytest.param({"sites": 50, "rule": CROWDED}, 20, 1464374377, id="hop rule"),
        pytest.param({"width": 5, "rule": CROWDED}, 20, 2196352307, id="hop rule on a plane"),
    ],
)
def test_so_it_does_on_a_plane_and_with_a_hop_rule(options, until, checksum):
    system = aim.System(**{"sites": 20, "density": 10} | options)
    run = aim.simulate(system, until, until / 2, seed=1, initial="even")
    assert zlib.crc32(np.array([run.rho, run.m], "<i4").tobytes()) == checksum
