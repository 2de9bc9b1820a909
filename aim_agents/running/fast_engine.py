"""The adapter for the numba engine."""

import numpy as np

from aim_agents import observables
from aim_agents.groundwork import checks
from aim_agents.running.fast_setup import engine_for, explaining_faults
from aim_agents.running.plans import Arrays, Plan
from fast import engine, state
from fast.frames import Frames

_BATCH_BYTES = 2**20


class FastBackend:
    """See `Backend`."""

    layout, parallel = state.LAYOUT, True

    def __init__(self, plan: Plan) -> None:
        self.plan, system = plan, plan.system
        self._bytes = engine.replica_bytes(
            system.sites, system.particles, plan.method, system.width
        )
        self.batch_size = max(1, _BATCH_BYTES // self._bytes)

    def prepare(self, live: int) -> None:
        plan, system = self.plan, self.plan.system
        checks.fits_in_memory(
            live * self._bytes,
            f"A ring of {system.sites:,} sites and {system.particles:,} particles"
            + (f", in {live:,} replicas at once," if live > 1 else ""),
            "Lower `sites` or `density`" + (", or `replicas` or `workers`." if live > 1 else "."),
        )
        self.engine = engine_for(plan)

    def batch(self, replicas: range) -> "FastBatch":
        return FastBatch(self, replicas)

    def cancel(self) -> None:
        self.engine.rule.cancelled = True


class FastBatch(engine.Replicas):
    """See `Batch`."""

    def __init__(self, backend: FastBackend, replicas: range) -> None:
        super().__init__(backend.engine, replicas.start, backend.plan.starts(replicas))
        self._rule, self._lattice = backend.plan.system.rule, backend.plan.lattice

    def advance(self, first: int, end: int, out: Arrays) -> bool:
        with explaining_faults(self._rule):
            if out.keys() <= set(Frames._fields):
                return super().advance(first, end, out)
            return self._advance_with_profiles(first, end, out)

    def _advance_with_profiles(self, first: int, end: int, out: Arrays) -> bool:
        """Let the kernel record ρ and m for a few frames, and measure those."""
        before, sites = self.frames(), self._engine.sites
        low = int(before.min())
        high = min(end, low + max(1, _BATCH_BYTES // (16 * len(before) * sites)))
        profiles = observables.empty(
            observables.PROFILES, len(before), max(0, high - low), self._lattice
        )
        super().advance(low, high, profiles)
        frames = np.arange(low, high)
        replica, row = np.nonzero((before[:, None] <= frames) & (frames < self.frames()[:, None]))
        rho, m = (profiles[name][replica, row] for name in observables.PROFILES)
        for name, values in out.items():
            values[replica, low + row - first] = observables.of_profiles(
                name, rho, m, self._lattice
            )
        return bool(self.frames().min() >= end)

    def snapshot(self) -> Arrays:
        return self.arrays._asdict()

    def restore(self, snapshot: Arrays) -> None:
        for name, array in self.arrays._asdict().items():
            array[...] = snapshot[name]
