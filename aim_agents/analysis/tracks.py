"""What the tracks of tagged particles show."""

from dataclasses import replace

import numpy as np
import xarray as xr

from aim_agents import checks
from aim_agents.analysis import error_bars
from aim_agents.analysis.gate import ALL, admit, require, require_even
from aim_agents.analysis.parameters import may_hinder_hops
from aim_agents.analysis.runs import Array, CheckedRun

_MOST_LAGS = 50
_FEWEST_WINDOWS = 25  # that do not overlap, to take an error from


def mean_square_displacement(
    run: xr.Dataset, *, after: float = ALL, along: str | None = None, stationary: bool = False
) -> xr.Dataset:
    """⟨|r(t₀ + t) − r(t₀)|²⟩ of the tagged particles, where t₀ is the time of the first frame.

    The particles of one flock move together, so their scatter says nothing of the error. It comes
    from the replicas, and a single run has NaN. Only free particles (β = 0) count one by one.

    Args:
        run: A run with `tagged` particles.
        after: Earlier frames are left out, as a transient.
        along: `"site"` or `"lane"`, for that direction alone. The default adds both.
        stationary: Say that the run is in its steady state, to average over all t₀. That needs
            evenly spaced frames, gives up to 50 values of t, and errors as in `time_average`.

    Returns:
        `mean_square_displacement` and its `error` over `time`, which is t.
    """
    axes = ["site", *["lane"] * is_on_plane(run)]
    names = [
        f"tagged_{k}" for k in (axes if along is None else [checks.one_of("along", along, axes)])
    ]
    late = admit(run, *names, times="ordered", after=after, at={"particle": 0})
    places = [places_in(late, name) for name in names]
    if _are_independent(late):
        places = [each.reshape(-1, 1, late.times.size) for each in places]
    if stationary:
        require_even(late.times)
        lags = np.unique(np.rint(np.geomspace(1, max(1, late.times.size - 1), _MOST_LAGS)))
        lags = np.append(0, lags[lags < late.times.size]).astype(int)
        mean, error = np.transpose([_over_origins(places, lag) for lag in lags])
    else:
        lags = np.arange(late.times.size)
        squares = np.sum([((x - x[..., :1]) ** 2).mean(axis=1) for x in places], axis=0)
        mean, error = squares.mean(axis=0), error_bars.errors(squares.T[..., None])
    error[0] = 0
    if np.isnan(error).any():
        checks.warn(
            f"{np.isnan(error).sum():,} of the errors are NaN: the particles of one run move "
            "together. More replicas will do, or a long run with stationary=True."
        )
    name = "mean_square_displacement"
    variables = {name: ("time", mean), "error": ("time", error, {"error_of": name})}
    return xr.Dataset(variables, {"time": late.times[lags] - late.times[0]}, late.attrs)


def is_on_plane(run: xr.Dataset) -> bool:
    """Whether the run's tracks also go across lanes. One with no tracks is refused."""
    require(run)
    if "tagged_site" not in run:
        raise ValueError("This needs tagged particles: simulate with tagged=100, for example.")
    return "tagged_lane" in run


def places_in(run: CheckedRun, name: str) -> Array:
    """Tracks over (replica, particle, time), of a run that was admitted at its first particle."""
    particles = run.source[name].sizes.get("particle", 1)
    checks.fits_in_memory(48 * run.count * particles * run.times.size, name, "Select fewer.")
    at = {dim: k for dim, k in run.at.items() if dim != "particle"}
    whole = replace(run, at=at, copies=run.copies | {"particle": particles})
    return whole.read(name).reshape(run.count, particles, -1).astype(float)


def _are_independent(run: CheckedRun) -> bool:
    attrs = run.attrs
    is_built_in = attrs.get("rule_source") == "" and "model" not in attrs
    return is_built_in and attrs.get("beta") == 0 and not may_hinder_hops(attrs)


def _over_origins(places: list[Array], lag: int) -> tuple[float, float]:
    origins = places[0].shape[-1] - lag
    squares = np.sum(
        [((x[..., lag:] - x[..., :origins]) ** 2).mean(axis=1) for x in places], axis=0
    )
    too_short = squares.size < _FEWEST_WINDOWS * lag
    return squares.mean(), float(error_bars.errors(squares, too_short))
