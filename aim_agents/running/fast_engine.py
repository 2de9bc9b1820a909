"""The adapter for the numba engine."""

import time

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks, observables
from aim_agents.running.fast_setup import engine_for, explaining_faults
from aim_agents.running.plans import Arrays, Plan
from fast import engine, state
from fast.frames import Frames

_BATCH_BYTES = 2**20
_SLICE = 0.03  # seconds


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
            f"A {plan.lattice} and {system.particles:,} particles"
            + (f", in {live:,} replicas at once," if live > 1 else ""),
            f"Lower `sites`{', `width`' * (system.width > 1)} or `density`"
            + (", or `replicas` or `workers`." if live > 1 else "."),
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
        self._plan = backend.plan
        self._measured: NDArray[np.int64] | None = None  # while it lags behind the kernel
        self._pace = 1  # frames in a slice: the user's functions may be slow

    def frames(self) -> NDArray[np.int64]:
        return super().frames() if (measured := self._measured) is None else measured.copy()

    def advance(self, first: int, end: int, out: Arrays) -> bool:
        with explaining_faults(self._plan.system.rule):
            if out.keys() <= set(Frames._fields):
                return super().advance(first, end, out)
            return self._advance_with_profiles(first, end, out)

    def _advance_with_profiles(self, first: int, end: int, out: Arrays) -> bool:
        """Let the kernel record ρ and m for a few frames, and measure those."""
        before, lattice = self.frames(), self._plan.lattice
        low = int(before.min())
        room = _BATCH_BYTES // (16 * len(before) * lattice.size)
        high = min(end, low + max(1, min(room, self._pace)))
        names = tuple({*observables.PROFILES, *out.keys() & set(Frames._fields)})
        scratch = observables.empty(names, len(before), max(0, high - low), lattice)
        self._measured, began = before, time.monotonic()
        try:
            super().advance(low, high, scratch)
        finally:  # the frames before a fault of the rule are whole
            self._measure(scratch, low, out, first, before)
        self._measured = None
        quick = time.monotonic() - began < _SLICE
        self._pace = max(1, 2 * (high - low) if quick else (high - low) // 2)
        return bool(self.frames().min() >= end)

    def _measure(
        self, scratch: Arrays, low: int, out: Arrays, first: int, measured: NDArray[np.int64]
    ) -> None:
        """Take what is new in `scratch`, whose row 0 is frame `low`, to `out`."""
        plan, frames = self._plan, np.arange(low, low + scratch["rho"].shape[1])[:, None]
        rows, replicas = np.nonzero((measured <= frames) & (frames < super().frames()))
        for row, k in zip(rows.tolist(), replicas.tolist(), strict=True):
            rho, m = (scratch[name][k, row] for name in observables.PROFILES)
            at = k, low + row - first
            for name in out.keys() - plan.own.keys():
                if name in scratch:
                    out[name][at] = scratch[name][k, row]
                else:
                    out[name][at] = observables.of_profiles(name, rho, m, plan.lattice)
            for name, value in plan.measure(rho, m, low + row).items():
                out[name][at] = value
            measured[k] += 1

    def snapshot(self) -> Arrays:
        return self.arrays._asdict()

    def restore(self, snapshot: Arrays) -> None:
        for name, array in self.arrays._asdict().items():
            array[...] = snapshot[name]
