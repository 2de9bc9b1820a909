"""Starting counts that carry labels, as those of xarray and pandas do, go by those labels."""

from typing import Any

import numpy as np

from aim_agents.lattice import Lattice

_SPINS = (+1, -1), ("n_plus", "n_minus"), ("plus", "minus"), ("+", "-"), (0, 1)


def in_order(initial: Any, lattice: Lattice) -> Any:
    """The pair (n_plus, n_minus), in the lattice's order. What has no labels is left as it is."""
    if hasattr(initial, "dims"):
        initial = _by_spin(initial)
    if not isinstance(initial, tuple | list):
        return initial
    return [_placed(row, lattice) if _has_labels(row) else row for row in initial]


def _has_labels(row: Any) -> bool:
    return hasattr(row, "dims") or hasattr(row, "to_xarray")


def _by_spin(counts: Any) -> list[Any]:
    dim = next((k for k in counts.dims if k not in ("lane", "site")), counts.dims[0])
    labels = counts[dim].values.tolist()
    for pair in _SPINS:
        if len(labels) == 2 and set(labels) == set(pair):
            return [counts.isel({dim: labels.index(each)}) for each in pair]
    raise ValueError(
        f"initial counts must have the spins +1 and -1 along {dim!r}, got {labels!r:.80}"
    )


def _placed(row: Any, lattice: Lattice) -> Any:
    import xarray as xr  # it is slow to import

    wanted = ("lane", "site")[-len(lattice.shape) :]
    if not hasattr(row, "dims"):
        row = row.to_xarray() if row.ndim == 1 else xr.DataArray(row)
    if row.ndim != len(wanted):
        return row.values  # its shape is reported later
    if any(dim in wanted for dim in row.dims):
        unnamed = [dim for dim in row.dims if dim not in wanted]
        row = row.transpose(*(dim if dim in row.dims else unnamed.pop() for dim in wanted))
    for dim, name, size in zip(row.dims, wanted, lattice.shape, strict=True):
        labels = row[dim].values
        if labels.dtype.kind in "iuf" and len(labels) == size:
            first = labels.min()
            if first in (0, 1) and np.array_equal(np.sort(labels) - first, np.arange(size)):
                row = row.isel({dim: np.argsort(labels)})
                continue
        raise ValueError(
            f"initial counts must have each {name} from 0 to {size - 1} once along {dim!r}, got "
            f"{labels!r:.80}. To place them by position, pass their .values."
        )
    return row.values
