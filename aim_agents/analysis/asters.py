"""Finding asters, counting them, and following them in time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from aim_agents import _checks
from aim_agents.analysis import _runs

Ints = NDArray[np.int64]


def find_asters(run: xr.Dataset, *, threshold: float | None = None, reach: int = 1) -> pd.DataFrame:
    """Every aster of every frame: a site with m > 0 that has m < 0 on its right, both crowded.

    Args:
        run: A run, or a frame of one, that recorded `rho` and `m`.
        threshold: Both sites must hold more particles than this. The default is the paper's, 2ρ₀.
        reach: How many sites on each side count towards the mass. With 1, it is the core alone. A
            site that is nearer to another aster is left out.

    Returns:
        A row for each aster, with `replica`, `time`, `site` (the left one) and `mass`.
    """
    return _table(run, threshold, reach).drop(columns="frame")


def aster_count(run: xr.Dataset, *, threshold: float | None = None) -> xr.DataArray:
    """The number of asters in each frame, over `time` and any `replica`. See `find_asters`."""
    require_frames(run)
    counts = [
        cores(rho, m, threshold).sum(axis=1)
        for replica in _runs.replicas(run)
        for _, rho, m in _runs.blocks(replica, "rho", "m")
    ]
    dims = [dim for dim in ("replica", "time") if dim in run.dims]
    values = np.concatenate(counts).reshape([run.sizes[dim] for dim in dims])
    coords = {name: run[name] for name in ("replica", "time") if name in run.coords}
    return xr.DataArray(values, coords, dims, "aster_count", {"long_name": "number of asters"})


def track_asters(
    run: xr.Dataset,
    *,
    threshold: float | None = None,
    reach: int = 1,
    drift: int = 2,
    gap: int = 1,
) -> pd.DataFrame:
    """The table of `find_asters`, with a column `aster` that numbers each one for all of its life.

    An aster continues the nearest one that was seen lately. If two claim the same, the nearer
    wins, and the other is new. No number is used twice, even in different replicas.

    Args:
        run: As in `find_asters`, like `threshold` and `reach`.
        drift: How many sites an aster may have moved since it was last seen.
        gap: In how many frames in a row it may be missed.
    """
    drift, gap = _checks.whole("drift", drift), _checks.whole("gap", gap)
    table = _table(run, threshold, reach)
    replicas, frames, sites = (table[name].to_numpy() for name in ("replica", "frame", "site"))
    firsts = np.flatnonzero(np.diff(replicas, prepend=-1) | np.diff(frames, prepend=-1))
    origin = np.arange(len(table))  # the row in which each aster first appears
    last_seen = origin[:0]
    for rows in np.split(origin.copy(), firsts)[1:]:
        lately = frames[last_seen] >= frames[rows[0]] - 1 - gap
        last_seen = last_seen[lately & (replicas[last_seen] == replicas[rows[0]])]
        new, old = _matches(sites[rows], sites[last_seen], drift, run.sizes["site"])
        origin[rows[new]] = origin[last_seen[old]]
        last_seen = np.concatenate([np.delete(last_seen, old), rows])
    return table.drop(columns="frame").assign(aster=np.unique(origin, return_inverse=True)[1])


def cores(rho: NDArray[Any], m: NDArray[Any], threshold: float | None) -> NDArray[np.bool_]:
    """The asters' left sites, for fields over (frame, site)."""
    if threshold is None:
        crowded = rho > 2 * rho.sum(axis=1, keepdims=True) / rho.shape[1]
    else:
        crowded = rho > _checks.real("threshold", threshold)
    return crowded & (m > 0) & np.roll(crowded & (m < 0), -1, axis=1)


def territories(is_core: NDArray[np.bool_]) -> tuple[Ints, Ints, Ints]:
    """Each aster's frame and left site, and over (side, aster) how many sites are nearest to it."""
    frame, site = np.nonzero(is_core)
    first, end = np.searchsorted(frame, frame), np.searchsorted(frame, frame, side="right")
    following = np.where(np.arange(1, len(site) + 1) < end, np.arange(1, len(site) + 1), first)
    spacing = (site[following] - site - 1) % is_core.shape[1] + 1
    room = np.empty((2, len(site)), np.int64)
    room[0, following], room[1] = spacing // 2, spacing - spacing // 2
    return frame, site, room


def require_frames(run: xr.Dataset) -> None:
    _runs.require(run, "rho", "m")
    if "site" not in run.dims or 0 in run.sizes.values():
        raise ValueError(f"run must have whole frames of the ring, got the sizes {dict(run.sizes)}")


def _table(run: xr.Dataset, threshold: float | None, reach: int) -> pd.DataFrame:
    require_frames(run)
    reach = min(_checks.whole("reach", reach, low=1), run.sizes["site"])
    parts = [part for replica in _runs.replicas(run) for part in _rows(replica, threshold, reach)]
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _rows(run: xr.Dataset, threshold: float | None, reach: int) -> Iterator[dict[str, Any]]:
    replica, first = int(run["replica"]) if "replica" in run.coords else 0, 0
    for times, rho, m in _runs.blocks(run, "rho", "m"):
        frame, site, room = territories(cores(rho, m, threshold))
        left, right = np.minimum(room, reach)
        # The particles below a site that may lie beyond either end: whole laps, and the rest.
        laps, rest = np.divmod([site + 1 - left, site + 1 + right], rho.shape[1])
        running = np.cumulative_sum(rho, axis=1, include_initial=True)
        below = laps * running[frame, -1] + running[frame, rest]
        yield {
            "replica": np.full(len(site), replica),
            "frame": first + frame,
            "time": times[frame],
            "site": site,
            "mass": below[1] - below[0],
        }
        first += len(times)


def _matches(new: Ints, old: Ints, drift: int, sites: int) -> tuple[Ints, Ints]:
    """The indices of the pairs of a new and an old site that are the same aster."""
    if not len(old):
        return new[:0], old
    distance, nearest = KDTree(old[:, None], boxsize=sites).query(new[:, None])
    claims = np.argsort(distance, kind="stable")[: np.count_nonzero(distance <= drift)]
    taken, winners = np.unique(nearest[claims], return_index=True)
    return claims[winners], taken
