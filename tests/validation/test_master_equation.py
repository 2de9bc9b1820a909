import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import linalg, special, stats

import aim_agents as aim
from aim_agents import rules
from aim_agents.validation import MasterEquation


def solved(sites, particles, rule, D=0.5, epsilon=0.7):
    return MasterEquation(aim.System(sites, particles / sites, D, epsilon, rule))


def law_of(equation, law, key):
    return np.bincount([key(counts) for counts in equation.states], law)


@dataclass(frozen=True)
class Restless(rules.FlipRule):
    """Every particle flips at once, unless all on its site agree."""

    def flip_rate(self, spin, m, rho):
        return math.inf if abs(m) < rho else 0.0


def test_particle_that_never_flips_walks_by_the_skellam_law():
    equation = solved(7, 1, rules.Exponential(beta=0, omega0=0), D=0.8, epsilon=0.5)
    law = equation.law(2.0, ([0] * 7, [1] + [0] * 6))
    steps = np.arange(-70, 70)
    expected = np.bincount(steps % 7, stats.skellam.pmf(steps, 2 * 0.8 * 0.5, 2 * 0.8 * 1.5))
    assert law_of(equation, law, lambda c: c.sum(axis=0).argmax()) == pytest.approx(expected)


@pytest.mark.parametrize("D", [0.5, 1e5], ids=["gentle", "stiff"])
def test_free_spins_relax_binomially(D):
    equation = solved(2, 4, rules.Exponential(beta=0, omega0=0.3), D=D)
    law = law_of(equation, equation.law(1.5, "ordered"), lambda c: c[0].sum())
    assert law == pytest.approx(stats.binom.pmf(range(5), 4, (1 + math.exp(-0.9)) / 2), abs=1e-8)


@pytest.mark.parametrize("beta", [8, 100, 1000], ids=["fast", "huge", "overflowing"])
@pytest.mark.parametrize("plus", [3, 5], ids=["by factors", "by iteration"])
def test_huge_rates_tend_to_the_zero_temperature_limit(beta, plus):
    start, laws = ([plus, 0, 0], [0, 2, 0]), []
    for rule in (rules.Unbounded(beta), rules.ZeroTemperatureLimit()):
        equation = solved(3, plus + 2, rule)
        laws.append(law_of(equation, equation.law(2, start), lambda c: c[0].sum()))
    assert laws[0] == pytest.approx(laws[1], abs=1e-8 + 10 * math.exp(-beta))


@pytest.mark.parametrize("rule", [rules.Exponential, rules.Glauber, rules.Metropolis])
@pytest.mark.parametrize("rho", [7, 200, 600], ids=["mixing", "metastable", "metastable and large"])
def test_lone_site_follows_boltzmann_law(rule, rho):
    equation, plus = solved(1, rho, rule(beta=2)), np.arange(rho + 1)
    energy = -((2 * plus - rho) ** 2) / (2 * rho)
    expected = special.softmax(stats.binom.logpmf(plus, rho, 0.5) - 2 * energy)
    law = law_of(equation, equation.stationary_law(), lambda c: c[0, 0])
    assert law == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("n", [4, 11], ids=["by elimination", "by iteration"])
def test_free_particles_spread_evenly(n):
    equation = solved(3, n, rules.Exponential(beta=0))
    expected = stats.multinomial.pmf(equation.states.reshape(-1, 6), n, [1 / 6] * 6)
    assert equation.stationary_law() == pytest.approx(expected, abs=1e-9)
    assert equation.law(0) == pytest.approx(expected)


def test_closed_classes_weigh_as_the_chance_of_ending_in_them():
    # On a lone pair at T = 0 the first flip decides. Hops then land on the same site.
    equation = solved(1, 2, rules.ZeroTemperatureLimit())
    for start, expected in ((([1], [1]), [0.5, 0, 0.5]), (([2], [0]), [0, 0, 1])):
        law = equation.stationary_law(start)
        assert law_of(equation, law, lambda c: c[0, 0]) == pytest.approx(expected)


def test_stationary_law_at_zero_temperature_is_the_late_law():
    equation, start = solved(3, 4, rules.InstantAlignment()), ([3, 0, 0], [0, 1, 0])
    late = equation.stationary_law(start)
    assert late == pytest.approx(equation.law(1e4, start), abs=1e-8)
    signs = law_of(equation, late, lambda c: c[0].sum())
    assert signs[4] > 0.5 > signs[0] > 0
    assert signs[0] + signs[4] == pytest.approx(1)


def test_instant_flips_pick_particles_uniformly():
    # From 3 + and 1 −: h₃ = ¼ + ¾h₂ with h₂ = ½ by symmetry.
    equation = solved(1, 4, Restless(beta=0))
    law = law_of(equation, equation.law(0, ([3], [1])), lambda c: c[0, 0])
    assert law == pytest.approx([3 / 8, 0, 0, 0, 5 / 8])


