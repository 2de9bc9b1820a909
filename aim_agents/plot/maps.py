"""A plane seen from above."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from aim_agents.analysis.parameters import lattice_field
from aim_agents.analysis.runs import Array, CheckedRun
from aim_agents.lattice import UP
from aim_agents.plot import spin_colours
from aim_agents.plot.panels import OBSTACLE_GREY, axes, colours
from aim_agents.plot.selection import chosen, coarsened, nearest, one_replica, span

_MOST_PIXELS = 500
_LONGEST = 10  # a strip that is longer than this many widths is drawn stretched


def snapshot(
    run: xr.Dataset,
    variable: str | None = None,
    time: float | None = None,
    *,
    replica: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of `"m"`, `"rho"` or `"n"` over site and lane, at the frame nearest to `time`.

    The default is the last frame. The variable and its colours are as in `spacetime`, walls are
    thick lines, and obstacles are dark grey. A large plane is averaged to 500 × 500 pixels.
    """
    variable = chosen(run, variable)
    frame = nearest(one_replica(run, [variable], replica, timed=time is not None), time)
    if "lane" not in run.dims:
        raise ValueError("A map needs a run over 'lane', with a width above 1. Use plot.profile.")
    ax = axes(ax)
    draw(ax, frame, variable, image := pixels(frame, variable), image)
    if "time" in run.coords:
        ax.set_title(f"t = {frame.times[0]:g}")
    return ax


def pixels(frame: CheckedRun, variable: str) -> Array:
    """The map of one frame, over (lane, site). That of `n` is over the spins first."""
    if variable == "n" and "spin" not in frame.at:
        return np.array([pixels(each, "n") for *_, each in spin_colours.each_spin(frame)])
    return _coarse(frame, frame.read(variable, gaps=True, lanes=True)[0, 0])


def _coarse(run: CheckedRun, values: Array) -> Array:
    return coarsened(coarsened(values, run.sites, _MOST_PIXELS).T, run.lanes, _MOST_PIXELS).T


def draw(
    ax: Axes, run: CheckedRun, variable: str, image: Array, sample: Array
) -> Callable[[Array], None]:
    """Draw the pixels, in colours that suit the `sample`. Returns a way to replace them."""
    (left, right), (low, high) = span(run.sites), span(run.lanes)
    to_scale = 0.5 <= (right - left) / (high - low) <= _LONGEST
    style, bar = ({}, {}) if variable == "n" else colours(variable, sample)
    full = spin_colours.full_count(sample) if variable == "n" else None

    def painted(values: Array) -> Array:
        return values if full is None else spin_colours.image(run, values, full)

    place: Any = {"extent": (left, right, low, high), "origin": "lower"}
    place["aspect"] = "equal" if to_scale else "auto"
    picture = ax.imshow(painted(image), **place, **style)
    if bar:
        ax.figure.colorbar(picture, cax=ax.inset_axes((1.02, 0, 0.025, 1)), **bar)
    else:
        spin_colours.add_legend(ax, run)
    if (blocked := run.obstacles).any():
        share = np.nan_to_num(_coarse(run, blocked))  # of each pixel, and so its opacity
        ax.imshow(np.dstack([np.full((*share.shape, 3), OBSTACLE_GREY), share]), **place)
    ax.set(xlabel="site", ylabel="lane")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    walls = {
        "left": run.closed and left == -0.5,
        "right": run.closed and right + 0.5 == run.attrs.get("sites"),
        "bottom": run.lattice.is_closed(UP) and low == -0.5,
        "top": run.lattice.is_closed(UP) and high + 0.5 == lattice_field(run.attrs, "width"),
    }
    for side, is_wall in walls.items():
        if is_wall:
            ax.spines[side].set_linewidth(3)
    return lambda values: picture.set_data(painted(values))
