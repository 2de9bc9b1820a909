"""Each way to run one process: the engine's loops, and the agents."""

import contextlib
import functools
from unittest import mock

import numpy as np
from validation.goodness import p_of_mean, p_of_run, p_of_states

import aim_agents as aim
from aim_agents.running import plans
from aim_agents.running.ensemble import Ensemble
from fast import bounds
from fast.state import SITE_CLOCKS, THINNING

LOOPS = {"thinning": THINNING, "clocks": SITE_CLOCKS}
EXACT = (*LOOPS, "heap", "agents")
ALL = (*EXACT, "sequential")  # the last is exact in a stationary state, and for large N
RECORD = ("rho", "m", "displacement")

solved = functools.cache(aim.validation.MasterEquation)


def on_loop(way):
    """Site clocks can run any rule, but would be chosen only for some."""
    if way == "clocks":
        return mock.patch.object(bounds, "choose", lambda *_, **__: (SITE_CLOCKS, 0.0))
    return contextlib.nullcontext()


def simulate(way, system, until, every=None, **options):
    options = {"seed": 1, "record": RECORD} | options
    if way not in LOOPS:
        options["backend" if way == "agents" else "method"] = way
    with on_loop(way):
        return aim.simulate(system, until, every or until, **options)


def algorithms(system, initial, until, replicas=300):
    """The algorithms that some replicas are on at this time."""
    plan = plans.make(system, until, until or 1, seed=2, replicas=replicas, initial=initial)
    ensemble = Ensemble(plan, workers=1, keep=True)
    ensemble.fill(plan.empty(plan.frames), 0, plan.frames)
    return set(ensemble.snapshot()["replicas"]["algorithm"].tolist())


def lopsided(system):
    """A start with no symmetry: two + on the first site, and − on the last ones."""
    counts = np.zeros((2, system.width * system.sites), int)
    counts[0, 0] = 2
    np.add.at(counts[1], -(1 + np.arange(system.particles - 2)) % counts.shape[1], 1)
    return counts.reshape(2, system.width, -1) if system.width > 1 else counts


def p_of_way(way, system, truth=None, until=1.0, effort=1):
    """Of the law of the whole state and the mean displacement, from a lopsided start."""
    equation, start = solved(truth or system), lopsided(system)
    if way == "agents":
        counts, moved = _on_one_model(system, start, until, 1000 * effort)
        of_state = p_of_states(counts, equation, equation.law(until, start))
        return 2 * min(of_state, p_of_mean(moved, equation.displacement(until, start)))
    if way in LOOPS:
        with on_loop(way):
            assert algorithms(system, start, until, replicas=20) == {LOOPS[way]}
    run = simulate(way, system, until, until / 2, initial=start, replicas=20_000 * effort)
    return p_of_run(run, equation, start)


def _on_one_model(system, start, until, replicas):
    """Putting the particles back costs far less than a new model."""
    model = aim.ActiveIsingModel(**vars(system), initial=start, rng=1)
    particles, counts, moved = list(model.agents), [], []
    places = [
        (model.ring[site], spin)
        for spin, row in zip((+1, -1), start.reshape(2, -1), strict=True)
        for site in np.repeat(np.arange(len(row)), row)
    ]
    for _ in range(replicas):
        for particle, place in zip(particles, places, strict=True):
            particle.cell, particle.spin = place
        before, end = sum(each.displacement for each in particles), model.physical_time + until
        while model.next_event(before=end):
            pass
        counts.append(model.counts())
        moved.append((sum(each.displacement for each in particles) - before) / len(particles))
    return np.array(counts), moved
