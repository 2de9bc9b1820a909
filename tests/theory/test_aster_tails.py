import dataclasses
import math

import pytest

import aim_agents as aim
from aim_agents import rules
from aim_agents.theory import aster_critical_bias, aster_tail


def system(beta, epsilon, D=0.5, omega0=1):
    return aim.System(D=D, epsilon=epsilon, rule=rules.Exponential(beta, omega0))


@pytest.mark.parametrize(
    ("beta", "epsilon", "phi", "mu"),
    [
        (4, 0.5, 0.99931, 1.09769),
        (2, 0.5, 0.94617, 1.02807),
        (2, 0.7, 0.90525, 1.49507),
        (3, 0.9, 0.9784, 2.75649),
        (1.5, 0.5, 0.75995, 0.80006),
    ],
)
def test_tail_has_the_reference_values(beta, epsilon, phi, mu):
    assert aster_tail(system(beta, epsilon)) == pytest.approx((phi, mu), abs=1e-5)


@pytest.mark.parametrize("rule", [rules.Exponential(3, 0.4), rules.Glauber(4), rules.Metropolis(2)])
@pytest.mark.parametrize("continuum", [False, True])
def test_tail_is_stationary_under_the_mean_field_equations(rule, continuum):
    ring = aim.System(D=0.3, epsilon=0.6, rule=rule)
    phi, mu = aster_tail(ring, continuum=continuum)
    slope, curvature = (mu, mu**2) if continuum else (math.sinh(mu), 2 * math.cosh(mu) - 2)
    flips = sum(-s * (1 + s * phi) * rule.flip_rate(s, phi * 1e15, 1e15) for s in (1, -1))
    assert phi > 0.5
    assert ring.D * curvature == pytest.approx(ring.speed * phi * slope, rel=1e-9)
    assert ring.D * phi * curvature + flips == pytest.approx(ring.speed * slope, rel=1e-9)


@pytest.mark.parametrize(
    "rule", [rules.InstantAlignment(), rules.Unbounded(0.1), rules.Exponential(1000)]
)
def test_instant_flips_give_a_fully_polarized_tail(rule):
    assert aster_tail(aim.System(epsilon=0.5, rule=rule)) == pytest.approx((1, math.log(3)))
    assert aster_tail(aim.System(epsilon=1, rule=rule)) == (1, math.inf)


@pytest.mark.parametrize(("beta", "D", "omega0"), [(1.5, 0.5, 1), (1.01, 0.5, 1), (1.2, 2, 3)])
def test_tails_that_fade_continuously_end_at_the_linear_threshold(beta, D, omega0):
    expected = math.sqrt(omega0 * (beta - 1) / (2 * D))
    assert aster_critical_bias(system(beta, 0.1, D, omega0)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("continuum", [False, True])
@pytest.mark.parametrize(("beta", "D", "fold"), [(1.5, 0.5, False), (3, 10, True)])
def test_solutions_end_at_the_critical_bias(beta, D, fold, continuum):
    critical = aster_critical_bias(system(beta, 0.1, D), continuum=continuum)
    phi, mu = aster_tail(system(beta, critical * (1 - 1e-6), D), continuum=continuum)
    assert mu > 0 and (phi > 0.5) == fold
    with pytest.raises(ValueError, match="ε_c"):
        aster_tail(system(beta, critical * (1 + 1e-6), D), continuum=continuum)


def test_critical_bias_is_zero_when_hot_and_one_when_cold():
    assert [aster_critical_bias(system(beta, 0.5)) for beta in (0, 1, 5)] == [0, 0, 1]


@pytest.mark.parametrize(
    "ring", [system(1.5, 0.8), system(1, 0.1), system(4, 0), system(4, 0.5, 0), system(4, 1, 1, 0)]
)
def test_the_trivial_root_is_never_returned(ring):
    with pytest.raises(ValueError, match="no aster tail"):
        aster_tail(ring)


def test_an_arrival_rule_that_mean_field_leaves_out_is_refused():
    @dataclasses.dataclass(frozen=True)
    class Joining(rules.Exponential):
        def spin_on_arrival(self, spin, m, rho):
            return -spin if spin * m < 0 else spin

    with pytest.raises(ValueError, match="spin_on_arrival"):
        aster_tail(aim.System(rule=Joining(3)))
