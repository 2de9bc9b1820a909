"""Reading a run, with or without replicas, in pieces that fit in memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_BLOCK_VALUES = 2**21


def require(run: xr.Dataset, *names: str) -> None:
    """Refuse a run that did not record these variables."""
    if not isinstance(run, xr.Dataset):
        raise TypeError(f"run must be a Dataset from simulate or load, got {type(run).__name__}")
    if missing := [name for name in names if name not in run]:
        raise ValueError(f"This needs {' and '.join(missing)}: add that to the run's `record`.")


def replicas(run: xr.Dataset) -> Iterator[xr.Dataset]:
    """Each replica as a run of its own. Nothing is read from a store yet."""
    if "replica" in run.dims:
        return (run.isel(replica=k) for k in range(run.sizes["replica"]))
    return iter([run])


def blocks(run: xr.Dataset, *names: str) -> Iterator[tuple[NDArray[Any], ...]]:
    """Consecutive frames of one replica: their times, then the values of each variable."""
    require(run, *names)
    if "time" not in run.dims:
        run = run.expand_dims("time")
    size = max(1, _BLOCK_VALUES // run.sizes.get("site", 1))
    for first in range(0, run.sizes["time"], size):
        block = run.isel(time=slice(first, first + size))
        yield tuple(np.asarray(block[name].values) for name in ("time", *names))
