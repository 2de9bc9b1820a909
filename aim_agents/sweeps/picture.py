"""A first look at a sweep: a panel for each measured variable."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aim_agents import checks
from aim_agents.plot.spin_colours import PALETTE
from aim_agents.storage import sweep_result

_SYMBOLS = {"sites": "L", "density": "ρ₀", "beta": "β", "epsilon": "ε", "omega0": "ω₀"}
_RING = {"width": 1, "walls": "none"}
_TITLES = {"abs_magnetization": "|magnetization|", "aster_fraction": "aster fraction"}
_MARKERS = "s^oDvPX*"
_MOST_CURVES, _MOST_PANELS = 10, 12


def draw(result: xr.Dataset, variables: Sequence[str], at: dict[str, Any]) -> Figure:
    """Means with their errors as curves, or as a map where two parameters have many values."""
    measured = sweep_result.measured(result)
    if not measured:
        raise ValueError("The sweep has no finished point to draw yet.")
    names = [checks.one_of("variable", name, measured) for name in variables] or measured
    if len(names) > _MOST_PANELS:
        raise ValueError(f"The sweep has {len(names)} variables. Choose some with --variable.")
    for name, value in at.items():
        checks.one_of("parameter", name, [str(dim) for dim in result.dims if dim != "replica"])
        if _is_text(result[name]):
            result = result.sel({name: checks.one_of(name, str(value), result[name].values)})
        else:
            distance = abs(result[name].values - checks.real(name, value, -math.inf))
            result = result.isel({name: distance.argmin()})
    texts = [name for name in names if f"{name}_mean" not in result]
    result = result.assign({name: sweep_result.commonest(result[name]) for name in texts})
    result = result.squeeze([dim for dim, size in result.sizes.items() if size == 1])
    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    with rc_context({"text.parse_math": False}):  # users' names are text
        figure = Figure(figsize=(max(6.4, 4.6 * columns), 0.3 + 3.6 * rows), layout="constrained")
        for k, name in enumerate(names):
            ax = figure.add_subplot(rows, columns, k + 1)
            if name in texts:
                _phase_diagram(
                    ax, result[name], "phase" if result.attrs.get("measure") == "phase" else name
                )
            else:
                _panel(ax, result[f"{name}_mean"], result[f"{name}_error"], _TITLES.get(name, name))
        fixed = {k: result.attrs[k] for k in (*_SYMBOLS, "D", "replicas") if k in result.attrs}
        fixed |= {k: result.attrs[k] for k, v in _RING.items() if result.attrs.get(k, v) != v}
        fixed |= {str(k): v.item() for k, v in result.coords.items() if not v.ndim}
        shown = {k: v for k, v in fixed.items() if k not in ("replica", "point_seed", "omega0")}
        title = ",  ".join(filter(None, [result.attrs.get("rule"), _words(shown)]))
        # Matplotlib's own wrapping reads what stands between two $ as a formula.
        figure.suptitle(textwrap.fill(title, round(9 * figure.get_figwidth())))
        figure.draw_without_rendering()  # tick labels take the setting when first drawn
    return figure


def _panel(ax: Axes, mean: xr.DataArray, error: xr.DataArray, title: str) -> None:
    if not mean.ndim:
        mean, error = (each.expand_dims(point=[""]) for each in (mean, error))
    numeric = [dim for dim in mean.dims if not _is_text(mean[dim])]
    mean, error = mean.sortby(numeric), error.sortby(numeric)
    x, *others = sorted(mean.dims, key=lambda dim: (dim not in numeric, -mean.sizes[dim]))
    curves = math.prod(mean.sizes[dim] for dim in others)
    if mean.ndim == len(numeric) == 2 and curves >= 5:
        y, x = mean.dims
        edges = [_edges(mean[dim].values) for dim in (x, y)]
        mesh = ax.pcolormesh(*edges, mean.values, cmap="viridis")
        ax.figure.colorbar(mesh, ax=ax, label=title)
        _name_axis(ax, "y", mean[y])
    elif curves <= _MOST_CURVES:
        style = "o" if x not in numeric else "o-" if mean.sizes[x] <= 50 else "-"
        for index in np.ndindex(*(mean.sizes[dim] for dim in others)):
            where = dict(zip(others, index, strict=True))
            label = _words({dim: mean[dim].values[k].item() for dim, k in where.items()})
            values, bars = mean.isel(where).values, error.isel(where).values
            ax.errorbar(mean[x].values, values, bars, fmt=style, ms=4, elinewidth=0.8, label=label)
        ax.set_ylabel(title)
        if others:
            ax.legend(fontsize="small")
    else:
        raise _too_much(title, mean, others[-1])
    _name_axis(ax, "x", mean[x])


def _phase_diagram(ax: Axes, words: xr.DataArray, title: str) -> None:
    """A colour and a marker for each word, over one parameter or two."""
    if words.ndim > 2:
        raise _too_much(title, words, words.dims[-1])
    words = words.expand_dims({" " * (k + 1): [""] for k in range(2 - words.ndim)})
    found = sorted({*words.values.ravel()} - {""})
    if len(found) > len(_MARKERS):
        raise ValueError(f"{title} has {len(found)} different texts: too many for one picture.")
    y, x = (words[dim] for dim in words.dims)
    for word, marker, colour in zip(found, _MARKERS, PALETTE, strict=False):
        rows, columns = np.nonzero(words.values == word)
        ax.scatter(x.values[columns], y.values[rows], s=70, c=colour, marker=marker, label=word)
    if found:
        ax.legend(ax.collections, found, title=title, loc="center left", bbox_to_anchor=(1, 0.5))
    _name_axis(ax, "x", x)
    _name_axis(ax, "y", y)


def _too_much(title: str, values: xr.DataArray, dim: Any) -> ValueError:
    return ValueError(
        f"{title} varies over {', '.join(map(str, values.dims))}: too much for one picture. "
        f"Fix a parameter, as in --at {dim}={values[dim].values[0]}."
    )


def _is_text(labels: xr.DataArray) -> bool:
    return labels.dtype.kind not in "iuf"


def _is_geometric(values: np.ndarray) -> bool:
    """Whether the values are spaced more evenly on a logarithmic axis."""
    if len(values) < 3 or values.min() <= 0 or values.max() < 10 * values.min():
        return False
    linear, logarithmic = np.diff(values), np.diff(np.log(values))
    return bool(logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean())


def _edges(values: np.ndarray) -> np.ndarray:
    scaled = np.log(values) if (geometric := _is_geometric(values)) else values
    padded = np.pad(scaled, 1, "reflect", reflect_type="odd")
    middles = (padded[1:] + padded[:-1]) / 2
    return np.exp(middles) if geometric else middles


def _name_axis(ax: Axes, which: str, labels: xr.DataArray) -> None:
    ax.set(**{f"{which}label": _SYMBOLS.get(str(labels.name), labels.name)})
    if not _is_text(labels) and _is_geometric(labels.values):
        ax.set(**{f"{which}scale": "log"})
        getattr(ax, f"{which}axis").set_major_formatter("{x:g}")
        getattr(ax, f"{which}axis").set_minor_formatter("")


def _words(values: dict[Any, Any]) -> str:
    return ",  ".join(
        f"{_SYMBOLS.get(name, name)} = {value if isinstance(value, str) else f'{value:g}'}"
        for name, value in values.items()
    )
