"""Each statistical check has a false-alarm rate of about 10⁻⁵ or less."""

import _thread
import math
import threading
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import aim_agents as aim
from aim_agents.analysis import Estimate
from aim_agents.rules import Exponential, FlipRule, InstantAlignment, ZeroTemperatureLimit

BACKENDS = ["fast", "agents"]
SIGMAS = 5


def ring(particles, rule=None, sites=200, D=0.5, epsilon=1):
    return aim.System(sites, particles / sites, D, epsilon, rule or InstantAlignment())


def score(times, exact):
    assert not times.censored.any()
    mean, error = Estimate.of_mean(times.lifetime)
    return abs(mean - exact) / error


def gone(left):
    return lambda counts: not (counts[0, left] and counts[1, (left + 1) % counts.shape[1]])


@dataclass(frozen=True)
class Mixed(FlipRule):
    """Infinite rates, finite ones that favour a sign, and an arrival rule, all at once."""

    def flip_rate(self, spin, m, rho):
        return math.inf if spin * m < 0 and rho == 3 else 0.4 - 0.2 * spin

    def spin_on_arrival(self, spin, m, rho):
        return -spin if rho == 1 and spin * m < 0 else spin


@dataclass(frozen=True)
class Constant(FlipRule):
    beta: float = 0.0
    rate: float = 1.0
    crowd: int = 1

    def flip_rate(self, spin, m, rho):
        return self.rate if rho == self.crowd else 0.0


@pytest.mark.parametrize("omega0", [None, 0.7])
@pytest.mark.parametrize(
    ("backend", "masses", "replicas"), [("fast", range(2, 9), 10_000), ("agents", [4], 1000)]
)
def test_lifetimes_from_every_split_are_the_exact_ones(backend, masses, replicas, omega0):
    rule = InstantAlignment() if omega0 is None else ZeroTemperatureLimit(omega0)
    for M in masses:
        for n in range(1, M):
            system = ring(M, rule, D=0.8, sites=300)
            times = aim.evaporation_times(
                system, 1e4, replicas=replicas, split=n, seed=10 * M + n, backend=backend
            )
            assert score(times, aim.theory.aster_lifetime(M, n, 1.6, omega0=omega0)) < SIGMAS


def test_that_check_catches_a_rule_that_keeps_ties():
    times = aim.evaporation_times(ring(4, ZeroTemperatureLimit(100)), 1e4, replicas=1000, seed=1)
    assert score(times, aim.theory.aster_lifetime(4, 2)) > SIGMAS


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_master_equation_gives_the_same_lifetimes(n):
    start = [[n, 0, 0], [0, 5 - n, 0]]
    solved = aim.validation.MasterEquation(ring(5, sites=3)).first_passage_time(start, gone(0))
    assert solved == pytest.approx(aim.theory.aster_lifetime(5, n), rel=1e-9)


