"""The steps between the states of a tiny lattice under a local rule. Rates may vary in time."""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.integrate import RK45

from aim_agents import local_rulebook, rulebook
from aim_agents.rules.local_site import LocalSite, World
from aim_agents.system import System, hop_rates, lattice_of, spins_of
from aim_agents.validation.markov import Vector
from aim_agents.validation.state_graph import State

_FEWEST_STEPS, _MOST_STEPS = 32, 20_000


class Question:
    """One rate or chance on one site, for many states. Those that look alike share an answer."""

    def __init__(self, ask: Callable[[LocalSite], float], site: int, states: NDArray[Any]) -> None:
        self.ask, self.site, self.states = ask, site, states
        self._look_at({site})

    def _look_at(self, sites: set[int]) -> None:
        seen = self.states[:, sorted(sites)].reshape(len(self.states), -1)
        _, firsts, alike = np.unique(seen, axis=0, return_index=True, return_inverse=True)
        self._sites, self._examples, self._alike = (
            sites,
            self.states[firsts].tolist(),
            alike.ravel(),
        )

    def answers(self, world: World) -> tuple[Vector, NDArray[Any]]:
        """For each state: the answer, or else 0 and the rule's error."""
        answers, errors = np.zeros(len(self._examples)), np.full(len(self._examples), None)
        read, (lane, x) = set(self._sites), divmod(self.site, world.lattice.sites)
        for k, state in enumerate(self._examples):
            counts = functools.partial(_noted, state, read)
            try:
                answers[k] = self.ask(LocalSite(world._replace(counts=counts), x, lane))
            except ValueError as error:
                errors[k] = error
        if read == self._sites:
            return answers[self._alike], errors[self._alike]
        self._look_at(read)
        return self.answers(world)


def _noted(state: list[list[int]], read: set[int], site: int) -> list[int]:
    read.add(site)
    return state[site]


class LocalChain:
    """Every change and hop that a state can make.

    Attributes:
        varies: Whether the rule reads the time.
    """

    def __init__(self, system: System, number: dict[State, int]) -> None:
        lattice, spins, self.varies = lattice_of(system), spins_of(system), False
        self._world = World(lattice, spins, lambda site: spins.none, 0.0)
        self._size, states = len(number), np.array(list(number))
        by_bytes = {state.tobytes(): k for k, state in enumerate(states)}
        self._moves: list[tuple[Question | None, NDArray[Any], Vector, int]] = []
        ends: dict[str, list[Any]] = defaultdict(list)
        for site, row in np.ndindex(lattice.size, len(spins)):
            sources = np.flatnonzero(states[:, site, row])
            for target, to, rate, dx, ask in _moves(system, site, row) if sources.size else ():
                after = states[sources]
                question = ask and Question(ask, site, after.copy())
                self._moves.append((question, sources, rate * after[:, site, row], dx))
                after[:, site, row] -= 1
                after[:, target, to] += 1
                ends["from"] += sources.tolist()
                ends["to"] += [by_bytes[state.tobytes()] for state in after]
        self._constant: dict[int, tuple[Vector, NDArray[Any]]] = {}
        self._ends = np.array([ends["from"], ends["to"]], int)

    def _ask(self, k: int, question: Question, time: float) -> tuple[Vector, NDArray[Any]]:
        reads: list[None] = []
        found = question.answers(
            self._world._replace(time=time, on_time=lambda: reads.append(None))
        )
        self.varies |= bool(reads)
        if not reads:
            self._constant[k] = found
        return found

    def at(self, time: float) -> tuple[sparse.csr_array, Vector, dict[int, ValueError]]:
        """The rates between states, each state's drift, and the errors of those that have one."""
        rates, drifts, faults = [np.zeros(0)], np.zeros(self._size), dict[int, ValueError]()
        for k, (question, sources, attempts, dx) in enumerate(self._moves):
            rates.append(attempts)
            if question:
                answers, errors = self._constant.get(k) or self._ask(k, question, time)
                rates[-1] = attempts * answers
                faults |= {int(sources[j]): errors[j] for j in np.flatnonzero(errors.astype(bool))}
            drifts[sources] += dx * rates[-1]
        values = np.concatenate(rates)
        real = (values > 0) & (self._ends[0] != self._ends[1])
        between = sparse.csr_array((values[real], tuple(self._ends[:, real])), (self._size,) * 2)
        return between, drifts, faults

    def integrate(self, law: Vector, time: float) -> tuple[Vector, float]:
        """The law after `time`, and the mean net number of steps to the right by then."""

        def change(t: float, both: Vector) -> Vector:
            (rates, drifts, faults), now = self.at(min(t, time)), both[:-1]
            for state, error in faults.items():
                if now[state] > 0:  # it stays exactly 0 until the state can be reached
                    raise error
            return np.append(now @ rates - now * rates.sum(axis=1), now @ drifts)

        if not time:
            return law, 0.0
        step = time / _FEWEST_STEPS
        solver = RK45(change, 0, np.append(law, 0), time, step, 1e-8, 1e-11, first_step=step)
        for _ in range(_MOST_STEPS):
            solver.step()
            if solver.status == "finished":
                law = np.maximum(solver.y[:-1], 0)
                return law / law.sum(), float(solver.y[-1])
            if solver.status == "failed":
                break
        raise ValueError(
            f"The rates vary, and the law is solved only to t = {solver.t:g} of {time:g} in "
            f"{_MOST_STEPS:,} steps. Lower `time`."
        )


def _moves(system: System, site: int, row: int) -> list[tuple[int, int, float, int, Any]]:
    """Of one particle: its new site and row, a rate, its dx, and a factor to ask the rule for."""
    rule: Any = system.rule
    lattice, spins, moves = lattice_of(system), spins_of(system), list[Any]()
    spin, (lane, x) = spins.values[row], divmod(site, lattice.sites)
    for to, other in enumerate(spins.values):
        if other != spin:
            given = rule, rulebook.max_rate(rule), spin, other
            moves.append((site, to, 1.0, 0, functools.partial(local_rulebook.change_rate, *given)))
    for (dx, dlane), rate in hop_rates(system, spins.headings[row]).items():
        if rate and (target := lattice.number_at(x + dx, lane + dlane)) is not None:
            ask = functools.partial(local_rulebook.hop_chance, rule, spin, (dx, dlane))
            moves.append((target, row, rate, dx, ask if rulebook.hinders_hops(rule) else None))
    return moves
