"""`aim.load`, for either kind of store."""

from __future__ import annotations

import os

import xarray as xr

from aim_agents.storage import reading, sweep_store
from aim_agents.storage import salvage as salvaging
from aim_agents.storage.stores import checked_path


def load(path: str | os.PathLike[str], *, salvage: bool = False) -> xr.Dataset:
    """Open a stored run. It has the frames that are complete, and reads them only when used.

    The store of a sweep gives what `sweep` returns, with NaN for what has not run yet.

    Args:
        path: The store.
        salvage: For a damaged run: give the frames before the damage. The store is not changed.
    """
    path = checked_path(path)
    if sweep_store.is_at(path):
        return sweep_store.load(path)
    return salvaging.load(path)[0] if salvage else reading.load(path)
