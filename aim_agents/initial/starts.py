"""Turning what is given as `initial=` into counts: arrays, a run, or what a file held.

States that have a name are drawn in `named.py`, and `tables/start_files.py` opens paths.
"""

import json
import os
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks, labelled
from aim_agents.initial.named import NAMES
from aim_agents.lattice import FIELDS, WALLS, Lattice
from aim_agents.spins import USUAL
from aim_agents.system import System, lattice_of, spins_of

if TYPE_CHECKING:
    import xarray as xr

_UNNAMED = "The starting run"
_PARAMETERS = ["sites", "density", "D", "epsilon", "rule", "rule_fields", "model", "initial"]
_PARAMETERS += ["blocked_sites", *FIELDS, *(f"lattice_{name}" for name in FIELDS)]


@dataclass(frozen=True, eq=False)
class Origin:
    """Counts that a run starts from.

    Attributes:
        counts: Over (replica, spin) and the lattice. A single state serves any number of replicas.
        attrs: What the new run's attributes say of where they came from.
        has_replicas: Whether the source had the dimension `replica`.
        spins: Those of the rows.
    """

    counts: NDArray[Any]
    attrs: dict[str, Any] = field(default_factory=lambda: {"initial": "counts"})
    has_replicas: bool = False
    spins: tuple[int, ...] = USUAL.values

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.attrs.get("initial_path", _UNNAMED)

    def sizes(self, obstacles: Any = None) -> dict[str, Any]:
        """The fields of a `System` with these obstacles that the counts fit."""
        state = self.counts[0]
        width, sites = (1, *state.shape[1:])[-2:]
        free = max(1, sites * width - (0 if obstacles is None else int(obstacles.sum())))
        return {"sites": sites, "width": width, "density": int(state.sum()) / free}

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

    def note_obstacles(self, way: str) -> None:
        """The same for a command that was told no obstacles."""
        if "blocked_sites" in json.loads(self.attrs.get("initial_system", "{}")):
            checks.warn(f"{self.name} had obstacles, and this run has none. To keep them, {way}.")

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
    if isinstance(initial, str | os.PathLike):
        return _checked_name(initial)
    if is_run(initial):
        initial = of_run(initial)
    if not isinstance(initial, Origin):
        return Origin(narrow(_checked_counts(system, initial))[None], spins=spins_of(system).values)
    initial = _with_spins_of(system, initial)
    if initial.attrs["initial"] == "counts":
        for state in initial.counts:
            _checked_counts(system, state)
        return initial
    has, lattice = initial.sizes(system.obstacles), lattice_of(system)
    if (has["sites"], has["width"]) != (system.sites, system.width):
        raise ValueError(
            f"{initial.name} has sites = {has['sites']} and width = {has['width']}, but the system "
            f"is a {lattice}. Give it the same `sites` and `width`."
        )
    _require_free_sites(initial.name, initial.counts, lattice)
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


def one_state(system: System, initial: Any) -> str | NDArray[np.int64]:
    """The same where there are no replicas: a valid name, or counts over (spin, lattice)."""
    if isinstance(initial, str | os.PathLike):
        return _checked_name(initial)
    if is_run(initial):
        frame = last_frame_of_one(initial)
        initial = _with_spins_of(system, Origin(_counts_in(frame), spins=_spins_in(frame))).counts[
            0
        ]
    return _checked_counts(system, initial)


def _with_spins_of(system: System, origin: Origin) -> Origin:
    """Rows go by their spins. Those of ρ and m alone cannot stand for two of several."""
    spins, had = spins_of(system), origin.spins
    if had == spins.values:
        return origin
    if not {*had} <= {*spins.values} or (had == USUAL.values and len(spins) > 2):
        raise ValueError(
            f"{origin.name} has the spins {', '.join(map(str, had))}, but "
            f"{type(system.rule).__name__} has {spins}. Give counts with a row for each."
        )
    counts = np.zeros_like(
        origin.counts, shape=(len(origin.counts), len(spins), *origin.counts.shape[2:])
    )
    counts[:, list(map(spins.values.index, had))] = origin.counts
    return replace(origin, counts=counts, spins=spins.values)


