"""The tracks of tagged particles, drawn over the run."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes

from aim_agents import checks
from aim_agents.analysis.parameters import lattice_field
from aim_agents.analysis.runs import Array
from aim_agents.analysis.tracks import is_on_plane, places_in
from aim_agents.plot import spin_colours, time_axis
from aim_agents.plot.maps import snapshot
from aim_agents.plot.panels import axes, spacetime
from aim_agents.plot.selection import one_replica

_COLOURS = "#009E73", "#F0E442", "#CC79A7", "#E69F00", "#56B4E9"  # not those of m
_MOST_PIECES = 10**5  # of one track, between the edges of the lattice


def tracks(
    run: xr.Dataset, particles: int = 5, *, replica: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw the first tagged `particles` over the space-time diagram, or over a plane's last map.

    A track that leaves by one edge comes back by the other. On a map, a dot marks its end. To
    choose particles or times, pass `run.sel(particle=[7, 8], time=slice(0, 100))`.
    """
    names = ["tagged_site", *["tagged_lane"] * is_on_plane(run)]
    first = slice(checks.whole("particles", particles, low=1))
    some = run.isel(particle=first, missing_dims="ignore")
    one = one_replica(some, names, replica, at={"particle": 0})
    on_map = len(names) == 2 and ("lane" in run.dims or "site" not in run.dims)
    if "time" not in run.dims:
        raise ValueError("Tracks need a run over time, got a single frame.")
    if profiles := [None] * spin_colours.is_recorded(run) + [k for k in ("m", "rho") if k in run]:
        ax = (snapshot if on_map else spacetime)(run, profiles[0], replica=replica, ax=ax)
    ax, limits = axes(ax), ax.axis() if profiles and ax else None
    sizes = one.attrs.get("sites"), lattice_field(one.attrs, "width") if on_map else None
    xs = places_in(one, names[0])[0]
    ys = places_in(one, names[1])[0] if on_map else np.broadcast_to(one.times, xs.shape)
    outline = [patheffects.withStroke(linewidth=2.2, foreground="black")]
    for x, y, colour in zip(xs, ys, itertools.cycle(_COLOURS)):
        points = _wrapped(np.stack([x, y], axis=1), sizes)
        ax.plot(*points.T, color=colour, lw=1, path_effects=outline)
        if on_map:
            ax.scatter(
                points[-1, 0], points[-1, 1], s=25, color=colour, edgecolors="black", zorder=3
            )
    ax.set(xlabel="site", ylabel="lane" if on_map else "time")
    if limits:
        ax.axis(limits)
    elif not on_map:
        time_axis.scale(ax, "y", one.times)
    return ax


def _wrapped(points: Array, sizes: tuple[Any, Any]) -> Array:
    """A line on the lattice, cut by NaN where it crosses the edge of an axis that has a size."""
    for axis, size in ((axis, size) for axis, size in enumerate(sizes) if size):
        laps = np.floor((points[:, axis] + 0.5) / size)
        crossed = np.nan_to_num(np.diff(laps))
        if np.abs(crossed).sum() > _MOST_PIECES:
            raise ValueError("A track goes round too often to be drawn. Select fewer times.")
        step = np.repeat(np.arange(crossed.size), np.abs(crossed).astype(int))
        way, nth = np.sign(crossed[step]), np.arange(step.size) - np.searchsorted(step, step)
        edge = (laps[step] + way * nth + (way > 0)) * size - 0.5
        start, move = points[step], points[step + 1] - points[step]
        cuts = np.repeat(start + move * ((edge - start[:, axis]) / move[:, axis])[:, None], 3, 0)
        cuts[0::3, axis], cuts[2::3, axis] = (way > 0) * size - 0.5, (way < 0) * size - 0.5
        cuts[1::3] = np.nan
        points[:, axis] -= laps * size
        points = np.insert(points, np.repeat(step + 1, 3), cuts, axis=0)
    return points
