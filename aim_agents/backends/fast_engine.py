"""The adapter for the numba engine."""

import contextlib
import math
import warnings
from collections.abc import Iterator

from aim_agents import _checks, _rulebook
from aim_agents._plan import Arrays, Plan
from aim_agents.backends import LAST_RUN
from aim_agents.rules import FlipRule
from fast import engine, state
from fast.rule import Answer, Rule

_BATCH_BYTES = 2**20
_EVENTS_IN_PYTHON = 10**6  # even on crowded sites, asking Python is then quicker than compiling


class FastBackend:
    """See `Backend`."""

    parallel = True

    def __init__(self, plan: Plan) -> None:
        self.plan, system = plan, plan.system
        self._bytes = engine.replica_bytes(system.sites, system.particles, plan.method)
        self.batch_size = max(1, _BATCH_BYTES // self._bytes)

    def prepare(self, live: int) -> None:
        plan, system = self.plan, self.plan.system
        _checks.fits_in_memory(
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
        rule = _for_kernels(system.rule, system.particles)
        self.engine = engine.Engine(
            (system.sites, system.sites - 1, 0), system.D, system.epsilon, rule, (100_000, 10), plan.method, plan.every, plan.seed
        )
        if self.engine.bound == math.inf:
            raise ValueError(
                f'method="sequential" needs a bound on flip_rate, and {name} has no bound. '
                'Use method="thinning" or "heap".'
            )
        if _repays_compiling(plan):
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
            return super().advance(first, end, out)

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
            raise _rulebook.endless_flips(rule, m, rho) from None
        if fault.kind == state.BOUND_BROKEN:
            raise ValueError(
                f"{name}.flip_rate at m={m}, rho={rho} is above the bound that "
                'method="sequential" estimated. Use method="thinning" or "heap".'
            ) from None
        raise


def _repays_compiling(plan: Plan) -> bool:
    """False for a short run that no other will follow, if its rule is built in.

    A user's rule is always tried, so that a short run already warns if it stays in Python.
    """
    system = plan.system
    events = plan.count * system.particles * plan.until * (1 + 2 * system.D)
    built_in = type(system.rule) in _rulebook.BUILT_IN.values()
    return not (LAST_RUN.get() and built_in and events < _EVENTS_IN_PYTHON)


def _for_kernels(rule: FlipRule, particles: int) -> Rule:
    arrivals = _rulebook.changes_arrivals(rule)

    def ask(plus: int, minus: int) -> Answer:
        return _answer(rule, plus, minus, arrivals and plus + minus < particles)

    return Rule(rule, ask, arrivals, particles)


def _answer(rule: FlipRule, plus: int, minus: int, arrivals: bool) -> Answer:
    m, rho = plus - minus, plus + minus
    return (
        _rulebook.flip_rate(rule, +1, m, rho) if plus else 0.0,
        _rulebook.flip_rate(rule, -1, m, rho) if minus else 0.0,
        _rulebook.spin_on_arrival(rule, +1, m, rho) if arrivals else +1,
        _rulebook.spin_on_arrival(rule, -1, m, rho) if arrivals else -1,
    )
