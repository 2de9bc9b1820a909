"""Each path through the engine against an exact law. Each test shows that it took its path."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats
from validation.goodness import ALARM, p_of_counts, p_of_simulation
from validation.ways import algorithms

import aim_agents as aim
import fast.rule
from aim_agents import rules
from fast import probes
from fast.state import SITE_CLOCKS, SLICE, THINNING

START = ([2, 0, 1], [1, 1, 0])


@dataclass(frozen=True)
class HiddenHot(rules.Glauber):
    """A + flips at the rate `hot` on sites of just 15 particles, where no probe looks."""

    hot: float = 30.0

    def flip_rate(self, spin, m, rho):
        return self.hot if rho == 15 and spin > 0 and m > -6 else super().flip_rate(spin, m, rho)


@dataclass(frozen=True)
class HiddenCliff(rules.Glauber):
    """One state of a site of 60 particles is left downwards at once."""

    def flip_rate(self, spin, m, rho):
        state = spin, m, rho
        return math.inf if state == (1, 4, 60) else super().flip_rate(*state)


@dataclass(frozen=True)
class OnClocks(rules.Exponential):
    """An arrival rule that changes nothing, except the engine's choice of algorithm."""

    def spin_on_arrival(self, spin, m, rho):
        return spin


@dataclass(frozen=True)
class Contrarian(rules.FlipRule):
    def flip_rate(self, spin, m, rho):
        return self.omega0 * (1 + 0.5 * spin) / rho

    def spin_on_arrival(self, spin, m, rho):
        return -spin if spin * m > 0 else spin


@pytest.mark.parametrize("compiled", [False, True], ids=["callback", "compiled"])
@pytest.mark.parametrize(
    ("rule", "algorithm"),
    [
        (rules.Exponential(beta=2), THINNING),
        (rules.Unbounded(beta=3), SITE_CLOCKS),
        (rules.ZeroTemperatureLimit(omega0=2), SITE_CLOCKS),
        (Contrarian(beta=0), SITE_CLOCKS),
    ],
    ids=str,
)
def test_both_loops_are_exact_however_they_reach_the_rule(rule, algorithm, compiled, monkeypatch):
    monkeypatch.setattr(fast.rule, "WORTH_COMPILING", 0 if compiled else math.inf)
    calls, call = [], fast.rule.KernelRule._call_python
    monkeypatch.setattr(
        fast.rule.KernelRule, "_call_python", lambda *a: calls.append(1) or call(*a)
    )
    system = aim.System(3, 5 / 3, 0.5, 0.8, rule)
    assert algorithms(system, START, 2) == {algorithm}
    assert p_of_simulation(system, START, 2, 1, seed=3, replicas=60_000) > ALARM
    assert bool(calls) != compiled


def test_rule_that_does_not_compile_is_exact_in_python(monkeypatch):
    @dataclass(frozen=True)
    class Wordy(rules.FlipRule):
        def flip_rate(self, spin, m, rho):
            return float(eval("1 / rho + (spin * m < 0)"))

    monkeypatch.setattr(fast.rule, "WORTH_COMPILING", 0)
    system = aim.System(3, 5 / 3, 0.5, 0.8, Wordy(beta=0))
    with pytest.warns(UserWarning, match="runs in Python"):
        assert p_of_simulation(system, START, 2, 1, seed=4, replicas=60_000) > ALARM


@pytest.mark.parametrize("hot", [30.0, math.inf])
@pytest.mark.parametrize("every", [0.2, 0.6])
def test_hot_state_that_the_bound_missed_is_exact_from_the_moment_it_appears(hot, every):
    system, start = aim.System(2, 8, 0.15, 0.5, HiddenHot(beta=1, hot=hot)), ([11, 1], [3, 1])
    assert all(sum(state) != 15 for state in probes.states(system.particles))
    assert algorithms(system, start, 0) == {THINNING}
    assert algorithms(system, start, 0.6) == {THINNING, SITE_CLOCKS}
    assert p_of_simulation(system, start, 0.6, every, seed=5, replicas=80_000) > ALARM


def test_hot_state_that_a_flip_leads_to_is_exact():
    system, start = aim.System(1, 60, 0.5, 0.5, HiddenCliff(beta=0.5)), ([37], [23])
    assert algorithms(system, start, 0) == {THINNING}
    assert algorithms(system, start, 0.5) == {THINNING, SITE_CLOCKS}
    assert p_of_simulation(system, start, 1, 0.5, seed=6, replicas=60_000) > ALARM


