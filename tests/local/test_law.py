"""A local rule is one Markov chain on the agents, on the engine and in the master equation."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from local import own_rules as own
from scipy import special
from validation.goodness import ALARM, p_of_counts, p_of_run, p_of_states

import aim_agents as aim
from aim_agents.rules import Exponential, LocalRule, Neighbourhood, Potts, TwoSpecies
from aim_agents.validation import MasterEquation
from fast.local.thinning import plain_twin

pytestmark = pytest.mark.filterwarnings("error", "ignore:InPython.change_rate runs in Python")


def tiny(rule, sites, width, particles, walls="none"):
    options = {"width": width, "walls": walls, "D_across": 0.3}
    return aim.System(sites, particles / sites / width, 0.6, 0.7, rule, **options)


def lopsided(system):
    counts = 0 * aim.initial.counts(system, "ordered")
    for k in range(system.particles):
        counts.reshape(len(counts), -1)[-(k % 2), k // 2 % counts[0].size] += 1
    return counts


SYSTEMS = {
    "Potts": tiny(Potts(0.5), 3, 3, 2),
    "Potts in a box": tiny(Potts(0.7), 2, 2, 3, "all"),
    "two species": tiny(TwoSpecies(1, J_BA=-1.5), 3, 1, 3),
    "neighbourhood": tiny(Neighbourhood(1.2), 4, 3, 2),
    "neighbourhood between walls": tiny(Neighbourhood(1.2), 4, 3, 2, "all"),
    "neighbourhood on a ring": tiny(Neighbourhood(1.2, radius=2), 6, 1, 3),
    "neighbourhood that laps": tiny(Neighbourhood(1.2, radius=2), 3, 2, 3, "sides"),
    "one site": tiny(Neighbourhood(1), 1, 1, 6),
    "field": tiny(own.InAField(1), 3, 2, 3),
    "time": tiny(own.Oscillating(0.8), 3, 1, 3, "ends"),
    "sides": tiny(own.LooksAside(0), 3, 3, 2, "ends"),
    "three spins": tiny(own.Turning(0), 3, 3, 2, "sides"),
    "hops": tiny(own.Shy(0.5), 2, 2, 2),
    "hops that look far": tiny(own.FarSighted(0.4), 3, 3, 2),
    "eight spins": tiny(own.Eight(0), 3, 1, 2),
    "in Python": tiny(own.InPython(0), 3, 1, 3),
}


@pytest.mark.parametrize("backend", ["fast", "agents"])
@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.slow
def test_both_back_ends_follow_the_master_equation(name, backend):
    system, start = SYSTEMS[name], lopsided(SYSTEMS[name])
    replicas = 500 if backend == "agents" else 3000 if name == "in Python" else 40_000
    options = {"initial": start, "seed": 1, "replicas": replicas, "backend": backend}
    run = aim.simulate(system, 1, 0.5, record=["n", "displacement"], **options)
    assert p_of_run(run, MasterEquation(system), start) > ALARM


def test_the_plain_twin_follows_it_too():
    system, rng = tiny(own.InPython(0), 2, 1, 2), np.random.default_rng(1)

    def steps(site, row):
        return [(1 - site, 2 * system.D)]

    def ending():
        n = np.array([[1, 1], [0, 0]])

        def rate(site, row, to, time):
            return 0.2 + (n[:, to] > 0).sum() * min(1, time)

        plain_twin([0, 0], n, steps, rate, 2.2, 1.0, rng)
        return n.T

    equation = MasterEquation(system)
    ends = np.array([ending() for _ in range(1500)])
    assert p_of_states(ends, equation, equation.law(1, lopsided(system))) > ALARM


def test_a_lone_site_of_potts_spins_has_boltzmanns_law():
    system = aim.System(1, 3, D=0, rule=Potts(0.4), width=2)
    start = np.zeros((4, 2, 1), int)
    start[0, 0] = 6
    equation = MasterEquation(system)
    n = equation.states[:, :, 0, 0]
    logs = 4 * 0.4 * (n**2).sum(axis=1) / 6 - special.gammaln(n + 1).sum(axis=1)
    exact = special.softmax(np.where(n.sum(axis=1) == 6, logs, -np.inf))
    np.testing.assert_allclose(equation.stationary_law(start), exact, atol=1e-9)


@pytest.mark.parametrize("rule", [TwoSpecies(1.3), Neighbourhood(1.3, radius=0)])
def test_rules_that_are_the_papers_in_disguise_have_its_law(rule):
    def law_of_m(rule):
        equation = MasterEquation(aim.System(3, 1, rule=rule))
        m = equation.states[:, ::2].sum(axis=1) - equation.states[:, 1::2].sum(axis=1)
        return np.bincount((m + 3) @ [1, 7, 49], equation.law(0.7, "ordered"))

    np.testing.assert_allclose(law_of_m(rule), law_of_m(Exponential(1.3)), atol=1e-12)


@dataclass(frozen=True)
class Growing(LocalRule):
    def change_rate(self, spin, to, site):
        return site.time if spin > 0 else 0

    def max_rate(self):
        return 2


def test_a_rate_that_grows_with_the_time_has_its_closed_form():
    equation = MasterEquation(aim.System(1, 1, rule=Growing(0)))
    plus = equation.states[:, 0, 0]
    assert equation.law(2, "ordered") @ plus == pytest.approx(math.exp(-2), abs=1e-8)
    steps = 0.7 * (2 * math.sqrt(math.pi / 2) * math.erf(math.sqrt(2)) - 2)
    assert equation.displacement(2, "ordered") == pytest.approx(steps, abs=1e-8)
    run = aim.simulate(aim.System(300, 1000, rule=Growing(0)), times=[0.5, 2], initial="ordered")
    exact = 2 * np.exp(-(run.time**2) / 2) - 1
    assert (abs(run.magnetization - exact) < 5 / math.sqrt(300_000)).all()
    with pytest.raises(ValueError, match="needs constant rates, but Growing reads the time"):
        equation.stationary_law()


def test_the_master_equation_follows_a_rate_that_jumps():
    @dataclass(frozen=True)
    class Switched(Growing):
        def change_rate(self, spin, to, site):
            return 2 if spin > 0 and site.time > 0.4 else 0

    equation = MasterEquation(aim.System(1, 1, rule=Switched(0)))
    plus = equation.law(1, "ordered") @ equation.states[:, 0, 0]
    assert plus == pytest.approx(math.exp(-1.2), abs=1e-7)


def test_each_heading_hops_as_the_manual_says():
    @dataclass(frozen=True)
    class Still(LocalRule):
        headings = dict(enumerate([(1, 0), (0, -1), (0, 0)]))

        def change_rate(self, spin, to, site):
            return 0

        def max_rate(self):
            return 0

    start = np.zeros((3, 21, 21), int)
    start[:, 10, 10] = n = 147_000
    system = aim.System(21, 1000, 0.5, 0.6, Still(0), width=21, D_across=0.2)
    end = aim.simulate(system, 1, 1, initial=start, seed=1)["n"].isel(time=-1) / n
    for dim, means, variances in (
        ("site", [0.6, 0, 0], [1, 0.4, 1]),
        ("lane", [0, -0.6, 0], [0.4, 1, 0.4]),
    ):
        mean, square = ((end * (end[dim] - 10) ** k).sum(["site", "lane"]) for k in (1, 2))
        assert mean.values == pytest.approx(means, abs=0.015)
        assert (square - mean**2).values == pytest.approx(variances, abs=0.03)


@pytest.mark.parametrize(
    ("system", "share", "error"),
    [
        (aim.System(200, 5, 0.55, 10 / 11, Potts(1), 100, 0.05), 0.978, 0.002),
        (aim.System(200, 1, 1, 0.9, Neighbourhood(1.4), 200), 0.755, 0.004),
    ],
)
def test_large_planes_agree_with_the_program_in_c(system, share, error):
    run = aim.simulate(system, 10, 10, initial="ordered", record=["n"], replicas=4, seed=1)
    found = float(run["n"][:, -1, 0].sum()) / (4 * system.particles)
    assert found == pytest.approx(share, abs=2 * error)


def test_slices_of_site_clocks_do_not_show_in_the_law():
    system = aim.System(2, 1, 3000, 0.5, TwoSpecies(1, 3000, J_BA=-1))
    n = aim.simulate(system, 20 * 12, 20, replicas=25, record=["n"], seed=1, initial="ordered")["n"]
    equation = MasterEquation(system)
    ends = n.values[:, 1:].reshape(-1, 4, 2)
    assert p_of_states(ends, equation, equation.stationary_law("ordered")) > ALARM


@pytest.mark.parametrize("backend", ["fast", "agents"])
def test_every_observable_is_what_the_counts_give(backend):
    def first(rho, m, n):
        return n[0].sum()

    system = aim.System(6, 3, rule=Potts(3), width=2, walls="sides")
    names = ["rho", "m", "n", "magnetization", "polarization", "aster_fraction", first]
    run = aim.simulate(system, 1e-4, initial="asters", record=names, backend=backend, seed=1)
    n = run["n"]
    assert n.dims == ("time", "spin", "lane", "site") and run.spin.values.tolist() == [0, 1, 2, 3]
    m, across = n.sel(spin=0) - n.sel(spin=2), n.sel(spin=1) - n.sel(spin=3)
    assert (run.rho == n.sum("spin")).all() and (run.m == m).all()
    m, across = (each.sum(["lane", "site"]) / 36 for each in (m, across))
    np.testing.assert_allclose([run.magnetization, run.polarization], [m, np.hypot(m, across)])
    assert (run["first"] == n.sel(spin=0).sum(["lane", "site"])).all()
    assert run.aster_fraction[0] == 1


def test_random_starts_draw_from_all_spins_and_the_others_use_two():
    system = aim.System(30, 40, rule=Potts(1), width=4)
    for name in aim.initial.NAMES:
        totals = aim.initial.counts(system, name, seed=1).sum(axis=(1, 2))
        assert totals.sum() == system.particles
        if name in ("disordered", "even"):
            assert p_of_counts(totals, np.full(4, 0.25)) > ALARM
        else:
            assert totals[0] and not totals[[1, 3]].any()
            assert bool(totals[2]) == (name not in ("ordered", "flock"))


@dataclass(frozen=True)
class Swapped(own.InAField):
    def change_rate(self, spin, to, site):
        h = self.h[site.x % 3, site.lane % 5]
        return aim.rules.exp(-self.beta * spin * (site.m / site.rho + h))


@dataclass(frozen=True)
class OtherSide(own.LooksAside):
    def change_rate(self, spin, to, site):
        return 3.0 if to * (site.at(-1).m + site.at(0, -1).m) > 0 else 0.2


@dataclass(frozen=True)
class WrongHeading(Potts):
    headings = {0: (1, 0), 1: (0, -1), 2: (-1, 0), 3: (0, 1)}


@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        (own.InAField(1), Swapped),
        (own.LooksAside(0), OtherSide),
        (Potts(0.5), WrongHeading),
        (own.Oscillating(0.8), None),
        (Potts(0.5), None),
    ],
)
@pytest.mark.slow
def test_cross_check_passes_a_local_rule_and_catches_a_planted_fault(rule, fault):
    model = fault and type("Faulty", (aim.ActiveIsingModel,), {"rule_class": fault})
    system = aim.System(5, 2, rule=rule, width=1 if isinstance(rule, own.Oscillating) else 3)
    assert aim.cross_check(system, seed=1, model=model, effort=0.1).passed == (fault is None)
