"""A run or a sweep as tidy CSV: a row to an observation, written a block at a time."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

import numpy as np
import xarray as xr

from aim_agents import checks, observables

_BLOCK_ROWS = 2**17


def table_of(result: xr.Dataset, variables: Sequence[str], summary: bool) -> xr.Dataset:
    """The variables that go into the table, all of which one of them spans."""
    names = [str(name) for name in result.data_vars]
    if "swept" in result.attrs:
        from aim_agents.storage import sweep_result  # zarr is slow to import

        measured = sweep_result.measured(result)
        chosen = [checks.one_of("variable", name, measured) for name in variables] or measured
        if summary := summary or "replica" not in result.dims:  # pooled replicas have no rows
            result = result.assign(
                {k: sweep_result.commonest(result[k]) for k in chosen if result[k].dtype == object}
            )
            pairs = (
                [name + "_mean", name + "_error"] if f"{name}_mean" in result else [name]
                for name in chosen
            )
            chosen = [name for pair in pairs for name in pair]
        chosen += ["done"] * summary + ["failure"]
    elif summary:
        raise ValueError("--summary is for a sweep, and this is a run.")
    else:
        names = [k for k in observables.NAMES if k in names] + sorted(
            {*names} - {*observables.NAMES}
        )
        chosen = [checks.one_of("variable", name, names) for name in variables] or names
    table = result[list(dict.fromkeys(chosen))]
    if all(table[name].ndim < len(table.dims) for name in chosen):
        named = (name for name in chosen if name != "failure")
        shapes = "; ".join(f"{n} ({', '.join(map(str, table[n].dims))})" for n in named)
        raise ValueError(f"These do not make one table: {shapes}. Choose some with --variable.")
    return table


def write(table: xr.Dataset, stream: TextIO) -> int:
    """Write the header and the rows, and return the number of rows."""
    widest = max(table.data_vars.values(), key=lambda variable: variable.ndim)
    dims = [str(dim) for dim in widest.dims]
    if "swept" not in table.attrs:  # a stored chunk holds all replicas, so time goes first
        dims.sort(key=lambda dim: dim != "time")
    names = [*dims, *map(str, table.data_vars)]
    names += [name for name in ("point_seed", "obstacles") if name in table.coords.keys() - dims]
    stream.write(",".join(map(_text, names)) + "\n")
    for block in _blocks(table, dims):
        sizes = {dim: block.sizes[dim] for dim in dims}
        columns = [_spelled(block.variables[name], sizes) for name in names]
        stream.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")
    return math.prod(table.sizes.values())


def _blocks(table: xr.Dataset, dims: list[str]) -> Iterator[xr.Dataset]:
    if not (rows := math.prod(table.sizes.values())):
        return
    if rows <= _BLOCK_ROWS:
        yield table
        return
    size = table.sizes[dims[0]]
    step = max(1, _BLOCK_ROWS * size // rows)
    for first in range(0, size, step):
        yield from _blocks(table.isel({dims[0]: slice(first, first + step)}), dims[1:])


def _spelled(variable: xr.Variable, sizes: dict[str, int]) -> list[str]:
    """A column. Values are spelled before they are repeated along the other dimensions."""
    values = variable.transpose(*sizes, missing_dims="ignore").values
    spell: Any = {"f": _real, "i": str, "u": str, "b": str}.get(values.dtype.kind, _text)
    cells = np.array(list(map(spell, values.ravel().tolist())), object)
    cells = cells.reshape([size if dim in variable.dims else 1 for dim, size in sizes.items()])
    return np.broadcast_to(cells, tuple(sizes.values())).ravel().tolist()


def _real(value: float) -> str:
    return "" if math.isnan(value) else repr(value)


def _text(text: str) -> str:
    """An apostrophe stops a spreadsheet from taking =A1 for a formula, or 1/2 for a date."""
    if text and not text[0].isalpha():
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text
