"""Finding asters, counting them, and following them in time."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import NDArray

from aim_agents import checks
from aim_agents.analysis.gate import admit
from aim_agents.analysis.runs import Array, CheckedRun

Ints = NDArray[np.int64]


def find_asters(run: xr.Dataset, *, threshold: float | None = None, reach: int = 1) -> pd.DataFrame:
    """Every aster of every frame: a site with m > 0 that has m < 0 on its right, both crowded.

    On a plane, each lane has its own asters. None reaches past a wall.

    Args:
        run: A run, or a frame of one, that recorded `rho` and `m`. With a `threshold` and a
            `reach` of 1, a stretch of any lanes will do: it has the asters that lie wholly in it.
        threshold: Both sites must hold more particles than this. The default is the paper's, 2ρ₀.
        reach: How many sites on each side count towards the mass. With 1, it is the core alone. A
            site that is nearer to another aster is left out.

    Returns:
        A row for each aster, with `replica`, `time`, any `lane`, `site` (the left one) and `mass`.
        Runs that were joined along another name have a column of that name too.
    """
    frames = _admit(run, threshold, reach, "any")
    return _labelled(frames, _table(frames, threshold, reach))


def aster_count(run: xr.Dataset, *, threshold: float | None = None) -> xr.DataArray:
    """The number of asters in each frame, of all lanes, over `time` and any `replica`.

    See `find_asters`.
    """
    frames = _admit(run, threshold, 1, "any", timed=False)
    counts = frames.per_frame(
        lambda *fields: cores(frames, threshold, *fields).sum(axis=(1, 2)), "rho", "m", lanes=True
    )
    return counts.rename("aster_count").assign_attrs(long_name="number of asters")


def track_asters(
    run: xr.Dataset,
    *,
    threshold: float | None = None,
    reach: int = 1,
    drift: int = 2,
    gap: int = 1,
) -> pd.DataFrame:
    """The table of `find_asters`, with a column `aster` that numbers each one for all of its life.

    An aster continues the nearest one that was seen lately in its lane. If two claim the same, the
    nearer wins, and the other is new. No number is used twice, even in different replicas.

    Args:
        run: As in `find_asters`, like `threshold` and `reach`.
        drift: How many sites an aster may have moved since it was last seen.
        gap: In how many frames in a row it may be missed.
    """
    drift, gap = checks.whole("drift", drift), checks.whole("gap", gap)
    ordered = _admit(run, threshold, reach, "ordered")
    table, length = _table(ordered, threshold, reach), ordered.sites.size
    drift, apart = min(drift, length), 3 * length  # ends or lanes this far apart are out of reach
    if not ordered.wraps:
        length = apart if ordered.closed else ordered.attrs.get("sites", apart)
    replicas, frames = (table[name].to_numpy() for name in ("replica", "frame"))
    sites = table[["lane", "site"]].to_numpy() * [apart, 1]
    firsts = np.flatnonzero(np.diff(replicas, prepend=-1) | np.diff(frames, prepend=-1))
    origin = np.arange(len(table))  # the row in which each aster first appears
    last_seen = origin[:0]
    for rows in np.split(origin.copy(), firsts)[1:]:
        lately = frames[last_seen] >= frames[rows[0]] - 1 - gap
        last_seen = last_seen[lately & (replicas[last_seen] == replicas[rows[0]])]
        new, old = _matches(sites[rows], sites[last_seen], drift, length)
        origin[rows[new]] = origin[last_seen[old]]
        last_seen = np.concatenate([np.delete(last_seen, old), rows])
    return _labelled(ordered, table).assign(aster=np.unique(origin, return_inverse=True)[1])


def cores(run: CheckedRun, threshold: float | None, rho: Array, m: Array) -> NDArray[np.bool_]:
    """The asters' left sites, for fields over (frame, lane, site)."""
    if threshold is None:
        crowded = rho > 2 * rho.sum(axis=(1, 2), keepdims=True) / (~run.obstacles).sum()
    else:
        crowded = rho > checks.real("threshold", threshold)
    found = crowded & (m > 0) & np.roll(crowded & (m < 0), -1, axis=2)
    found[..., -1] &= run.wraps
    return found


