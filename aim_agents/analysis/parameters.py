"""The parameters of a run. A join keeps the first run's attributes, so coordinates come first."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

_SYSTEM = ("sites", "density", "particles", "D", "epsilon", "rule", "beta", "omega0")
_SYMBOLS = {"L": "sites", "N": "particles", "rho0": "density", "eps": "epsilon", "β": "beta"}
_TEMPERATURES = ("T", "temperature")


def corrected(run: xr.Dataset, at: dict[str, int]) -> dict[str, Any]:
    """The attributes, with each parameter taken from a coordinate that has one value for it."""
    attrs, fields, given = dict(run.attrs), _fields(run), {}
    labels = run.coords.to_dataset().isel(at, missing_dims="ignore").assign_attrs(attrs)
    for name, values in _labelled(labels).items():
        if values.size == 1 and (name == "rule" or values.dtype.kind in "biuf"):
            if name in _TEMPERATURES and name not in fields:
                given["beta"] = 1 / values.item() if values.item() else np.inf
            else:
                given[name if name in fields else _SYMBOLS.get(name, name)] = values.item()
    attrs |= given
    if given.keys() & fields.keys():
        attrs["rule_fields"] = json.dumps({name: given.get(name, v) for name, v in fields.items()})
    if attrs.get("sites") and "particles" in given:
        attrs["density"] = attrs["particles"] / attrs["sites"]
    elif given.keys() & {"sites", "density"} and {"sites", "density"} <= attrs.keys():
        attrs["particles"] = round(attrs["sites"] * attrs["density"])
    return attrs


def require_one_system(run: xr.Dataset, dims: Iterable[str]) -> None:
    """Refuse to pool along a dimension whose name or labels show that it varies a parameter."""
    labelled = _labelled(run)
    for dim in dims:
        varied = [name for name, v in labelled.items() if v.size > 1 and dim in run[name].dims]
        if dim not in run.coords:
            varied += [dim] * (dim in _names(run) and run.sizes[dim] > 1)
        elif dim not in ("replica", "seed") and run[dim].dtype.kind == "f":
            # Copies are counted or named. Real numbers are the values of something.
            varied += [dim] * (np.unique(run[dim]).size > 1)
        if varied:
            raise ValueError(
                f"The runs along {dim!r} differ in {varied[0]}, so they are not replicas of one "
                f"system. Select one run, as in .isel({dim}=0). If they are replicas, join them "
                "along 'replica', with no such coordinate."
            )


def _fields(run: xr.Dataset) -> dict[str, Any]:
    return json.loads(run.attrs.get("rule_fields", "{}"))


def _names(run: xr.Dataset) -> list[str]:
    return [*_SYSTEM, *_SYMBOLS, *_TEMPERATURES, *(n for n in _fields(run) if n != "seed")]


def _labelled(run: xr.Dataset) -> dict[str, np.ndarray]:
    """The distinct values of each coordinate that is named after a parameter."""
    return {name: np.unique(run[name]) for name in _names(run) if name in run.coords}
