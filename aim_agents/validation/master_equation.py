"""The master equation of a tiny lattice, solved."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import special

from aim_agents import checks
from aim_agents import initial as starting
from aim_agents.initial import Counts, Initial
from aim_agents.rules import LocalRule
from aim_agents.system import System, check_is_whole, lattice_of, spins_of
from aim_agents.validation import markov, state_graph
from aim_agents.validation.local_chain import LocalChain
from aim_agents.validation.markov import Vector

MOST_STATES, MOST_SITES = 60_000, 200


class MasterEquation:
    """dP/dt = PQ on all states of a tiny lattice, for any rule: the truth that simulations sample.

    N particles on L free sites, in all lanes, have C(N + qL − 1, N) states for q spins. Over 60,000
    of them, or more than 200 sites, are refused. Instant flips are part of the step that sets them
    off, so only states at rest appear. A start, `initial`, is counts `(n_plus, n_minus)`,
    `"disordered"`, `"ordered"` or `"even"`.

    If a local rule reads the time, the law is integrated in at least 32 steps, to about 10⁻⁸. A
    pulse much shorter than such a step can be missed.

    Where some states are never left, as at T = 0, the stationary law depends on the start, and a
    passage time can be infinite. Up to 4000 states, both stay accurate however deep a trap is.
    Above that, an error is raised where rounding could cost one part in 10⁶. Tens of thousands of
    states take seconds if the rates are alike, and far longer if they differ by many orders.

    Attributes:
        system: What is solved.
        states: The states at rest as counts, over (state, spin) and the lattice. A law
            is an array of their probabilities, so the mean of `f(counts)` is
            `law @ [f(each) for each in states]`.
    """

    def __init__(self, system: System) -> None:
        _refuse_if_large(system)
        check_is_whole(system)
        self.system, self._local = system, None
        lattice, spins = lattice_of(system), len(spins_of(system))
        self._all = list(
            state_graph.all_states(lattice.obstacles.tolist(), system.particles, spins)
        )
        if isinstance(system.rule, LocalRule):
            self._number = {state: k for k, state in enumerate(self._all)}
            self._local = LocalChain(system, self._number)
            self._rates, self._drifts, self._faults = self._local.at(0.0)
            self._graph = nx.from_scipy_sparse_array(self._rates, create_using=nx.DiGraph)
        else:
            self._build_for_flip_rule()
        flat = np.array(list(self._number), np.int64).transpose(0, 2, 1)
        self.states: Counts = flat.reshape(len(flat), spins, *lattice.shape)
        self.states.flags.writeable = False

    def _build_for_flip_rule(self) -> None:
        self._rule, self._faults = state_graph.SiteRule(self.system.rule), {}
        resting = [state for state in self._all if all(map(self._rule.at_rest, state))]
        self._number = {state: k for k, state in enumerate(resting)}
        if not resting:  # the flips never end, and this raises the error that says where
            list(self._rule.settled(self._all[0], dict(enumerate(self._all[0]))))
        self._graph = state_graph.build(self.system, self._rule, self._number)
        self._rates = nx.to_scipy_sparse_array(self._graph, weight="rate", dtype=float)
        self._drifts = np.array([drift for _, drift in self._graph.nodes(data="drift")])

    def law(self, time: float, initial: Initial = "disordered") -> Vector:
        """P(t) = P(0) exp(Qt): the probability of each of `states` at `time`."""
        time, start = checks.real("time", time), self._start(initial)
        if self._local and self._local.varies:
            return self._local.integrate(start, time)[0]
        return markov.evolve(self._rates, start, time)

    def displacement(self, time: float, initial: Initial = "disordered") -> float:
        """The mean net number of steps to the right by `time`, per particle."""
        time, start = checks.real("time", time), self._start(initial)
        if self._local and self._local.varies:
            steps = self._local.integrate(start, time)[1]
        else:
            steps = markov.accumulate(self._rates, start, time, self._drifts)
        return steps / max(self.system.particles, 1)

    def stationary_law(self, initial: Initial = "disordered") -> Vector:
        """The limit of P(t) as t → ∞.

        It depends on `initial` only if some sets of states are never left, as at T = 0 or D = 0.
        Each such closed class then weighs as much as the chance of ending in it.
        """
        self._require_constant_rates("stationary_law")
        start, law = self._start(initial), np.zeros(len(self.states))
        if len(self._closed_classes) == 1:
            arrived = np.full(len(law), 1 / len(self._closed_classes[0]))
        else:
            passing = np.setdiff1d(np.arange(len(law)), np.concatenate(self._closed_classes))
            spent = markov.time_spent(self._rates, passing, start[passing])
            arrived = start + spent @ self._rates[passing]
        for members in self._closed_classes:
            if weight := arrived[members].sum():
                law[members] = weight * self._law_within(members)
        return law / law.sum()

    def first_passage_time(self, initial: Initial, target: Callable[[Counts], Any]) -> float:
        """The mean time until `target(counts)` is first true. It is infinite if it may never be.

        Args:
            initial: The start.
            target: A test of the counts `[n_plus, n_minus]`, which are one of `states`.
        """
        if not callable(target):
            raise TypeError(f"target must be a function of the counts, got {target!r}")
        self._require_constant_rates("first_passage_time")
        start = self._start(initial)
        answers = [target(counts) for counts in self.states]
        if all(answer is None for answer in answers):
            raise TypeError("target returned None for every state. It must return True or False.")
        ends = {k for k, answer in enumerate(answers) if answer}
        before = nx.restricted_view(self._graph, ends, [])
        firsts = [k for k in np.flatnonzero(start).tolist() if k not in ends]
        reached = _reached(before, firsts)
        if not reached <= _reached(self._graph.reverse(copy=False), list(ends)):
            return math.inf
        inside = np.array(sorted(reached), int)
        return float(markov.time_spent(self._rates, inside, start[inside]).sum())

    @functools.cached_property
    def _closed_classes(self) -> list[NDArray[Any]]:
        return [np.array(sorted(each)) for each in nx.attracting_components(self._graph)]

    def _law_within(self, members: NDArray[Any]) -> Vector:
        """A state's weight is the time spent there between two visits to one fixed state."""
        if len(members) == 1:
            return np.ones(1)
        rates = self._rates[members][:, members]
        # A likely state is soon returned to, which keeps the equations well conditioned.
        escape, visits = rates.sum(axis=1), np.ones(len(members))
        for _ in range(200):
            visits = (visits + (visits / escape) @ rates) / 2
        home = int(visits.argmax())
        others, weights = np.delete(np.arange(len(members)), home), np.ones(len(members))
        weights[others] = markov.time_spent(rates, others, rates[[home]].toarray()[0, others])
        return weights / weights.sum()

    def _require_constant_rates(self, what: str) -> None:
        if self._local and self._local.varies:
            name = type(self.system.rule).__name__
            raise ValueError(f"{what} needs constant rates, but {name} reads the time. Use law.")

    def _start(self, initial: Initial) -> Vector:
        """The law at time 0, after the instant flips."""
        if isinstance(initial, str):
            name = checks.one_of("initial", initial, ("disordered", "ordered", "even"))
            states = [s for s in self._all if name != "ordered" or not any(sum(n[1:]) for n in s)]
            if name == "even":  # only its spins are random
                rho = starting.counts(self.system, name).sum(axis=0).ravel().tolist()
                states = [s for s in states if list(map(sum, s)) == rho]
            logs = -special.gammaln(np.array(states) + 1).sum(axis=(1, 2))
            weights = special.softmax(logs)
        else:
            counts = starting.counts(self.system, initial).reshape(self.states.shape[1], -1)
            states, weights = [tuple(zip(*counts.tolist(), strict=True))], np.ones(1)
        law = np.zeros(len(self.states))
        for state, weight in zip(states, weights, strict=True):
            for after, chance in [(state, 1.0)] if self._local else self._settled(state):
                law[self._number[after]] += weight * chance
        if self._faults:  # a rule's error counts only in a state that can be reached
            for k in _reached(self._graph, np.flatnonzero(law).tolist()) & self._faults.keys():
                raise self._faults[k]
        return law

    def _settled(self, state: state_graph.State) -> Iterator[tuple[state_graph.State, float]]:
        restless = {x: site for x, site in enumerate(state) if not self._rule.at_rest(site)}
        return self._rule.settled(state, restless)


def _refuse_if_large(system: System) -> None:
    if not isinstance(system, System):
        raise TypeError(f"system must be a System, got {system!r}")
    sites, particles = lattice_of(system).size, system.particles
    cells = len(spins_of(system)) * lattice_of(system).free_size
    digits = -(special.betaln(particles + 1.0, float(cells)) + math.log(particles + cells))
    digits /= math.log(10)
    states = math.comb(particles + cells - 1, particles) if digits < 15 else math.inf
    if states <= MOST_STATES and sites <= MOST_SITES:
        return
    count = f"{states:,}" if digits < 15 else f"about 10^{digits:.0f}"
    raise ValueError(
        f"{particles:,} particles on {sites:,} sites have {count} states, and the master equation "
        f"takes up to {MOST_STATES:,} states and {MOST_SITES} sites. Lower `sites`"
        f"{', `width`' * (system.width > 1)} or `density`."
    )


def _reached(graph: nx.DiGraph, sources: list[int]) -> set[int]:
    return {state for layer in nx.bfs_layers(graph, sources) for state in layer}
