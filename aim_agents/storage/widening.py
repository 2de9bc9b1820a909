"""Giving stored profiles the type that `simulate` gives them, also where the disk has int32."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from aim_agents import observables

_SCANNED = 2**28  # bytes. Opening a larger store must not wait for all of it to be read.


def widened(run: xr.Dataset) -> xr.Dataset:
    """The run, with profiles that are widened as they are read."""
    profiles = {name: run.variables[name] for name in observables.PROFILES if name in run}
    for variable in profiles.values():
        for key in ("dtype", "scale_factor"):  # or a saved copy would be narrow again
            variable.encoding.pop(key, None)
    narrow = {name: each for name, each in profiles.items() if each.dtype == np.int32}
    may_crowd = run.attrs.get("particles", 0) > observables.CROWD or "model" in run.attrs
    scan = may_crowd and sum(each.nbytes for each in narrow.values()) <= _SCANNED
    crowded = scan and any(observables.crowded({k: v[...].values}) for k, v in narrow.items())
    for name, each in narrow.items():
        lazy: Any = indexing.LazilyIndexedArray(
            _Widened(name, each, float if crowded else np.int64)
        )
        data = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
        run[name] = xr.Variable(each.dims, data, each.attrs, each.encoding)
    return run


class _Widened(BackendArray):
    def __init__(self, name: str, stored: xr.Variable, dtype: type) -> None:
        self._name, self._stored = name, stored
        self.shape, self.dtype = stored.shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: Any) -> NDArray[Any]:
        values = self._stored[key].values
        if self.dtype != float and observables.crowded({self._name: values}):
            warnings.warn(
                f"A site holds over {observables.CROWD:,} particles, so {self._name}**4 wraps as "
                f"an integer. Take powers of {self._name}.astype(float).",
                stacklevel=2,
            )
        return values.astype(self.dtype)
