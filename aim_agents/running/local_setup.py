"""Sets the engine for local rules up for a plan."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks, local_rulebook, rulebook
from aim_agents.lattice import OFFSETS, WALL, Lattice
from aim_agents.rules.local_site import LocalSite, World, refuse_time
from aim_agents.running.plans import Plan
from aim_agents.system import hop_rates
from fast.compiler.sites import Board
from fast.local import state
from fast.local.engine import LocalEngine, slots_for
from fast.local.rule import LocalFunctions

_STRETCH = 2**16  # sites at a time


def engine_for(plan: Plan) -> LocalEngine:
    system, lattice, spins = plan.system, plan.lattice, plan.spins
    rule: Any = system.rule
    bound = rulebook.max_rate(rule)
    on_time = None if plan.has_time else refuse_time

    def site(counts: Callable[[int], Sequence[int]], time: float, x: int, lane: int) -> LocalSite:
        return LocalSite(World(lattice, spins, counts, time, on_time), x, lane)

    def change_rate(counts: Any, time: float, row: int, to: int, x: int, lane: int) -> float:
        change = spins.values[row], spins.values[to]
        return local_rulebook.change_rate(rule, bound, *change, site(counts, time, x, lane))

    def hop_chance(counts: Any, time: float, row: int, step: int, x: int, lane: int) -> float:
        hop = spins.values[row], state.STEPS[step]
        return local_rulebook.hop_chance(rule, *hop, site(counts, time, x, lane))

    sizes = lattice.sites, lattice.width
    board = Board(*sizes, lattice.wraps, spins.values, spins.along, slots_for(len(spins)))
    board = board._replace(has_time=plan.has_time)
    hindered = hop_chance if rulebook.hinders_hops(rule) else None
    functions = LocalFunctions(rule, board, bound * local_rulebook.ROUNDING, change_rate, hindered)
    for method, why in functions.why_python.items():
        if why and rulebook.takes_its_arguments(rule):
            checks.warn(
                f"{type(rule).__name__}.{method} runs in Python, not compiled: {why} The law is "
                "the same, but Python is asked at every attempt, which is hundreds of times slower."
            )
    hops = np.array([[hop_rates(system, way)[k] for k in state.STEPS] for way in spins.headings])
    given = system.particles, spins.headings, hops, functions, bound, plan.schedule, plan.entropy
    return LocalEngine(_edges(lattice), lattice.free_size, *given)


def _edges(lattice: Lattice) -> NDArray[np.uint8]:
    """What each step from each site meets."""
    edges, steps = np.zeros(lattice.size, np.uint8), {way: k for k, way in OFFSETS.items()}
    for first in range(0, lattice.size, _STRETCH):
        sites = np.arange(first, min(first + _STRETCH, lattice.size))
        for k, (dx, dlane) in enumerate(state.STEPS):
            target = lattice.neighbour(sites, steps[dx, dlane])
            meets = np.where(target == sites + dx + dlane * lattice.sites, state.PLAIN, state.WRAPS)
            edges[sites] |= (np.where(target == WALL, state.BLOCKED, meets) << 2 * k).astype("u1")
    return edges
