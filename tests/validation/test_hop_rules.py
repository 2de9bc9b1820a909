"""Hop rules against exact laws, on every back end and method."""

import dataclasses
import math
import re
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats
from validation import ways
from validation.goodness import ALARM, counts_of, p_of_counts, p_of_mean, p_of_states
from validation.hop_rules import Bouncy, Everything, Exclusion, Picky, ZeroRange

import aim_agents as aim
import fast.rule
from aim_agents import rules

LATTICES = [(1, 1, "none"), (3, 1, "none"), (2, 1, "ends"), (1, 2, "none"), (2, 3, "sides")]
HEAD_ON = 0.354406  # Slowman, Evans and Blythe, Phys. Rev. Lett. 116, 218101, at L = 10, ω = 0.1


def tiny(rule, sites, width, walls):
    return aim.System(sites, 4 / (sites * width), 0.9, 0.5, rule, width, 0.6, walls)


@pytest.fixture(params=["python", "compiled"])
def compiled(request, monkeypatch):
    """The engine would compile only for many particles. A rule that it cannot, fails the test."""
    wanted = request.param == "compiled"
    monkeypatch.setattr(fast.rule, "WORTH_COMPILING", 0 if wanted else math.inf)
    return wanted


@pytest.mark.filterwarnings("error:.*runs in Python")
@pytest.mark.parametrize("lattice", LATTICES, ids=str)
@pytest.mark.parametrize(
    "way, rule",
    [("thinning", Picky), *((way, r) for way in ("clocks", "heap") for r in (Picky, Everything))],
)
def test_engine_follows_the_master_equation(way, rule, lattice, compiled):
    assert ways.p_of_way(way, tiny(rule(beta=1), *lattice)) > ALARM


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
@pytest.mark.parametrize("rule", [Picky, Everything])
def test_agents_follow_the_master_equation(rule, lattice):
    assert ways.p_of_way("agents", tiny(rule(beta=1), *lattice)) > ALARM


@pytest.mark.parametrize("way", ["clocks", "heap", "agents"])
def test_a_hop_into_a_wall_asks_neither_method(way):
    assert ways.p_of_way(way, tiny(Bouncy(beta=1), 1, 2, "all")) > ALARM


@pytest.mark.parametrize("lattice", LATTICES[1:], ids=str)
def test_sequential_updates_reach_the_stationary_law(lattice, compiled):
    system = tiny(Picky(beta=0.5), *lattice)
    run = ways.simulate("sequential", system, 30, replicas=4000)
    equation = ways.solved(system)
    assert p_of_states(counts_of(run.isel(time=-1)), equation, equation.stationary_law()) > ALARM


@pytest.mark.parametrize("way", ["thinning", "clocks", "heap"])
def test_that_test_catches_a_chance_that_is_five_percent_off(way):
    truth, faulty = (aim.System(3, 2 / 3, 0.9, 1, Picky(1, 0.1, scale)) for scale in (1, 0.95))
    assert ways.p_of_way(way, faulty, truth, effort=3) < ALARM


@pytest.mark.parametrize("name", ["spin", "step", "m", "rho", "m_there", "rho_there"])
def test_that_test_catches_any_argument_that_is_wrong(name):
    class Misinformed(Picky):
        def hop_chance(self, spin, step, m, rho, m_there, rho_there):
            told = {k: v for k, v in locals().items() if k in Picky.hop_chance.__code__.co_varnames}
            told[name] = told[name] + 1 if "rho" in name else -told[name]
            return Picky.hop_chance(**told)

    truth, faulty = (tiny(rule(beta=1), 3, 1, "none") for rule in (Picky, Misinformed))
    assert ways.p_of_way("thinning", faulty, truth) < ALARM


def from_stationary_starts(way, system, draw):
    """The mean speed in each of some runs of + alone, and their last profiles."""
    rng, until = np.random.default_rng(1), {"agents": 30, "heap": 300}.get(way, 1000)
    runs = [
        ways.simulate(way, system, until, seed=k, initial=(draw(rng), np.zeros(system.sites)))
        for k in range(20)
    ]
    speeds = np.array([run["displacement"].values[-1] / until for run in runs])
    assert stats.sem(speeds) < (0.03 if way == "agents" else 0.008) * speeds.mean()
    return speeds, np.concatenate([run["rho"].values[-1] for run in runs])


@pytest.mark.parametrize("way", ways.ALL)
def test_exclusion_on_a_long_ring_has_its_exact_speed(way):
    sites, n = 300, 120
    system = aim.System(sites, n / sites, 0.5, 0.8, Exclusion(beta=0, omega0=0))
    speeds, rho = from_stationary_starts(way, system, lambda rng: 1 * (rng.permutation(sites) < n))
    assert rho.max() == 1
    assert p_of_mean(speeds, system.speed * (sites - n) / (sites - 1)) > ALARM


@pytest.mark.parametrize("way", ways.ALL)
def test_zero_range_process_on_a_long_ring_has_its_exact_current_and_law(way):
    """The weights are ∏(ρᵢ + 1): a Dirichlet-multinomial law, with Z(N) = C(N + 2L − 1, N)."""
    sites, n = 200, 240
    system = aim.System(sites, n / sites, 0.5, 0.8, ZeroRange(beta=0, omega0=0))
    speeds, rho = from_stationary_starts(
        way, system, lambda rng: rng.multinomial(n, rng.dirichlet([2] * sites))
    )
    assert p_of_mean(speeds * n / sites, system.speed * n / (n + 2 * sites - 1)) > ALARM
    law = stats.betabinom.pmf(np.arange(n + 1), n, 2, 2 * sites - 2)
    assert p_of_counts(np.bincount(rho, minlength=n + 1), law) > ALARM


