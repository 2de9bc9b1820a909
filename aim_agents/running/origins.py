"""Starting states that come from an earlier run, or from a file."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from aim_agents import initial as starting
from aim_agents.groundwork import checks
from aim_agents.lattice import FIELDS
from aim_agents.running import provenance
from aim_agents.system import System, lattice_of

_PARAMETERS = ["sites", "density", "D", "epsilon", "rule", "rule_fields", "model", "initial"]
_PARAMETERS += [*FIELDS, *(f"lattice_{name}" for name in FIELDS)]


@dataclass(frozen=True, eq=False)
class Origin:
    """Counts that a run starts from.

    Attributes:
        counts: Over (replica, spin) and the lattice. A single state serves any number of replicas.
        attrs: What the new run's attributes say of where they came from.
        has_replicas: Whether the source had the dimension `replica`.
    """

    counts: NDArray[Any]
    attrs: dict[str, Any] = field(default_factory=lambda: {"initial": "counts"})
    has_replicas: bool = False

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.attrs.get("initial_path", "The starting run")

    def sizes(self) -> dict[str, Any]:
        """The fields of a `System` that these counts fit."""
        state = self.counts[0]
        width, sites = (1, *state.shape[1:])[-2:]
        return {"sites": sites, "width": width, "density": int(state.sum()) / (sites * width)}

    def replicas(self, asked: int | None) -> int | None:
        """The number of replicas that go on from here."""
        if asked is None:
            return len(self.counts) if self.has_replicas else None
        if len(self.counts) not in (1, asked):
            raise ValueError(
                f"{self.name} has {len(self.counts):,} replicas, but replicas = {asked:,}. Each "
                "goes on from its own state: leave out `replicas`, or select some of the run's, "
                "as in initial=run.isel(replica=0)."
            )
        return asked

    def for_command(self, replicas: Any) -> "Origin":
        """The command line and TOML files take any number of replicas from any file."""
        fits = replicas in (None, len(self.counts))
        return self if fits else self.first(f"replicas = {replicas}")

    def first(self, why: str) -> "Origin":
        """The first replica alone, with a warning that says `why` if there are others."""
        if (count := len(self.counts)) > 1:
            warnings.warn(
                f"{self.name} has {count:,} replicas, but {why}. The first is taken for all.",
                stacklevel=3,
            )
        return replace(self, counts=self.counts[:1], has_replicas=False)


def checked(system: System, initial: Any) -> str | Origin:
    """A valid name, or counts that fit the system."""
    if isinstance(initial, xr.Dataset):
        initial = of_run(initial)
    if isinstance(initial, xr.DataArray) and initial.name in ("rho", "m"):
        raise TypeError(f"initial needs both rho and m: give the run, not run[{initial.name!r}].")
    if not isinstance(initial, Origin):
        start = starting.checked(system, initial)
        return start if isinstance(start, str) else Origin(narrow(start)[None])
    if initial.attrs["initial"] == "counts":
        for state in initial.counts:
            starting.checked(system, state)
        return initial
    has, lattice = initial.sizes(), lattice_of(system)
    if (has["sites"], has["width"]) != (system.sites, system.width):
        raise ValueError(
            f"{initial.name} has sites = {has['sites']} and width = {has['width']}, but the system "
            f"is a {lattice}. Give it the same `sites` and `width`."
        )
    totals = initial.counts.reshape(len(initial.counts), -1).sum(axis=1, dtype=np.int64)
    if totals.min() != totals.max():
        raise ValueError(
            f"{initial.name} has from {totals.min():,} to {totals.max():,} particles in its "
            "replicas, and a system has one number. Start from one replica."
        )
    if totals[0] != system.particles:
        raise ValueError(
            f"{initial.name} has a total {totals[0]} particles, but the system has "
            f"{system.particles}. Use density={has['density']:.12g}."
        )
    return initial


def of_run(run: xr.Dataset, path: Any = None) -> Origin:
    """The latest frame of a run, or of any selection from one. `path` is that of its store."""
    name = path or "The starting run"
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
    rho, m = (frame[k].transpose(*dims).values for k in ("rho", "m"))
    attrs = {"initial": "store" if path else "run"}
    if path:
        attrs["initial_path"] = str(path)
    counts = _counts(name, *(each if "replica" in dims else each[None] for each in (rho, m)))
    return Origin(counts, attrs | _describe(run, frame), "replica" in run["rho"].dims)


def narrow(counts: NDArray[Any]) -> NDArray[Any]:
    """In a type of few bytes, since a plan holds them for as long as it runs."""
    return counts.astype(np.min_scalar_type(int(counts.max(initial=0))))


def _counts(name: Any, rho: NDArray[Any], m: NDArray[Any]) -> NDArray[Any]:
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


def _describe(run: xr.Dataset, frame: xr.Dataset) -> dict[str, Any]:
    known = {name: run.attrs[name] for name in _PARAMETERS if name in run.attrs}
    attrs: dict[str, Any] = {"initial_system": provenance.as_json(known)} if known else {}
    for name, kind in (("time", float), ("replica", int)):
        if name in frame.coords and not frame[name].ndim and frame[name].dtype.kind in "iuf":
            attrs[f"initial_{name}"] = kind(frame[name].item())
    if "replica" in run.attrs:  # as a sweep's measure gets it
        attrs["initial_replica"] = run.attrs["replica"]
    if "seed" in run.attrs:
        attrs |= {
            "initial_seed": run.attrs["seed"],
            "initial_leg": int(run.attrs.get("initial_leg", 0)) + 1,
        }
    return attrs
