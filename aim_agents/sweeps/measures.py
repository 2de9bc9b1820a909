"""The default measure, and turning what any measure returns into labelled arrays."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from aim_agents import observables
from aim_agents.analysis.estimates import Estimate
from aim_agents.storage.blocks import RESERVED, SUMMARIES, Block

DEFAULT_RECORD = ("magnetization", "aster_fraction")


def order_parameters(run: xr.Dataset) -> dict[str, Any]:
    """Means over the second half of the frames. Of what adds up since t = 0, the last value."""
    late, found = slice(run.sizes["time"] // 2, None), dict[str, Any]()
    counters = observables.COUNTERS.keys() - json.loads(run.attrs.get("functions", "{}")).keys()
    for name in map(str, run.data_vars):
        values = run.variables[name].values
        if name == "magnetization":
            found["abs_magnetization"] = np.abs(values[late]).mean()
        elif name in ("displacement", *counters):
            found[name] = values[-1]
        else:
            found[name] = (
                values[late].mean()
                if values.ndim == 1
                else run[name][late].mean("time", skipna=False)
            )
    return found


def as_block(result: Any, replica: int) -> Block:
    """What a measure returned for one replica."""
    if result is None:
        raise TypeError("measure returned None. It must return a number, an array or a dict.")
    if hasattr(result, "_asdict") and not isinstance(result, Estimate):
        result = result._asdict()
    if not isinstance(result, Mapping):
        result = {getattr(result, "name", None) or "value": result}
    block = Block({}, {"replica": np.array([replica])})
    for name, value in result.items():
        if not isinstance(name, str):
            raise TypeError(f"The names that measure returns must be text, got {name!r}")
        value = value.value if isinstance(value, Estimate) else value
        values = np.asarray(np.nan if value is None else value)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"measure must return real numbers, but {name} is {value!r:.80}")
        labels = _labels(name, value, values.shape)
        for dim, each in labels.items():
            if dim == "replica" or not np.array_equal(block.labels.setdefault(dim, each), each):
                raise ValueError(f"measure returned two different dimensions {dim!r}. Rename one.")
        block.variables[name] = ("replica", *labels), values.astype(float)[None]
    return block


def _labels(name: str, value: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    if not isinstance(value, xr.DataArray):
        return {f"{name}_index{k or ''}": np.arange(size) for k, size in enumerate(shape)}
    labels = {str(dim): np.array(value[dim].values) for dim in value.dims}
    for dim, each in labels.items():
        labels[dim] = each = each if each.dtype.kind in "biuf" else each.astype(str)
        if len(np.unique(each)) < len(each) or (each != each).any():
            raise ValueError(f"The labels of {dim!r} in {name} must all differ, and not be NaN.")
    return labels


class Layout:
    """The variables seen so far. A result that could not stand beside them is refused alone."""

    def __init__(self, axes: Iterable[str]) -> None:
        self._meanings: dict[str, str] = dict.fromkeys([*axes, *RESERVED], "a name of the sweep")

    def admit(self, block: Block) -> None:
        """Note the block's names, or raise if one has another meaning already."""
        claims = [
            (dim, f"a dimension of {'text' if labels.dtype.kind == 'U' else 'numbers'}")
            for dim, labels in block.labels.items()
            if dim != "replica"
        ]
        for name, (dims, _) in block.variables.items():
            claims.append(
                (name, f"an array over {', '.join(dims[1:])}" if dims[1:] else "a number")
            )
            claims += [(name + suffix, f"the {suffix[1:]} of {name}") for suffix in SUMMARIES]
        meanings = dict(self._meanings)
        for name, meaning in claims:
            if meanings.setdefault(name, meaning) != meaning:
                raise ValueError(
                    f"measure makes {name!r} {meaning}, but it is also {meanings[name]}. "
                    "Give each name one meaning."
                )
        self._meanings = meanings
