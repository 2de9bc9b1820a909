"""One suite for both back ends. Each statistical test has a false-alarm rate under 10⁻⁴."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import aim_agents as aim
from aim_agents import observables, rules
from aim_agents.lattice import Lattice

BUILT_IN = [
    rules.Exponential(2),
    rules.Exponential(8),
    rules.Unbounded(1),
    rules.Glauber(2),
    rules.Metropolis(2),
    rules.InstantAlignment(),
    rules.ZeroTemperatureLimit(omega0=2),
]


@pytest.fixture(params=["fast", "agents", "heap"])
def simulate(request):
    way = {"method": "heap"} if request.param == "heap" else {"backend": request.param}

    def run(system, until, every=None, seed=1, **options):
        return aim.simulate(system, until, every, seed=seed, **way, **options)

    run.many = 1500 if request.param == "agents" else 100_000
    return run


def assert_mean(samples, expected):
    mean = aim.analysis.Estimate.of_mean(samples)
    assert abs(mean.value - expected) < 4.5 * mean.error


@dataclass(frozen=True)
class InAField(rules.FlipRule):
    field: float = 0.0

    def flip_rate(self, spin, m, rho):
        return self.omega0 * math.exp(-self.beta * spin * self.field)


@dataclass(frozen=True)
class Constant(rules.FlipRule):
    rate: object = 1.0

    def flip_rate(self, spin, m, rho):
        return self.rate


@dataclass(frozen=True)
class ThroughADict(rules.Exponential):
    def flip_rate(self, spin, m, rho):
        return {True: super().flip_rate(spin, m, rho)}[True]


@pytest.mark.parametrize("rule", BUILT_IN, ids=repr)
@pytest.mark.parametrize("sites", [1, 2, 30])
def test_particles_are_conserved(simulate, rule, sites):
    run = simulate(aim.System(sites, 4, rule=rule), until=4, every=1)
    assert (run.rho.sum("site") == 4 * sites).all()
    assert (abs(run.m) <= run.rho).all()
    assert ((run.rho - run.m) % 2 == 0).all()


def test_order_parameters_follow_from_the_profiles(simulate):
    run = simulate(aim.System(20, 5, rule=rules.Exponential(5)), until=20, every=1, replicas=3)
    counts = np.stack([run.rho + run.m, run.rho - run.m], axis=-2) // 2
    assert run.aster_fraction.max() > 0.1
    np.testing.assert_allclose(run.magnetization, run.m.sum("site") / 100)
    np.testing.assert_allclose(
        run.aster_fraction, observables.measure("aster_fraction", counts, Lattice(counts.shape[-1]))
    )


def test_an_aster_across_the_seam_counts(simulate):
    plus, minus = [0, 1, 0, 0, 0, 0, 0, 0, 0, 9], [9, 0, 0, 0, 1, 0, 0, 0, 0, 0]
    run = simulate(aim.System(10, 2), until=0, initial=(plus, minus))
    assert run.aster_fraction.item() == 0.9


@pytest.mark.parametrize("spin", [1, -1])
def test_free_particles_drift_at_v_and_spread_as_2Dt(simulate, spin):
    n, start = 4 * simulate.many, np.zeros((2, 101), int)
    start[(1 - spin) // 2, 50] = n
    if n > 10_000:  # the heap looks at a whole site at each event
        n, start, replicas = 100, start // (n // 100), n // 100
    else:
        replicas = 1
    system = aim.System(101, n / 101, D=0.8, epsilon=0.5, rule=rules.Exponential(2, omega0=0))
    rho = simulate(system, until=5, every=5, initial=start, replicas=replicas).rho[:, -1]
    steps = np.repeat(np.arange(101) - 50, rho.sum("replica"))
    assert_mean(steps, spin * 0.8 * 5)
    assert_mean((steps - spin * 0.8 * 5) ** 2, 2 * 0.8 * 5)


@pytest.mark.parametrize("rule", [rules.Exponential, rules.Glauber, rules.Metropolis])
def test_lone_site_follows_boltzmann_law(simulate, rule):
    run = simulate(aim.System(1, 5, D=0, rule=rule(1.2)), 20 * simulate.many, 20, record=["m"])
    plus = np.arange(6)
    law = stats.binom.pmf(plus, 5, 0.5) * np.exp(1.2 * (2 * plus - 5) ** 2 / 10)
    seen = np.bincount((run.m.values[1:, 0] + 5) // 2, minlength=6)
    # |m| forgets its past within a frame. The sign of m is slower, and is symmetric anyway.
    seen, law = seen[:3] + seen[:2:-1], law[:3]
    assert stats.chisquare(seen, law / law.sum() * seen.sum()).pvalue > 1e-5


def test_sites_stay_aligned_at_zero_temperature(simulate):
    run = simulate(aim.System(20, 3, rule=rules.InstantAlignment()), until=10, every=0.5)
    assert (abs(run.m) == run.rho).all()
    run = simulate(aim.System(20, 3, rule=rules.ZeroTemperatureLimit()), until=10, every=0.5)
    assert ((abs(run.m) == run.rho) | (run.m == 0)).all()


def test_a_rule_that_breaks_the_symmetry_gives_tanh(simulate):
    system = aim.System(20, 10, rule=InAField(1.0, field=0.4))
    run = simulate(system, until=4, every=4, replicas=simulate.many // 100)
    assert_mean(run.magnetization[:, -1], math.tanh(0.4))


@pytest.mark.filterwarnings("ignore:ThroughADict runs in Python")
def test_a_rule_that_numba_cannot_compile_gives_the_same_run(simulate):
    own, built_in = (aim.System(30, 5, rule=rule(2)) for rule in (ThroughADict, rules.Exponential))
    xr.testing.assert_equal(simulate(own, 5), simulate(built_in, 5))


def test_rates_and_chances_may_come_from_numpys_where(simulate):
    def run(choose):
        class Chosen(rules.FlipRule):
            def flip_rate(self, spin, m, rho):
                return choose(spin * m > 0, 0.1, 2)

            def hop_chance(self, spin, step, m, rho, m_there, rho_there):
                return choose(rho_there > 3, 0.5, 1)

        return simulate(aim.System(10, 3, rule=Chosen(1)), 5)

    xr.testing.assert_equal(run(np.where), run(lambda test, a, b: a if test else b))


def test_replica_depends_on_the_seed_and_its_number_alone(simulate):
    system = aim.System(6, 3)
    many = simulate(system, 2, 1, replicas=200, workers=2)
    xr.testing.assert_equal(
        many.isel(replica=slice(3)), simulate(system, 2, 1, replicas=3, workers=1)
    )
    xr.testing.assert_equal(many.isel(replica=0, drop=True), simulate(system, 2, 1))
    assert len(np.unique(many.m.values.reshape(200, -1), axis=0)) == 200
    assert not many.equals(simulate(system, 2, 1, replicas=200, seed=2))


def test_a_drawn_seed_repeats_the_run(simulate):
    first, second = (simulate(aim.System(6, 3), 2, seed=None) for _ in range(2))
    assert first.seed != second.seed
    xr.testing.assert_identical(first, simulate(aim.System(6, 3), 2, seed=first.seed))


def test_the_dataset_has_the_documented_shape(simulate):
    run = simulate(aim.System(7, 2, rule=InAField(1, field=0.5)), 0.3, 0.1, replicas=2)
    assert run.time.values.tolist() == [0, 0.1, 0.2, 0.3]
    assert run.rho.dims == run.m.dims == ("replica", "time", "site")
    assert run.magnetization.dims == run.aster_fraction.dims == ("replica", "time")
    expected = {"sites": 7, "density": 2, "D": 0.5, "epsilon": 0.7, "beta": 1, "field": 0.5}
    assert run.attrs.items() >= expected.items()
    assert "def flip_rate" in run.rule_source
    assert list(simulate(aim.System(7, 2), 1, record=["magnetization"])) == ["magnetization"]


@pytest.mark.parametrize(
    "system",
    [
        aim.System(5, 0),
        aim.System(5, 3, D=0),
        aim.System(5, 3, D=0, rule=rules.Exponential(2, omega0=0)),
        aim.System(5, 3, epsilon=0),
        aim.System(5, 3, epsilon=1),
        aim.System(np.int32(5), np.float32(3), rule=rules.Exponential(np.float64(0))),
        *(aim.System(5, 30, rule=rule(1000)) for rule in (rules.Exponential, rules.Unbounded)),
        *(aim.System(5, 30, rule=rule(1000)) for rule in (rules.Glauber, rules.Metropolis)),
    ],
)
def test_edge_cases_run(simulate, system):
    run = simulate(system, until=np.float32(2), every=1)
    assert (run.rho.sum("site") == system.particles).all()
    assert np.isfinite(run.magnetization).all()
    assert simulate(system, until=0).sizes["time"] == 1


def test_unbounded_aligns_a_site_of_ten_thousand(simulate):
    system = aim.System(2, 5000, rule=rules.Unbounded(1))
    run = simulate(system, until=0.1, every=0.1, initial=([6000, 0], [4000, 0]))
    assert run.m[0].values.tolist() == [10_000, 0]
    assert run.rho[1, 1] > 500


@pytest.mark.parametrize("density", [2, 40])
@pytest.mark.filterwarnings("ignore:Constant runs in Python")
@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (-1.0, "returned -1"),
        (math.nan, "returned nan"),
        (None, "returned None"),
        (math.inf, "never"),
    ],
)
def test_a_bad_rate_is_named_with_its_state(simulate, rate, message, density):
    with pytest.raises(ValueError, match=message) as error:
        simulate(aim.System(5, density, rule=Constant(1, rate=rate)), 1)
    assert "flip_rate" in str(error.value)
    assert "rho=" in str(error.value)


@pytest.mark.filterwarnings("ignore:Overflowing runs in Python")
def test_an_overflow_is_not_read_as_an_infinite_rate(simulate):
    class Overflowing(rules.FlipRule):
        def flip_rate(self, spin, m, rho):
            return math.exp(-self.beta * spin * m)

    with pytest.raises(ValueError, match=r"OverflowError.*rules\.exp"):
        simulate(aim.System(1, 2000, rule=Overflowing(1)), 1, initial=([1900], [100]))


def test_a_bad_landing_spin_is_named(simulate):
    class Spinless(rules.Exponential):
        def spin_on_arrival(self, spin, m, rho):
            return 0

    with pytest.raises(ValueError, match=r"spin_on_arrival.*returned 0"):
        simulate(aim.System(5, 2, rule=Spinless(1)), 5)


def test_a_rule_is_asked_only_about_particles_that_exist(simulate):
    asked = []

    class Nosy(rules.Exponential):
        def flip_rate(self, spin, m, rho):
            asked.append((rho + spin * m) // 2 >= 1 and abs(m) <= rho <= 40 and (rho - m) % 2 == 0)
            return 1.0

    simulate(aim.System(10, 4, rule=Nosy(1)), 3)
    assert asked
    assert all(asked)