def test_arriving_particle_takes_the_sign_of_its_host():
    # The + of a pair on neighbouring sites hops first half of the time, and then both are −.
    @dataclass(frozen=True)
    class OnlyPlusYields(rules.FlipRule):
        def flip_rate(self, spin, m, rho):
            return 0.0

        def spin_on_arrival(self, spin, m, rho):
            return -1 if m < 0 else spin

    equation = solved(2, 2, OnlyPlusYields(beta=0))
    # Apart: T = ½ + ½T′. Together: T′ = ½ + T.
    time = equation.first_passage_time(([1, 0], [0, 1]), lambda c: c[0].sum() == 0)
    assert time == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("mass", "rule", "lifetime"),
    [(2, rules.InstantAlignment(), 1 / 2), (4, rules.InstantAlignment(), 2)],
)
def test_aster_lifetime_is_that_of_the_paper(mass, rule, lifetime):
    equation = solved(4, mass, rule, epsilon=1)
    start = ([0, mass // 2, 0, 0], [0, 0, mass // 2, 0])
    time = equation.first_passage_time(start, lambda c: c[0, 1] == 0 or c[1, 2] == 0)
    assert time == pytest.approx(lifetime)


def test_passage_time_keeps_its_digits_when_it_is_astronomical():
    # The Ehrenfest urn: the mean time from n₊ = k to k + 1 is Σ_{j≤k} C(N, j) / (N − k)C(N, k).
    n = 120
    steps = [
        sum(math.comb(n, j) for j in range(k + 1)) / ((n - k) * math.comb(n, k)) for k in range(n)
    ]
    equation = solved(1, n, rules.Exponential(beta=0))
    time = equation.first_passage_time(([0], [n]), lambda c: c[0, 0] == n)
    assert time == pytest.approx(sum(steps), rel=1e-9)


def test_solution_that_rounding_ruins_is_refused():
    with pytest.raises(ValueError, match="Rounding ruins"):
        solved(1, 4100, rules.Glauber(beta=1.2)).stationary_law()


def test_a_target_that_forgets_to_return_is_refused():
    with pytest.raises(TypeError, match="returned None"):
        MasterEquation(aim.System(2, 1)).first_passage_time("ordered", lambda counts: None)


def test_passage_time_is_zero_at_the_target_and_infinite_if_it_may_be_missed():
    equation = solved(1, 2, rules.ZeroTemperatureLimit())
    assert equation.first_passage_time(([1], [1]), lambda c: c[0, 0] == 1) == 0
    assert equation.first_passage_time(([1], [1]), lambda c: c[0, 0] == 2) == math.inf
    assert equation.first_passage_time(([1], [1]), lambda c: False) == math.inf
    assert equation.first_passage_time(([1], [1]), lambda c: c[0, 0] != 1) == pytest.approx(0.5)


def test_interacting_pair_matches_a_generator_written_by_hand():
    up, down = 2.0, 2 * math.exp(-1.5)  # out of the balanced state, and into it
    generator = np.array([[-down, down, 0], [up / 2, -up, up / 2], [0, down, -down]])
    equation = solved(1, 2, rules.Exponential(beta=1.5))
    law = law_of(equation, equation.law(0.7, ([0], [2])), lambda c: c[0, 0])
    assert law == pytest.approx(linalg.expm(0.7 * generator)[0])


def test_empty_ring_has_one_state():
    equation = solved(3, 0, rules.Exponential(beta=2))
    assert equation.law(5).tolist() == equation.stationary_law().tolist() == [1]


@pytest.mark.parametrize(
    ("sites", "density", "count"),
    [
        (5, 2, "92,378 states"),
        (1000, 10, r"about 10\^2345 states"),
        (1000, 0.001, "2,000 states"),
        (10**9, 10**9, r"about 10\^\d+ states"),
        (1, 1e200, r"about 10\^200 states"),
    ],
)
def test_large_ring_is_refused_with_its_count(sites, density, count):
    with pytest.raises(ValueError, match=count):
        MasterEquation(aim.System(sites, density))


def test_endless_flips_and_bad_input_are_named():
    @dataclass(frozen=True)
    class Endless(rules.FlipRule):
        def flip_rate(self, spin, m, rho):
            return math.inf if rho == 2 else 1.0

    for sites in (1, 2):
        with pytest.raises(ValueError, match=r"never end.*rho=2.*flip_rate"):
            solved(sites, 2, Endless(beta=0))
    equation = solved(2, 2, rules.Glauber(beta=1))
    with pytest.raises(ValueError, match="time must be at least 0"):
        equation.law(-1)
    with pytest.raises(ValueError, match="total 3 particles"):
        equation.law(1, ([1, 1], [1, 0]))
    with pytest.raises(TypeError, match="target must be a function"):
        equation.first_passage_time("ordered", 3)
