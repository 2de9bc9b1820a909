"""The profile, the space-time diagram and the order parameters."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from aim_agents import observables
from aim_agents.analysis.gate import SERIES, population, require
from aim_agents.analysis.runs import Array, Run, evenly_spaced
from aim_agents.groundwork import checks
from aim_agents.plot.selection import narrowed, one_replica, recorded, step

COLOURS = {
    "rho": "tab:green",
    "m": "tab:orange",
    "magnetization": "tab:blue",
    "aster_fraction": "tab:purple",
}
_MOST_ROWS, _MOST_COLUMNS, _MOST_POINTS = 1000, 4000, 100_000


def profile(
    run: xr.Dataset, time: float | None = None, *, replica: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw ρ and m along the ring, at the frame nearest to `time`. The default is the last."""
    names = recorded(run, observables.PROFILES)
    one = one_replica(run, names, replica, timed=time is not None)
    row = one.times.size - 1
    if time is not None:  # of two that are as near, the later
        row -= int(np.abs(one.times[::-1] - checks.real("time", time, -math.inf)).argmin())
    frame, steps = one.cut(slice(row, row + 1)), np.diff(one.sites)
    curves = {name: frame.read(name, gaps=True)[0, 0] for name in names}
    if np.isnan(list(curves.values())).all():
        raise ValueError(f"The profile is all NaN at time {frame.times[0]:g}. Choose another.")
    # A line would cross the sites that are left out, as if they were known.
    broken = steps.size and steps.max() > 1.5 * np.median(steps)
    style: dict[str, Any] = {"ls": "", "marker": "."} if broken else {"drawstyle": "steps-mid"}
    ax = _axes(ax)
    for name, values in curves.items():
        label = observables.LONG_NAMES[name]
        ax.plot(one.sites, values, color=COLOURS[name], label=label, lw=1.2, **style)
    ax.set(xlabel="site", ylabel="particles on the site", xmargin=0)
    if "time" in run.coords:
        ax.set_title(f"t = {frame.times[0]:g}")
    ax.legend(loc="best", fontsize="small")
    return ax


def spacetime(
    run: xr.Dataset, variable: str = "m", *, replica: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw `"m"` (red to the right, blue to the left) or `"rho"` against site and time.

    The colours saturate at the 99.5th percentile, so that a tall peak does not hide the rest.
    A long run is thinned to 1000 frames, and a long ring is averaged to 4000 columns. Times and
    sites that the run leaves out are grey.
    """
    require(run, checks.one_of("variable", variable, observables.PROFILES))
    one = _thinned(one_replica(run, [variable], replica), _MOST_ROWS)
    if "time" not in run.dims:
        raise ValueError("A space-time diagram needs a run over time, got a single frame.")
    _, image = narrowed(one, variable, _MOST_COLUMNS)
    if not (known := np.abs(image[np.isfinite(image)])).size:
        raise ValueError(f"{variable} is NaN at every time and site. Choose another replica.")
    top = float(np.percentile(known, 99.5)) or float(known.max()) or 1.0
    signed, ax = variable == "m", _axes(ax)
    colours: dict[str, Any] = {
        "cmap": plt.get_cmap("RdBu_r" if signed else "Greens").with_extremes(bad="0.75"),
        "norm": Normalize(-top if signed else 0, top),
    }
    picture: Any
    if evenly_spaced(one.times):
        extent = (*_span(one.sites), *_span(one.times))
        picture = ax.imshow(image, extent=extent, origin="lower", aspect="auto", **colours)
    else:
        rows = np.insert(image, np.arange(1, len(image)), np.nan, axis=0)
        columns = np.linspace(*_span(one.sites), image.shape[1] + 1)
        picture = ax.pcolormesh(columns, _bands(one.times), rows, rasterized=True, **colours)
    label = observables.LONG_NAMES[variable]
    ax.figure.colorbar(picture, ax=ax, label=label, extend="both" if signed else "max")
    ax.set(xlabel="site", ylabel="time")
    return ax


def order_parameters(run: xr.Dataset, *, replica: int = 0, ax: Axes | None = None) -> Axes:
    """Draw the magnetization per particle and the aster fraction against time."""
    names = recorded(run, SERIES)
    one, ax = _thinned(one_replica(run, names, replica), _MOST_POINTS), _axes(ax)
    for name in names:
        values, label = one.read(name, gaps=True)[0], observables.LONG_NAMES[name]
        ax.plot(one.times, values, color=COLOURS[name], label=label, lw=1.2)
    ax.set(
        xlabel="time",
        ylabel="order parameter",
        ylim=(-1.05, 1.3),
        yticks=[-1, -0.5, 0, 0.5, 1],
        xmargin=0,
    )
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False, columnspacing=1)
    return ax


def overview(run: xr.Dataset, *, replica: int = 0) -> Figure:
    """A figure with those of the three pictures that the run recorded enough for."""
    one = one_replica(run, recorded(run, observables.NAMES), replica)
    profiles = [name for name in ("m", "rho") if name in run]
    panels: list[Any] = [order_parameters] * any(name in run for name in SERIES)
    panels += [profile] * bool(profiles)
    if profiles and "time" in run.dims:
        panels += [lambda run, **options: spacetime(run, profiles[0], **options)]
    size = (4.6 * len(panels), 3.8)
    figure, axes = plt.subplots(1, len(panels), figsize=size, layout="constrained", squeeze=False)
    for panel, ax in zip(panels, axes[0], strict=True):
        panel(run, replica=replica, ax=ax)
    symbols = {"sites": "L", "density": "ρ₀", "beta": "β", "D": "D", "epsilon": "ε"}
    attrs = one.attrs | ({"density": population(one)[1][0]} if "density" in one.attrs else {})
    words = [f"{symbol} = {attrs[k]:g}" for k, symbol in symbols.items() if k in attrs]
    figure.suptitle(",  ".join([str(attrs.get("rule", "Run")), *words]), parse_math=False)
    return figure


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _thinned(run: Run, most: int) -> Run:
    return run.cut(slice(None, None, math.ceil((run.times.size - 1) / most) or 1))


def _span(centres: Array) -> tuple[float, float]:
    return centres[0] - step(centres) / 2, centres[-1] + step(centres) / 2


def _bands(times: Array) -> Array:
    """Where each frame starts and ends: half way to the next, unless that is across a gap."""
    steps = np.pad(np.diff(times).astype(float), 1, "edge")
    before, after = steps[:-1], steps[1:]
    most = 2 * np.minimum(before, after)
    edges = [times - np.minimum(before / 2, most), times + np.minimum(after / 2, most)]
    return np.stack(edges, axis=1).ravel()
