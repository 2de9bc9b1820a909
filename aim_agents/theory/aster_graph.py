"""The states of one aster at T = 0 and ε = 1, as a graph."""

from collections.abc import Iterator

import networkx as nx

from aim_agents import checks

_LARGEST_MASS = 200  # with ω₀ the graph has about M²/2 states
NO_PLUS, NO_MINUS = "no +", "no −"
State = tuple[tuple[int, int], tuple[int, int]] | str
_TIE = (1, 1)


def aster_states(M: int, v: float = 1.0, *, omega0: float | None = None) -> nx.DiGraph:
    """The Markov chain whose absorption time is `aster_lifetime`, with the same arguments.

    A state is `((n₊, n₋), (n₊, n₋))` for the left and the right site. The two ends are `"no +"`
    (on the left) and `"no −"` (on the right). An edge has a `rate`, and a `label` such as
    `"3v + ω₀"`. With `omega0`, an aster can shed particles, so all smaller masses are there too.
    `M` goes from 2 to 200.
    """
    M, v = checks.whole("M", M, low=2), checks.positive("v", v)
    if M > _LARGEST_MASS:
        raise ValueError(f"M must be at most {_LARGEST_MASS}, got {M}. Use aster_lifetime.")
    flip_rate = 0.0 if omega0 is None else checks.real("omega0", omega0)
    graph = nx.DiGraph()
    for mass in [M] if omega0 is None else range(M, 1, -1):
        for source, target, hops, flips in _leftward(mass, ties=omega0 is not None):
            terms = [f"{hops if hops > 1 else ''}v"] * (hops > 0) + ["ω₀"] * flips
            edge = {"rate": hops * v + flips * flip_rate, "label": " + ".join(terms)}
            graph.add_edge(source, target, **edge)
            graph.add_edge(_mirrored(source), _mirrored(target), **edge)
    return graph


def _leftward(mass: int, ties: bool) -> Iterator[tuple[State, State, int, int]]:
    """Half of the steps, each with the number of hops and of flips that make it."""

    def split(plus: int, minus: int) -> State:
        return ((plus, 0), (0, minus)) if plus else NO_PLUS

    for plus in range(1, mass):
        minus = mass - plus
        if ties and minus == 1 and plus > 1:
            tie = ((plus - 1, 0), _TIE)
            yield split(plus, minus), tie, plus, 0
            yield tie, split(plus - 1, 2), 0, 1  # the visitor flips
            yield tie, split(plus - 1, 1), 1, 0  # the visitor hops on, and is lost
            yield tie, NO_MINUS, plus, 1  # the lone − hops, flips or is outvoted
        else:
            yield split(plus, minus), split(plus - 1, minus + 1), plus, 0


def _mirrored(state: State) -> State:
    if isinstance(state, str):
        return NO_MINUS if state == NO_PLUS else NO_PLUS
    left, right = state
    return right[::-1], left[::-1]
