"""The active Ising model as an ordinary Mesa model, in exact continuous time.

Each site has an alarm, set to ring after an exponential wait at the total rate of its particles.
When one rings, a particle there hops or flips, and the sites that changed set new alarms.
"""

import math
from typing import Any

import mesa
import numpy as np
from mesa.discrete_space import OrthogonalVonNeumannGrid

from aim_agents import _checks, _observables, _rulebook
from aim_agents._alarms import Alarms
from aim_agents.agents import Particle, Site
from aim_agents.initial import Counts, Initial, counts
from aim_agents.rules import Exponential, FlipRule
from aim_agents.system import System

__all__ = ["ActiveIsingModel"]


class ActiveIsingModel(mesa.Model):
    """Particles on a ring that hop where their spin points and align with their site.

    Args:
        sites: As in `System`, like `density`, `D` and `epsilon`.
        beta: The inverse temperature of `rule_class`, if it has one. The default is 2.
        omega0: The rate ω₀ of `rule_class`, if it has one. The default is 1.
        rule: A rule to use in place of `rule_class`, `beta` and `omega0`.
        initial: The starting state: a name or counts, see `aim_agents.initial`.
        time_per_step: The physical time that one `step()` advances.
        rng: The seed.
        replica_seed: A seed that `mesa.batch_run` passes on in every version. It wins over `rng`.

    Attributes:
        system: The `System` that takes the same physics to the fast back end.
        physical_time: The time t of the model. Mesa's own `steps` counts calls of `step()`.
    """

    rule_class: type[FlipRule] = Exponential
    particle_class: type[Particle] = Particle

    def __init__(
        self,
        *,
        sites: int = 100,
        density: float = 10.0,
        D: float = 0.5,
        epsilon: float = 0.7,
        beta: float | None = None,
        omega0: float | None = None,
        rule: FlipRule | None = None,
        initial: Initial = "disordered",
        time_per_step: float = 1.0,
        rng: Any = None,
        replica_seed: int | None = None,
    ) -> None:
        if replica_seed is not None:
            rng = _checks.whole("replica_seed", replica_seed)
        super().__init__(rng=_checks.generator_or_seed("rng", rng))
        if rule is None:
            rule = _rulebook.build_with_any_of(self.rule_class, beta=beta, omega0=omega0)
        self.system = System(sites, density, D, epsilon, rule)
        self.time_per_step = _checks.positive("time_per_step", time_per_step)
        self.physical_time = 0.0
        _checks.agents_fit(self.system.sites, self.system.particles)

        self.grid = OrthogonalVonNeumannGrid(
            (self.system.sites,), torus=True, random=self.random, cell_klass=Site
        )
        self.ring: list[Site] = list(self.grid.all_cells)
        for site, n_plus, n_minus in zip(
            self.ring, *counts(self.system, initial, self.rng), strict=True
        ):
            for spin in [+1] * n_plus + [-1] * n_minus:
                self.particle_class(self, site, spin)

        self._alarms = Alarms([math.inf] * len(self.ring))
        for site in self.ring:
            self.reschedule(site)
        self.datacollector = mesa.DataCollector(
            {name: name for name in ("physical_time", "magnetization", "aster_fraction")}
        )
        self.datacollector.collect(self)

    def step(self) -> None:
        """Advance by `time_per_step`, and collect data."""
        end = self.physical_time + self.time_per_step
        while self.next_event(before=end):
            pass
        self.datacollector.collect(self)

    def next_event(self, before: float = math.inf) -> bool:
        """Carry out the next hop or flip. If none comes in time, go to `before` and say False."""
        time, index = self._alarms.earliest()
        if time >= before:
            self.physical_time = before
            return False
        self.physical_time = time
        site = self.ring[index]
        hop_rate, flip_rates = 2 * self.system.D, self._flip_rates(site)
        particle = self._pick(site, {spin: hop_rate + rate for spin, rate in flip_rates.items()})
        if self.rng.random() * (hop_rate + flip_rates[particle.spin]) < hop_rate:
            particle.hop()
        else:
            particle.flip()
        self.reschedule(site)
        if particle.cell is not site:
            self.reschedule(particle.cell)
        return True

    def reschedule(self, site: Site) -> None:
        """Do the site's instant flips, then set its alarm. Call it after changing a site."""
        rates, flips = self._flip_rates(site), 0
        while math.inf in rates.values():
            flips += 1
            if flips > _rulebook.most_instant_flips(site.rho):
                raise _rulebook.endless_flips(self.system.rule, site.m, site.rho)
            self._pick(site, {spin: float(rate == math.inf) for spin, rate in rates.items()}).flip()
            rates = self._flip_rates(site)
        total = sum(len(site.with_spin[s]) * (2 * self.system.D + w) for s, w in rates.items())
        wait = self.rng.standard_exponential() / total if total else math.inf
        self._alarms.set(site.coordinate[0], self.physical_time + wait)

    def counts(self) -> Counts:
        """The state as an array `[n_plus, n_minus]` of shape (2, sites)."""
        return np.array([[len(site.with_spin[spin]) for site in self.ring] for spin in (+1, -1)])

    @property
    def magnetization(self) -> float:
        """The mean spin of the particles."""
        return float(_observables.measure("magnetization", self.counts()))

    @property
    def aster_fraction(self) -> float:
        """The fraction of the particles that are in asters."""
        return float(_observables.measure("aster_fraction", self.counts()))

    def _flip_rates(self, site: Site) -> dict[int, float]:
        """The rate for each spin that is present. One particle speaks for all of its spin."""
        return {spin: crowd[0].flip_rate() for spin, crowd in site.with_spin.items() if crowd}

    def _pick(self, site: Site, weight: dict[int, float]) -> Particle:
        """A random particle of the site, with odds in proportion to the weight of its spin."""
        largest = max(weight.values())  # dividing by it keeps huge rates from overflowing
        plus, minus = (len(site.with_spin[s]) * (weight.get(s, 0) / largest) for s in (+1, -1))
        crowd = site.with_spin[+1 if self.rng.random() * (plus + minus) < plus else -1]
        return crowd[int(self.rng.random() * len(crowd))]
