import pytest

import aim_agents as aim
from aim_agents import rules
from aim_agents.running.fast_setup import for_kernels
from fast import bounds, state


class StrongField(rules.FlipRule):
    def flip_rate(self, spin, m, rho):
        return aim.rules.exp(-self.beta * spin)


def choose(rule, method="thinning"):
    return bounds.choose(method, for_kernels(rule, 10_000), hops=1)


def test_thinning_bounds_the_mean_rate_and_sequential_the_largest():
    assert choose(rules.Exponential(2)) == (state.THINNING, pytest.approx(1.01))
    assert choose(rules.Exponential(2), "sequential")[1] == pytest.approx(7.389, rel=0.011)


@pytest.mark.parametrize(
    "rule",
    [rules.Exponential(8), rules.Unbounded(0.1), StrongField(18), rules.Glauber(20, omega0=1e6)],
)
def test_site_clocks_take_over_where_nearly_all_attempts_could_fail(rule):
    assert choose(rule)[0] == state.SITE_CLOCKS
