"""The one Dataset that the pieces of a sweep make."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from aim_agents.lattice import FIELDS, spelling
from aim_agents.running import provenance
from aim_agents.storage.blocks import STATED, SUMMARIES, WITHIN_POOL, Block, Layout, joined
from aim_agents.storage.labels import canonical
from aim_agents.storage.manifest import Manifest, Point


def dataset(
    asked: Manifest, blocks: Mapping[str, list[Block]], failures: Mapping[str, str]
) -> xr.Dataset:
    """The result of a sweep. `blocks` and `failures` go by the points' keys."""
    axes, points, attrs, replicas = asked.axes, asked.points, asked.attrs, asked.replicas
    grid, shape = tuple(axes), [len(values) for values in axes.values()]
    places = {axis: {canonical(v): k for k, v in enumerate(axes[axis])} for axis in grid}
    done, seeds = np.zeros(shape, np.int64), np.full(shape, -1, np.int64)
    failure, placed, layout = np.full(shape, "", object), [], Layout(grid)
    for key, point in points.items():
        at = tuple(places[axis][canonical(point.parameters[axis])] for axis in grid)
        where = {axis: np.array([k]) for axis, k in zip(grid, at, strict=True)}
        # The parts of a job array do not see one another's results before they store their own.
        fitting, misfit = layout.fitting(blocks.get(key, ()))
        done[at], chosen = (_largest_pool if asked.is_pooled else _replicas)(fitting, replicas)
        seeds[at] = point.seed
        failure[at] = _storable(failures.get(key, misfit)) if done[at] < replicas else ""
        for block, kept, numbers in chosen:
            variables = {
                name: ((*grid, *over), values[kept][(None,) * len(grid)])
                for name, (over, values) in block.variables.items()
            }
            placed.append(Block(variables, block.labels | where | {"replica": numbers}))
    sizes = dict(zip(grid, shape, strict=True)) | {"replica": 1 if asked.is_pooled else replicas}
    whole = joined(placed, {dim: np.arange(size) for dim, size in sizes.items()})
    data = _with_summaries(whole, len(grid)) | {"done": (grid, done), "failure": (grid, failure)}
    labels = whole.labels | {axis: _axis(axes[axis]) for axis in grid}
    attrs = _with_swept_rules(points, attrs) if "rule" in grid else attrs
    swept = _varying(grid, points, attrs)
    attrs = {name: value for name, value in provenance.portable(attrs).items() if name not in swept}
    attrs |= {"replicas": replicas, "swept": " ".join(grid)}
    if missing := int((replicas - done[seeds >= 0]).sum()):
        attrs["missing_replicas"] = missing
    result = xr.Dataset(data, labels | {"point_seed": (grid, seeds)}, attrs)
    if not asked.is_pooled:
        return result
    result = result.isel(replica=0, drop=True)
    return result.rename({WITHIN_POOL: "replica"} if WITHIN_POOL in result.dims else {})


Chosen = tuple[int, list[tuple[Block, Any, NDArray[Any]]]]  # how many, and of each block: which


def _replicas(blocks: list[Block], replicas: int) -> Chosen:
    """Those that are asked for. Tasks that overlap may have stored one twice."""
    chosen = [
        (block, kept := block.labels["replica"] < replicas, block.labels["replica"][kept])
        for block in blocks
    ]
    done = len({k for *_, numbers in chosen for k in numbers.tolist()})
    return done, [each for each in chosen if each[2].size]


def _largest_pool(blocks: list[Block], replicas: int) -> Chosen:
    pools = {int(block.labels["replica"][0]): block for block in blocks}
    size = max((size for size in pools if size <= replicas), default=0)
    return size, [(pools[size], slice(None), np.arange(1))] if size else []


def measured(result: xr.Dataset) -> list[str]:
    """The names that the measure gave."""
    summaries = {str(name) + suffix for name in result.data_vars for suffix in SUMMARIES}
    return [str(k) for k in result.data_vars if k not in (*summaries, "done", "failure")]


def commonest(text: xr.DataArray) -> xr.DataArray:
    """What most replicas gave, or in a tie the first in the alphabet."""
    if "replica" not in text.dims:
        return text
    words = np.array(["", *sorted({*text.values.ravel()} - {""})], object)
    votes = np.array([(text == word).sum("replica").values * bool(word) for word in words])
    return text.isel(replica=0, drop=True).copy(data=words[votes.argmax(axis=0)])


def _with_summaries(whole: Block, axis: int) -> dict[str, Any]:
    """Each variable, and of numbers their mean and its error over the replicas that gave one."""
    data: dict[str, Any] = {}
    for name, (over, values) in whole.variables.items():
        if name.endswith(STATED):
            continue
        data[name] = over, values.astype(object) if values.dtype.kind == "U" else values
        if values.dtype.kind == "U":
            continue
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            count = (known := ~np.isnan(values)).sum(axis)
            mean, error = np.nanmean(values, axis), np.nanstd(values, axis, ddof=1) / np.sqrt(count)
        dims, stated = whole.variables.get(name + STATED, ((), values))
        if dims == over:  # a lone replica has no scatter, so the measure's own error stands
            error = np.where(count == 1, np.where(known, stated, 0).sum(axis), error)
        rest = over[:axis] + over[axis + 1 :]
        data |= {name + k: (rest, each) for k, each in zip(SUMMARIES, (mean, error), strict=True)}
    return data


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
