"""Every built-in rule, on every back end and exact method, against the law of the whole state."""

import functools
from dataclasses import dataclass

import pytest
from validation.goodness import ALARM, p_of_run

import aim_agents as aim
from aim_agents import rules

RULES = [
    rules.Exponential(beta=1.5, omega0=0.8),
    rules.Exponential(beta=6),
    rules.Unbounded(beta=1.2),
    rules.Glauber(beta=2, omega0=1.5),
    rules.Metropolis(beta=2, omega0=0.7),
    rules.InstantAlignment(),
    rules.ZeroTemperatureLimit(omega0=1.3),
    rules.Crowded(beta=1, capacity=2.5),
]
START = ([2, 0, 0], [1, 1, 0])


@functools.cache
def equation(rule, sites=3):
    return aim.validation.MasterEquation(aim.System(sites, 4 / sites, 0.6, 0.6, rule))


def p_value(rule, *, truth=None, sites=3, initial=START, **options):
    system = equation(rule, sites).system
    run = aim.simulate(system, 1.6, 0.8, seed=1, initial=initial, record=["rho", "m"], **options)
    return p_of_run(run, equation(truth or rule, sites), initial)


def test_all_built_in_rules_are_covered():
    built_in = {
        each.__name__ for each in map(vars(rules).get, rules.__all__) if hasattr(each, "flip_rate")
    }
    built_in -= {"FlipRule"}  # tests/local has the local ones
    assert {type(rule).__name__ for rule in RULES} == built_in


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("method", ["thinning", "heap"])
def test_engine_follows_the_exact_law(rule, method):
    assert p_value(rule, method=method, replicas=60_000) > ALARM


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_agents_follow_the_exact_law(rule):
    assert p_value(rule, backend="agents", replicas=800) > ALARM


@pytest.mark.parametrize("rule", [RULES[0], RULES[5]], ids=str)
@pytest.mark.parametrize("method", ["thinning", "heap"])
@pytest.mark.parametrize(
    ("sites", "initial"), [(1, "disordered"), (2, "ordered"), (2, "disordered")]
)
def test_shortest_rings_and_random_starts_follow_the_exact_law(rule, method, sites, initial):
    assert p_value(rule, sites=sites, initial=initial, method=method, replicas=20_000) > ALARM


def test_fixed_number_of_attempts_is_caught():
    assert p_value(RULES[0], method="sequential", replicas=60_000) < ALARM


def test_engine_with_flips_five_percent_too_fast_is_caught():
    faulty = rules.Exponential(beta=1.5, omega0=0.8 * 1.05)
    assert p_value(faulty, truth=RULES[0], replicas=300_000) < ALARM


def test_ignored_arrival_rule_is_caught():
    @dataclass(frozen=True)
    class Ignoring(rules.InstantAlignment):
        spin_on_arrival = rules.FlipRule.spin_on_arrival

    assert p_value(Ignoring(), truth=rules.InstantAlignment(), replicas=60_000) < ALARM
