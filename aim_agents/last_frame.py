"""The state that a run ends in, for whatever goes on from it."""

from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from aim_agents.groundwork import checks

if TYPE_CHECKING:
    import xarray as xr

__all__: list[str] = []

UNNAMED = "The starting run"


def is_run(initial: Any) -> TypeGuard["xr.Dataset"]:
    """Whether this is a run, or a selection from one. It is told without importing xarray."""
    if hasattr(initial, "coords") and getattr(initial, "name", None) in ("rho", "m"):
        raise TypeError(f"initial needs both rho and m: give the run, not run[{initial.name!r}].")
    return hasattr(initial, "data_vars")


def of(run: "xr.Dataset", name: Any = UNNAMED) -> "xr.Dataset":
    """The latest `rho` and `m`, in order, over those of (replica, lane, site) that they have."""
    if "swept" in run.attrs:
        raise ValueError(f"{name} is a sweep, which keeps no frames. Start from a run.")
    if "rho" not in run or "m" not in run:
        raise ValueError(f"{name} did not record both rho and m, so it has no state to start from.")
    if not run["rho"].size:
        raise ValueError(f"{name} has no complete frame yet.")
    frame = run[["rho", "m"]]
    if "time" in frame.dims:
        frame = frame.isel(time=-1 - int(frame["time"].values[::-1].argmax()))
    frame = frame.squeeze([k for k, n in frame.sizes.items() if n == 1 and k != "site"])
    dims = [dim for dim in ("replica", "lane", "site") if dim in frame.dims]
    if "site" not in dims or any(set(each.dims) != set(dims) for each in frame.values()):
        raise ValueError(
            f"{name} must have rho and m over site, and over nothing else but time, replica and "
            f"lane, got {frame['rho'].dims} and {frame['m'].dims}. Select one value of any other."
        )
    checks.fits_in_memory(32 * frame["rho"].size, "The starting frame", "Take fewer replicas.")
    if unsorted := [k for k in {*dims} - {"replica"} if (np.diff(frame[k]) < 0).any()]:
        frame = frame.sortby(unsorted)
    return frame.transpose(*dims)


def of_one_replica(run: "xr.Dataset") -> "xr.Dataset":
    """The same, where only one state can be used."""
    if "replica" in (frame := of(run)).dims:
        raise ValueError(
            f"{UNNAMED} has {frame.sizes['replica']:,} replicas, and this takes one state. "
            "Select it, as in initial=run.isel(replica=0)."
        )
    return frame


def counts(frame: "xr.Dataset", name: Any = UNNAMED) -> NDArray[Any]:
    """What `of` gave, as counts over (replica, spin) and the lattice."""
    rho, m = (frame[k].values for k in ("rho", "m"))
    if "replica" not in frame.dims:
        rho, m = rho[None], m[None]
    rows = []
    for sign in (np.add, np.subtract):
        with np.errstate(invalid="ignore"):
            twice = sign(rho, m, dtype=np.result_type(rho, m, np.int64))
            if (bad := ~((twice >= 0) & (twice < 2**53) & (twice % 2 == 0))).any():
                raise ValueError(
                    f"{name} has a site with rho = {rho[bad][0]} and m = {m[bad][0]}, which are "
                    "not counts of particles. Start from a frame as it was recorded, not a mean."
                )
        twice //= 2
        rows.append(narrow(twice))
    return np.stack(rows, axis=1)


def narrow(counts: NDArray[Any]) -> NDArray[Any]:
    """In a type of few bytes, since a plan holds them for as long as it runs."""
    return counts.astype(np.min_scalar_type(int(counts.max(initial=0))))
