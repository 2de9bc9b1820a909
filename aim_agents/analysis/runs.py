"""A run that has passed the gate: read in a fixed order, in pieces that fit in memory."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from aim_agents.analysis.parameters import lattice_field
from aim_agents.lattice import RIGHT, Lattice

Array = NDArray[Any]
_BLOCK_VALUES = 2**21


def _none() -> Array:
    return np.arange(0)


@dataclass(frozen=True, eq=False)
class CheckedRun:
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
        whole: Whether those sites are all of a lane.
        rows: The positions along `lane` to read, and `lanes` their labels. A ring has none.
    """

    source: xr.Dataset
    attrs: dict[str, Any]
    copies: dict[str, int]
    at: dict[str, int]
    frames: Array
    times: Array
    columns: Array = field(default_factory=_none)
    sites: Array = field(default_factory=_none)
    whole: bool = False
    rows: Array = field(default_factory=_none)
    lanes: Array = field(default_factory=_none)

    @property
    def lattice(self) -> Lattice:
        """The sites and lanes that are read, with the system's walls."""
        walls = lattice_field(self.attrs, "walls") or "none"
        return Lattice(self.sites.size, max(1, self.lanes.size), walls)

    @property
    def obstacles(self) -> Array:
        """Whether each site that is read is one, over (lane, site), in any run of a join."""
        shape = max(1, self.lanes.size), self.sites.size
        mask = self.source.coords.get("obstacles")
        if mask is None or "site" not in mask.dims or ("lane" not in mask.dims and shape[0] > 1):
            return np.zeros(shape, bool)
        mask = mask.isel(self.at | {"site": self.columns, "lane": self.rows}, missing_dims="ignore")
        mask = mask.transpose(..., "lane", "site", missing_dims="ignore")
        return (mask.values == 1).reshape(-1, *shape).any(axis=0)

    @property
    def closed(self) -> bool:
        """Whether the lanes end at walls."""
        return self.lattice.is_closed(RIGHT)

    @property
    def wraps(self) -> bool:
        """Whether the last site that is read is next to the first."""
        return self.whole and not self.closed

    @property
    def count(self) -> int:
        """The number of replicas."""
        return math.prod(self.copies.values())

    def cut(self, frames: slice | Array) -> "CheckedRun":
        """Some of the frames."""
        return replace(self, frames=self.frames[frames], times=self.times[frames])

    def read(self, name: str, *, gaps: bool = False, lanes: bool = False) -> Array:
        """A series over (replica, time), or a profile's mean over lanes over (replica, time, site).

        With `lanes`, a profile is over (replica, time, lane, site), even on a ring. It may hold NaN
        only with `gaps`.
        """
        where = {**self.at, "time": _key(self.frames)}
        variable = self.source.variables[name].isel(where, missing_dims="ignore")
        dims = [dim for dim in (*self.copies, "time", "lane", "site") if dim in variable.dims]
        values = np.asarray(variable.values).transpose(variable.get_axis_num(dims))
        if "site" in dims:
            shape = variable.sizes.get("lane", 1), variable.sizes["site"]
            values = values.reshape(self.count, self.frames.size, *shape)[..., _key(self.columns)]
            values = values[:, :, _key(self.rows)] if "lane" in dims else values
        else:
            values = values.reshape(self.count, self.frames.size)
        if not gaps and values.dtype.kind == "f" and np.isnan(values).any():
            time = self.times[np.nonzero(np.isnan(values))[1][0]]
            raise ValueError(
                f"{name} is NaN at time {time}, as after `where`, or a join of runs whose times, "
                "sites or replicas differ. Measure each run alone, or select what all of them have."
            )
        return values if lanes or "site" not in dims else _over_lanes(values)

    def pieces(self) -> Iterator["CheckedRun"]:
        """Consecutive frames, as many at a time as fit in a block."""
        size = max(1, _BLOCK_VALUES // (max(1, self.count) * max(1, self.lattice.size)))
        return (self.cut(slice(k, k + size)) for k in range(0, self.frames.size, size))

    def blocks(self, *names: str, **how: bool) -> Iterator[tuple[Array, ...]]:
        """Of each piece: its frames' numbers, then each variable, over those frames.

        The frames of all replicas come together, since a store keeps them together. Frame t of
        replica k has the number k × (all frames) + t.
        """
        first = np.arange(self.count)[:, None] * self.frames.size
        for piece in self.pieces():
            numbers, first = first + np.arange(piece.frames.size), first + piece.frames.size
            values = (piece.read(name, **how) for name in names)
            yield numbers.ravel(), *(each.reshape(-1, *each.shape[2:]) for each in values)

    def measured(self, measure: Callable[..., Array], *names: str, **how: bool) -> Array:
        """What `measure` makes of each frame of `blocks`, over (replica, time, ...)."""
        values = (measure(*fields) for _, *fields in self.blocks(*names, **how))
        return np.hstack([each.reshape(self.count, -1, *each.shape[1:]) for each in values])

    def per_frame(self, measure: Callable[..., Array], *names: str, **how: bool) -> xr.DataArray:
        """The same for one number a frame, with the user's labels."""
        sizes = self.copies | ({"time": self.frames.size} if "time" in self.source.dims else {})
        labels = self.source.coords.to_dataset()
        labels = labels.drop_dims(set(labels.dims) - set(sizes))
        labels = labels.isel(time=_key(self.frames), missing_dims="ignore")
        shaped = self.measured(measure, *names, **how).reshape(list(sizes.values()))
        return xr.DataArray(shaped, labels.coords, list(sizes))


def evenly_spaced(labels: Array) -> bool:
    """Whether increasing labels have one step, to within their rounding."""
    if labels.size < 3:
        return True
    steps = np.diff(labels)
    return bool(np.ptp(steps) <= 1e-3 * steps.min() + 4 * np.spacing(np.abs(labels).max()))


def order(dim: str, labels: Array) -> Array:
    """The positions that sort a coordinate."""
    if labels.dtype.kind not in "iuf" or not np.isfinite(labels).all():
        raise ValueError(f"The labels of {dim!r} must be finite numbers, got {labels!r:.80}")
    return np.argsort(labels, kind="stable")


def _over_lanes(values: Array) -> Array:
    """The mean over the lanes that are not NaN. One lane keeps its type."""
    if values.shape[2] == 1:
        return values[:, :, 0]
    if values.dtype.kind != "f":
        return values.mean(axis=2)
    known = (~np.isnan(values)).sum(axis=2)
    return np.nansum(values, axis=2, dtype=float) / np.where(known, known, np.nan)


def _key(positions: Array) -> slice | Array:
    """A slice where one will do: it copies nothing, and a store reads it faster."""
    steps = np.diff(positions)
    step = int(steps[0]) if steps.size else 1
    if positions.size and step > 0 and (steps == step).all():
        return slice(int(positions[0]), int(positions[-1]) + 1, step)
    return positions
