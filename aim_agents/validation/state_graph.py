"""Every state of a tiny lattice, and the rate of every step between them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

import networkx as nx

from aim_agents import rulebook
from aim_agents.lattice import LEFT, RIGHT, WALL
from aim_agents.rules import FlipRule
from aim_agents.system import System, lattice_of, rate_across

Site = tuple[int, ...]  # (n₊, n₋), or the count of each spin
State = tuple[Site, ...]
_Ways = dict[tuple[int, int], list[tuple[int, int, float]]]  # site, spin: target, step, rate
_FASTEST = 1e150  # a sum of such rates cannot overflow, and they are instant to every digit


def all_states(obstacles: list[bool], particles: int, spins: int = 2) -> Iterator[State]:
    """Every way to place the particles on these sites, each of which is an obstacle or not."""
    if particles == 0:
        yield ((0,) * spins,) * len(obstacles)
    elif obstacles:
        for rho in range(1 if obstacles[0] else particles + 1):
            for rest in all_states(obstacles[1:], particles - rho, spins):
                yield from ((site, *rest) for site in _splits(rho, spins))


def _splits(rho: int, spins: int) -> list[Site]:
    if spins == 1:
        return [(rho,)]
    return [(first, *rest) for first in range(rho + 1) for rest in _splits(rho - first, spins - 1)]


class SiteRule:
    """What a rule does to one site. A site is at rest if none of its rates is infinite."""

    def __init__(self, rule: FlipRule) -> None:
        self._rule = rule
        self._rates: dict[Site, tuple[float, float]] = {}
        self._ends: dict[Site, list[tuple[Site, float]]] = {}

    def rates(self, site: Site) -> tuple[float, float]:
        """W₊ and W₋, which are 0 for a spin that is absent."""
        if site not in self._rates:
            (plus, minus), ask = site, rulebook.flip_rate
            self._rates[site] = (
                ask(self._rule, +1, plus - minus, plus + minus) if plus else 0.0,
                ask(self._rule, -1, plus - minus, plus + minus) if minus else 0.0,
            )
        return self._rates[site]

    def at_rest(self, site: Site) -> bool:
        return math.inf not in self.rates(site)

    def chance(self, spin: int, step: int, here: Site, there: Site) -> float:
        """That a hop is carried out. `here` holds the particle, and `there` does not."""
        if not rulebook.hinders_hops(self._rule):
            return 1.0
        sites = here[0] - here[1], sum(here), there[0] - there[1], sum(there)
        return rulebook.hop_chance(self._rule, spin, step, *sites)

    def after_arrival(self, site: Site, spin: int) -> Site:
        """The site once a particle has landed, before any instant flip."""
        plus, minus = site
        landed = rulebook.spin_on_arrival(self._rule, spin, plus - minus, plus + minus)
        return (plus + 1, minus) if landed > 0 else (plus, minus + 1)

    def ends(self, site: Site) -> list[tuple[Site, float]]:
        """Where the site's instant flips end, and with what probability."""
        if site not in self._ends:
            self._solve_instant_flips(sum(site))
        return self._ends[site]

    def _solve_instant_flips(self, rho: int) -> None:
        """A gambler's ruin in n₊: it ends in the nearest state at rest, below or above."""
        sweep, below, falls = [], (0, rho), 0.0
        for plus in range(rho + 1):
            site = plus, rho - plus
            if self.at_rest(site):
                below, rises, falls = site, 0.0, 1.0
            else:  # the odds of reaching n₊ + 1 before the state at rest below
                down, up = (
                    n * (w == math.inf) for n, w in zip(site, self.rates(site), strict=True)
                )
                if not (ways_out := up + down * falls):
                    raise rulebook.endless_flips(self._rule, 2 * plus - rho, rho)
                rises, falls = up / ways_out, down * falls / ways_out
            sweep.append((site, below, rises))
        above, high = (rho, 0), 0.0
        for site, below, rises in reversed(sweep):
            above, high = (site, 1.0) if site == below else (above, rises * high)
            self._ends[site] = [end for end in ((above, high), (below, 1 - high)) if end[1] > 0]

    def settled(self, state: State, changed: dict[int, Site]) -> Iterator[tuple[State, float]]:
        """The states at rest that follow when these sites are replaced, with their odds."""
        for ends in itertools.product(*map(self.ends, changed.values())):
            after, chance = list(state), 1.0
            for x, (site, share) in zip(changed, ends, strict=True):
                after[x] = site
                chance *= share
            yield tuple(after), chance


def build(system: System, rule: SiteRule, number: dict[State, int]) -> nx.DiGraph:
    """The graph on the `number`s of the states at rest.

    Each edge has a `rate`, and each node a `drift`: its rate of net steps to the right.
    """
    graph, ways = nx.DiGraph(), _ways(system)
    graph.add_nodes_from(number.values())
    for state, source in number.items():
        rates: dict[int, float] = defaultdict(float)
        drift = 0.0
        for changed, rate, step in _events(ways, rule, state):
            drift += step * rate
            for after, chance in rule.settled(state, changed):
                rates[number[after]] += rate * chance
        graph.nodes[source]["drift"] = drift
        graph.add_weighted_edges_from(
            ((source, end, rate) for end, rate in rates.items() if rate and end != source), "rate"
        )
    return graph


def _ways(system: System) -> _Ways:
    lattice, ways = lattice_of(system), defaultdict(list)
    for x, spin, way in itertools.product(range(lattice.size), (+1, -1), lattice.steps):
        step = way if way in (LEFT, RIGHT) else 0
        rate = system.D * (1 + step * spin * system.epsilon) if step else rate_across(system)
        if rate and (y := lattice.neighbour(x, way)) != WALL:
            ways[x, spin].append((int(y), step, rate))
    return ways


def _events(
    ways: _Ways, rule: SiteRule, state: State
) -> Iterator[tuple[dict[int, Site], float, int]]:
    """Each flip and hop: the sites that it changes, its rate, and its step to the right."""
    for x, (plus, minus) in enumerate(state):
        if not plus + minus:
            continue
        rates = rule.rates((plus, minus))
        slowed = max(1.0, max(rates) / _FASTEST)
        for spin, count, rate, left, flipped in (
            (+1, plus, rates[0], (plus - 1, minus), (plus - 1, minus + 1)),
            (-1, minus, rates[1], (plus, minus - 1), (plus + 1, minus - 1)),
        ):
            if not count:
                continue
            if rate:
                yield {x: flipped}, count * (rate / slowed), 0
            for y, step, attempts in ways[x, spin]:
                there = left if y == x else state[y]
                if chance := rule.chance(spin, step, state[x], there):
                    changed = {x: left, y: rule.after_arrival(there, spin)}
                    yield changed, count * attempts * chance, step