def test_solver_gives_both_of_those_speeds():
    for rule, share in ((Exclusion, (6 - 3) / (6 - 1)), (ZeroRange, 6 / (3 + 2 * 6 - 1))):
        equation = ways.solved(aim.System(6, 0.5, 0.5, 0.8, rule(beta=0, omega0=0)))
        early, late = (equation.displacement(time, "ordered") for time in (100, 101))
        assert late - early == pytest.approx(0.8 * share)


PAIR = aim.System(10, 0.2, 0.5, 1, Exclusion(beta=0, omega0=0.1))


def head_on(counts):
    return (counts[:, 0] * np.roll(counts[:, 1], -1, axis=-1)).sum(axis=-1)


def test_solver_gives_the_chance_that_two_particles_touch_head_on():
    equation = ways.solved(PAIR)
    law = equation.stationary_law("even")
    assert law @ head_on(equation.states) == pytest.approx(HEAD_ON, abs=1e-6)


@pytest.mark.parametrize("way", ways.ALL)
def test_two_particles_that_exclude_each_other_touch_head_on_so_often(way):
    frames = 800 if way == "agents" else 20_000  # far enough apart to be independent
    run = ways.simulate(way, PAIR, 50 * frames, 50, initial="even").isel(time=slice(1, None))
    assert stats.binomtest(head_on(counts_of(run)).sum(), frames, HEAD_ON).pvalue > ALARM


@pytest.mark.parametrize("way", ways.ALL)
@pytest.mark.parametrize("omega0", [0, 1])
def test_a_fully_jammed_system_reaches_its_end(way, omega0):
    system = aim.System(10, 4, rule=rules.Crowded(1, omega0, capacity=4), width=3)
    run = ways.simulate(way, system, 10, 5, initial="even")
    assert run["time"].values.tolist() == [0, 5, 10]
    assert (run["rho"] == 4).all() and not run["displacement"].any()
    assert run["m"][0].equals(run["m"][2].assign_coords(time=0.0)) == (omega0 == 0)


@pytest.mark.parametrize("way", ways.ALL)
@pytest.mark.parametrize("particles", [40, 1200])
def test_a_start_above_capacity_drains(way, particles):
    capacity = particles // 8
    system = aim.System(4, particles / 16, rule=rules.Crowded(0.5, capacity=capacity), width=4)
    start = np.zeros((2, 4, 4), int)
    start[:, 1, 2] = particles // 2
    fullest = ways.simulate(way, system, 10, 1, initial=start)["rho"].max(("lane", "site")).values
    assert fullest[0] == particles and fullest[-1] <= capacity
    assert (np.diff(fullest.clip(capacity)) <= 0).all()


@dataclass(frozen=True)
class Answers(rules.Exponential):
    answer: object = 1.0

    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return self.answer if rho_there == 2 else 1.0


class Raises(rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return min(1.0, 1 / abs(rho_there - 2))


class Short(rules.Exponential):
    def hop_chance(self, rho_there):
        return 1.0


BAD = {
    "returned 1.5": Answers(1, answer=1.5),
    "returned -0.1": Answers(1, answer=-0.1),
    "returned nan": Answers(1, answer=math.nan),
    "returned None": Answers(1, answer=None),
    "ZeroDivisionError": Raises(1),
    "TypeError": Short(1),
}


@pytest.mark.filterwarnings("ignore:.*runs in Python")
@pytest.mark.parametrize("words", BAD)
@pytest.mark.parametrize("way", [*ways.ALL, "solver"])
def test_a_bad_chance_is_named_with_its_state(way, words):
    for sites in (2,) if way in ("solver", "agents") else (2, 60):  # in Python, and compiled
        system = aim.System(sites, 2, rule=BAD[words])
        with pytest.raises(ValueError, match=words) as error:
            ways.solved(system) if way == "solver" else ways.simulate(way, system, 50)
        there = r"\d+" if words == "TypeError" else "2"
        state = rf"spin=[+-]1, step=-?1, m=-?\d+, rho=\d+, m_there=-?\d+, rho_there={there}"
        assert re.search(rf"hop_chance\({state}\)", str(error.value))


@pytest.mark.parametrize("way", ways.ALL)
def test_a_chance_counts_as_bad_only_in_a_state_that_is_reached(way, compiled):
    class Careless(rules.Exponential):
        def hop_chance(self, spin, step, m, rho, m_there, rho_there):
            return 1 - rho_there / 3

    run = ways.simulate(way, aim.System(10, 2, rule=Careless(1)), 20, 1, initial="even")
    assert run["rho"].max() == 3


@pytest.mark.parametrize("way", ways.ALL)
def test_a_rule_is_asked_only_about_hops_that_can_be(way):
    asked = []

    class Nosy(rules.Exponential):
        def hop_chance(self, spin, step, m, rho, m_there, rho_there):
            is_there = rho + spin * m >= 2 and max(rho, rho_there + 1) <= 12 and step in (-1, 0, 1)
            sites = (m, rho), (m_there, rho_there)
            asked.append(is_there and all(abs(m) <= n and (n - m) % 2 == 0 for m, n in sites))
            return 0.5

    system = aim.System(3, 2, rule=Nosy(1), width=2)
    for each in (system, dataclasses.replace(system, sites=1, density=6)):
        ways.simulate(way, each, 5)
    assert asked and all(asked)
