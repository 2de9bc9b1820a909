"""A colour for each spin, from Okabe and Ito's palette for colour-blind readers."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from aim_agents.analysis.runs import Array, CheckedRun

PALETTE = "#D55E00", "#0072B2", "#000000", "#F0E442", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"
_ARROWS = {(1, 0): " →", (-1, 0): " ←", (0, 1): " ↑", (0, -1): " ↓"}
_GREY = 0.75  # where nothing is known


def is_recorded(run: Any) -> bool:
    """Whether the run has the counts `n` of each spin."""
    return "n" in run and "spin" in run["n"].dims


def each_spin(run: CheckedRun) -> list[tuple[str, str, CheckedRun]]:
    """Each spin's name and colour, and the run in which `n` is its count."""
    spins = run.source["spin"]
    headings = json.loads(spins.attrs.get("headings", run.attrs.get("rule_headings", "{}")))
    order = [*headings] or [*map(str, spins.values.tolist())]  # so that a selection keeps colours
    found = []
    for k, spin in enumerate(map(str, spins.values.tolist())):
        name = spin.replace("-", "−") + _ARROWS.get(tuple(headings.get(spin, ())), "")  # type: ignore[arg-type]
        colour = PALETTE[(order.index(spin) if spin in order else k) % len(PALETTE)]
        found.append((name, colour, replace(run, at=run.at | {"spin": k})))
    return found


def full_count(counts: Array) -> float:
    """The count at which a colour is full, so that a tall peak does not hide the rest."""
    most = np.nan_to_num(counts).max(axis=0)
    return float(np.percentile(most[most > 0], 90)) if most.any() else 1.0


def image(run: CheckedRun, counts: Array, full: float) -> Array:
    """Of counts over (spin, ...): the colour of the commonest spin, and paler the fewer it has."""
    colours = np.array([to_rgb(colour) for _, colour, _ in each_spin(run)])
    most = np.nan_to_num(counts).max(axis=0)
    leading = (counts == most) / np.maximum(1, (counts == most).sum(axis=0))  # ties are mixed
    mixed = 1 - np.minimum(1, most / full)[..., None] * (1 - np.tensordot(leading, colours, (0, 0)))
    return np.where(np.isnan(counts.sum(axis=0))[..., None], _GREY, mixed.clip(0, 1))


def add_legend(ax: Axes, run: CheckedRun) -> None:
    patches = [Patch(color=colour, label=name) for name, colour, _ in each_spin(run)]
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 1}
    ax.legend(handles=patches, title="spin", loc="center left", bbox_to_anchor=(1, 0.5), **style)
