"""The parameters of a run. A join keeps the first run's attributes, so coordinates come first."""

import json
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from aim_agents import rulebook
from aim_agents.lattice import FIELDS, spelling
from aim_agents.spins import USUAL
from aim_agents.system import needs_flip_rule

_SYSTEM = ("sites", "density", "particles", "D", "epsilon", "rule", "beta", "omega0")
_SYMBOLS = {"L": "sites", "N": "particles", "rho0": "density", "eps": "epsilon", "β": "beta"}
_TEMPERATURES = ("T", "temperature")
_COPIES = re.compile(r"(replica|seed|run|trial|sample|repeat|reali[sz]ation)s?|copy", re.IGNORECASE)


def corrected(run: xr.Dataset, at: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes, with each parameter taken from a coordinate that has one value for it.

    One that changes with time is left out.
    """
    attrs, fields, given = dict(run.attrs), _fields(run.attrs), {}
    if "site" in run.coords and "rule_fields" not in attrs:  # lost, as by a mean in older xarray
        noted = run["site"].attrs
        attrs = {name: noted[name] for name in (*FIELDS, "blocked_sites") if name in noted} | attrs
    labels = run.coords.to_dataset().isel(at, missing_dims="ignore").assign_attrs(attrs)
    for name, values in _labelled(labels).items():
        if values.size == 1 and (
            name in ("rule", _key(attrs, "walls")) or values.dtype.kind in "biuf"
        ):
            if name in _TEMPERATURES and name not in fields:
                given["beta"] = 1 / values.item() if values.item() else np.inf
            else:
                given[_meant(name, fields)] = values.item()
    for name in changing(labels):
        attrs.pop(_meant(name, fields), None)
    across, D = _key(attrs, "D_across"), attrs.get("D")
    if given.get("D", D) != D and attrs.get(across) == D:  # it may have followed D, or not
        attrs.pop(across, None)
    attrs |= given
    if given.keys() & fields.keys():
        attrs["rule_fields"] = json.dumps({name: given.get(name, v) for name, v in fields.items()})
    size = attrs.get("sites", 0) * (lattice_field(attrs, "width") or 1)
    size = size and size - attrs.get("blocked_sites", 0)
    if size and "particles" in given:
        attrs["density"] = attrs["particles"] / size
    elif size and "density" in attrs and given.keys() & {"sites", "density", _key(attrs, "width")}:
        attrs["particles"] = round(size * attrs["density"])
    return attrs


def changing(run: xr.Dataset) -> list[str]:
    """The parameters whose coordinates change with time, as in the joined legs of a quench."""
    if not run.sizes.get("time"):
        return []
    timed = (name for name in _names(run) if name in run.coords and "time" in run[name].dims)
    return [name for name in timed if (run[name] != run[name].isel(time=0, drop=True)).any()]


def drift(attrs: Mapping[str, Any]) -> float:
    """2Dε, which bounds how far anything goes between frames. If it is lost, 0 with a warning."""
    if lost := [name for name in ("D", "epsilon") if name not in attrs]:
        warnings.warn(
            f"The run has no attribute {lost[0]!r}, so whole laps between frames go unnoticed, "
            "and a speed may be too low. Give it one with assign_attrs.",
            stacklevel=4,
        )
        return 0.0
    return 2 * attrs["D"] * attrs["epsilon"]


def lattice_field(attrs: Mapping[str, Any], name: str) -> Any:
    """The run's `width`, `D_across` or `walls`, or None if nothing tells."""
    # A run that names its rule and no width is from a version that had only the ring.
    return attrs.get(_key(attrs, name), 1 if name == "width" and "rule_fields" in attrs else None)


def require_flip_rule(attrs: Mapping[str, Any], what: str, *, unless_usual: bool = False) -> None:
    """Refuse the run of a local rule. Some measurements take one that has the usual spins."""
    headings = attrs.get("rule_headings")
    if headings and not (unless_usual and headings == USUAL.as_json()):
        rule = attrs.get("rule", "the run's rule")
        raise needs_flip_rule(what, rule, " with other spins" * unless_usual)


def may_hinder_hops(attrs: Mapping[str, Any]) -> bool:
    """Whether the run's rule has a `hop_chance`. Some runs show just its name and source."""
    text = f"{attrs.get('rule', '')} {attrs.get('rule_source', '')}"
    hindering = [name for name, rule in rulebook.BUILT_IN.items() if "hop_chance" in vars(rule)]
    shown = re.search(rf"\b({'|'.join(['def hop_chance', *hindering])})\b", text)
    return "rule_hinders_hops" in attrs or bool(shown)


def require_one_lattice(run: xr.Dataset, dims: Iterable[str]) -> None:
    """Refuse to read profiles along a dimension that varies the width or the walls."""
    for name in (_key(run.attrs, "width"), _key(run.attrs, "walls")):
        for dim in dims:
            labelled = (name in run.coords or name == dim) and dim in run[name].dims
            if labelled and np.unique(run[name]).size > 1:
                raise ValueError(
                    f"The runs along {dim!r} differ in {name}, so their profiles cannot be "
                    f"read together. Select one run, as in .isel({dim}=0)."
                )


def require_one_system(run: xr.Dataset, dims: Iterable[str]) -> None:
    """Refuse to pool along a parameter, or along labels whose name does not say they are copies."""
    labelled = _labelled(run)
    for dim in dims:
        varied = [name for name, v in labelled.items() if v.size > 1 and dim in run[name].dims]
        if dim not in run.coords:
            varied += [dim] * (dim in _names(run) and run.sizes[dim] > 1)
        elif not _COPIES.fullmatch(dim):  # labels are the values of something
            varied += [dim] * (run[dim].to_index().nunique() > 1)
        if varied:
            raise ValueError(
                f"The runs along {dim!r} differ in {varied[0]}, so they are not replicas of one "
                f"system. Select one run, as in .isel({dim}=0). If they are replicas, join them "
                "along 'replica', with no such coordinate."
            )


def _fields(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return json.loads(attrs.get("rule_fields", "{}"))


def _meant(name: str, fields: Mapping[str, Any]) -> str:
    """The attribute that a coordinate speaks of. A field of the rule keeps its own name."""
    if name in fields:
        return name
    return "beta" if name in _TEMPERATURES else _SYMBOLS.get(name, name)


def _key(attrs: Mapping[str, Any], name: str) -> str:
    """The spelling of a field of the lattice, also where the rule's fields are lost."""
    return spelling(name, [name] if spelling(name, [name]) in attrs else _fields(attrs))


def _names(run: xr.Dataset) -> list[str]:
    own = (name for name in _fields(run.attrs) if name != "seed")
    return [*_SYSTEM, *(_key(run.attrs, name) for name in FIELDS), *_SYMBOLS, *_TEMPERATURES, *own]


def _labelled(run: xr.Dataset) -> dict[str, np.ndarray]:
    """The distinct values of each coordinate that is named after a parameter."""
    return {name: np.unique(run[name]) for name in _names(run) if name in run.coords}
