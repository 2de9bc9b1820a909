"""The states of an aster (Section IV A and Appendix B)

An aster of five particles at T = 0 and ε = 1. A box shows its two sites, and an arrow a step with
its rate. With instant alignment, a particle that hops across takes the other side's sign, and the
rates push the aster back to an even split. In the β → ∞ limit a lone particle can be tied by a
visitor (orange), and most ways out of a tie end the aster. One sheds a particle, to the row below.
The claims solve each diagram for its lifetime, and compare that with a simulation.
"""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

import aim_agents as aim
from scenarios.paper.aster_lifetimes import measure
from scenarios.paper.claims import OURS, Claim, equal
from scenarios.paper.study import Study, main

M = 5
TIE = (1, 1)


def place(state: Any) -> tuple[float, float]:
    """A row for each mass. A tie hangs below the split that it comes from."""
    left, right = map(sum, state)
    if TIE in state:
        outwards = max(0.5, (left + right) / 2 - 1.5)
        return (-outwards if state[0] == TIE else outwards), left + right - 0.5
    return (left - right) / 2, left + right


def draw(graph: nx.DiGraph, ax: Axes) -> None:
    picture = nx.DiGraph()
    for source, target, label in graph.edges(data="label"):
        x, y = place(source)
        text = " | ".join("+" * plus + "−" * minus for plus, minus in source)
        picture.add_node(source, at=(x, y), text=text, colour="#ffd9a8" if TIE in source else "w")
        if isinstance(target, str):  # each way out gets an end of its own, so no arrows cross
            side, target = (-1 if target == "no +" else 1), (source, target)
            picture.add_node(target, at=(x + side, y), text="gone", colour="0.88")
        picture.add_edge(source, target, label=label)

    at, boxes = dict(picture.nodes(data="at")), {}
    for node, look in picture.nodes(data=True):
        box = {"boxstyle": "round,pad=0.35", "facecolor": look["colour"], "edgecolor": "0.3"}
        x, y = at[node]
        boxes[node] = ax.text(x, y, look["text"], ha="center", va="center", size=13, bbox=box)
    for edge in picture.edges:
        style = f"arc3,rad={-0.25 * picture.has_edge(*edge[::-1])}"
        options: dict[str, Any] = {"ax": ax, "connectionstyle": style, "node_size": 20}
        (arrow,) = nx.draw_networkx_edges(picture, at, [edge], arrowsize=16, **options)
        arrow.set_patchA(boxes[edge[0]].get_bbox_patch())
        arrow.set_patchB(boxes[edge[1]].get_bbox_patch())
        crosses = TIE in edge[0] and at[edge[0]][0] * at[edge[1]][0] < 0
        nx.draw_networkx_edge_labels(
            picture,
            at,
            {edge: picture.edges[edge]["label"]},
            label_pos=0.3 if crosses else 0.5,
            font_size=12,
            font_color="tab:blue",
            rotate=False,
            bbox={"facecolor": "w", "edgecolor": "none", "pad": 1},
            **options,
        )
    heights = [y for _, y in at.values()]
    ax.set(xlim=(-2.75, 2.75), ylim=(min(heights) - 0.25, max(heights) + 0.3))
    ax.set_axis_off()


def lifetime(graph: nx.DiGraph, start: Any) -> float:
    """Solve −QT = 1 over the states in which the aster is still there."""
    states = list(graph)
    rates = nx.to_numpy_array(graph, states, weight="rate")
    alive = rates.any(axis=1)
    times = np.zeros(len(states))
    escape = np.diag(rates.sum(axis=1)) - rates
    times[alive] = np.linalg.solve(escape[np.ix_(alive, alive)], np.ones(alive.sum()))
    return float(times[states.index(start)])


def run(study: Study) -> list[Claim]:
    figure, axes = plt.subplots(2, figsize=(12, 8.5), height_ratios=[1, 6], layout="constrained")
    variants = [("InstantAlignment", None), ("ZeroTemperatureLimit", 1.0)]
    claims, replicas = [], study.pick(quick=1000, default=10**6, full=10**6)
    study.say(f"{replicas:,} runs for each rule")
    for ax, (name, omega0) in zip(axes, variants, strict=True):
        graph = aim.theory.aster_states(M, omega0=omega0)
        draw(graph, ax)
        ax.set_title(name, loc="left", size=14, family="monospace")
        solved = lifetime(graph, ((2, 0), (0, M - 2)))
        simulated = measure(study, M, 2, replicas, omega0)
        what = f"The diagram of {name} gives its lifetime"
        claims.append(equal(OURS, what, f"simulated from (2, {M - 2})", simulated, solved))
    study.save(figure)
    return claims


if __name__ == "__main__":
    main(run)
