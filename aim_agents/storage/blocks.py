"""What a sweep measured: labelled arrays in pieces, and the one Dataset that they make.

The pieces are plain numpy, since xarray takes milliseconds to join each one.
"""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from aim_agents import checks
from aim_agents.lattice import FIELDS, spelling
from aim_agents.running import provenance

MOST_POINTS = 100_000
RESERVED = ("replica", "done", "failure", "point_seed")
SUMMARIES = ("_mean", "_error")


class Block(NamedTuple):
    """Variables as (dimensions, values), with the labels along each dimension."""

    variables: dict[str, tuple[tuple[str, ...], NDArray[np.float64]]]
    labels: dict[str, NDArray[Any]]


class Point(NamedTuple):
    """A point of the grid: its seed, and all its parameters, swept or not."""

    seed: int
    parameters: dict[str, Any]


def canonical(value: Any) -> Any:
    """One form for values that mean the same: 2 and 2.0, or 0.3 and 0.1 + 0.2."""
    if isinstance(value, list):
        return [canonical(each) for each in value]
    if isinstance(value, dict):
        return {key: canonical(each) for key, each in value.items()}
    if isinstance(value, float):
        rounded = value if value.is_integer() else float(f"{value:.13g}")
        return int(rounded) if rounded.is_integer() else rounded
    return value


def joined(blocks: Sequence[Block], given: Mapping[str, NDArray[Any]] = {}) -> Block:
    """All blocks in one, with NaN where none has a value. Some labels may be `given`."""
    dims = dict.fromkeys(dim for block in blocks for dim in block.labels if dim not in given)
    labels = dict(given) | {
        dim: _union([block.labels[dim] for block in blocks if dim in block.labels]) for dim in dims
    }
    places = {dim: {v: k for k, v in enumerate(each.tolist())} for dim, each in labels.items()}
    whole = Block({}, labels)
    for block in blocks:
        at = {dim: [places[dim][v] for v in each.tolist()] for dim, each in block.labels.items()}
        for name, (over, values) in block.variables.items():
            if name not in whole.variables:
                shape = [len(labels[dim]) for dim in over]
                checks.fits_in_memory(
                    32 * math.prod(shape),
                    f"The result {name!r}, of shape {tuple(shape)},",
                    "Make `measure` return less, or the same labels at every point.",
                )
                whole.variables[name] = over, np.full(shape, np.nan)
            whole.variables[name][1][np.ix_(*(at[dim] for dim in over))] = values
    return whole


def _union(labels: list[NDArray[Any]]) -> NDArray[Any]:
    same = all(np.array_equal(labels[0], each) for each in labels[1:])
    return labels[0] if same else np.unique(np.concatenate(labels))


def dataset(
    axes: Mapping[str, list[Any]],
    points: Mapping[str, Point],
    replicas: int,
    blocks: Mapping[str, list[Block]],
    failures: Mapping[str, str],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """The result of a sweep. `points`, `blocks` and `failures` go by the points' keys."""
    grid, shape = tuple(axes), [len(values) for values in axes.values()]
    places = {axis: {canonical(v): k for k, v in enumerate(axes[axis])} for axis in grid}
    done, seeds = np.zeros(shape, np.int64), np.full(shape, -1, np.int64)
    failure, placed = np.full(shape, "", object), []
    for key, point in points.items():
        at = tuple(places[axis][canonical(point.parameters[axis])] for axis in grid)
        where = {axis: np.array([k]) for axis, k in zip(grid, at, strict=True)}
        seeds[at], failure[at] = point.seed, _storable(failures.get(key, ""))
        for block in blocks.get(key, ()):
            kept = block.labels["replica"] < replicas
            done[at] += kept.sum()
            variables = {
                name: ((*grid, *over), values[kept][(None,) * len(grid)])
                for name, (over, values) in block.variables.items()
            }
            labels = block.labels | where | {"replica": block.labels["replica"][kept]}
            placed += [Block(variables, labels)] if kept.any() else []
    sizes = dict(zip(grid, shape, strict=True)) | {"replica": replicas}
    whole = joined(placed, {dim: np.arange(size) for dim, size in sizes.items()})
    data: dict[str, Any] = {}
    for name, (over, values) in whole.variables.items():
        data[name] = over, values
        rest = tuple(dim for dim in over if dim != "replica")
        for suffix, summary in zip(SUMMARIES, _mean_and_error(values, len(grid)), strict=True):
            data[name + suffix] = rest, summary
    data |= {"done": (grid, done), "failure": (grid, failure)}
    coords = (
        whole.labels | {axis: _axis(axes[axis]) for axis in grid} | {"point_seed": (grid, seeds)}
    )
    attrs = _with_swept_rules(points, attrs) if "rule" in grid else attrs
    swept = _varying(grid, points, attrs)
    fixed = {name: value for name, value in provenance.portable(attrs).items() if name not in swept}
    return xr.Dataset(data, coords, fixed | {"replicas": replicas, "swept": " ".join(grid)})


def _with_swept_rules(points: Mapping[str, Point], attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Swept rules may bring their own fields. One stays an attribute only if all points agree."""
    attrs = dict(attrs)
    for name, of_system in json.loads(attrs.get("rule_fields", "{}")).items():
        if name in attrs and attrs[name] == of_system:
            first, *rest = (point.parameters.get(name) for point in points.values())
            attrs[name] = first
            if type(first) not in (int, float) or any(each != first for each in rest):
                del attrs[name]
    return attrs


def _varying(
    grid: Sequence[str], points: Mapping[str, Point], attrs: Mapping[str, Any]
) -> set[str]:
    """The attributes that differ from point to point."""
    of_rule = json.loads(attrs.get("rule_fields", "{}"))
    width, across, walls = (spelling(name, of_rule) for name in FIELDS)
    swept = {*grid, *(["beta"] if "T" in grid else [])}
    if swept - {"sites", "density", "D", "epsilon", width, across, walls}:
        swept |= {"rule_fields"}
    if "D" in swept and all(each.parameters.get(across) is None for each in points.values()):
        swept |= {across}
    swept |= {"particles"} if swept & {"sites", "density", width} else set()
    return swept | (
        {"rule_source", "rule_hinders_hops", provenance.HEADINGS} if "rule" in swept else set()
    )


def _storable(text: str) -> str:
    """netCDF takes no NUL, and no undecoded byte from a file's name."""
    return text.replace("\0", "?").encode("utf-8", "replace").decode()


def _axis(values: list[Any]) -> list[Any]:
    """Whole numbers that are too long for netCDF become text."""
    return list(map(str, values)) if np.array(values).dtype == object else values


def _mean_and_error(values: NDArray[np.float64], axis: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Over the replicas that gave a number. A lone one has no error to give."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        count = (~np.isnan(values)).sum(axis)
        return np.nanmean(values, axis), np.nanstd(values, axis, ddof=1) / np.sqrt(count)
