import math

import pytest

import aim_agents as aim
from aim_agents.analysis import escape_rate


class Steady(aim.rules.FlipRule):
    def flip_rate(self, spin, m, rho):
        assert rho + spin * m > 0
        return [0.25][0 * rho]


def test_a_pair_on_one_site_has_the_escape_rate_of_its_boltzmann_law():
    system = aim.System(1, 2, D=0.5, rule=aim.rules.Exponential(beta=1, omega0=3))
    rate = escape_rate(aim.simulate(system, 5000, 0.5, seed=1), after=10)
    assert rate.value == pytest.approx(1 + 3 * 2 / (1 + math.e), abs=4 * rate.error)
    assert rate.error < 0.03


def test_the_gas_has_the_rate_that_counting_events_gives():
    run = aim.simulate(aim.System(1000, 10, rule=aim.rules.Exponential(1)), 100, seed=1)
    assert escape_rate(run).value == pytest.approx(1.87, abs=0.015)


def test_a_users_rule_must_be_handed_in_and_is_asked_about_whole_counts():
    run = aim.simulate(aim.System(5, 2, D=2, rule=Steady(0)), 1, seed=1)
    assert escape_rate(run, rule=Steady(0)) == (4.25, 0)
    with pytest.raises(ValueError, match="rule=Steady"):
        escape_rate(run)
    with pytest.raises(ValueError, match="the run's own"):
        escape_rate(run, rule=aim.rules.Glauber(1))
