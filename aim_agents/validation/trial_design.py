"""The experiments of a cross-check, sized by counts of events and never by the clock."""

import dataclasses
import math
import statistics
import warnings
from dataclasses import dataclass

import numpy as np

from aim_agents import rulebook
from aim_agents.initial import Counts, Initial
from aim_agents.initial.named import moved_onto
from aim_agents.lattice import Lattice
from aim_agents.rules import LocalRule
from aim_agents.running import plans
from aim_agents.running.backends import backend_for
from aim_agents.spins import USUAL
from aim_agents.system import System, lattice_of, rate_across, spins_of
from aim_agents.validation import quantities
from aim_agents.validation.own_model import ModelMaker

FRAMES = (1, 2, 4, 8)  # the times that are compared, in units of `Trial.every`

# Costs are in events of the agent model.
_BUDGET = 900_000
_COST_OF_MODEL, _COST_OF_SITE, _COST_OF_PARTICLE = 40, 2.5, 0.7
_PILOT_EVENTS = 1000
_FEWEST_REPLICAS = 8
_FAST_PER_AGENT, _FAST_PER_AGENT_IF_TINY = 30, 100
_MOST_ATTEMPTS_PER_EVENT = 30

_TINY_RING = 5, 1, 6  # the smallest ring on which an aster can count as one
_TINY_PLANE = 3, 3, 4  # sites, lanes and particles: with three, a site has two neighbours each way
_MOST_STATES, _MOST_TRIES = 10_000, 8
_MOST_SITES, _MOST_PARTICLES = 100, 400
_USUAL_PARTICLES = 160  # enough for the engine to compile the rule, as it would for a large ring
# The most sites and the fewest particles of a smaller lattice. A raised density could jam it.
_IF_FREE, _IF_HINDERED = (_MOST_SITES, _USUAL_PARTICLES), (250, 100)


@dataclass(frozen=True)
class Trial:
    """Replicas of `ring` (any lattice) from one start, on the agents and on the fast back end."""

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
    sites, width, particles = _TINY_PLANE if system.width > 1 else _TINY_RING
    while (
        math.comb(particles + len(spins_of(system)) * sites * width - 1, particles) > _MOST_STATES
    ):
        particles -= 1
    tiny, ring = _resized(system, sites, width, particles), affordable_ring(system)
    tries, dearness = _thinning_by_agents(system)

    def trial(name: str, ring: System, initial: Initial, span: int, share: float) -> Trial:
        if lattice_of(ring).mask and not isinstance(initial, str):
            initial = np.array([moved_onto(~ring.obstacles, row) for row in np.asarray(initial)])
        events, sites = round(span * tries * ring.particles), lattice_of(ring).size
        until, done = min(_pilot(maker, ring, initial, events) for maker in makers)
        if attempts := _attempt_rate(ring, method):
            # Thinning keeps on trying while the agents sleep through a frozen spell.
            until = min(until, _MOST_ATTEMPTS_PER_EVENT * span / attempts)
        every = 1.0 if until == math.inf else float(f"{until / FRAMES[-1]:.2g}")
        cost = _COST_OF_MODEL + _COST_OF_SITE * sites + _COST_OF_PARTICLE * ring.particles
        agents = max(_FEWEST_REPLICAS, round(effort * share * _BUDGET / (cost + dearness * done)))
        fast = agents * (_FAST_PER_AGENT_IF_TINY if ring is tiny else _FAST_PER_AGENT)
        return Trial(name, ring, initial, every, agents, fast, exact=ring is tiny)

    trials: tuple[Trial, ...] = (
        trial(f"tiny {kind(tiny)}", tiny, _aster(tiny), span=6, share=0.25),
        # Short runs from a known start measure the rates best: of flips here, and of hops below.
        trial("from an aster", ring, _aster(ring), span=3, share=0.2),
        trial("from a flock", ring, _flock(ring), span=4, share=0.25),
        trial("from disorder", ring, "disordered", span=25, share=0.3),
    )
    if spins_of(system) != USUAL:  # each spin then shows its heading
        trials += (trial("from a point", ring, _all_spins(ring), span=1, share=0.2),)
    if not rulebook.hinders_hops(system.rule):
        return trials
    # A heap of particles may jam, and then says little about the chance of a hop.
    share = 0.6 if ring.density > 2 else 1.5  # a sparse model costs more to build than to run
    return *trials, trial("from stripes", ring, _stripes(ring), span=3, share=share)


