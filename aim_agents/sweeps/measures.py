"""The default measure, and turning what any measure returns into labelled arrays."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aim_agents import observables
from aim_agents.analysis.estimates import Estimate
from aim_agents.analysis.survival import Reversals
from aim_agents.running.values import labelled
from aim_agents.storage.blocks import STATED, WITHIN_POOL, Block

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


def as_block(result: Any, label: int, pooled: bool, by_position: bool) -> Block:
    """What a measure returned for one replica, or for a pool of so many.

    Sweeps of the formats 1 and 2 took the values of pandas `by_position`, and go on like that.
    """
    block = Block({}, {"replica": np.array([label])})
    for name, value in _named(result):
        found = labelled(value)
        if not (found.is_real or found.values.dtype.kind == "U"):
            raise TypeError(
                f"measure must return real numbers or text, but {name} is {value!r:.80}{found.hint}"
            )
        stem, dims = name.removesuffix(STATED), ["replica"]
        for k, (dim, labels) in enumerate(zip(found.names, found.labels, strict=True)):
            if labels is None or (by_position and not dim):
                labels = np.arange(found.values.shape[k])
            dim = WITHIN_POOL if pooled and dim == "replica" else dim or f"{stem}_index{k or ''}"
            if len(np.unique(labels)) < len(labels) or (labels != labels).any():
                raise ValueError(
                    f"The labels of {dim!r} in {stem} must all differ, and not be NaN."
                )
            if dim == "replica" or not np.array_equal(block.labels.setdefault(dim, labels), labels):
                raise ValueError(f"measure returned two different dimensions {dim!r}. Rename one.")
            dims.append(dim)
        values = found.values.astype(float) if found.is_real else found.values
        block.variables[name] = tuple(dims), values[None]
    return block


def _named(result: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Each value in a result, by its name. An error has that of its value, and `STATED`."""
    if isinstance(result, Estimate):
        yield from zip([name or "value", (name or "value") + STATED], result, strict=True)
    elif (parts := _parts(result)) is None:
        if name or result is not None:
            yield name or _text(getattr(result, "name", None) or "value"), result
    else:
        for key, value in parts.items():
            key, prefix = _text(key), f"{name}_" * bool(name)
            of = getattr(value, "attrs", {}).get("error_of", key.removesuffix("_error"))
            if of != key and of in parts:
                yield prefix + of + STATED, value
            if not (key.endswith("_error") and of in parts):
                yield from _named(value, prefix + key)


def _parts(result: Any) -> Mapping[Any, Any] | None:
    """Those of a result that has several values."""
    if isinstance(result, Reversals):
        found = {"reversal_time": result.mean(), "plateau": result.plateau}
        return found | {"reversals": sum(map(len, result.times))}
    if isinstance(result, pd.DataFrame) and labelled(result).values.dtype.kind == "O":
        return {str(column): values for column, values in result.items()}  # text beside numbers
    result = result._asdict() if hasattr(result, "_asdict") else result
    return result if isinstance(result, Mapping) else None


def _text(name: Any) -> str:
    if not isinstance(name, str) or name.endswith(STATED):
        raise TypeError(f"The names that measure returns must be plain text, got {name!r}")
    return name
