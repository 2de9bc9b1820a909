"""The profile, the space-time diagram and the order parameters."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from aim_agents import observables
from aim_agents.analysis.gate import SERIES, require
from aim_agents.analysis.runs import Array, CheckedRun, evenly_spaced
from aim_agents.plot import spin_colours, time_axis
from aim_agents.plot.selection import (
    chosen,
    narrowed,
    nearest,
    one_replica,
    profiles_in,
    recorded,
    span,
)

COLOURS = {
    "rho": "tab:green",
    "m": "tab:orange",
    "magnetization": "tab:blue",
    "aster_fraction": "tab:purple",
    "polarization": "black",
}
OBSTACLE_GREY = 0.35
_LEGEND_SHARE = 0.85  # of the axes' width, which the layout may still shrink
_MOST_ROWS, _MOST_COLUMNS, _MOST_POINTS = 1000, 4000, 100_000


def profile(
    run: xr.Dataset, time: float | None = None, *, replica: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw ρ and m along the ring, at the frame nearest to `time`. The default is the last.

    Of a plane it draws the means over the lanes. For one lane, pass `run.sel(lane=3)`. A run with
    `n` gets a line for each spin in place of m.
    """
    names = profiles_in(run)
    one = one_replica(run, names, replica, timed=time is not None)
    frame, steps = nearest(one, time), np.diff(one.sites)
    curves = [
        (*look, each.read(name, gaps=True)[0, 0]) for *look, name, each in lines(frame, names)
    ]
    if np.isnan([values for *_, values in curves]).all():
        raise ValueError(f"The profile is all NaN at time {frame.times[0]:g}. Choose another.")
    # A line would cross the sites that are left out, as if they were known.
    broken = steps.size and steps.max() > 1.5 * np.median(steps)
    style: dict[str, Any] = {"ls": "", "marker": "."} if broken else {"drawstyle": "steps-mid"}
    ax = axes(ax)
    for label, colour, values in curves:
        ax.plot(one.sites, values, color=colour, label=label, lw=1.2, **style)
    ax.set(xlabel="site", ylabel=f"particles on the site{of_lanes(one)}", xmargin=0)
    _shade_blocked_columns(ax, one)
    if "time" in run.coords:
        ax.set_title(f"t = {frame.times[0]:g}")
    ax.legend(loc="best", fontsize="small")
    return ax


def lines(run: CheckedRun, names: list[str]) -> list[tuple[str, str, str, CheckedRun]]:
    """For each curve of a profile: its label and colour, and what to read from which run."""
    if "n" not in names:
        return [(observables.LONG_NAMES[name], COLOURS[name], name, run) for name in names]
    spins = [
        (f"spin {name}", colour, "n", each) for name, colour, each in spin_colours.each_spin(run)
    ]
    return [(observables.LONG_NAMES["rho"], "0.7", "rho", run)] * ("rho" in names) + spins


