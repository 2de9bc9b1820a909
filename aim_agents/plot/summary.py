"""One figure with a picture of everything that a run recorded."""

import functools
from collections.abc import Callable
from typing import Any

import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aim_agents import observables
from aim_agents.analysis.gate import WITHIN_A_FRAME, population, require
from aim_agents.analysis.parameters import lattice_field
from aim_agents.analysis.runs import CheckedRun
from aim_agents.plot import panels, spin_colours
from aim_agents.plot.maps import snapshot
from aim_agents.plot.paths import tracks
from aim_agents.plot.selection import one_replica, profiles_in, recorded

_IN_A_ROW, _MOST_OTHERS = 3, 12
_SYMBOLS = {"sites": "L", "density": "ρ₀", "beta": "β", "D": "D", "epsilon": "ε"}
Panel = Callable[..., Axes]


class _ShownOnce(Figure):
    """A notebook shows a cell's result, and then each figure that is still open."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def overview(run: xr.Dataset, *, replica: int = 0) -> Figure:
    """A figure with those pictures that the run recorded enough for.

    They are a plane's two maps, the order parameters, the profile and the space-time diagram.
    Tagged particles get a panel, as does each of up to twelve other observables.
    """
    require(run)
    has_spins, series = spin_colours.is_recorded(run), panels.series_of(run)
    known = (*observables.PROFILES, *series, *["n"] * has_spins)
    has_tracks = "tagged_particles" in run.attrs and "tagged_site" in run and "time" in run.dims
    drawn = (*known, *(observables.TRACKS if has_tracks else ()))
    others = [str(k) for k in run.data_vars if k not in drawn and _has_a_panel(run, str(k))]
    others = others[:_MOST_OTHERS]
    if has_tracks:
        one = one_replica(run, ["tagged_site"], replica, at={"particle": 0})
    elif any(name in run for name in known) or not others:
        one = one_replica(run, recorded(run, known), replica)
    else:
        alone, name = _disguised(run, others[0])
        one = one_replica(alone, [name], replica)
    profiles = profiles_in(run) if has_spins or "rho" in run or "m" in run else []
    chosen: list[Panel] = [panels.order_parameters] * any(name in run for name in series)
    chosen += [panels.profile] * bool(profiles)
    if profiles and "time" in run.dims:
        chosen += [functools.partial(panels.spacetime, variable=profiles[-1])]
    chosen += [tracks] * has_tracks
    chosen += [functools.partial(_other, name=name) for name in others]
    rows = [chosen[k : k + _IN_A_ROW] for k in range(0, len(chosen), _IN_A_ROW)]
    heights, columns = [3.8] * len(rows), len(rows[0])
    if profiles and "lane" in run.dims:
        rows.insert(0, [functools.partial(snapshot, variable=name) for name in profiles])
        heights.insert(0, min(4.6, max(2, 1 + 5.5 * run.sizes["lane"] / run.sizes["site"])))
    size = 4.6 * columns, sum(heights)
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)
    parts = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)[:, 0]
    for row, part in zip(rows, parts, strict=True):
        for k, panel in enumerate(row):
            panel(run, replica=replica, ax=part.add_subplot(1, len(row), k + 1))
    figure.suptitle(_title(one), parse_math=False, wrap=True)
    return figure


def _has_a_panel(run: xr.Dataset, name: str) -> bool:
    """Whether this is a variable that a panel can show."""
    variable = run.variables[name]
    timed = "time" in variable.dims or ("time" in run.coords and "time" not in run.dims)
    return timed and variable.dtype.kind in "biuf"


def _disguised(run: xr.Dataset, name: str) -> tuple[xr.Dataset, str]:
    """A variable as a run of its own, under a name that the panels know, and that name."""
    values = run[name]
    if not (items := _items(run, name)):
        return values.to_dataset(name="magnetization").assign_attrs(run.attrs), "magnetization"
    if items[-1] != "site":
        values = values.mean(items[:-1]) if items[1:] else values
        values = values.drop_vars(["lane", "site"], errors="ignore")
    return values.rename({items[-1]: "site"}).to_dataset(name="m").assign_attrs(run.attrs), "m"


def _items(run: xr.Dataset, name: str) -> list[str]:
    """The axes of the array that a frame holds of a variable. Others count runs."""
    spans = [set(each.dims) for each in run.data_vars.values()]
    alike = [span for span in spans if ("time" in span) == ("time" in run[name].dims)]
    shared = set.intersection(*alike) | {"replica", "time"}
    dims = sorted(map(str, run[name].dims))
    return [dim for dim in dims if dim not in shared or WITHIN_A_FRAME.fullmatch(dim)]


def _other(run: xr.Dataset, *, name: str, replica: int, ax: Axes) -> Axes:
    """A number against time, or an array as a space-time diagram."""
    alone, known = _disguised(run, name)
    one, items = one_replica(alone, [known], replica), _items(run, name)
    label = name.replace("$", r"\$")
    if not items:
        panels.series(ax, one, known, color="0.2")
        ax.set_ylabel(label)
        return ax
    if "time" in run.dims:
        panels.diagram(ax, one, known, label=label)
    else:
        ax.plot(one.sites, one.read(known, gaps=True)[0, 0], color="0.2")
        ax.set_ylabel(label + panels.of_lanes(one))
    ax.set_xlabel(items[-1], parse_math=False)
    if items[1:] and not one.lanes.size:
        ax.set_title(f"mean over {', '.join(items[:-1])}", parse_math=False)
    return ax


def _title(run: CheckedRun) -> str:
    attrs: dict[str, Any] = dict(run.attrs)
    if "density" in attrs:
        attrs["density"] = population(run)[1][0]
    words = [f"{symbol} = {attrs[k]:g}" for k, symbol in _SYMBOLS.items() if k in attrs]
    for name, usual in (("width", 1), ("walls", "none")):
        if (value := lattice_field(attrs, name)) not in (None, usual):
            words.append(f"{name} = {value}")
    return ",  ".join([str(attrs.get("rule", "Run")), *words])