def _thinning_by_agents(system: System) -> tuple[float, float]:
    """How many of the agents' events go to one real one, and the cost of each, against the usual.

    Under a local rule most are tries that fail.
    """
    if not isinstance(rule := system.rule, LocalRule):
        return 1, 1
    others, hops = len(spins_of(system)) - 1, 2 * system.D + 2 * rate_across(system)
    tries = (hops + others * rulebook.max_rate(rule)) / (hops + rule.omega0 or 1)
    return float(np.clip(tries, 1, _MOST_TRIES)), 2 + others / 2


def affordable_ring(system: System) -> System:
    """The system itself, or a smaller one with as nearly the same density as will do."""
    if lattice_of(system).size <= _MOST_SITES and system.particles <= _MOST_PARTICLES:
        return system
    most, fewest = _IF_HINDERED if rulebook.hinders_hops(system.rule) else _IF_FREE
    size = math.ceil(np.clip(_USUAL_PARTICLES / max(system.density, 0.1), 4, most))
    width = min(system.width, max(3, math.isqrt(size)))
    sites = min(system.sites, max(4, size // width))
    width = min(system.width, max(width, size // sites))
    particles = round(np.clip(sites * width * system.density, fewest, _MOST_PARTICLES))
    return _resized(system, sites, width, particles)


def kind(system: System) -> str:
    """Ring, line or plane."""
    return str(lattice_of(system)).split()[0]


def _resized(system: System, sites: int, width: int, particles: int) -> System:
    sites, width = min(sites, system.sites), min(width, system.width)
    lattice, mask = Lattice(sites, width, system.walls), None
    if lattice_of(system).mask and lattice.size > 1:  # one obstacle, just ahead of the start
        (lane, x), mask = quantities.origin(lattice), np.zeros(lattice.shape, bool)
        mask.reshape(width, sites)[lane, (x + 2) % sites] = True
    density = min(particles, system.particles) / (lattice.size - (mask is not None))
    return dataclasses.replace(system, sites=sites, width=width, density=density, obstacles=mask)


def _flock(ring: System) -> Counts:
    """All particles on the origin, with spin +."""
    return _at_origin(ring, minus=0, facing=0)


def _aster(ring: System) -> Counts:
    """A lopsided aster: no symmetry between spins or directions lets two faults cancel."""
    return _at_origin(ring, minus=ring.particles // 6, facing=ring.particles // 3)


def _all_spins(ring: System) -> Counts:
    """All particles on the origin, shared out among the spins."""
    counts = _flock(ring)
    each, extra = divmod(counts[0], len(counts))
    counts[:] = each
    counts[0] += extra
    return counts


def _stripes(ring: System) -> Counts:
    """All particles with spin +, spread evenly over every second site of each lane."""
    counts = np.zeros((len(spins_of(ring)), *lattice_of(ring).shape), np.int64)
    stripes = counts[0, ..., ::2]
    each, extra = divmod(ring.particles, stripes.size)
    stripes[...] = each + (np.arange(stripes.size) < extra).reshape(stripes.shape)
    return counts


def _at_origin(ring: System, minus: int, facing: int) -> Counts:
    """So many − on the origin and on the next. All others are + on the origin."""
    counts = np.zeros((len(spins := spins_of(ring)), ring.width, ring.sites), np.int64)
    lane, site = quantities.origin(lattice_of(ring))
    counts[[0, -1], lane, site] = ring.particles - minus - facing, minus
    counts[spins.against_first or 1, lane, (site + 1) % ring.sites] += facing
    return counts.reshape(-1, *lattice_of(ring).shape)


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
    if isinstance(ring.rule, LocalRule):  # the agents try as often
        return 0.0
    backend = backend_for(plans.make(ring, 1, seed=0, method=method))
    with warnings.catch_warnings(action="ignore"):  # the runs themselves will warn
        backend.prepare(live=1)
    return backend.engine.bound  # type: ignore[attr-defined]
