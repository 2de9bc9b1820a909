"""Counts and masks that carry labels, as those of xarray and pandas do, go by those labels."""

from typing import Any

import numpy as np

from aim_agents.lattice import Lattice
from aim_agents.spins import USUAL, Spins

_USUAL_NAMES = ("n_plus", "n_minus"), ("plus", "minus"), ("+", "-"), (0, 1)


def in_order(initial: Any, lattice: Lattice, spins: Spins = USUAL) -> Any:
    """A row for each spin, in the lattice's order. What has no labels is left as it is."""
    if hasattr(initial, "dims"):
        initial = _by_spin(initial, spins)
    if not isinstance(initial, tuple | list):
        return initial
    return [placed("initial counts", row, lattice) for row in initial]


def _by_spin(counts: Any, spins: Spins) -> list[Any]:
    others = [k for k in counts.dims if k not in ("lane", "site")] or counts.dims[:1]
    if len(others) > 1:
        raise ValueError(
            f"initial counts must be over spin and the lattice alone, got {counts.dims}. Select "
            "one frame of one replica, or give the run itself."
        )
    dim = others[0]
    if dim not in counts.coords:
        return list(counts.transpose(dim, ...))
    labels = counts[dim].values.tolist()
    for names in (spins.values, *(_USUAL_NAMES if spins == USUAL else ())):
        if len(labels) == len(names) and set(labels) == set(names):
            return [counts.isel({dim: labels.index(each)}) for each in names]
    raise ValueError(
        f"initial counts must have the spins {spins} along {dim!r}, got {labels!r:.80}"
    )


def placed(what: str, row: Any, lattice: Lattice) -> Any:
    """A value for each site, in the lattice's order. What has no labels is left as it is."""
    if not (hasattr(row, "dims") or hasattr(row, "to_xarray")):
        return row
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
            f"{what} must have each {name} from 0 to {size - 1} once along {dim!r}, got "
            f"{labels!r:.80}. To place them by position, pass their .values."
        )
    return row.values
