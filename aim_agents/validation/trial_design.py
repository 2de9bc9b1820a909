"""The four experiments of a cross-check, sized by counts of events and never by the clock."""

import dataclasses
import math
import statistics
import warnings
from dataclasses import dataclass

import numpy as np

from aim_agents.initial import Counts, Initial
from aim_agents.running import plans
from aim_agents.running.backends import backend_for
from aim_agents.system import System
from aim_agents.validation import quantities
from aim_agents.validation.own_model import ModelMaker

FRAMES = (1, 2, 4, 8)  # the times that are compared, in units of `Trial.every`

# Costs are in events of the agent model, which take about 20 µs each.
_BUDGET = 900_000
_COST_OF_MODEL, _COST_OF_SITE, _COST_OF_PARTICLE = 40, 2.5, 0.7
_PILOT_EVENTS = 1000
_FEWEST_REPLICAS = 8
_FAST_PER_AGENT, _FAST_PER_AGENT_IF_TINY = 30, 100
_MOST_ATTEMPTS_PER_EVENT = 30

_TINY_SITES, _TINY_PARTICLES = 5, 6  # the smallest ring on which an aster can count as one
_MOST_SITES, _MOST_PARTICLES = 100, 400
_USUAL_PARTICLES = 160  # enough for the engine to compile the rule, as it would for a large ring


@dataclass(frozen=True)
class Trial:
    """Replicas of `ring` from one kind of start, on the agents and on the fast back end."""

    name: str
    ring: System
    initial: Initial
    every: float
    agents: int
    fast: int
    exact: bool


def design(
    system: System, makers: list[ModelMaker], method: str, effort: float
) -> tuple[Trial, ...]:
    """The trials for this system. The quickest of the `makers`' models sets their times."""
    tiny = _resized(system, _TINY_SITES, _TINY_PARTICLES)
    ring = affordable_ring(system)

    def trial(name: str, ring: System, initial: Initial, span: int, share: float) -> Trial:
        events = span * ring.particles
        until, done = min(_pilot(maker, ring, initial, events) for maker in makers)
        if attempts := _attempt_rate(ring, method):
            # Thinning keeps on trying while the agents sleep through a frozen spell.
            until = min(until, _MOST_ATTEMPTS_PER_EVENT * span / attempts)
        every = 1.0 if until == math.inf else float(f"{until / FRAMES[-1]:.2g}")
        cost = _COST_OF_MODEL + _COST_OF_SITE * ring.sites + _COST_OF_PARTICLE * ring.particles
        agents = max(_FEWEST_REPLICAS, round(effort * share * _BUDGET / (cost + done)))
        fast = agents * (_FAST_PER_AGENT_IF_TINY if ring is tiny else _FAST_PER_AGENT)
        return Trial(name, ring, initial, every, agents, fast, exact=ring is tiny)

    return (
        trial("tiny ring", tiny, _aster(tiny), span=6, share=0.25),
        # Short runs from a known start measure the rates best: of flips here, and of hops below.
        trial("from an aster", ring, _aster(ring), span=3, share=0.2),
        trial("from a flock", ring, _flock(ring), span=4, share=0.25),
        trial("from disorder", ring, "disordered", span=25, share=0.3),
    )


def affordable_ring(system: System) -> System:
    """The system itself, or a smaller ring with as nearly the same density as will do."""
    if system.sites <= _MOST_SITES and system.particles <= _MOST_PARTICLES:
        return system
    sites = math.ceil(np.clip(_USUAL_PARTICLES / max(system.density, 1), 4, _MOST_SITES))
    sites = min(sites, system.sites)
    particles = round(min(max(sites * system.density, _USUAL_PARTICLES), _MOST_PARTICLES))
    return _resized(system, sites, particles)


def _resized(system: System, sites: int, particles: int) -> System:
    sites, particles = min(sites, system.sites), min(particles, system.particles)
    return dataclasses.replace(system, sites=sites, density=particles / sites)


def _flock(ring: System) -> Counts:
    """All particles on the middle site, with spin +."""
    counts = np.zeros((2, ring.sites), np.int64)
    counts[0, quantities.middle(ring.sites)] = ring.particles
    return counts


def _aster(ring: System) -> Counts:
    """A lopsided aster: no symmetry between spins or directions lets two faults cancel."""
    counts, site, n = _flock(ring), quantities.middle(ring.sites), ring.particles
    counts[0, site] -= n // 3 + n // 6
    counts[1, site] = n // 6
    counts[1, (site + 1) % ring.sites] += n // 3
    return counts


def _pilot(maker: ModelMaker, ring: System, initial: Initial, events: int) -> tuple[float, float]:
    """About how long the model takes for so many events, and how many it makes before it freezes.

    The pilots' seeds are fixed, so all seeds of a check have the same design.
    """
    times, done = [], []
    for seed in range(min(20, math.ceil(_PILOT_EVENTS / max(events, 1)))):
        model, count, last = maker.make(ring, initial, seed), 0, 0.0
        while count < events and model.next_event():
            count, last = count + 1, model.physical_time
        done.append(count)
        if last > 0:
            times.append(last)
    return statistics.harmonic_mean(times) if times else math.inf, statistics.fmean(done)


def _attempt_rate(ring: System, method: str) -> float:
    """How often the engine tries to flip a particle, whether or not it then does."""
    backend = backend_for(plans.make(ring, 1, seed=0, method=method))
    with warnings.catch_warnings(action="ignore"):  # the runs themselves will warn
        backend.prepare(live=1)
    return backend.engine.bound  # type: ignore[attr-defined]
