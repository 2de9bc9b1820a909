"""Turning what a user's function returns into numbers or text, with labels along its axes."""

import numbers
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Labelled(NamedTuple):
    """Values, and for each axis its own name and labels, or None where it has none."""

    values: NDArray[Any]
    names: tuple[str | None, ...]
    labels: tuple[NDArray[Any] | None, ...]

    @property
    def is_real(self) -> bool:
        return self.values.dtype.kind in "biuf"

    @property
    def hint(self) -> str:
        """For a message about values that cannot be used."""
        return ". Return its abs, or [z.real, z.imag]" * (self.values.dtype.kind == "c")


def labelled(value: Any) -> Labelled:
    """Of a number, text, None, or an array of numpy, pandas or xarray. What is missing is NaN.

    The values of anything else are of the type object.
    """
    values = _values(value)
    if hasattr(value, "dims") and hasattr(value, "coords"):
        labels = (_labels(value[dim].values) for dim in value.dims)
        return Labelled(values, tuple(map(str, value.dims)), tuple(labels))
    nothing = (None,) * values.ndim
    if hasattr(value, "axes") and hasattr(value, "iloc"):  # repeated labels tell nothing apart
        own = (
            _labels(k.to_numpy()) if k.is_unique and not k.hasnans else None
            for k in map(_flat, value.axes)
        )
        return Labelled(values, nothing, tuple(own))
    return Labelled(values, nothing, nothing)


def _flat(index: Any) -> Any:
    return index.to_flat_index()


def _values(value: Any) -> NDArray[Any]:
    if np.ma.isMaskedArray(value) and value.dtype.kind in "biuf":
        return np.ma.filled(value.astype(float), np.nan)
    try:
        values = np.asarray(float(value) if isinstance(value, numbers.Real) else value)
    except (ValueError, OverflowError):  # as for rows of several lengths
        return np.asarray(object())
    if values.dtype.kind != "O":
        return values
    import pandas as pd  # it is slow to import

    missing = np.asarray(pd.isna(values))
    for kind, filler, dtype in (numbers.Real | np.bool_, np.nan, float), (str, "", str):
        if all(isinstance(each, kind) for each in values[~missing]):
            return np.where(missing, filler, values).astype(dtype)
    return values


def _labels(labels: NDArray[Any]) -> NDArray[Any]:
    labels = _values(labels) if labels.dtype.kind == "O" else np.array(labels)
    return labels if labels.dtype.kind in "biufU" else np.array([*map(str, labels)], str)


def lined_up(found: Labelled, labels: tuple[NDArray[Any] | None, ...]) -> NDArray[Any] | None:
    """The values in the order of these labels, with NaN for those that it lacks.

    None if it has a label that is not among them.
    """
    values = found.values
    for axis, (own, wanted) in enumerate(zip(found.labels, labels, strict=False)):
        if own is not None and wanted is not None and not np.array_equal(own, wanted):
            place = {label: k for k, label in enumerate(own.tolist())}
            if not place.keys() <= {*wanted.tolist()}:
                return None
            widths = [(0, int(k == axis)) for k in range(values.ndim)]
            padded = np.pad(values.astype(float), widths, constant_values=np.nan)
            values = padded.take([place.get(label, -1) for label in wanted.tolist()], axis)
    return values
