"""The active Ising model as an ordinary Mesa model, in exact continuous time.

Each site has an alarm, set to ring after an exponential wait at the total rate of its particles.
When one rings, a particle there hops or flips, and the sites that changed set new alarms.
A wait has no memory, so setting an alarm again, after any change, keeps the law exact.
"""

import math
from typing import Any

import mesa
import numpy as np

from aim_agents import checks, observables, rulebook
from aim_agents.agents import Particle, Site
from aim_agents.groundwork.alarms import Alarms
from aim_agents.groundwork.places import Readout
from aim_agents.initial import Counts, Initial, counts
from aim_agents.machinery.grid import Grid
from aim_agents.machinery.rates import Rates
from aim_agents.machinery.tunable import Tunable
from aim_agents.rules import Exponential, FlipRule
from aim_agents.system import System, lattice_of

__all__ = ["ActiveIsingModel"]


class ActiveIsingModel(Tunable):
    """Particles on a ring that hop where their spin points and align with their site.

    Args:
        sites: As in `System`, like `density`, `D`, `epsilon`, `width`, `D_across` and `walls`.
        beta: The inverse temperature of `rule_class`, if it has one. The default is 2.
        omega0: The rate ω₀ of `rule_class`, if it has one. The default is 1.
        rule: A rule to use in place of `rule_class`, `beta` and `omega0`.
        initial: The starting state: a name, counts or a run, see `aim_agents.initial`.
        time_per_step: The physical time that one `step()` advances.
        rng: The seed.
        replica_seed: A seed that `mesa.batch_run` passes on in every version. It wins over `rng`.

    Attributes:
        system: The `System` that takes the same physics to the fast back end. Assign it, or
            `beta`, `omega0`, `D`, `D_across`, `epsilon` or `rule`, to change the model from now on.
        ring: The sites, from left to right. On a plane, one lane follows the other.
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
        width: int = 1,
        D_across: float | None = None,
        walls: str = "none",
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
        self.system = System(sites, density, D, epsilon, rule, width, D_across, walls)
        others = {"sites": sites, "density": density, "time_per_step": time_per_step}
        self._check_arguments(given, beta=beta, omega0=omega0, initial=initial, **others)
        self.time_per_step = checks.positive("time_per_step", time_per_step)
        self.physical_time = 0.0
        checks.agents_fit(lattice_of(self.system).size, self.system.particles)

        self.grid = Grid(lattice_of(self.system), self.random)
        self.ring: list[Site] = self.grid.sites
        self._alarms, self._rates = Alarms([math.inf] * len(self.ring)), Rates(self)
        self._named_start = isinstance(initial, str)
        start = counts(self.system, initial, self.rng).reshape(2, -1)
        for site, n_plus, n_minus in zip(self.ring, *start, strict=True):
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
        rates = self._rates
        if rates.due or rates.may_be_stale:  # by what the user has done meanwhile
            rates.verify()
            self._settle()
        time, index = self._alarms.earliest()
        # The clock is not moved by assignment: that is for users, and makes all alarms void.
        if time >= before:
            self.__dict__["physical_time"] = max(self.physical_time, before)
            rates.pause()
            return False
        self.__dict__["physical_time"] = time
        site = self.ring[index]
        particle, flip_rate = rates.pick(site)
        rates.changed[site] = None  # its alarm is spent, even if the particle does nothing
        if rates.draw() * (rates.of_hops + flip_rate) < rates.of_hops:
            particle.hop()
        else:
            particle.flip()
        self._settle()
        return True

    def reschedule(self, site: Site) -> None:
        """Do the site's instant flips, then set its alarm. The model calls it after any change."""
        rates = self._rates
        if site not in rates.due:
            rates.changed[site] = None
        while (total := rates.total(site)) == math.inf and (particle := rates.pick_instant(site)):
            particle.flip()
        wait = self.rng.standard_exponential() / total if total else math.inf
        self._alarms.set(site._number, self.physical_time + wait)
        rates.due.pop(site, None)

    def counts(self) -> Counts:
        """The state as an array `[n_plus, n_minus]` of shape (2, sites), or (2, width, sites)."""
        flat = [[len(site.with_spin[spin]) for site in self.ring] for spin in (+1, -1)]
        return np.array(flat).reshape(2, *self.grid.lattice.shape)

    @property
    def magnetization(self) -> float:
        """The mean spin of the particles."""
        return float(observables.measure("magnetization", self.counts(), self.grid.lattice))

    @property
    def aster_fraction(self) -> float:
        """The fraction of the particles that are in asters."""
        return float(observables.measure("aster_fraction", self.counts(), self.grid.lattice))

    @Readout
    def displacement(self) -> float:
        """The mean of the particles' net numbers of steps to the right."""
        return self._mean_steps()

    def _settle(self) -> None:
        """Reschedule each site whose rates have changed, whoever changed them."""
        while sites := self._rates.all_due():
            for site in sites:
                self.reschedule(site)
