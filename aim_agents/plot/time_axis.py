"""The axis of time: linear, or logarithmic for frames that are spaced that way."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from aim_agents.analysis.runs import Array


def scale(ax: Axes, axis: Literal["x", "y"], times: Array) -> None:
    """Make the axis logarithmic if that spreads the frames more evenly. It keeps t = 0."""
    later = times[times > 0].astype(float)
    if later.size < 3 or times[0] < 0 or later[-1] < 10 * later[0]:
        return
    if 1.3 * _unevenness(np.log(later)) < _unevenness(later):
        set_scale = ax.set_xscale if axis == "x" else ax.set_yscale
        if times[0] > 0:
            set_scale("log")
        else:
            set_scale("symlog", linthresh=later[0], linscale=0.3)
            decades = np.arange(np.ceil(np.log10(later[0])), np.log10(later[-1]) + 1e-9)
            ticks = FixedLocator([0, *10**decades], nbins=8)
            getattr(ax, f"{axis}axis").set_major_locator(ticks)


def bands(ax: Axes, times: Array) -> Array:
    """Where each frame starts and ends on the y axis: half way to the next, unless across a gap."""
    transform = ax.yaxis.get_transform()
    places = transform.transform(times.astype(float))
    steps = np.pad(np.diff(places), 1, "edge")
    before, after = steps[:-1], steps[1:]
    most = 2 * np.minimum(before, after)
    edges = [places - np.minimum(before / 2, most), places + np.minimum(after / 2, most)]
    return transform.inverted().transform(np.stack(edges, axis=1).ravel())


def _unevenness(places: Array) -> float:
    """How far along the axis a frame lies, on average, from where even spacing would put it."""
    return float(
        np.abs((places - places[0]) / np.ptp(places) - np.linspace(0, 1, places.size)).mean()
    )
