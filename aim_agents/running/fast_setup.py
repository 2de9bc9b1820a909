"""Sets the numba engine up for a plan's lattice and rule, and explains its faults."""

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator

import numpy as np

from aim_agents import checks, rulebook
from aim_agents.lattice import DOWN, LEFT, RIGHT, UP, Lattice
from aim_agents.rules import FlipRule
from aim_agents.running import entropy
from aim_agents.running.plans import Plan
from aim_agents.system import rate_across
from fast import bounds, engine, state
from fast.geometry import PaddedGrid
from fast.rule import Answer, KernelRule
from fast.strips.windows import StripEngine

_WASTEFUL = 10  # times the attempts of the default method


def engine_for(plan: Plan, workers: int = 1) -> engine.Engine:
    """Strips use the `workers` that the replicas leave free."""
    system = plan.system
    lattice = plan.lattice
    name = type(system.rule).__name__
    rule = for_kernels(system.rule, system.particles)
    made = (StripEngine if plan.method == "strips" else engine.Engine)(
        _grid(lattice),
        (system.D * (1 + system.epsilon), system.D * (1 - system.epsilon), rate_across(system)),
        rule,
        rulebook.INSTANT_FLIPS,
        plan.method,
        plan.schedule,
        plan.entropy,
        plan.has_books,
    )
    if isinstance(made, StripEngine):
        _check_for_strips(made, name)
        made.cut(-(-workers // plan.count), workers)
    elif made.bound == math.inf:
        raise ValueError(
            f'method="sequential" needs a bound on flip_rate, and {name} has no bound. '
            'Use method="thinning" or "heap".'
        )
    rule.compile()
    if not rulebook.takes_its_arguments(system.rule):
        return made  # its first call will say so
    if rule.why_python:
        warnings.warn(
            f"{name} runs in Python, not compiled: {rule.why_python} The results are the same. "
            "Its rates are remembered, so this costs little, unless sites hold thousands of "
            "particles: then it can be ten times slower, and replicas share one core.",
            stacklevel=5,
        )
    elif rule.why_python_hops:
        warnings.warn(
            f"{name}.hop_chance runs in Python, not compiled: {rule.why_python_hops} The results "
            "are the same. Its answers are remembered, so this costs little at a low density. "
            "In a flock, whose sites hold hundreds of particles, it can be thirty times slower.",
            stacklevel=5,
        )
    return made


def _check_for_strips(made: engine.Engine, name: str) -> None:
    rule, way_out = made.rule, "Use the default method."
    for method, why in ("flip_rate", rule.why_python), ("hop_chance", rule.why_python_hops):
        if why is not None:
            raise ValueError(
                f'method="strips" needs a compiled rule, and {name}.{method} is not: '
                f"{why or 'this Python is too new for the compiler.'} {way_out}"
            )
    if made.bound == math.inf:
        raise ValueError(
            f'method="strips" needs a proven bound on a site\'s mean flip rate, and finds none '
            f"below 10⁶ for {name}. {way_out}"
        )
    hops = sum(made.ways)
    if made.bound > _WASTEFUL * (hops + bounds.estimate(rule, hops)[1]) > 0:
        checks.warn(
            f'method="strips" attempts flips at the rate {made.bound:.3g}, the bound that it can '
            f"prove for {name}, and most of them fail. The default method may be faster."
        )


def _grid(lattice: Lattice) -> PaddedGrid:
    starts = np.arange(lattice.width) * lattice.sites
    edges = {LEFT: starts, RIGHT: starts + lattice.sites - 1}
    if lattice.width > 1:
        edges |= {DOWN: np.arange(lattice.sites), UP: np.arange(lattice.sites) + starts[-1]}
    beyond = tuple(lattice.neighbour(sites, step) for step, sites in edges.items())
    blocked = np.flatnonzero(np.frombuffer(lattice.mask, bool))
    return PaddedGrid(lattice.sites, lattice.width, beyond, blocked)


@contextlib.contextmanager
def explaining_faults(rule: FlipRule) -> Iterator[None]:
    """Turn a kernel's fault into the error that the agents would raise."""
    try:
        yield
    except engine.Fault as fault:
        name, m, rho = type(rule).__name__, fault.plus - fault.minus, fault.plus + fault.minus
        if fault.kind == state.ENDLESS_FLIPS:
            raise rulebook.endless_flips(rule, m, rho) from None
        if fault.kind == state.INSTANT_FLIP:
            raise entropy.instant_flip(rule, m, rho) from None
        if fault.kind == state.BOUND_BROKEN:
            raise ValueError(
                f"{name}.flip_rate at m={m}, rho={rho} is above the bound that "
                'method="sequential" estimated. Use method="thinning" or "heap".'
            ) from None
        raise


def for_kernels(rule: FlipRule, particles: int) -> KernelRule:
    arrivals = rulebook.changes_arrivals(rule)

    def ask(plus: int, minus: int) -> Answer:
        m, rho = plus - minus, plus + minus
        lands = arrivals and rho < particles
        return (
            rulebook.flip_rate(rule, +1, m, rho) if plus else 0.0,
            rulebook.flip_rate(rule, -1, m, rho) if minus else 0.0,
            rulebook.spin_on_arrival(rule, +1, m, rho) if lands else +1,
            rulebook.spin_on_arrival(rule, -1, m, rho) if lands else -1,
        )

    hops = functools.partial(rulebook.hop_chance, rule) if rulebook.hinders_hops(rule) else None
    return KernelRule(rule, ask, arrivals, particles, hops)
