import itertools
import math
import os
import signal
import threading
import time
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aim_agents as aim
from aim_agents import rules
from aim_agents.rare_events import flux, rounds, weighted
from scenarios.benchmarks.rare_events import frozen, lifetime, score


def order(rho, m):
    return -m.sum()


def exact_time(system, score, target, every, start):
    """By the chain exp(Q × every), one row of which is the law after that time."""
    equation = aim.validation.MasterEquation(system)
    states = [n for n in equation.states if score(n[0] + n[1], n[0] - n[1]) < target]
    inside = [any(np.array_equal(n, each) for each in states) for n in equation.states]
    chain = np.array([equation.law(every, n)[inside] for n in states])
    frames = np.linalg.solve(np.eye(len(states)) - chain, np.ones(len(states)))
    return every * equation.law(0, start)[inside] @ frames


@pytest.mark.parametrize(
    "system, options",
    [
        (aim.System(1, 10, rule=rules.Exponential(2)), {}),
        (aim.System(2, 2, rule=rules.Crowded(3, capacity=4)), {}),
        (aim.System(1, 2, rule=rules.Glauber(3), width=2, walls="sides"), {}),
        (aim.System(3, 1.5, rule=rules.Neighbourhood(2), obstacles=[0, 0, 1]), {}),
        (aim.System(1, 4, D=0, rule=rules.Exponential(2)), {"backend": "agents"}),
    ],
    ids=["warm", "hop rule", "plane", "local rule and obstacle", "agents"],
)
def test_it_agrees_with_the_chain_of_the_master_equation(system, options):
    given = system, order, system.particles
    found = aim.passage_time(*given, every=0.5, initial="ordered", seed=1, workers=1, **options)
    assert (
        abs(found.value - exact_time(*given, 0.5, "ordered")) < 4 * found.error < 0.4 * found.value
    )


def test_an_aster_has_its_exact_lifetime_however_far_apart_the_frames_are():
    found = lifetime(16, 0.25, seed=1, workers=1)
    assert abs(found.value - aim.theory.aster_lifetime(16, 8)) < 4 * found.error < 0.4 * found.value


def test_other_spins_reach_a_score_of_n_in_the_time_of_plain_runs_on_any_workers(capsys):
    def turned(rho, m, n):
        return n[1].sum()

    system, options = aim.System(2, 1, rule=rules.Potts(0.3), width=2), {"initial": "ordered"}
    found = aim.passage_time(system, turned, 2, every=1, seed=1, workers=1, **options)
    assert found == aim.passage_time(
        system, turned, 2, every=1, seed=1, workers=3, progress=True, **options
    )
    assert "100%" in capsys.readouterr().err
    there = aim.simulate(system, 100, 1, replicas=2000, record="n", seed=1, **options).n
    there = there.sel(spin=1).sum(["lane", "site"]) >= 2
    assert there.any("time").all()
    plain = aim.analysis.Estimate.of_mean(there.argmax("time"))
    assert abs(found.value - plain.value) < 4 * math.hypot(found.error, plain.error)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 5), st.floats(-200, 0)), min_size=1, max_size=12))
def test_resampling_keeps_the_weight_of_each_copy_on_average(copies):
    class Evenly:
        shifts = iter(np.arange(0.005, 1, 0.01))

        def random(self, size):
            return np.full(size, next(self.shifts))

    scores, logs = np.transpose(copies)
    ranks, rarities = weighted.by_rarity(scores, weights := np.exp(logs) / np.exp(logs).sum())
    mean, grain = np.zeros(len(scores)), np.zeros(len(scores))
    for _ in range(100):
        kept, new = weighted.resampled(rarities, weights[ranks], 4, Evenly())
        assert new.sum() == pytest.approx(1)
        np.add.at(mean, ranks[kept], new / 100)
    for k, each in enumerate(scores):  # the heaviest new weight of a copy that is as near
        grain[k] = weights[scores >= each].sum() * 2.5 / 4
    assert (abs(mean - weights) <= 0.011 * grain).all()


