"""Strips, planes and walls against exact laws, on every back end and method."""

import dataclasses
import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import linalg, sparse
from validation import ways
from validation.goodness import ALARM, counts_of, p_of_counts, p_of_mean, p_of_run, p_of_states
from validation.hop_rules import Bouncy

import aim_agents as aim
from aim_agents import rules

WALLS = ("none", "ends", "sides", "all")
LATTICES = [*itertools.product((1, 2), (1, 2, 3), WALLS), *((3, 3, walls) for walls in WALLS)]
WARM = rules.Exponential(beta=1, omega0=0.7)


def tiny(sites, width, walls, rule=WARM, particles=3):
    return aim.System(sites, particles / (sites * width), 0.6, 0.6, rule, width, 0.35, walls)


def moves(system, particles, k):
    """What particle k of a list of (x, lane, spin) can become, how fast, and its step."""

    def site(place, among):
        spins = [s for *at, s in among if tuple(at) == place]
        return sum(spins), len(spins)

    (x, lane, spin), rule = particles[k], system.rule
    here, others = site((x, lane), particles), particles[:k] + particles[k + 1 :]
    yield (x, lane, -spin), rule.flip_rate(spin, *here), 0
    for dx, dy in [(1, 0), (-1, 0)] + [(0, 1), (0, -1)] * (system.width > 1):
        if system.walls in ("ends", "all") and not 0 <= x + dx < system.sites:
            continue
        if system.walls in ("sides", "all") and not 0 <= lane + dy < system.width:
            continue
        place = (x + dx) % system.sites, (lane + dy) % system.width
        rate = system.D * (1 + dx * spin * system.epsilon) if dx else system.D_across
        rate *= rule.hop_chance(spin, dx, *here, *site(place, others))
        yield (*place, rule.spin_on_arrival(spin, *site(place, others))), rate, dx


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
def test_solver_equals_a_generator_that_shares_no_code_with_it(lattice):
    system = tiny(*lattice, Bouncy(beta=1))
    places = list(itertools.product(range(system.sites), range(system.width), (1, -1)))
    states = list(itertools.combinations_with_replacement(sorted(places), 3))
    number, rates = {state: k for k, state in enumerate(states)}, Counter()
    for (source, state), k in itertools.product(enumerate(states), range(3)):
        for moved, rate, step in moves(system, state, k):
            rates[number[tuple(sorted((*state[:k], moved, *state[k + 1 :])))], source] += rate
            rates[source, source] -= rate
            rates[len(states), source] += rate * step / 3  # a last row adds up the displacement
    generator = sparse.csc_array((list(rates.values()), np.array(list(rates)).T))
    generator.resize(len(states) + 1, len(states) + 1)
    counts = np.zeros((len(states), 2, system.width, system.sites), np.int64)
    for each, state in zip(counts, states, strict=True):
        for x, lane, spin in state:
            each[int(spin < 0), lane, x] += 1
    equation, start = aim.validation.MasterEquation(system), ways.lopsided(system)
    keys = [each.tobytes() for each in counts]
    first = np.arange(len(states) + 1) == keys.index(start.tobytes())
    *law, moved = sparse.linalg.expm_multiply(1.3 * generator, first.astype(float))
    found = dict(
        zip(map(np.ndarray.tobytes, equation.states), equation.law(1.3, start), strict=True)
    )
    assert found == pytest.approx(dict(zip(keys, law, strict=True)), abs=1e-10)
    assert equation.displacement(1.3, start) == pytest.approx(moved, abs=1e-10)


@pytest.mark.parametrize("lattice", LATTICES, ids=str)
@pytest.mark.parametrize("way", ways.EXACT)
def test_every_kind_of_wall_follows_the_master_equation(way, lattice):
    assert ways.p_of_way(way, tiny(*lattice)) > ALARM


@pytest.mark.parametrize("way", ways.EXACT)
def test_that_test_catches_a_fault_in_the_hops_across(way):
    truth = tiny(1, 3, "sides", rules.Exponential(beta=0, omega0=0))
    assert ways.p_of_way(way, dataclasses.replace(truth, walls="none"), truth) < ALARM
    hasty = dataclasses.replace(truth, D_across=truth.D_across * (1.4 if way == "agents" else 1.1))
    assert ways.p_of_way(way, hasty, truth, effort=2) < ALARM


@pytest.mark.parametrize("walls", WALLS)
def test_sequential_updates_reach_the_stationary_law(walls):
    system = tiny(3, 2, walls)
    run = ways.simulate("sequential", system, 25, replicas=10_000)
    equation = ways.solved(system)
    assert p_of_states(counts_of(run.isel(time=-1)), equation, equation.stationary_law()) > ALARM


@pytest.mark.parametrize("backend, replicas", [("fast", 20_000), ("agents", 500)])
@pytest.mark.parametrize("initial", ["disordered", "even"])
def test_a_plane_follows_the_master_equation_from_a_named_start(backend, replicas, initial):
    system = dataclasses.replace(tiny(2, 2, "ends"), D_across=None)
    options = {"backend": backend, "replicas": replicas, "record": ways.RECORD}
    run = aim.simulate(system, 0.6, 0.3, seed=1, initial=initial, **options)
    assert p_of_run(run, ways.solved(system), initial) > ALARM


