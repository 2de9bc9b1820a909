"""A plane seen from above."""

import xarray as xr
from matplotlib.axes import Axes

from aim_agents import checks, observables
from aim_agents.analysis.gate import require
from aim_agents.analysis.parameters import lattice_field
from aim_agents.analysis.runs import Array, CheckedRun
from aim_agents.lattice import UP
from aim_agents.plot.panels import axes, colours
from aim_agents.plot.selection import coarsened, nearest, one_replica, span

_MOST_PIXELS = 500
_LONGEST = 10  # a strip that is longer than this many widths is drawn stretched


def snapshot(
    run: xr.Dataset,
    variable: str = "m",
    time: float | None = None,
    *,
    replica: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of `"m"` or `"rho"` over site and lane, at the frame nearest to `time`.

    The default is the last frame. The colours are those of `spacetime`, and walls are thick lines.
    A large plane is averaged to 500 × 500 pixels.
    """
    require(run, checks.one_of("variable", variable, observables.PROFILES))
    frame = nearest(one_replica(run, [variable], replica, timed=time is not None), time)
    if "lane" not in run.dims:
        raise ValueError("A map needs a run over 'lane', with a width above 1. Use plot.profile.")
    ax = axes(ax)
    draw(ax, frame, variable, image := pixels(frame, variable), image)
    if "time" in run.coords:
        ax.set_title(f"t = {frame.times[0]:g}")
    return ax


def pixels(frame: CheckedRun, variable: str) -> Array:
    """The map of one frame, over (lane, site)."""
    values = frame.read(variable, gaps=True, lanes=True)[0, 0]
    return coarsened(coarsened(values, frame.sites, _MOST_PIXELS).T, frame.lanes, _MOST_PIXELS).T


def draw(ax: Axes, run: CheckedRun, variable: str, image: Array, sample: Array) -> None:
    """Draw the pixels, in colours that suit the values of the `sample`."""
    (left, right), (low, high) = span(run.sites), span(run.lanes)
    to_scale = 0.5 <= (right - left) / (high - low) <= _LONGEST
    style, bar = colours(variable, sample)
    picture = ax.imshow(
        image,
        extent=(left, right, low, high),
        origin="lower",
        aspect="equal" if to_scale else "auto",
        **style,
    )
    ax.figure.colorbar(picture, cax=ax.inset_axes((1.02, 0, 0.025, 1)), **bar)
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
