"""The adapter for the numba engine."""

import contextlib
import math
import warnings
from collections.abc import Iterator

import numpy as np

from aim_agents import observables, rulebook
from aim_agents.groundwork import checks
from aim_agents.lattice import LEFT, RIGHT, Lattice
from aim_agents.rules import FlipRule
from aim_agents.running.plans import Arrays, Plan
from fast import engine, state
from fast.frames import Frames
from fast.rule import Answer, Rule

_BATCH_BYTES = 2**20


class FastBackend:
    """See `Backend`."""

    layout, parallel = state.LAYOUT, True

    def __init__(self, plan: Plan) -> None:
        self.plan, system = plan, plan.system
        self._bytes = engine.replica_bytes(system.sites, system.particles, plan.method)
        self.batch_size = max(1, _BATCH_BYTES // self._bytes)

    def prepare(self, live: int) -> None:
        plan, system = self.plan, self.plan.system
        checks.fits_in_memory(
            live * self._bytes,
            f"A ring of {system.sites:,} sites and {system.particles:,} particles"
            + (f", in {live:,} replicas at once," if live > 1 else ""),
            "Lower `sites` or `density`" + (", or `replicas` or `workers`." if live > 1 else "."),
        )
        if system.sites > state.MOST_SITES or system.particles > state.MOST_PARTICLES:
            raise ValueError(
                f"The engine takes up to 10⁹ sites and 10⁹ particles, got {system.sites:,} and "
                f"{system.particles:,}. Lower `sites` or `density`."
            )
        name = type(system.rule).__name__
        rule = for_kernels(system.rule, system.particles)
        lattice = Lattice(system.sites)
        self.engine = engine.Engine(
            (lattice.sites, lattice.neighbour(0, LEFT), lattice.neighbour(system.sites - 1, RIGHT)),
            system.D,
            system.epsilon,
            rule,
            rulebook.INSTANT_FLIPS,
            plan.method,
            plan.every,
            plan.seed,
        )
        if self.engine.bound == math.inf:
            raise ValueError(
                f'method="sequential" needs a bound on flip_rate, and {name} has no bound. '
                'Use method="thinning" or "heap".'
            )
        rule.compile()
        if rule.why_python:
            warnings.warn(
                f"{name} runs in Python, not compiled: {rule.why_python} The results are the same. "
                "Its rates are remembered, so this costs little, unless sites hold thousands of "
                "particles: then it can be ten times slower, and replicas share one core.",
                stacklevel=4,
            )

    def batch(self, replicas: range) -> "FastBatch":
        return FastBatch(self, replicas)

    def cancel(self) -> None:
        self.engine.rule.cancelled = True


class FastBatch(engine.Replicas):
    """See `Batch`."""

    def __init__(self, backend: FastBackend, replicas: range) -> None:
        super().__init__(backend.engine, replicas.start, backend.plan.starts(replicas))
        self._rule = backend.plan.system.rule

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
        profiles = observables.empty(observables.PROFILES, len(before), max(0, high - low), sites)
        super().advance(low, high, profiles)
        frames = np.arange(low, high)
        replica, row = np.nonzero((before[:, None] <= frames) & (frames < self.frames()[:, None]))
        rho, m = (profiles[name][replica, row] for name in observables.PROFILES)
        for name, values in out.items():
            values[replica, low + row - first] = observables.of_profiles(name, rho, m)
        return bool(self.frames().min() >= end)

    def snapshot(self) -> Arrays:
        return self.arrays._asdict()

    def restore(self, snapshot: Arrays) -> None:
        for name, array in self.arrays._asdict().items():
            array[...] = snapshot[name]


@contextlib.contextmanager
def explaining_faults(rule: FlipRule) -> Iterator[None]:
    """Turn a kernel's fault into the error that the agents would raise."""
    try:
        yield
    except engine.Fault as fault:
        name, m, rho = type(rule).__name__, fault.plus - fault.minus, fault.plus + fault.minus
        if fault.kind == state.ENDLESS_FLIPS:
            raise rulebook.endless_flips(rule, m, rho) from None
        if fault.kind == state.BOUND_BROKEN:
            raise ValueError(
                f"{name}.flip_rate at m={m}, rho={rho} is above the bound that "
                'method="sequential" estimated. Use method="thinning" or "heap".'
            ) from None
        raise


def for_kernels(rule: FlipRule, particles: int) -> Rule:
    arrivals = rulebook.changes_arrivals(rule)

    def ask(plus: int, minus: int) -> Answer:
        return _answer(rule, plus, minus, arrivals and plus + minus < particles)

    return Rule(rule, ask, arrivals, particles)


def _answer(rule: FlipRule, plus: int, minus: int, arrivals: bool) -> Answer:
    m, rho = plus - minus, plus + minus
    return (
        rulebook.flip_rate(rule, +1, m, rho) if plus else 0.0,
        rulebook.flip_rate(rule, -1, m, rho) if minus else 0.0,
        rulebook.spin_on_arrival(rule, +1, m, rho) if arrivals else +1,
        rulebook.spin_on_arrival(rule, -1, m, rho) if arrivals else -1,
    )