def spacetime(
    run: xr.Dataset, variable: str | None = None, *, replica: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw `"m"` (red to the right, blue to the left), `"rho"` or `"n"` against site and time.

    The default is `"n"` if the run has it, and else `"m"`. It gives a site its commonest spin's
    colour. The colours saturate at the 99.5th percentile, so that a tall peak does not hide the
    rest. A long run is thinned to 1000 frames, and a long ring is averaged to 4000 columns. Times
    and sites that the run leaves out are grey. Of a plane it draws the mean over the lanes.
    """
    variable = chosen(run, variable)
    one = one_replica(run, [variable], replica)
    if "time" not in run.dims:
        raise ValueError("A space-time diagram needs a run over time, got a single frame.")
    return diagram(ax, one, variable)


def order_parameters(run: xr.Dataset, *, replica: int = 0, ax: Axes | None = None) -> Axes:
    """Draw the magnetization per particle, the aster fraction and any polarization against time."""
    names = recorded(run, series_of(run))
    one, ax = one_replica(run, names, replica), axes(ax)
    for name in names:
        series(ax, one, name, color=COLOURS[name], label=observables.LONG_NAMES[name])
    ax.set(ylabel="order parameter", ylim=(-1.05, 1.3), yticks=[-1, -0.5, 0, 0.5, 1])
    style: dict[str, Any] = {"fontsize": "small", "frameon": False, "handlelength": 1.2}
    legend = ax.legend(loc="upper center", ncols=2, columnspacing=1, **style)
    if legend.get_window_extent().width > _LEGEND_SHARE * ax.get_window_extent().width:
        ax.legend(loc="upper left", labelspacing=0.2, borderaxespad=0.1, **style)
        ax.set_ylim(top=1.1 + 0.3 * len(names))
    return ax


def series_of(run: xr.Dataset) -> tuple[str, ...]:
    """The order parameters that it may have. A user's own function may be called polarization."""
    require(run)
    is_own = "polarization" in json.loads(run.attrs.get("functions", "{}"))
    return SERIES if is_own or "rule_headings" not in run.attrs else (*SERIES, "polarization")


def series(ax: Axes, run: CheckedRun, name: str, **style: Any) -> None:
    """Draw one number a frame against time."""
    run = _thinned(run, _MOST_POINTS)
    marker = "." if run.times.size == 1 else ""
    ax.plot(run.times, run.read(name, gaps=True)[0], lw=1.2, marker=marker, **style)
    time_axis.scale(ax, "x", run.times)
    ax.set(xlabel="time", xmargin=0)


def diagram(ax: Axes | None, run: CheckedRun, variable: str, label: str | None = None) -> Axes:
    """Draw a profile against site and time. One with a `label` is a user's, of any range."""
    run = _thinned(run, _MOST_ROWS)
    style: dict[str, Any] = {}
    if variable == "n":
        parts = (narrowed(each, "n", _MOST_COLUMNS)[1] for *_, each in spin_colours.each_spin(run))
        counts = np.array([*parts])
        image, gap = spin_colours.image(run, counts, spin_colours.full_count(counts)), 0.75
    else:
        image, gap = narrowed(run, variable, _MOST_COLUMNS)[1], np.nan
        style, bar = colours(variable, image) if label is None else ({}, {"label": label})
    ax = axes(ax)
    picture: Any
    if evenly_spaced(run.times):
        extent = (*span(run.sites), *span(run.times))
        picture = ax.imshow(image, extent=extent, origin="lower", aspect="auto", **style)
    else:
        time_axis.scale(ax, "y", run.times)
        rows = np.insert(image, np.arange(1, len(image)), gap, axis=0)
        x, y = np.linspace(*span(run.sites), image.shape[1] + 1), time_axis.bands(ax, run.times)
        picture = ax.pcolormesh(x, y, rows, rasterized=True, **style)
        if ax.get_yscale() == "symlog":
            ax.set_ylim(bottom=0)
    if variable == "n":
        spin_colours.add_legend(ax, run)
    else:
        ax.figure.colorbar(picture, ax=ax, **bar | {"label": bar["label"] + of_lanes(run)})
    _shade_blocked_columns(ax, run)
    ax.set(xlabel="site", ylabel="time")
    return ax


def _shade_blocked_columns(ax: Axes, run: CheckedRun) -> None:
    """The sites that are obstacles in all of the lanes that are drawn."""
    ends = np.flatnonzero(np.diff(run.obstacles.all(axis=0), prepend=False, append=False))
    if ends.size:
        left, right, limits = run.sites[ends[::2]] - 0.5, run.sites[ends[1::2] - 1] + 0.5, ax.axis()
        style: Any = {"color": str(OBSTACLE_GREY), "lw": 0, "transform": ax.get_xaxis_transform()}
        ax.broken_barh([*zip(left, right - left, strict=True)], (0, 1), **style)
        ax.axis(limits)


def colours(variable: str, values: Array) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords for an image of ρ or m with these values, and those for its colour bar."""
    if not (known := np.abs(values[np.isfinite(values)])).size:
        raise ValueError(f"{variable} is NaN at every time and site. Choose another replica.")
    top, signed = float(np.percentile(known, 99.5)) or float(known.max()) or 1.0, variable == "m"
    style = {
        "cmap": plt.get_cmap("RdBu_r" if signed else "Greens").with_extremes(bad="0.75"),
        "norm": Normalize(-top if signed else 0, top),
    }
    return style, {"label": observables.LONG_NAMES[variable], "extend": "both" if signed else "max"}


def of_lanes(run: CheckedRun) -> str:
    """What to add to a label, to say which lanes are drawn."""
    if run.lanes.size == 1:
        return f", lane {run.lanes[0]:g}"
    return f", mean of {run.lanes.size} lanes" if run.lanes.size else ""


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure."""
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _thinned(run: CheckedRun, most: int) -> CheckedRun:
    return run.cut(slice(None, None, math.ceil((run.times.size - 1) / most) or 1))