def between_walls(sites, p, omega):
    """The stationary law over (spin, site) of a particle that hops only forward."""
    law = np.full((2, sites), 1 / (2 * (sites + p / omega)))
    law[0, -1] = law[1, 0] = law[0, 0] * (1 + p / omega)
    return law


def test_solver_gives_the_law_of_one_particle_between_walls():
    system = aim.System(7, 1 / 7, 0.8, 1, rules.Exponential(0, omega0=0.3), walls="ends")
    equation = aim.validation.MasterEquation(system)
    mean = np.tensordot(equation.stationary_law(), equation.states, 1)
    assert mean == pytest.approx(between_walls(7, 1.6, 0.3))


@pytest.mark.parametrize("way", ways.ALL)
@pytest.mark.parametrize("width", [1, 2])
def test_free_particles_between_walls_each_follow_the_law_of_one(way, width):
    rule = rules.Exponential(beta=0, omega0=0.5)
    system = aim.System(4, 10 / width, 0.5, 1, rule, width, 0.1, "ends")
    run = ways.simulate(way, system, 25, replicas=15 if way == "agents" else 500)
    seen = counts_of(run.isel(time=-1)).reshape(-1, 2, width, 4).sum(axis=(0, 2))
    assert p_of_counts(seen.ravel(), between_walls(4, 1, 0.5).ravel()) > ALARM


def walk(length, forward, back, closed, start, time):
    """The law of one coordinate of a particle that does not flip."""
    rates = forward * np.eye(length, k=1) + back * np.eye(length, k=-1)
    if not closed:
        rates[-1, 0], rates[0, -1] = forward, back
    return start @ linalg.expm(time * (rates - np.diag(rates.sum(axis=1))))


@pytest.mark.parametrize("way", [way for way in ways.ALL if way != "agents"])
@pytest.mark.parametrize("walls", WALLS)
def test_free_particles_leave_the_corners_of_a_large_plane_by_their_law(way, walls):
    sites, width, time = 600, 500, 2
    along, across = (np.isin(np.arange(n), (0, 1, n - 3, n - 1)) / 4 for n in (sites, width))
    start = np.array([np.outer(across, along) * 16 * 600, np.zeros((width, sites))], int)
    rule = rules.Exponential(beta=0, omega0=0)
    system = aim.System(sites, start.sum() / (sites * width), 0.5, 0.4, rule, width, 0.8, walls)
    rho = ways.simulate(way, system, time, initial=start, record=["rho"])["rho"].values[-1]
    near = np.r_[0:20, -20:0]  # further than that, none gets
    along = walk(40, 0.7, 0.3, walls in ("ends", "all"), along[np.sort(near % sites)], time)
    across = walk(40, 0.8, 0.8, walls in ("sides", "all"), across[np.sort(near % width)], time)
    seen = rho[np.ix_(near, near)]
    assert seen.sum() == system.particles
    assert p_of_counts(seen.ravel(), np.outer(across, along).ravel().clip(1e-12)) > ALARM


@pytest.mark.parametrize("way", ways.ALL)
@pytest.mark.parametrize("sites, width", [(1, 1), (50, 1), (10, 5)])
def test_mean_displacement_at_infinite_temperature_fades_with_the_spins(way, sites, width):
    rule, particles = rules.Exponential(beta=0, omega0=0.4), 100 if way == "heap" else 500
    if way == "sequential":
        particles = 5000  # its error falls as 1/N
    system = aim.System(sites, particles / (sites * width), 0.75, 0.8, rule, width)
    replicas = 8 if way == "agents" else 100_000 // particles
    run = ways.simulate(way, system, 2, 1, initial="ordered", replicas=replicas)
    for time in (0, 1, 2):
        exact = system.speed * (1 - math.exp(-0.8 * time)) / 0.8
        assert p_of_mean(run["displacement"].sel(time=time), exact) > ALARM / 2


@pytest.mark.parametrize("time", [0, 0.7, 1e4])
def test_solver_gives_the_mean_displacement_at_infinite_temperature(time):
    system = aim.System(2, 0.75, 0.75, 0.8, rules.Exponential(beta=0, omega0=0.4), width=2)
    exact = system.speed * (1 - math.exp(-0.8 * time)) / 0.8
    assert ways.solved(system).displacement(time, "ordered") == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("way", ways.ALL)
def test_between_walls_the_displacement_is_the_shift_of_the_mean_position(way):
    run = ways.simulate(way, aim.System(6, 4, width=3, walls="ends"), 5, 1, initial="ordered")
    mean = (run["rho"] * run["site"]).sum(("lane", "site")).values / 72
    assert mean[-1] > mean[0]
    assert run["displacement"].values == pytest.approx(mean - mean[0])