@pytest.mark.parametrize(
    "system, guide, target, every, message",
    [
        (frozen(8), score, 1, 0.05, "never reached.*highest score was 0"),
        (frozen(12), score, 0, 0.001, "settled"),
        # Half of all passages end with two +, which never turn.
        (aim.System(1, 2, rule=rules.ZeroTemperatureLimit()), order, 2, 0.05, "settled"),
        # It tells nothing until the last three particles.
        (frozen(18), lambda rho, m: max(-3, score(rho, m)), 0, 0.05, "score may be poor"),
    ],
    ids=["out of reach", "too early", "trapped", "poor score"],
)
def test_what_cannot_be_trusted_is_nan_and_says_why(system, guide, target, every, message):
    with pytest.warns(UserWarning, match=message):
        found = aim.passage_time(
            system, guide, target, every=every, initial="aster", seed=1, effort=0.005, workers=1
        )
    assert math.isnan(found.value) and math.isnan(found.error)


@pytest.mark.parametrize(
    "mass, mean_score, message",
    [(6, -2, "plain runs reached it"), (40, -3, "plain runs had other scores")],
)
def test_plain_runs_contradict_ensembles_that_have_missed_something(
    monkeypatch, mass, mean_score, message
):
    exact = aim.analysis.Estimate(0, 0)
    wrong = flux.Flux(exact + 1e-12, exact, exact, exact + math.asinh(mean_score))
    monkeypatch.setattr(rounds, "run", lambda *_: (wrong, 32, 1e7))
    with pytest.warns(UserWarning, match=message):
        assert math.isnan(lifetime(mass, 0.05, seed=1).value)


@dataclass(frozen=True)
class Ageing(rules.Neighbourhood):
    def change_rate(self, spin, to, site):
        return 1 / (1 + site.time) if self.beta else 1.0


@pytest.mark.parametrize("backend", ["fast", "agents"])
def test_a_rule_that_reads_the_time_is_an_error(backend):
    options = {"every": 0.5, "initial": "ordered", "backend": backend, "seed": 1}
    with pytest.raises(ValueError, match=r"site\.time has no meaning in passage_time"):
        aim.passage_time(aim.System(1, 1, rule=Ageing(1)), order, 1, **options)
    found = aim.passage_time(aim.System(1, 1, D=0, rule=Ageing(0)), order, 1, **options)
    assert abs(found.value - 1 / (1 - math.exp(-1))) < 4 * found.error


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"target": -4}, "start is already at the target"),
        ({"score": lambda rho, m: 1 / (int(rho[3]) - 3) - 9}, "score raised ZeroDivisionError"),
        ({"score": lambda rho, m: -1 if rho[3] == 4 else math.nan}, "score gave NaN"),
        ({"score": lambda rho, m: m}, "one real number"),
        ({"score": lambda rho, m: None}, "one real number, got None"),
        ({"score": lambda m, rho: -1}, "in that order"),
        ({"score": "m"}, "must be a function"),
        ({"every": 0}, "every must be above 0"),
        ({"target": math.nan}, "target must be finite"),
        ({"effort": -1}, "effort must be above 0"),
    ],
)
def test_bad_input_is_named(changes, message):
    options = {"score": score, "target": 0, "every": 0.1, "initial": "aster"} | changes
    with pytest.raises((ValueError, TypeError), match=message):
        aim.passage_time(frozen(8), **options)


def test_ctrl_c_stops_it_and_its_threads():
    calls, before = itertools.count(), threading.active_count()

    def interrupting(rho, m):
        if next(calls) == 1000:
            os.kill(os.getpid(), signal.SIGINT)
        return score(rho, m)

    with pytest.raises(KeyboardInterrupt):
        aim.passage_time(frozen(100), interrupting, 0, every=0.01, initial="aster", effort=1000)
    while threading.active_count() > before:
        time.sleep(0.01)
    assert next(calls) < 100_000
