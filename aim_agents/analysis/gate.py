"""The one way in for a user's run. It goes by names and coordinates, or refuses by name."""

import math
import re
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from aim_agents import checks, observables
from aim_agents.analysis import extent, parameters
from aim_agents.analysis.runs import Array, CheckedRun, evenly_spaced, order

ALL = -math.inf
SERIES = ("magnetization", "aster_fraction")
# The axes of what a frame holds: of a profile, of a measurement, or of the user's own array.
WITHIN_A_FRAME = re.compile(r"site|lane|x|offset|age|.+_index\d*")


def admit(
    run: xr.Dataset,
    *names: str,
    times: Literal["even", "ordered", "any"] = "even",
    ring: extent.Need = "whole",
    walls: bool = False,
    obstacles: bool = False,
    after: float | None = ALL,
    pooled: bool = True,
    timed: bool = True,
    empty: bool = False,
    at: dict[str, int] | None = None,
) -> CheckedRun:
    """Check that the run has what a measurement needs. The defaults ask for the most.

    Args:
        run: The user's Dataset, of which `names` will be read.
        times: `"ordered"` sorts the frames, and allows one to a time. `"even"` also wants one
            step. `"any"` leaves them as they are.
        ring: The sites that a profile must have: all, of all lanes; neighbours in a row, of any
            lanes; or any, even a mean over lanes.
        walls: Whether the measurement stops at walls that close the lanes' ends.
        obstacles: Whether it heeds those.
        after: Earlier frames are left out. None is the middle of the run.
        pooled: Whether replicas will be mixed, so that they must be of one system.
        timed: Whether the answer depends on the times, and not only on their order.
        empty: Whether a run with no frame will do.
        at: The position of one replica, to take that alone.
    """
    require(run, *names)
    run = _without_broadcast(run)
    at = at or {}
    copies = {dim: size for dim, size in _copies(run, names).items() if dim not in at}
    if pooled:
        parameters.require_one_system(run, copies)
    labels = _times(run, timed or after not in (None, ALL, 0))
    if not empty and not labels.size * math.prod(copies.values()):
        raise ValueError(
            "There is no frame to measure or draw: the run, or this selection of time and replica, "
            "has no whole frames yet."
        )
    found = CheckedRun(
        run, parameters.corrected(run, at), copies, at, np.arange(labels.size), labels
    )
    if any("site" in run.variables[name].dims for name in names):
        parameters.require_one_lattice(run, copies)
        found = extent.located(found, ring)
        if ring != "any" and not walls:
            extent.require_open_ends(found, "it goes round the ring")
        if ring != "any" and not obstacles:
            extent.require_no_obstacles(found, "it takes all sites to be alike")
        is_ring = found.whole and not found.lanes.size
        if "rho" in names and (ring == "whole" or (ring == "stretch" and is_ring)):
            extent.require_all_particles(found)
    if times == "any":
        return found
    found = _in_order(found, names, after, empty)
    if parameters.changing(run):
        found = replace(found, attrs=parameters.corrected(run, {**at, "time": found.frames}))
    if times == "even":
        # The later half of log-spaced frames may be one or two, which show no spacing.
        few = after is None and found.times.size < 3 and "every" not in run.attrs
        require_even(np.unique(labels)[-3:] if few else found.times)
    return found


def admit_profiles(profiles: xr.Dataset, *names: str) -> xr.Dataset:
    """What `flock_profiles` returned, sorted, with the dimensions `batch`, `age` and `x`."""
    for dim in ("age", "x"):
        if dim not in profiles.coords:
            raise ValueError(f"The profiles have lost their coordinate {dim!r}. Put it back.")
    others = sorted(set(map(str, profiles[names[0]].dims)) - {"batch", "age", "x"})
    parameters.require_one_system(profiles, others)
    profiles = profiles.expand_dims([d for d in ("batch", "age", "x") if d not in profiles.dims])
    profiles = profiles.isel({dim: order(dim, profiles[dim].values) for dim in ("age", "x")})
    if not profiles.indexes["age"].is_unique:
        raise ValueError("The profiles have an age more than once. Join them along 'batch'.")
    if not profiles.sizes["x"] or (np.diff(profiles["x"]) != 1).any():
        raise ValueError("The profiles must have each x once, in steps of one site. Keep all of x.")
    for name in names:
        if profiles[name].isnull().any():
            raise ValueError(
                f"{name} has NaN, as after `where`, or a join of profiles whose age or x differ. "
                "Select what all of them have."
            )
    for name in ("batch_flocks", "batch_travel", "batch_elapsed", "age_step"):
        if name in profiles:  # `where` and `concat` along x repeat these on every site
            profiles[name] = profiles[name].isel(x=0, drop=True, missing_dims="ignore")
    return profiles.assign_attrs(parameters.corrected(profiles, {}))


def require(run: xr.Dataset, *names: str) -> None:
    """Refuse a run that did not record these variables."""
    if not isinstance(run, xr.Dataset):
        raise TypeError(f"run must be a Dataset from simulate or load, got {type(run).__name__}")
    if missing := [name for name in names if name not in run]:
        raise ValueError(f"This needs {' and '.join(missing)}: add that to the run's `record`.")


def require_even(times: Array) -> None:
    """Refuse frames that are not evenly spaced."""
    if not evenly_spaced(times):
        steps = np.diff(times)
        raise ValueError(
            f"This needs frames evenly spaced in time, got steps from {steps.min():g} to "
            f"{steps.max():g}. Select a stretch with one step, or one time of many replicas."
        )