def of_run(run: "xr.Dataset", path: Any = None) -> Origin:
    """The latest frame of a run, or of any selection from one. `path` is that of its store."""
    name = path or _UNNAMED
    frame = last_frame(run, name)
    attrs = {"initial": "store" if path else "run"}
    if path:
        attrs["initial_path"] = str(path)
    counts = _counts_in(frame, name)
    has_replicas = "replica" in run[next(iter(frame.data_vars))].dims
    return Origin(counts, attrs | _describe(run, frame), has_replicas, _spins_in(frame))


def _spins_in(frame: "xr.Dataset") -> tuple[int, ...]:
    return tuple(frame["spin"].values.tolist()) if "n" in frame else USUAL.values


def _describe(run: "xr.Dataset", frame: "xr.Dataset") -> dict[str, Any]:
    known = {name: run.attrs[name] for name in _PARAMETERS if name in run.attrs}
    text = json.dumps(known, default=lambda value: value.tolist())  # a file gives numpy's numbers
    attrs: dict[str, Any] = {"initial_system": text} if known else {}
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


def is_run(initial: Any) -> TypeGuard["xr.Dataset"]:
    """Whether this is a run, or a selection from one. It is told without importing xarray."""
    if hasattr(initial, "coords") and getattr(initial, "name", None) in ("rho", "m"):
        raise TypeError(f"initial needs both rho and m: give the run, not run[{initial.name!r}].")
    return hasattr(initial, "data_vars")


def last_frame(run: "xr.Dataset", name: Any = _UNNAMED) -> "xr.Dataset":
    """The latest `n`, or else `rho` and `m`, in order over any of (replica, spin, lane, site)."""
    if "swept" in run.attrs:
        raise ValueError(f"{name} is a sweep, which keeps no frames. Start from a run.")
    names = ["n"] if "n" in run and "spin" in run["n"].dims else ["rho", "m"]
    if names[1:] and run.attrs.get("rule_headings", USUAL.as_json()) != USUAL.as_json():
        raise ValueError(f"{name} did not record n over spin, so it has no state to start from.")
    if not all(each in run for each in names):
        raise ValueError(f"{name} did not record both rho and m, so it has no state to start from.")
    if not run[names[0]].size:
        raise ValueError(f"{name} has no complete frame yet.")
    frame = run[names]
    if "time" in frame.dims:
        frame = frame.isel(time=_latest(frame["time"].values, name))
    frame = frame.squeeze(
        [k for k, n in frame.sizes.items() if n == 1 and k not in ("site", "spin")]
    )
    dims = [
        dim for dim in ("replica", *["spin"] * ("n" in frame), "lane", "site") if dim in frame.dims
    ]
    if "site" not in dims or any(set(each.dims) != set(dims) for each in frame.values()):
        raise ValueError(
            f"{name} must have {' and '.join(names)} over site, and over nothing else but time, "
            f"replica and lane, got {' and '.join(str(frame[k].dims) for k in names)}. Select one "
            "value of any other."
        )
    checks.fits_in_memory(32 * frame[names[0]].size, "The starting frame", "Take fewer replicas.")
    if unsorted := [k for k in {*dims} & {"lane", "site"} if (np.diff(frame[k]) < 0).any()]:
        frame = frame.sortby(unsorted)
    return frame.transpose(*dims)


def _latest(times: NDArray[Any], name: Any) -> int:
    """The position of the frame to start from."""
    if times[-1] == times.max():
        return -1
    if (np.diff(times) < 0).all():
        return 0
    raise ValueError(
        f"{name} ends at time {times[-1]:g} but has frames up to {times.max():g}, as when runs are "
        "joined whose clocks each start at 0. Select the frame, as in initial=run.isel(time=-1)."
    )


