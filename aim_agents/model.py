"""The active Ising model as an ordinary Mesa model, in exact continuous time.

Each site has an alarm, set to ring after an exponential wait at the total rate of its particles.
When one rings, a particle there hops or flips, and the sites that changed set new alarms.
A wait has no memory, so setting an alarm again, after any change, keeps the law exact.
"""

import bisect
import math
from collections.abc import Sequence
from typing import Any

import mesa
import numpy as np

from aim_agents import observables, rulebook
from aim_agents.agents import Particle, Site
from aim_agents.groundwork import checks
from aim_agents.groundwork.alarms import Alarms
from aim_agents.initial import Counts, Initial, counts
from aim_agents.lattice import Lattice
from aim_agents.machinery.grid import Ring
from aim_agents.machinery.rates import Groups, Rates
from aim_agents.machinery.tunable import Tunable
from aim_agents.rules import Exponential, FlipRule
from aim_agents.system import System

__all__ = ["ActiveIsingModel"]


class ActiveIsingModel(Tunable):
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
        system: The `System` that takes the same physics to the fast back end. Assign it, or
            `beta`, `omega0`, `D`, `epsilon` or `rule`, to change the model from now on.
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
            rng = checks.seed("replica_seed", replica_seed)
        super().__init__(rng=checks.generator_or_seed("rng", rng))
        given = rule
        if rule is None:
            rule = rulebook.build_with_any_of(self.rule_class, beta=beta, omega0=omega0)
        self.system = System(sites, density, D, epsilon, rule)
        others = {"sites": sites, "density": density, "time_per_step": time_per_step}
        self._check_arguments(given, beta=beta, omega0=omega0, initial=initial, **others)
        self.time_per_step = checks.positive("time_per_step", time_per_step)
        self.physical_time = 0.0
        checks.agents_fit(self.system.sites, self.system.particles)

        self.grid = Ring(Lattice(self.system.sites), self.random)
        self.ring: list[Site] = list(self.grid.all_cells)
        self._alarms, self._rates = Alarms([math.inf] * len(self.ring)), Rates(self)
        for site, n_plus, n_minus in zip(
            self.ring, *counts(self.system, initial, self.rng), strict=True
        ):
            for spin in [+1] * n_plus + [-1] * n_minus:
                self.particle_class(self, site, spin)

        self._settle()
        self.datacollector = mesa.DataCollector(
            {name: name for name in ("physical_time", "magnetization", "aster_fraction")}
        )
        self.datacollector.collect(self)

    def step(self) -> None:
        """Advance by `time_per_step`, and collect data."""
        end = self.physical_time + checks.positive("time_per_step", self.time_per_step)
        while self.next_event(before=end):
            pass
        self.datacollector.collect(self)

    def next_event(self, before: float = math.inf) -> bool:
        """Carry out the next hop or flip. If none comes in time, go to `before` and say False."""
        self._rates.verify()
        self._settle()
        time, index = self._alarms.earliest()
        # Not by assignment, which is how a user sets the clock, and makes all alarms void.
        self.__dict__["physical_time"] = max(self.physical_time, min(time, before))
        if time >= before:
            self._rates.pause()
            return False
        site, hop_rate = self.ring[index], 2 * self.system.D
        groups = self._rates.on(site)
        particle, flip_rate = self._pick(groups, [hop_rate + rate for _, rate in groups])
        self.grid.changed[site] = None  # its alarm is spent, even if the particle does nothing
        if self.rng.random() * (hop_rate + flip_rate) < hop_rate:
            particle.hop()
        else:
            particle.flip()
        self._settle()
        return True

    def reschedule(self, site: Site) -> None:
        """Do the site's instant flips, then set its alarm. The model calls it after any change."""
        if site not in self._rates.due:
            self.grid.changed[site] = None
        hop_rate = 2 * self.system.D
        while True:
            groups, total = self._rates.on(site), 0.0
            for crowd, rate in groups:
                total += len(crowd) * (hop_rate + rate)
            if total < math.inf or not any(instant := [rate == math.inf for _, rate in groups]):
                break
            self._rates.count_instant_flip(site)
            self._pick(groups, instant)[0].flip()
        wait = self.rng.standard_exponential() / total if total else math.inf
        self._alarms.set(site.coordinate[0], self.physical_time + wait)
        self._rates.due.pop(site, None)

    def counts(self) -> Counts:
        """The state as an array `[n_plus, n_minus]` of shape (2, sites)."""
        return np.array([[len(site.with_spin[spin]) for site in self.ring] for spin in (+1, -1)])

    @property
    def magnetization(self) -> float:
        """The mean spin of the particles."""
        return float(observables.measure("magnetization", self.counts(), self.grid.lattice))

    @property
    def aster_fraction(self) -> float:
        """The fraction of the particles that are in asters."""
        return float(observables.measure("aster_fraction", self.counts(), self.grid.lattice))

    def _settle(self) -> None:
        """Reschedule each site whose rates have changed, whoever changed them."""
        while sites := self._rates.all_due():
            for site in sites:
                self.reschedule(site)

    def _pick(self, groups: Groups, weights: Sequence[float]) -> tuple[Particle, float]:
        """A random particle and its flip rate, with odds in proportion to its group's weight."""
        largest = max(weights)  # dividing by it keeps huge rates from overflowing
        ends, end = [], 0.0
        for k, weight in enumerate(weights):
            ends.append(end := end + len(groups[k][0]) * (weight / largest))
        crowd, flip_rate = groups[bisect.bisect(ends, self.rng.random() * end)]
        return crowd[int(self.rng.random() * len(crowd))], flip_rate
