"""The replica, the variables and the columns of a run that go into a picture."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from aim_agents import checks, observables
from aim_agents.analysis.gate import admit, require
from aim_agents.analysis.runs import Array, CheckedRun
from aim_agents.plot import spin_colours


def recorded(run: xr.Dataset, names: tuple[str, ...]) -> list[str]:
    """Those of the variables that the run has. It must have one."""
    require(run)
    found = [name for name in names if name in run]
    require(run, *(found or names))
    return found


def profiles_in(run: xr.Dataset) -> list[str]:
    """ρ, and the counts of each spin or else m, as far as the run has them. It must have one."""
    require(run)
    if spin_colours.is_recorded(run):
        return ["rho"] * ("rho" in run) + ["n"]
    return recorded(run, observables.PROFILES)


def chosen(run: xr.Dataset, variable: str | None) -> str:
    """The profile to draw. By default it shows the spins."""
    require(run)
    has_spins = spin_colours.is_recorded(run)
    variable = ("n" if has_spins else "m") if variable is None else variable
    require(run, checks.one_of("variable", variable, (*observables.PROFILES, *["n"] * has_spins)))
    return variable


def one_replica(
    run: xr.Dataset, names: list[str], replica: int, timed: bool = True, at: Any = None
) -> CheckedRun:
    """The replica to draw, with its frames and sites in order. `at` is as for `admit`."""
    at = at or {}
    # Along a parameter the first run is no sample of the others, so the user must choose.
    pooled = bool(set(run[names[0]].dims) - {"replica", "time", "spin", "lane", "site", *at})
    copies = admit(run, *names, times="any", ring="any", pooled=pooled, timed=timed, at=at).copies
    several = [dim for dim, size in copies.items() if size > 1]
    if len(several) > 1:
        raise ValueError(
            f"A picture shows one run, and there are several along both {several[0]!r} and "
            f"{several[1]!r}. Select one, as in .isel({several[0]}=0)."
        )
    dim = several[0] if several else "replica"
    labelled = dim == "replica" and dim in run.coords
    labels = np.ravel(run[dim]).tolist() if labelled else list(range(copies.get(dim, 1)))
    at = at | dict.fromkeys(copies, 0) | {dim: _position(labels, checks.whole("replica", replica))}
    return admit(run, *names, times="ordered", ring="any", timed=timed, at=at)


def _position(labels: list[object], replica: int) -> int:
    """A replica goes by its label, or by its position if no one replica has that label."""
    named = labels.count(replica) == 1
    position = labels.index(replica) if named else replica
    if position >= len(labels):
        raise ValueError(
            f"replica must be below {len(labels)}, the run's number of them, or one of its labels "
            f"{labels!s:.60}, got {replica}"
        )
    if 0 < replica < len(labels) and labels[replica] != replica and 0 not in labels:
        warnings.warn(
            f"replica={replica} draws the one labelled {labels[position]!r}, at position "
            f"{position}. To choose another, pass run.sel(replica=...).",
            stacklevel=4,
        )
    return position


def nearest(run: CheckedRun, time: float | None) -> CheckedRun:
    """The frame nearest to a time, or the last. Of two that are as near, the later."""
    row = run.times.size - 1
    if time is not None:
        row -= int(np.abs(run.times[::-1] - checks.real("time", time, -math.inf)).argmin())
    return run.cut(slice(row, row + 1))


def narrowed(run: CheckedRun, name: str, most: int) -> tuple[Array, Array]:
    """A profile, `coarsened`: the columns' mean sites, and its values over (time, column)."""
    rows = [coarsened(values, run.sites, most) for _, values in run.blocks(name, gaps=True)]
    return coarsened(run.sites, run.sites, most), np.concatenate(rows)


def coarsened(values: Array, labels: Array, most: int) -> Array:
    """The means of the last axis in about `most` columns of one width. An empty one is NaN."""
    places = np.rint((labels - labels[0]) / step(labels))
    column = (places // math.ceil((places[-1] + 1) / most)).astype(int)
    filled, starts, widths = np.unique(column, return_index=True, return_counts=True)
    means = np.full((*values.shape[:-1], filled[-1] + 1), np.nan)
    means[..., filled] = np.add.reduceat(values, starts, -1, float) / widths
    return means


def span(centres: Array) -> tuple[float, float]:
    """The outer edges of the cells of a grid."""
    return centres[0] - step(centres) / 2, centres[-1] + step(centres) / 2


def step(labels: Array) -> float:
    """The spacing of a grid that increasing labels lie on."""
    if labels.size < 2:
        return 1.0
    steps = np.diff(labels)
    return float(np.gcd.reduce(steps) if labels.dtype.kind in "iu" else steps.min())