def last_frame_of_one(run: "xr.Dataset") -> "xr.Dataset":
    """The same, where only one state can be used."""
    if "replica" in (frame := last_frame(run)).dims:
        raise ValueError(
            f"{_UNNAMED} has {frame.sizes['replica']:,} replicas, and this takes one state. "
            "Select it, as in initial=run.isel(replica=0)."
        )
    return frame


def _counts_in(frame: "xr.Dataset", name: Any = _UNNAMED) -> NDArray[Any]:
    """A last frame, as counts over (replica, spin) and the lattice."""
    if "n" in frame:
        n = frame["n"].values
        if (bad := ~((n >= 0) & (n < 2**53) & (n == np.floor(n)))).any():
            raise ValueError(f"{name} has n = {n[bad][0]}, which is no count of particles.")
        return narrow(n if "replica" in frame.dims else n[None])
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


def _checked_name(initial: Any) -> str:
    if Path(initial).suffix:
        raise ValueError(
            f"initial takes no path here, got {str(initial)!r}. A sweep varies names only. "
            "Elsewhere give the run: aim.load(path), or aim.simulate(system, 0, initial=path)."
        )
    return checks.one_of("initial", initial, NAMES)


def _checked_counts(system: System, initial: Any) -> NDArray[np.int64]:
    lattice, spins = lattice_of(system), spins_of(system)
    names = ["n_plus", "n_minus"] if spins == USUAL else [f"n[{spin}]" for spin in spins.values]
    given = labelled.in_order(initial, lattice, spins)
    try:
        rows = dict(zip(names, map(np.asarray, given), strict=True))
    except (TypeError, ValueError):
        kind = ValueError if spins != USUAL and np.iterable(given) else TypeError
        raise kind(
            f"initial must be counts ({', '.join(names)}), a run, or one of {', '.join(NAMES)}, "
            f"got {initial!r:.80}"
        ) from None
    for name, row in rows.items():
        if row.dtype.kind not in "iuf":
            raise TypeError(f"initial counts {name} must be numbers, got {row!r:.80}")
        if row.shape != lattice.shape:
            right = f"length sites = {system.sites}"
            right = right if system.width == 1 else f"the shape (width, sites) = {lattice.shape}"
            hint = ". Its axes are swapped" if row.shape == lattice.shape[::-1] else ""
            raise ValueError(
                f"initial counts {name} must have {right}, got shape {row.shape}{hint}"
            )
        broken = row.dtype.kind == "f" and ~np.isfinite(row) | (row != np.floor(row))
        bad = np.argwhere(broken | (row < 0))
        if bad.size:
            raise ValueError(
                "initial counts must be whole numbers and not negative, "
                f"got {name}{bad[0].tolist()} = {row[*bad[0]]}"
            )
    for name, row in rows.items():
        _require_free_sites(f"initial counts {name}", row, lattice)
    total = sum(row.sum(dtype=float) for row in rows.values())
    if total != system.particles:
        raise ValueError(
            f"initial counts total {total:.0f} particles, but the system has {system.particles}. "
            f"Use density={total / lattice.free_size:.12g}."
        )
    return np.array([*rows.values()], np.int64)


def _require_free_sites(name: str, counts: NDArray[Any], lattice: Lattice) -> None:
    """Refuse particles on obstacles. The last axes of `counts` are the lattice's."""
    if not lattice.mask:
        return
    occupied = counts.reshape(-1, lattice.size).any(axis=0)
    if (covered := np.flatnonzero(occupied & lattice.obstacles)).size:
        lane, x = divmod(int(covered[0]), lattice.sites)
        raise ValueError(
            f"{name} has particles on {covered.size:,} of the obstacles, the first at site {x}"
            f"{f' of lane {lane}' * (lattice.width > 1)}. Empty those sites, and set the density "
            "to the particles that are left over the sites that are free."
        )
