"""The adapter for the numba engine."""

import time
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks, observables
from aim_agents.rules import LocalRule
from aim_agents.running import fast_books, fast_setup, local_setup
from aim_agents.running.plans import Arrays, Plan
from aim_agents.spins import USUAL
from fast import engine, state
from fast.local import engine as local_engine
from fast.strips.windows import StripReplicas

_BATCH_BYTES = 2**20
_SLICE = 0.03  # seconds


class FastBackend:
    """See `Backend`. A local rule has an engine of its own."""

    layout, parallel = state.LAYOUT, True

    def __init__(self, plan: Plan, workers: int = 1) -> None:
        self.plan, system, self._workers = plan, plan.system, workers
        self._is_local = isinstance(system.rule, LocalRule)
        self._bytes = (
            local_engine.replica_bytes(plan.lattice.size, system.particles, len(plan.spins))
            if self._is_local
            else engine.replica_bytes(system.sites, system.particles, plan.method, system.width)
        )
        self._bytes += plan.has_books * fast_books.BYTES + plan.tagged * fast_books.BYTES_OF_TAG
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
        if plan.lattice.size > state.MOST_SITES or system.particles > state.MOST_PARTICLES:
            raise ValueError(
                f"The engine takes up to 10⁹ sites and 10⁹ particles, got {plan.lattice.size:,} "
                f"and {system.particles:,}. Lower `sites`, `width` or `density`."
            )
        self.engine: Any = (
            local_setup.engine_for(plan)
            if self._is_local
            else fast_setup.engine_for(plan, self._workers)
        )

    def batch(self, replicas: range, counts: NDArray[Any] | None = None) -> "FastBatch":
        """These replicas, from the plan's starting states or from other `counts`."""
        kind: Any = local_engine.LocalReplicas if self._is_local else engine.Replicas
        kind = StripReplicas if self.plan.method == "strips" else kind
        start = partial(self.plan.starts, replicas) if counts is None else lambda: counts
        if not self.plan.has_books:
            return FastBatch(self.plan, kind(self.engine, replicas.start, start))
        drawn = start()
        made = kind(self.engine, replicas.start, lambda: drawn)
        return FastBatch(self.plan, fast_books.WithBooks(self.plan, made, replicas, drawn))

    def cancel(self) -> None:
        self.engine.rule.cancelled = True


class FastBatch:
    """See `Batch`. It adds what the kernel does not record, such as the user's functions."""

    def __init__(self, plan: Plan, replicas: Any) -> None:
        self._plan, self._replicas = plan, replicas
        self._in_kernel = {*replicas.records} - plan.own.keys()
        self._measured: NDArray[np.int64] | None = None  # while it lags behind the kernel
        self._pace = 1  # frames in a slice: the user's functions may be slow
        self.times, self.restore = replicas.times, replicas.restore
        self.physical, self.restart = replicas.physical, replicas.restart
        self.snapshot = replicas.snapshot

    def frames(self) -> NDArray[np.int64]:
        return self._replicas.frames() if (measured := self._measured) is None else measured.copy()

    def advance(self, first: int, end: int, out: Arrays) -> bool:
        with fast_setup.explaining_faults(self._plan.system.rule):
            if out.keys() <= self._in_kernel:
                return self._replicas.advance(first, end, out)
            return self._advance_with_profiles(first, end, out)

    def _advance_with_profiles(self, first: int, end: int, out: Arrays) -> bool:
        """Let the kernel record ρ and m for a few frames, and measure those."""
        before, plan = self.frames(), self._plan
        names = {*observables.PROFILES, *out.keys() & self._in_kernel}
        names |= {"n"} if plan.needs_counts and plan.spins != USUAL else set()
        low = int(before.min())
        values = len(plan.spins) * plan.lattice.size + 3 * plan.tagged
        room = _BATCH_BYTES // (8 * len(before) * values)
        high = min(end, low + max(1, min(room, self._pace)))
        shape = len(before), max(0, high - low), plan.lattice, len(plan.spins), plan.tagged
        scratch = observables.empty(tuple(names), *shape)
        self._measured, began = before, time.monotonic()
        try:
            self._replicas.advance(low, high, scratch)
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
        rows, replicas = np.nonzero((measured <= frames) & (frames < self._replicas.frames()))
        others = out.keys() - plan.own.keys() - scratch.keys()
        for row, k in zip(rows.tolist(), replicas.tolist(), strict=True):
            frame, at = (
                {name: each[k, row] for name, each in scratch.items()},
                (k, low + row - first),
            )
            rho, m = frame["rho"], frame["m"]
            n: Any = frame.get("n")
            if n is None and (others or plan.needs_counts):
                n = observables.usual_counts(rho, m)
            for name in out.keys() - plan.own.keys():
                out[name][at] = (
                    observables.measure(name, n, plan.lattice) if name in others else frame[name]
                )
            for name, value in plan.measure(rho, m, n, low + row).items():
                out[name][at] = value
            measured[k] += 1
