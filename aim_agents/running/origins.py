"""Starting states that come from an earlier run, or from a file."""

import json
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from aim_agents import initial as starting
from aim_agents import last_frame
from aim_agents.lattice import FIELDS, WALLS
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
        return self.attrs.get("initial_path", last_frame.UNNAMED)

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

    def note_walls(self, way: str) -> None:
        """For a command that was told no walls, though the file gives it the lattice's size."""
        had = json.loads(self.attrs.get("initial_system", "{}"))
        if (walls := had.get("lattice_walls", had.get("walls"))) in WALLS[1:]:
            warnings.warn(
                f"{self.name} had walls, and this run has none. To keep them, {way.format(walls)}.",
                stacklevel=3,
            )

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
    if last_frame.is_run(initial):
        initial = of_run(initial)
    if not isinstance(initial, Origin):
        start = starting.checked(system, initial)
        return start if isinstance(start, str) else Origin(last_frame.narrow(start)[None])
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
    name = path or last_frame.UNNAMED
    frame = last_frame.of(run, name)
    attrs = {"initial": "store" if path else "run"}
    if path:
        attrs["initial_path"] = str(path)
    counts = last_frame.counts(frame, name)
    return Origin(counts, attrs | _describe(run, frame), "replica" in run["rho"].dims)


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