def test_the_master_equation_tends_to_the_lifetime_with_ties_as_the_ring_grows():
    def excess(sites):
        system, start = ring(3, ZeroTemperatureLimit(), sites), aim.initial.asters(sites, [3])
        solved = aim.validation.MasterEquation(system).first_passage_time(
            start, gone(sites // 2 - 1)
        )
        return abs(solved / aim.theory.aster_lifetime(3, 2, omega0=1) - 1)

    assert excess(10) < 1e-5 < excess(3)


@pytest.mark.parametrize(("backend", "replicas"), [("fast", 200_000), ("agents", 1000)])
@pytest.mark.parametrize("rule", [Exponential(2), Mixed(beta=0)], ids=["finite", "mixed"])
@pytest.mark.parametrize("start", [[[0, 1, 2], [2, 0, 0]], [[0, 3], [2, 0]]], ids=["L3", "L2"])
def test_any_rule_agrees_with_the_master_equation_across_the_seam(backend, replicas, rule, start):
    sites = len(start[0])
    system = ring(5, rule, sites, D=0.7, epsilon=0.6)
    exact = aim.validation.MasterEquation(system).first_passage_time(start, gone(sites - 1))
    times = aim.evaporation_times(
        system, 1e4, replicas=replicas, initial=start, seed=2, backend=backend
    )
    assert times.attrs["site"] == sites - 1
    assert score(times, exact) < SIGMAS


@pytest.mark.parametrize("backend", BACKENDS)
def test_without_hops_the_first_flip_on_either_site_is_timed_exactly(backend):
    system = ring(2, Constant(rate=1.5), D=0)
    times = aim.evaporation_times(system, 1e4, replicas=1000, seed=3, backend=backend)
    assert stats.kstest(times.lifetime, stats.expon(scale=1 / 3).cdf).pvalue > 1e-5


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_time_limit_censors_the_survivors_and_changes_nothing_else(backend):
    free, cut = (
        aim.evaporation_times(ring(4), until, replicas=100, seed=4, backend=backend)
        for until in (1e4, 1.5)
    )
    assert 0 < cut.censored.sum() < 100
    np.testing.assert_array_equal(cut.censored, free.lifetime > 1.5)
    np.testing.assert_array_equal(cut.lifetime, np.minimum(free.lifetime, 1.5))


@pytest.mark.parametrize("backend", BACKENDS)
def test_ends_that_need_no_event(backend):
    def run(system, until, **options):
        times = aim.evaporation_times(system, until, replicas=2, backend=backend, **options)
        return times.lifetime.values.tolist(), times.censored.values.tolist()

    assert run(ring(4), 5, split=0) == run(ring(4), 5, split=4) == ([0, 0], [False, False])
    assert run(ring(4, D=0), 5) == ([5, 5], [True, True])
    assert run(ring(4), 0) == ([0, 0], [True, True])
    outvoted = [[1, 0], [2, 1]]
    assert run(ring(4, sites=2), 5, initial=outvoted, site=0) == ([0, 0], [False, False])


@pytest.mark.parametrize(("backend", "many"), [("fast", 5000), ("agents", 30)])
def test_a_replica_depends_on_the_seed_and_its_number_alone(backend, many):
    def run(replicas, workers, seed=5):
        system = ring(6, Exponential(3), sites=8, epsilon=0.8)
        options = {"replicas": replicas, "workers": workers, "seed": seed, "backend": backend}
        return aim.evaporation_times(system, 4, **options).lifetime.values

    np.testing.assert_array_equal(run(many, 1)[: many // 3], run(many // 3, 3))
    assert not np.array_equal(run(20, 1), run(20, 1, seed=6))


def test_pauses_in_long_replicas_do_not_change_them():
    # A batch of several replicas pauses at other events than a batch of one.
    few, many = (
        aim.evaporation_times(ring(17), 1e7, replicas=n, seed=6, workers=1) for n in (32, 130)
    )
    assert few.lifetime.sum() * 17 > 2**19
    np.testing.assert_array_equal(few.lifetime, many.lifetime[:32])


def test_a_long_ring_gives_the_same_numbers_as_a_short_one():
    short, long = (aim.evaporation_times(ring(8, sites=L), 1e4, seed=7) for L in (10, 10**7))
    np.testing.assert_array_equal(short.lifetime, long.lifetime)


def test_the_agents_build_one_ring_for_all_replicas(monkeypatch):
    built, build = [], aim.ActiveIsingModel.__init__
    monkeypatch.setattr(
        aim.ActiveIsingModel, "__init__", lambda *a, **k: built.append(build(*a, **k))
    )
    aim.evaporation_times(ring(4), 100, replicas=20, backend="agents")
    assert len(built) == 1


def test_a_users_model_starts_afresh_for_each_replica():
    class Tiring(aim.Particle):
        hops = 0

        def hop(self):
            self.hops += 1
            if self.hops == 1:
                super().hop()

    class Model(aim.ActiveIsingModel):
        particle_class = Tiring

    times = aim.evaporation_times(ring(2, sites=4), 50, replicas=9, backend="agents", model=Model)
    assert not times.censored.any()


def test_a_drawn_seed_is_recorded_and_repeats_the_run():
    first = aim.evaporation_times(ring(5), 100, replicas=10)
    assert first.identical(aim.evaporation_times(ring(5), 100, replicas=10, seed=first.seed))
    assert (first.attrs["split"], first.attrs["rule"]) == (3, "InstantAlignment")


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("stuck", ["hopping", "flipping"])
def test_ctrl_c_stops_a_replica_that_would_never_end(backend, stuck):
    aim.evaporation_times(ring(2), 1, replicas=1, backend=backend)  # import and compile
    system, start = ring(90), None
    if stuck == "flipping":  # a bystander that has 10¹² flips to catch up on
        system, start = ring(81, Constant(rate=1e15), 4, 1e-3), [[40, 0, 0, 1], [0, 40, 0, 0]]
    before = set(threading.enumerate())
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        aim.evaporation_times(system, 1e15, replicas=1, initial=start, backend=backend)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("rate", "words"), [(math.inf, "never end"), (-1.0, "flip_rate.*rho=3")])
def test_a_faulty_rule_is_named_when_a_replica_meets_the_fault(backend, rate, words):
    with pytest.raises(ValueError, match=words):
        aim.evaporation_times(ring(4, Constant(rate=rate, crowd=3)), 100, backend=backend)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"system": ring(1)}, ValueError, "2 particles"),
        ({"system": ring(4, sites=1)}, ValueError, "2 sites"),
        ({"system": ring(4, sites=10**13)}, ValueError, "sites"),
        ({"system": None}, TypeError, "system"),
        ({"until": math.inf}, ValueError, "until"),
        ({"replicas": 0}, ValueError, "replicas"),
        ({"replicas": 10**14}, ValueError, "replicas"),
        ({"split": 5}, ValueError, "split"),
        ({"split": 1.5}, ValueError, "split"),
        ({"site": 2}, ValueError, "site"),
        ({"initial": "disordered"}, TypeError, "initial"),
        ({"initial": [[2, 2], [0, 0]]}, ValueError, "no aster"),
        ({"initial": [[2, 0], [0, 2]], "split": 2}, ValueError, "Drop one"),
        ({"backend": "gpu"}, ValueError, "backend"),
    ],
)
def test_bad_input_is_refused_by_name(options, error, words):
    with pytest.raises(error, match=words):
        aim.evaporation_times(**{"system": ring(4, sites=2), "until": 1} | options)


def test_the_agents_honour_a_hop_chance():
    """Either hop ends a pair, and each succeeds with the chance 1 − 1/4."""
    system = aim.System(10, 0.2, D=0.5, epsilon=1, rule=aim.rules.Crowded(0, 0, capacity=4))
    times = aim.evaporation_times(system, 1000, replicas=1500, seed=1, backend="agents")
    mean, error = aim.analysis.Estimate.of_mean(times.lifetime)
    assert mean == pytest.approx(1 / (2 * 0.75), abs=4 * error)
    assert 4 * error < mean - 1 / 2  # the lifetime with free hops


def test_a_site_that_holds_no_aster_gets_a_warning():
    system = aim.System(30, 1)
    with pytest.warns(UserWarning, match="no aster at site 15"):
        aim.evaporation_times(system, 1, initial=aim.initial.counts(system, "aster"), site=15)


def test_censored_lifetimes_get_a_warning():
    system = aim.System(100, 0.3, epsilon=1, rule=aim.rules.InstantAlignment())
    with pytest.warns(UserWarning, match="3 of 3 asters are still there at until = 5"):
        aim.evaporation_times(system, 5, replicas=3, seed=1)
