import pytest

import aim_agents as aim
from aim_agents.analysis import phase

SERIES = ["magnetization", "aster_fraction"]


def simulate(beta, sites=200, density=10, until=300, **options):
    system = aim.System(sites, density, rule=aim.rules.Exponential(beta))
    return aim.simulate(system, until, seed=1, record=SERIES, **options)


@pytest.mark.parametrize(("beta", "expected"), [(0.5, "gas"), (2, "flock"), (5, "asters")])
def test_the_papers_three_phases_are_told_apart(beta, expected):
    assert phase(simulate(beta, replicas=4)) == expected


def test_the_noise_of_a_small_gas_is_no_flock():
    run = simulate(0, sites=10, density=5)
    assert abs(run.magnetization).mean() > 0.05
    assert phase(run) == "gas"


def test_chance_meetings_in_a_dilute_gas_are_no_asters():
    run = simulate(0, sites=2000, density=0.4, until=50)
    assert run.aster_fraction.mean() > 0.2
    assert phase(run) == "gas"


def test_only_the_second_half_counts_by_default():
    run = simulate(0, until=10)
    run["magnetization"] = run.magnetization.where(run.time >= 5, 1.0)
    assert (phase(run), phase(run, after=0)) == ("gas", "flock")


def test_a_missing_variable_or_value_is_named():
    run = simulate(0, until=1)
    with pytest.raises(ValueError, match="aster_fraction"):
        phase(run[["magnetization"]])
    with pytest.raises(ValueError, match="NaN"):
        phase(run.where(run.time < 0.9))


class Sticky(aim.rules.Crowded):
    """It inherits its chance of a hop."""


class Slow(aim.rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return 0.5


def test_the_source_of_a_rule_is_enough_to_warn_of_a_jam():
    run = aim.simulate(aim.System(200, 5, rule=Slow(5)), 0, seed=1)
    del run.attrs["rule_hinders_hops"]
    with pytest.warns(UserWarning, match="hop_chance"):
        aim.analysis.phase(run)


WITH_NO_SOURCE = type("Typed", (aim.rules.Crowded,), {})


@pytest.mark.parametrize(("initial", "found"), [("disordered", "gas"), ("ordered", "flock")])
@pytest.mark.parametrize("rule", [aim.rules.Crowded(5), Sticky(5), Slow(5), WITH_NO_SOURCE(5)])
def test_what_may_be_a_jam_comes_with_a_warning(rule, initial, found):
    run = aim.simulate(aim.System(200, 5, rule=rule), 0, seed=1, initial=initial)
    with pytest.warns(UserWarning, match="hop_chance"):
        assert aim.analysis.phase(run) == found
