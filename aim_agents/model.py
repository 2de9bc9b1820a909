"""The active Ising model as an ordinary Mesa model, in exact continuous time.

This is Gillespie's algorithm. Each site waits for its next event, an exponential time at the total
rate of its particles. On the site that comes first, one particle hops or flips. Then the sites that
changed draw new waiting times. A wait has no memory, so drawing it again keeps the law exact.

Particles with a `flip_rate` of their own, or under a local rule, are thinned: they try to flip at a
rate that is at least their own, and succeed with the ratio of the two.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import mesa
import numpy as np

from aim_agents import checks, observables, rulebook
from aim_agents.agents import Particle, Site, SiteWithOtherSpins
from aim_agents.initial import Counts, Initial, counts
from aim_agents.mesa_support import clock, jumps, overrides, parameters
from aim_agents.mesa_support.event_queue import EventQueue
from aim_agents.mesa_support.grid import SiteGrid
from aim_agents.mesa_support.overrides import readout
from aim_agents.mesa_support.parameters import Parameter
from aim_agents.rules import Exponential, Rule
from aim_agents.spins import USUAL
from aim_agents.system import System, lattice_of, rate_across, spins_of

__all__ = ["ActiveIsingModel"]

_CACHED_STATES = 2**14


@dataclass(slots=True)
class SiteRates:
    """How fast things happen on one site."""

    total: float  # of all hops and tries to flip
    # For each spin: the chance that it or an earlier one acts next, and a particle's rate of tries
    by_spin: list[tuple[int, float, float]]


class ActiveIsingModel(mesa.Model):
    """Particles on a ring that hop where their spin points and align with their site.

    Args:
        sites: As in `System`, like `density`, `D`, `epsilon`, `width`, `D_across`, `walls` and
            `obstacles`.
        beta: The inverse temperature of `rule_class`, if it has one. The default is 2.
        omega0: The rate ω₀ of `rule_class`, if it has one. The default is 1.
        rule: A rule to use in place of `rule_class`, `beta` and `omega0`.
        initial: The starting state: a name, counts or a run, see `aim_agents.initial`.
        time_per_step: The physical time that one `step()` advances.
        rng: The seed.
        replica_seed: A seed that `mesa.batch_run` passes on in every version. It wins over `rng`.

    Attributes:
        ring: The sites, from left to right. On a plane, one lane follows the other.
    """

    rule_class: type[Rule] = Exponential
    particle_class: type[Particle] = Particle

    _bounds: dict[type, float]  # of each class of particles that is thinned, or inf for none

    # Each reads `system`. Assigning one changes the model from now on.
    beta, omega0, rule = Parameter(), Parameter(), Parameter()
    D, D_across, epsilon = Parameter(), Parameter(), Parameter()

    @parameters.constructor  # warns of any value that a subclass sets and the model does not get
    def __init__(
        self,
        *,
        sites: int = 100,
        density: float = 10.0,
        D: float = 0.5,
        epsilon: float = 0.7,
        beta: float | None = None,
        omega0: float | None = None,
        rule: Rule | None = None,
        width: int = 1,
        D_across: float | None = None,
        walls: str = "none",
        obstacles: Any = None,
        initial: Initial = "disordered",
        time_per_step: float = 1.0,
        rng: Any = None,
        replica_seed: int | None = None,
    ) -> None:
        if replica_seed is not None:
            rng = checks.seed("replica_seed", replica_seed)
        self.ring: list[Site] = []
        self._classes = overrides.ParticleClasses(self, Particle)
        super().__init__(rng=checks.generator_or_seed("rng", rng))
        self._keywords = parameters.Keywords.of(beta, omega0, rule, initial)
        if rule is None:
            rule = rulebook.build_with_any_of(self.rule_class, beta=beta, omega0=omega0)
        self.system = System(sites, density, D, epsilon, rule, width, D_across, walls, obstacles)
        self.time_per_step = checks.positive("time_per_step", time_per_step)
        self._time = 0.0
        self._scheduled = clock.start(self)  # the heap of events from Mesa's schedule_event
        checks.agents_fit(lattice_of(self.system).size, self.system.particles)

        spins = spins_of(self.system)
        site_class = Site if spins == USUAL else SiteWithOtherSpins
        self.grid = SiteGrid(lattice_of(self.system), spins, self.random, site_class)
        self.ring = self.grid.sites
        self._queue = EventQueue([math.inf] * len(self.ring))
        self._rates: dict[Site, SiteRates] = {}
        start = counts(self.system, initial, self.rng).reshape(-1, len(self.ring))
        for site, numbers in zip(self.ring, start.T.tolist(), strict=True):
            for spin, n in zip(site.with_spin, numbers, strict=True):
                for _ in range(n):
                    self.particle_class(self, site, spin)

        # Instant flips come before the first data. A bound has none, and may not be readable yet.
        if self.particle_class.max_flip_rate in (None, math.inf):
            self._update_queue()
        self.datacollector = mesa.DataCollector(
            {name: name for name in ("physical_time", "magnetization", "aster_fraction")}
        )
        self.datacollector.collect(self)

    def step(self) -> None:
        """Advance by `time_per_step`, and collect data."""
        end = clock.end_of_step(self)
        while self.next_event(before=end):
            pass
        self.datacollector.collect(self)

    def next_event(self, before: float = math.inf) -> bool:
        """Carry out the next event. If none comes in time, go to `before` and say False.

        An event is a try to hop or to flip, or something that was scheduled with Mesa.
        """
        if self.grid.changed_sites or self._classes.are_thinned:
            self._update_queue()  # you may have changed the model since the last event
        time, number = self._queue.earliest()
        if self._scheduled and self._scheduled[0].time <= min(time, before):
            clock.run_scheduled_event(self)
        elif time < before:
            self._time = time
            site = self.ring[number]
            self.grid.changed_sites.add(site)  # its wait is over, even if the try fails
            particle, try_rate = self._pick(site, self._rates[site])
            # It hops or tries to flip, in proportion to the two rates.
            if self._draw() * (self._hop_rate + try_rate) < self._hop_rate:
                self._hopping: Particle | None = particle  # for the checks of a user's own hop
                particle.hop()
                self._hopping = None
            else:
                self._try_to_flip(particle, try_rate)
        else:
            clock.move_to(self, before)
            parameters.check_assignments(self)
            return False
        self._update_queue()
        return True

    def reschedule(self, site: Site) -> None:
        """Do the site's instant flips, then draw its wait. The model calls it after any change."""
        rates, flips = self._rates_on(site), 0
        while rates.total == math.inf:
            rulebook.check_that_flips_end(self.system.rule, flips, site.m, site.rho)
            self._try_to_flip(*self._pick(site, rates))
            rates, flips = self._rates_on(site), flips + 1
        wait = self._generator.standard_exponential() / rates.total if rates.total else math.inf
        self._queue.set(site._number, self._time + wait)
        self._rates[site] = rates
        self.grid.changed_sites.discard(site)

    def _update_queue(self) -> None:
        """Reschedule each site whose rates have changed, whoever changed them."""
        if self._classes.are_thinned:
            self._follow_own_rates()
        changed_sites = self.grid.changed_sites
        while changed_sites:
            for site in [*changed_sites]:
                self.reschedule(site)

    def _reschedule_all(self) -> None:
        for site in self.ring:
            self.grid.changed_sites.add(site)

    def _pick(self, site: Site, rates: SiteRates) -> tuple[Particle, float]:
        """The particle that acts next on a site, and the rate at which it tries to flip."""
        draw = self._draw()
        for spin, chance, try_rate in rates.by_spin:  # noqa: B007
            if draw < chance:
                break
        alike = site.with_spin[spin]
        return alike[int(self._draw() * len(alike))], try_rate

    def _try_to_flip(self, particle: Particle, try_rate: float) -> None:
        """Flip with the chance flip_rate / `try_rate`. For the rule's own rates that is 1."""
        rate = overrides.flip_rate(particle, at_most=try_rate) if self._bounds else try_rate
        if rate >= try_rate or self._draw() * try_rate < rate:
            particle.flip()

    def _rates_on(self, site: Site) -> SiteRates:
        """A rule's rates depend on the two counts alone, so they are cached for other sites."""
        if self._classes.are_thinned:
            tries = {spin: self._try_rate(alike) for spin, alike in site.with_spin.items() if alike}
            return self._add_up(site, tries)
        state = n_plus, n_minus = len(site.with_spin[+1]), len(site.with_spin[-1])
        if not (rates := self._rate_cache.get(state)):
            if len(self._rate_cache) >= _CACHED_STATES:
                self._rate_cache.clear()
            rule, m, rho = self.system.rule, n_plus - n_minus, n_plus + n_minus
            tries = {s: rulebook.flip_rate(rule, s, m, rho) for s in (+1, -1) if site.with_spin[s]}
            rates = self._rate_cache[state] = self._add_up(site, tries)
        return rates

    def _add_up(self, site: Site, tries: dict[int, float]) -> SiteRates:
        """From the rate at which one particle of each spin tries to flip."""
        total, sums = 0.0, []
        for spin, rate in tries.items():
            total += len(site.with_spin[spin]) * (self._hop_rate + rate)
            sums.append((spin, total, rate))
        if total == math.inf:  # instant flips: the fastest particles go first
            fastest = max(tries.values())
            ratios = {s: 1.0 if rate == fastest else rate / fastest for s, rate in tries.items()}
            weights = [len(site.with_spin[spin]) * ratio for spin, ratio in ratios.items()]
            sums = [*zip(tries, itertools.accumulate(weights), tries.values(), strict=True)]
        return SiteRates(total, [(s, part / sums[-1][1], rate) for s, part, rate in sums if part])

    # These four are only for particles that are thinned.

    def _try_rate(self, alike: list[Particle]) -> float:
        """All particles of one spin on one site try at their highest rate, and so are alike."""
        if len(self._classes) == 1 and math.inf not in self._bounds.values():
            alike = alike[:1]  # they are of one class, and so have one bound
        return max(map(self._bound_or_rate, alike), default=0.0)

    def _bound_or_rate(self, particle: Particle) -> float:
        bound = self._bounds.get(type(particle), math.inf)
        return bound if bound < math.inf else overrides.flip_rate(particle)

    def _follow_own_rates(self) -> None:
        """Read the bounds again. A rate with no bound may have read anything, so ask them all."""
        if (bounds := self._classes.bounds()) != self._bounds:
            self._bounds = bounds
            self._reschedule_all()
        if math.inf in bounds.values():
            self._ask_all_particles()

    def _ask_all_particles(self) -> None:
        """Mark the sites whose rates are new, and do the instant flips of all sites together."""
        for flips in itertools.count():
            instant = []
            for site in self.ring:
                if (rates := self._rates_on(site)) != self._rates.get(site):
                    self.grid.changed_sites.add(site)
                if rates.total == math.inf:
                    here = site._particles()
                    instant += [each for each in here if self._bound_or_rate(each) == math.inf]
            if not instant:
                return
            # One instant flip may prevent another elsewhere, so all have the same chance.
            particle = instant[int(self._draw() * len(instant))]
            site = particle.cell
            rulebook.check_that_flips_end(self.system.rule, flips, site.m, site.rho)
            particle.flip()

    # That was the algorithm. The rest is what you can read of a model, and assign to it.

    def counts(self) -> Counts:
        """The state as an array `[n_plus, n_minus]` of shape (2, sites), or (2, width, sites)."""
        flat = [[len(site.with_spin[s]) for site in self.ring] for s in self.grid.spins.values]
        return np.array(flat).reshape(-1, *self.grid.lattice.shape)

    @property
    def magnetization(self) -> float:
        """The mean spin of the particles."""
        return self._measure("magnetization")

    @property
    def aster_fraction(self) -> float:
        """The fraction of the particles that are in asters."""
        return self._measure("aster_fraction")

    @readout
    def polarization(self) -> float:
        """The length of the particles' mean heading."""
        return self._measure("polarization")

    def _measure(self, name: str) -> float:
        return float(observables.measure(name, self.counts(), self.grid.lattice, self.grid.spins))

    @readout
    def displacement(self) -> float:
        """The mean of the particles' net numbers of steps to the right."""
        return jumps.mean_displacement(self)

    @property
    def system(self) -> System:
        """The `System` that takes the same physics to the fast back end. It can be assigned."""
        return self._system

    @system.setter
    def system(self, system: System) -> None:
        self._system = parameters.take_up(self, system)
        self._hop_rate = 2 * system.D + 2 * rate_across(system)
        self._rate_cache: dict[tuple[int, int], SiteRates] = {}
        self._bounds = {}
        self._classes.follow(system.rule)
        self._reschedule_all()

    @property
    def rng(self) -> np.random.Generator:
        """Mesa's generator. With a new one, or a seed, all waits are drawn again."""
        return self._generator

    @rng.setter
    def rng(self, rng: Any) -> None:
        rng = np.random.default_rng(rng) if isinstance(rng, int) else rng
        self._generator, self._draw = rng, parameters.quick_uniform(rng)
        self._reschedule_all()

    @property
    def physical_time(self) -> float:
        """The time t of the model. Mesa's `time` is the same, and its `steps` counts `step()`."""
        return self._time

    @physical_time.setter
    def physical_time(self, time: float) -> None:
        self._time = time
        self._reschedule_all()

    time = clock.time_property()

    # Mesa calls these.

    def register_agent(self, agent: Any) -> None:
        self._classes.admit(agent)
        super().register_agent(agent)

    def _wrapped_step(self, *arguments: Any, **keywords: Any) -> None:
        clock.step(self, *arguments, **keywords)

    def _advance_time(self, until: float) -> None:
        clock.run_until(self, until)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        parameters.prepare_subclass(cls)
