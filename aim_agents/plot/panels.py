"""The profile, the space-time diagram and the order parameters."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from aim_agents import _checks, _observables
from aim_agents.analysis._runs import require

COLOURS = {
    "rho": "tab:green",
    "m": "tab:orange",
    "magnetization": "tab:blue",
    "aster_fraction": "tab:purple",
}
_SERIES = ("magnetization", "aster_fraction")
_MOST_ROWS, _MOST_COLUMNS, _MOST_POINTS = 1000, 4000, 100_000


def profile(
    run: xr.Dataset, time: float | None = None, *, replica: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw ρ and m along the ring, at the frame nearest to `time`. The default is the last."""
    run, names = _one_replica(run, replica), _recorded(run, _observables.PROFILES)
    if "time" in run.dims:
        nearest = None if time is None else _checks.real("time", time)
        run = run.isel(time=-1) if nearest is None else run.sel(time=nearest, method="nearest")
    ax = _axes(ax)
    for name in names:
        label = _observables.LONG_NAMES[name]
        ax.plot(
            run["site"], run[name], drawstyle="steps-mid", color=COLOURS[name], label=label, lw=1.2
        )
    ax.set(xlabel="site", ylabel="particles on the site", xmargin=0)
    if "time" in run.coords:
        ax.set_title(f"t = {float(run['time']):g}")
    ax.legend(loc="best", fontsize="small")
    return ax


def spacetime(
    run: xr.Dataset, variable: str = "m", *, replica: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw `"m"` (red to the right, blue to the left) or `"rho"` against site and time.

    The colours saturate at the 99.5th percentile, so that a tall peak does not hide the rest.
    A long run is thinned to 1000 frames, and a long ring is averaged to 4000 columns.
    """
    require(run, _checks.one_of("variable", variable, _observables.PROFILES))
    field = _thinned(_one_replica(run, replica), _MOST_ROWS)[variable]
    if "time" not in field.dims:
        raise ValueError("A space-time diagram needs a run over time, got a single frame.")
    sites, times = field["site"].values, field["time"].values
    edges = np.arange(0, len(sites), math.ceil(len(sites) / _MOST_COLUMNS))
    widths, rows = np.diff(edges, append=len(sites)), max(1, 2**22 // len(sites))
    image = np.concatenate(
        [
            np.add.reduceat(field[k : k + rows].values, edges, 1) / widths
            for k in range(0, len(times), rows)
        ]
    )
    top = float(np.percentile(np.abs(image), 99.5)) or float(np.abs(image).max()) or 1.0
    signed, ax = variable == "m", _axes(ax)
    picture = ax.imshow(
        image,
        cmap="RdBu_r" if signed else "Greens",
        norm=Normalize(-top if signed else 0, top),
        extent=(*_span(sites), *_span(times)),
        origin="lower",
        aspect="auto",
    )
    label = _observables.LONG_NAMES[variable]
    ax.figure.colorbar(picture, ax=ax, label=label, extend="both" if signed else "max")
    ax.set(xlabel="site", ylabel="time")
    return ax


def order_parameters(run: xr.Dataset, *, replica: int = 0, ax: Axes | None = None) -> Axes:
    """Draw the magnetization per particle and the aster fraction against time."""
    run, names = _thinned(_one_replica(run, replica), _MOST_POINTS), _recorded(run, _SERIES)
    ax = _axes(ax)
    for name in names:
        ax.plot(
            run["time"], run[name], color=COLOURS[name], label=_observables.LONG_NAMES[name], lw=1.2
        )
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
    profiles = [name for name in ("m", "rho") if name in run]
    panels: list[Any] = [order_parameters] * any(name in run for name in _SERIES)
    if profiles:
        panels += [profile, lambda run, **options: spacetime(run, profiles[0], **options)]
    _recorded(run, _observables.NAMES)
    size = (4.6 * len(panels), 3.8)
    figure, axes = plt.subplots(1, len(panels), figsize=size, layout="constrained", squeeze=False)
    for panel, ax in zip(panels, axes[0], strict=True):
        panel(run, replica=replica, ax=ax)
    symbols = {"sites": "L", "density": "ρ₀", "beta": "β", "D": "D", "epsilon": "ε"}
    words = [f"{symbol} = {run.attrs[k]:g}" for k, symbol in symbols.items() if k in run.attrs]
    figure.suptitle(",  ".join([run.attrs.get("rule", "Run"), *words]), parse_math=False)
    return figure


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _one_replica(run: xr.Dataset, replica: int) -> xr.Dataset:
    require(run)
    if run.sizes.get("time") == 0:
        raise ValueError("The run has no complete frame to draw yet.")
    count = run.sizes.get("replica", 1)
    if _checks.whole("replica", replica) >= count:
        raise ValueError(f"replica must be below {count}, the run's number of them, got {replica}")
    return run.isel(replica=int(replica), missing_dims="ignore")


def _recorded(run: xr.Dataset, names: tuple[str, ...]) -> list[str]:
    """Those of the variables that the run has. It must have one."""
    found = [name for name in names if name in run]
    require(run, *(found or names))
    return found


def _thinned(run: xr.Dataset, most: int) -> xr.Dataset:
    step = math.ceil((run.sizes.get("time", 1) - 1) / most) or 1
    return run.isel(time=slice(None, None, step), missing_dims="ignore")


def _span(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half