def population(run: CheckedRun) -> tuple[Array, Array]:
    """N and ρ₀ of each replica, or inf and 0 if nothing tells them.

    The particles are counted where possible, since a join keeps the first run's attributes.
    """
    stated, density = run.attrs.get("particles", math.inf), run.attrs.get("density", 0.0)
    try:
        lenient: Any = {"walls": True, "obstacles": True, "pooled": False, "timed": False}
        whole = admit(run.source, "rho", times="any", at=run.at, **lenient)
    except ValueError:  # no profiles, or those of a part of the lattice
        whole = None
    if whole is None or whole.copies != run.copies or not run.frames.size:
        return np.array([stated]), np.array([density])
    counted = extent.particles(whole, run.frames[0])
    agrees, size = ~(np.abs(counted - stated) > 0.5), (~whole.obstacles).sum()
    return np.where(agrees, stated, counted), np.where(agrees, density, counted / size)


def _without_broadcast(run: xr.Dataset) -> xr.Dataset:
    """`where` and `concat` along `site` repeat the order parameters on every site."""
    for name in SERIES:
        for dim in ("site", "lane"):
            if name in run and run[name].sizes.get(dim):
                values = run.variables[name]
                if (highest := values.max(dim)).equals(values.min(dim)):
                    run = run.assign({name: highest})
    return run


def _copies(run: xr.Dataset, names: tuple[str, ...]) -> dict[str, int]:
    """The dimensions that count as replicas. Their order does not depend on the Dataset's."""
    for axis in ("time", "lane", "site"):
        if axis in run.coords and (dims := run[axis].dims) not in ((), (axis,)):
            raise ValueError(
                f"{axis} must be a dimension of its own, but it varies along {dims[0]!r}. "
                f"Join along {axis!r}, or use swap_dims or unstack."
            )
    spans = {name: set(map(str, run.variables[name].dims)) for name in names}
    profiles = (*observables.PROFILES, *["n"] * ("spin" in spans.get("n", ())))
    for name, span in spans.items():
        span -= {"spin"} if name == "n" else set()  # a picture reads one spin at a time
        if name in profiles and "lane" in run.dims and "lane" not in span:
            raise ValueError(f"{name} must be over 'lane', as the rest of the run is.")
        if name in profiles and not ("site" in span and run.sizes["site"]):
            raise ValueError(
                f"There is no profile: {name} must have whole frames over 'site', got the sizes "
                f"{dict(run[name].sizes)}. Keep that dimension, under that name."
            )
        own = {"lane", "site"} if name in profiles else set()
        if extra := sorted(filter(WITHIN_A_FRAME.fullmatch, span - own)):
            raise ValueError(
                f"{name} must be over time and replicas{' and site' * bool(own)}, but it also has "
                f"{extra[0]!r}. Select or average that first, as in .mean({extra[0]!r})."
            )
        if odd := sorted((span ^ spans[names[0]]) - {"lane", "site"}):
            raise ValueError(f"Only one of {names[0]} and {name} is over {odd[0]!r}. Select one.")
    others = sorted(spans[names[0]] - {"time", "lane", "site", "replica"})
    if "time" not in spans[names[0]]:
        if "time" in run.dims:
            raise ValueError(f"{names[0]} must be over time, as the rest of the run is.")
        if others and "time" not in run.coords:
            raise ValueError(
                f"The run has no 'time', so {others[0]!r} could count frames or replicas. "
                "Rename it to 'time' or 'replica'."
            )
    return {dim: run.sizes[dim] for dim in (*others, "replica") if dim in spans[names[0]]}


def _times(run: xr.Dataset, needed: bool) -> Array:
    """The frames' labels. Frames that were built by hand without any are numbered."""
    if "time" in run.coords:
        return np.atleast_1d(run["time"].values)
    count = run.sizes.get("time", 1)
    if "every" in run.attrs and (run.attrs["every"], run.attrs.get("until")) != (1, count - 1):
        if "time" not in run.dims:
            return np.array([math.nan])
        if needed:
            raise ValueError("The run has lost its coordinate 'time'. Put it back: assign_coords.")
    return np.arange(count)


def _in_order(
    run: CheckedRun, names: tuple[str, ...], after: float | None, empty: bool
) -> CheckedRun:
    if "time" not in run.source.dims and after in (None, ALL, 0):
        return run
    run = run.cut(order("time", run.times))
    if after != ALL and run.times.size:
        first, last = run.times[[0, -1]]
        start = (first + last) / 2 if after is None else checks.real("after", after, low=ALL)
        if start > last and not empty:
            raise ValueError(f"after must be at most {last:g}, the last frame's time, got {after}")
        run = run.cut(slice(int(np.searchsorted(run.times, start)), None))
    # Pieces of one run may overlap, as when the second starts from the last frame of the first.
    again = np.flatnonzero(np.diff(run.times) == 0)
    for one, other in zip(run.cut(again).pieces(), run.cut(again + 1).pieces(), strict=True):
        for name in names:
            first, second = (each.read(name, gaps=True, lanes=True) for each in (one, other))
            if not np.array_equal(first, second, equal_nan=True):
                raise ValueError(
                    f"The run has different frames with the same time, from {one.times[0]:g} on. "
                    "Join separate runs along 'replica', or shift the time of one that continues."
                )
    return run.cut(np.delete(np.arange(run.times.size), again)) if again.size else run
