"""Measuring each frame of each replica, in blocks that fit in memory."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from aim_agents.analysis._runs import blocks, replicas, require


def per_frame(run: xr.Dataset, measure: Callable[..., NDArray[Any]], *names: str) -> xr.DataArray:
    """One number a frame. `measure` gets the named profiles over (frame, site)."""
    require(run, *names)
    if "site" not in run.dims or 0 in run.sizes.values():
        raise ValueError("There is no profile to measure: the run, or this selection, has none.")
    values = [
        measure(*profiles)
        for replica in replicas(run.transpose(..., "site"))
        for _, *profiles in blocks(replica, *names)
    ]
    dims = [dim for dim in ("replica", "time") if dim in run.dims]
    shaped = np.concatenate(values).reshape([run.sizes[dim] for dim in dims])
    return xr.DataArray(shaped, {dim: run[dim].values for dim in dims}, dims)
