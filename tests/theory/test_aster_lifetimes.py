import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import aim_agents as aim
from aim_agents import rules, theory


def papers_formula(M):
    """The paper's closed form for T₁ … T_M, in exact arithmetic."""
    pi = [Fraction(1, math.comb(M - 1, i)) for i in range(M)]
    sigma = itertools.accumulate((1 / ((M - k) * pi[k]) for k in range(1, M)), initial=0)
    first = list(itertools.accumulate(pi))
    second = list(itertools.accumulate(p * s for p, s in zip(pi, sigma, strict=True)))
    return lambda n: first[n - 1] / first[-1] * second[-1] - second[n - 1]


@pytest.mark.parametrize("M", [2, 3, 4, 7, 14, 40, 41, 333, 1000])
def test_lifetime_is_the_papers_formula_to_twelve_digits(M):
    exact = papers_formula(M)
    for n in {1, 2, M // 3 + 1, M // 2, M - 1, M}:
        assert theory.aster_lifetime(M, n, 2.5) == pytest.approx(exact(n) / 2.5, rel=1e-12)


@pytest.mark.parametrize(
    ("M", "middle", "edge"),
    [(4, 0.802198, 0.552198), (10, 8.018578, 0.685245), (20, 1634.2245, 64.0475)],
)
def test_lifetime_with_ties_has_the_reference_values(M, middle, edge):
    assert theory.aster_lifetime(M, M // 2, omega0=1) == pytest.approx(middle, rel=2e-6)
    assert theory.aster_lifetime(M, 1, omega0=1) == pytest.approx(edge, rel=2e-6)


@pytest.mark.parametrize("omega0", [None, 0, 0.3, 50])
@pytest.mark.parametrize("M", [2, 3, 8, 11])
def test_solving_the_state_graph_gives_the_lifetimes(M, omega0):
    graph = theory.aster_states(M, 1.7, omega0=omega0)
    alive = [state for state in graph if graph.out_degree(state)]
    assert set(graph) - set(alive) == {"no +", "no −"}
    escape = np.diag([graph.out_degree(state, "rate") for state in alive])
    times = np.linalg.solve(
        escape - nx.to_numpy_array(graph, alive, weight="rate"), [1] * len(alive)
    )
    for n in range(1, M):
        solved = times[alive.index(((n, 0), (0, M - n)))]
        assert theory.aster_lifetime(M, n, 1.7, omega0=omega0) == pytest.approx(solved, rel=1e-10)


def test_the_ways_out_of_a_tie_are_those_of_the_paper():
    ways = theory.aster_states(6, omega0=1)[(1, 1), (0, 4)]
    assert {state: edge["label"] for state, edge in ways.items()} == {
        ((2, 0), (0, 4)): "ω₀",
        ((1, 0), (0, 4)): "v",
        "no +": "5v + ω₀",
    }


@pytest.mark.parametrize(("omega0", "limit"), [(None, 1), (2, 1), (0.5, 4), (4, 0.5)])
def test_lifetime_over_its_estimate_tends_to_v_over_omega0(omega0, limit):
    exact = theory.aster_lifetime(1000, 500, 2, omega0=omega0)
    ratio = exact / theory.aster_lifetime_estimate(1000, 2, omega0=omega0)
    assert ratio == pytest.approx(limit, rel=0.02)


def test_split_width_is_that_of_a_simulated_aster():
    system = aim.System(2, 32, epsilon=1, rule=rules.InstantAlignment())
    run = aim.simulate(system, 8, 8, replicas=2000, initial="aster", seed=1)
    spread = float(run.rho[:, -1, 0].std()) / 64
    assert spread == pytest.approx(theory.aster_split_width(64), rel=5 / math.sqrt(2 * 2000))


@pytest.mark.parametrize("rule", [rules.Exponential(5), rules.Unbounded(0.0125)])
def test_leak_flux_is_the_rate_at_which_a_simulated_aster_loses_particles(rule):
    system = aim.System(10, 80, D=0.25, epsilon=1, rule=rule)
    run = aim.simulate(system, 1, 1, replicas=2000, initial="aster", seed=1)
    lost = 800 - run.rho[:, -1, 4:6].sum("site").mean()
    # Five errors are 13%. What the formula leaves out is of order βp/W, a few percent.
    assert float(lost) == pytest.approx(2 * theory.leak_flux(system, 400), rel=0.2)


def test_large_asters_leak_more_or_less_by_the_rule():
    def growth(rule):
        system = aim.System(epsilon=1, rule=rule)
        return theory.leak_flux(system, 2000) / theory.leak_flux(system, 1000)

    assert growth(rules.Exponential(5)) == pytest.approx(2, rel=0.01)
    assert growth(rules.Unbounded(0.1)) < 1e-40
    for rule in (rules.InstantAlignment(), rules.ZeroTemperatureLimit(), rules.Unbounded(500)):
        assert theory.leak_flux(aim.System(rule=rule), 5) == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.aster_lifetime(1001, 5), "M must"),
        (lambda: theory.aster_lifetime(4.5, 2), "M must"),
        (lambda: theory.aster_lifetime(4, 5), "n must"),
        (lambda: theory.aster_lifetime(4, -1), "n must"),
        (lambda: theory.aster_lifetime(4, 2, 0), "v must"),
        (lambda: theory.aster_lifetime(4, 2, omega0=-1), "omega0 must"),
        (lambda: theory.aster_lifetime_estimate(10**9), "M must"),
        (lambda: theory.aster_states(10**9), "M must"),
        (lambda: theory.leak_flux(aim.System(), 0), "rho must"),
    ],
)
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(ValueError, match=words):
        call()
