"""A run that has passed the gate: read in a fixed order, in pieces that fit in memory."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Array = NDArray[Any]
_BLOCK_VALUES = 2**21


@dataclass(frozen=True, eq=False)
class Run:
    """The user's Dataset, and the order in which to read it. `gate.admit` makes one.

    Each block is selected and ordered as it is read: doing so to a whole open store can make
    xarray build indices that are larger than the data.

    Attributes:
        source: The Dataset as it was given.
        attrs: Its attributes, corrected by its coordinates.
        copies: The size of each dimension that counts as replicas.
        at: The position along each such dimension from which one has been chosen.
        frames: The positions along `time` to read, and `times` their labels.
        columns: The positions along `site` to read, and `sites` their labels.
        whole: Whether those sites are all of the ring.
    """

    source: xr.Dataset
    attrs: dict[str, Any]
    copies: dict[str, int]
    at: dict[str, int]
    frames: Array
    times: Array
    columns: Array
    sites: Array
    whole: bool

    @property
    def count(self) -> int:
        """The number of replicas."""
        return math.prod(self.copies.values())

    def cut(self, frames: slice | Array) -> "Run":
        """Some of the frames."""
        return replace(self, frames=self.frames[frames], times=self.times[frames])

    def replicas(self) -> Iterator["Run"]:
        """Each replica as a run of its own. Nothing is read from a store yet."""
        for index in np.ndindex(*self.copies.values()):
            yield replace(self, copies={}, at=self.at | dict(zip(self.copies, index, strict=True)))

    def read(self, name: str, *, gaps: bool = False) -> Array:
        """A variable over (replica, time) and any site. It may hold NaN only with `gaps`."""
        where = {**self.at, "time": _key(self.frames)}
        variable = self.source.variables[name].isel(where, missing_dims="ignore")
        dims = [dim for dim in (*self.copies, "time", "site") if dim in variable.dims]
        values = np.asarray(variable.values).transpose(variable.get_axis_num(dims))
        if "site" in dims:
            values = values.reshape(self.count, self.frames.size, values.shape[-1])
            values = values[..., _key(self.columns)]
        else:
            values = values.reshape(self.count, self.frames.size)
        if not gaps and values.dtype.kind == "f" and np.isnan(values).any():
            time = self.times[np.nonzero(np.isnan(values))[1][0]]
            raise ValueError(
                f"{name} is NaN at time {time}, as after `where`, or a join of runs whose times, "
                "sites or replicas differ. Measure each run alone, or select what all of them have."
            )
        return values

    def pieces(self) -> Iterator["Run"]:
        """Consecutive frames, as many at a time as fit in a block."""
        size = max(1, _BLOCK_VALUES // (max(1, self.count) * max(1, self.sites.size)))
        return (self.cut(slice(k, k + size)) for k in range(0, self.frames.size, size))

    def blocks(self, *names: str, gaps: bool = False) -> Iterator[tuple[Array, ...]]:
        """The pieces of one replica: their times, then the values of each variable."""
        for piece in self.pieces():
            yield piece.times, *(piece.read(name, gaps=gaps)[0] for name in names)

    def per_frame(self, measure: Callable[..., Array], *names: str) -> xr.DataArray:
        """One number a frame, with the user's labels. `measure` gets arrays over (frame, site)."""
        values = [measure(*fields) for one in self.replicas() for _, *fields in one.blocks(*names)]
        sizes = self.copies | ({"time": self.frames.size} if "time" in self.source.dims else {})
        labels = self.source.coords.to_dataset()
        labels = labels.drop_dims(set(labels.dims) - set(sizes))
        labels = labels.isel(time=_key(self.frames), missing_dims="ignore")
        shaped = np.concatenate(values).reshape(list(sizes.values()))
        return xr.DataArray(shaped, labels.coords, list(sizes))


def evenly_spaced(labels: Array) -> bool:
    """Whether increasing labels have one step, to within their rounding."""
    if labels.size < 3:
        return True
    steps = np.diff(labels)
    return bool(np.ptp(steps) <= 1e-3 * steps.min() + 4 * np.spacing(np.abs(labels).max()))


def _key(positions: Array) -> slice | Array:
    """A slice where one will do: it copies nothing, and a store reads it faster."""
    steps = np.diff(positions)
    step = int(steps[0]) if steps.size else 1
    if positions.size and step > 0 and (steps == step).all():
        return slice(int(positions[0]), int(positions[-1]) + 1, step)
    return positions