def territories(run: CheckedRun, is_core: NDArray[np.bool_]) -> tuple[Ints, Ints, Ints, Ints]:
    """Each aster's frame, lane and left site, and over (side, aster) the sites nearest to it."""
    _, width, length = is_core.shape
    row, site = np.nonzero(is_core.reshape(-1, length))
    first, end = np.searchsorted(row, row), np.searchsorted(row, row, side="right")
    last = np.arange(1, len(site) + 1) == end
    following = np.where(last, first, np.arange(1, len(site) + 1))
    spacing = (site[following] - site - 1) % length + 1
    room = np.empty((2, len(site)), np.int64)
    room[0, following], room[1] = spacing // 2, spacing - spacing // 2
    if not run.wraps:
        room[0, first], room[1, last] = site[first] + 1, length - 1 - site[last]
    return row // width, row % width, site, room


def _admit(
    run: xr.Dataset,
    threshold: float | None,
    reach: int,
    times: Literal["ordered", "any"],
    timed: bool = True,
) -> CheckedRun:
    """The default threshold needs the ring's density, and a longer reach the asters next door."""
    local = checks.whole("reach", reach, low=1) == 1 and threshold is not None
    ring: Literal["stretch", "whole"] = "stretch" if local else "whole"
    edges: Any = {"walls": True, "obstacles": True}
    return admit(run, "rho", "m", times=times, ring=ring, pooled=False, timed=timed, **edges)


def _table(run: CheckedRun, threshold: float | None, reach: int) -> pd.DataFrame:
    """The asters, by their positions in the run."""
    reach = min(int(reach), run.sites.size)
    parts = []
    for numbers, rho, m in run.blocks("rho", "m", lanes=True):
        frame, lane, site, room = territories(run, cores(run, threshold, rho, m))
        mass = _mass(rho, (frame, lane), site, np.minimum(room, reach))
        parts.append((*np.divmod(numbers[frame], run.times.size), lane, site, mass))
    names = ("replica", "frame", "lane", "site", "mass")
    columns = map(np.concatenate, zip(*parts, strict=True))
    table = pd.DataFrame(dict(zip(names, columns, strict=True)))
    return table.sort_values("replica", kind="stable", ignore_index=True)


def _labelled(run: CheckedRun, table: pd.DataFrame) -> pd.DataFrame:
    """The same table, by the run's own labels."""
    if taken := sorted(run.copies.keys() & {"mass", "aster"}):
        raise ValueError(f"The table has a column {taken[0]!r} of its own. Rename that dimension.")
    columns = {}
    for name in dict.fromkeys([*run.copies, "replica"]):
        known = name in run.copies or name in run.source.coords
        labels = run.source[name].variable if known else xr.Variable((), 0)
        if extra := set(labels.dims) - set(run.copies):
            raise ValueError(f"{name} varies along {extra.pop()!r}. Join the runs along {name!r}.")
        columns[name] = labels.set_dims(run.copies).values.ravel()[table["replica"]]
    columns["time"] = run.times[table["frame"]]
    if run.lanes.size:
        columns["lane"] = run.lanes[table["lane"]]
    return pd.DataFrame(
        columns | {"site": run.sites[table["site"]], "mass": table["mass"].to_numpy()}
    )


def _mass(rho: Array, row: tuple[Ints, Ints], site: Ints, room: Ints) -> Array:
    """The particles on so many sites to the left and to the right of each aster's centre."""
    # The particles below a site that may lie beyond either end: whole laps, and the rest.
    laps, rest = np.divmod([site + 1 - room[0], site + 1 + room[1]], rho.shape[2])
    running = np.pad(rho, ((0, 0), (0, 0), (1, 0))).cumsum(axis=2)
    below = laps * running[*row, -1] + running[*row, rest]
    return below[1] - below[0]


def _matches(new: Ints, old: Ints, drift: int, sites: int) -> tuple[Ints, Ints]:
    """The indices of the pairs of a new and an old (lane, site) that are the same aster."""
    if not len(old):
        return np.arange(0), np.arange(0)
    distance, nearest = scipy.spatial.KDTree(old, boxsize=[0, sites]).query(new)
    claims = np.argsort(distance, kind="stable")[: np.count_nonzero(distance <= drift)]
    taken, winners = np.unique(nearest[claims], return_index=True)
    return claims[winners], taken