def test_hot_state_in_the_start_is_exact():
    system, start = aim.System(2, 8, 0.5, 0.5, HiddenHot(beta=1)), ([12, 0], [3, 1])
    assert algorithms(system, start, 0) == {SITE_CLOCKS}
    assert p_of_simulation(system, start, 0.2, 0.1, seed=7, replicas=40_000) > ALARM


def test_sequential_refuses_a_rate_above_its_bound():
    system = aim.System(2, 8, 0.5, 0.5, HiddenHot(beta=1))
    with pytest.raises(ValueError, match="above the bound"):
        aim.simulate(system, 100, seed=8, method="sequential", initial=([11, 1], [3, 1]))
    with pytest.raises(ValueError, match="no bound"):
        aim.simulate(aim.System(rule=rules.Unbounded(beta=1)), 1, method="sequential")


@pytest.mark.parametrize("rule", [rules.Exponential, OnClocks], ids=["thinning", "clocks"])
@pytest.mark.parametrize("beta", [0.5, 1.6])
def test_crowded_site_follows_boltzmann_law(rule, beta):
    rho, until = 3000, 20  # the slowest mode decays at a rate of about 1
    system = aim.System(1, rho, 0.05, 0.5, rule(beta=beta))
    run = aim.simulate(system, until, until, seed=9, replicas=600, initial="ordered")
    plus = np.arange(rho + 1)
    logs = stats.binom.logpmf(plus, rho, 0.5) + beta * (2 * plus - rho) ** 2 / (2 * rho)
    if beta > 1:
        logs[: rho // 2] = -np.inf  # the other well is out of reach
    law, seen = special.softmax(logs), (run.m.values[:, -1, 0] + rho) // 2
    # Neighbouring values share a cell, so that a shift or a wrong width adds up.
    cells = np.minimum((10 * np.cumsum(law)).astype(int), 9)
    counts = np.bincount(cells[seen], minlength=10)
    assert p_of_counts(counts, np.bincount(cells, law)) > ALARM


@pytest.mark.parametrize(
    ("rule", "method"),
    [
        (rules.Exponential, "thinning"),
        (OnClocks, "thinning"),
        (rules.Exponential, "heap"),
        (rules.Exponential, "sequential"),
    ],
)
def test_free_spins_keep_time_across_the_pauses_of_a_long_span(rule, method):
    n = 200_000
    system = aim.System(n, 1, 3 if method == "heap" else 12, 0.5, rule(beta=0, omega0=0.5))
    assert 2 * system.D * n > 2 * SLICE
    run = aim.simulate(system, 1, 1, seed=10, method=method, initial="ordered")
    plus = (int(run.m[-1].sum()) + n) // 2
    assert stats.binomtest(plus, n, (1 + math.exp(-1)) / 2).pvalue > ALARM


@pytest.mark.parametrize("rule", [rules.Exponential, OnClocks], ids=["thinning", "clocks"])
def test_crowd_that_never_flips_spreads_by_the_skellam_law(rule):
    sites, n, time = 64, 100_000, 50
    start = np.zeros((2, sites), int)
    start[:, 0] = n // 2
    system = aim.System(sites, n / sites, 0.5, 0.3, rule(beta=0, omega0=0))
    last = aim.simulate(system, time, time, seed=11, initial=start).isel(time=-1)
    steps = np.arange(-3 * sites, 3 * sites)
    for spin in (+1, -1):
        odds = stats.skellam.pmf(steps, time * 0.5 * 1.3, time * 0.5 * 0.7)
        seen = (last.rho + spin * last.m).values // 2
        assert p_of_counts(seen, np.bincount(spin * steps % sites, odds)) > ALARM


def test_error_of_sequential_updates_falls_with_the_number_of_particles():
    def error(n):
        system = aim.System(1, n, 0, 0, rules.Exponential(beta=0))
        options = {"method": "sequential", "initial": "ordered", "record": ["magnetization"]}
        run = aim.simulate(system, 0.5, 0.5, seed=12, replicas=400_000 // n, **options)
        return abs(float(run.magnetization[:, -1].mean()) - math.exp(-1))

    five_sigma = 5 / math.sqrt(400_000)
    assert error(4) > 3 * five_sigma
    assert error(1000) < five_sigma
