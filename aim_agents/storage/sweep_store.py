"""The store of a sweep: a folder in which every file appears whole, by a rename.

    sweep.json               the format, the settings, and each point's key, seed and parameters
    results/KEY.FIRST.npz    what was measured on some replicas of a point, from replica FIRST on
    failures/KEY.txt         why a point is incomplete

Opening it runs no code: the arrays are read without pickle.
"""

import contextlib
import functools
import json
import math
import os
import shutil
from collections.abc import Callable, Container, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aim_agents import safe_files
from aim_agents.lattice import FIELDS, spelling
from aim_agents.storage import blocks
from aim_agents.storage.blocks import Block, Point, canonical
from aim_agents.storage.stores import FORMAT, Damaged, check_format, load_arrays, save_arrays
from aim_agents.system import System

SWEEP_FILE = "sweep.json"
_AFTER_FAILURE = "The stored points are whole: run the sweep again to do the rest."
_DISCARDED = "discarded"


@dataclass
class Manifest:
    """What was asked for.

    Attributes:
        axes: The values of each swept parameter.
        points: The points, by their keys.
        replicas: The number of runs at each.
        settings: All else that decides the numbers. It is the same for every result in the store.
        code: The user's rules, model and measure, as `running/edits` describes them.
        attrs: The attributes of the result.
        format_version: A sweep keeps it, since what is added must be made in the same way: in
            format 1, with times that were not tidied.
    """

    axes: dict[str, list[Any]]
    points: dict[str, Point]
    replicas: int
    settings: dict[str, Any]
    code: dict[str, dict[str, str]]
    attrs: dict[str, Any]
    format_version: int = FORMAT


def is_at(path: Path) -> bool:
    """Whether this is the store of a sweep."""
    return (path / SWEEP_FILE).is_file()


def is_of_format_1(path: Path) -> bool:
    """Whether this is a sweep that has results, and was begun in that format."""
    has_results = is_at(path) and any((path / "results").glob("*.npz"))
    return has_results and read_manifest(path).format_version == 1


def load(path: Path) -> xr.Dataset:
    """Every point that the store was ever asked for. What has not run yet is NaN."""
    asked = read_manifest(path)
    found, failures = read_results(path, asked.points), {}
    for file in (path / "failures").glob("*.txt"):
        with contextlib.suppress(FileNotFoundError):  # a writer is trying that point again
            failures[file.stem] = file.read_text("utf-8", "replace")
    now = read_manifest(path)
    if (now.settings, now.code) != (asked.settings, asked.code):
        return load(path)  # it was overwritten meanwhile, so those results may be another sweep's
    try:
        return blocks.dataset(
            asked.axes, asked.points, asked.replicas, found, failures, asked.attrs
        )
    except (KeyError, IndexError, TypeError) as error:
        raise Damaged(path, f"its results do not fit {SWEEP_FILE} ({error!r})") from error


def read_manifest(path: Path) -> Manifest:
    """The contents of `sweep.json`, if this version can read them."""
    try:
        stored = json.loads(safe_files.patiently((path / SWEEP_FILE).read_bytes))
        if not (version := stored["format_version"]) > FORMAT:
            points = {key: Point(*point) for key, point in stored["points"].items()}
            manifest = Manifest(**stored | {"points": points})
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise Damaged(path, f"{SWEEP_FILE} cannot be read ({error!r})") from error
    check_format(path, version)
    return manifest


def read_results(path: Path, keys: Container[str]) -> dict[str, list[Block]]:
    """The stored results of these points."""
    found: dict[str, list[Block]] = {}
    for file in sorted((path / "results").glob("*.npz")):
        if (key := file.name.partition(".")[0]) in keys:
            found.setdefault(key, []).append(_read_block(path, file))
    return found


def _read_block(path: Path, file: Path) -> Block:
    try:
        arrays = load_arrays(path, file)
        layout = json.loads(arrays["layout"].item())
        return Block(
            {
                name: (tuple(dims), arrays[f"values_{k}"])
                for k, (name, dims) in enumerate(layout["variables"].items())
            },
            {dim: arrays[f"labels_{k}"] for k, dim in enumerate(layout["labels"])},
        )
    except (ValueError, KeyError, TypeError) as error:
        raise Damaged(
            path,
            f"{file.relative_to(path)} cannot be read. Delete that file and run the sweep again",
        ) from error


@contextlib.contextmanager
def opened(path: Path) -> Iterator["SweepWriter"]:
    """Be the only writer of the sweep at `path`, which may be new."""
    leftovers = {"lock", "lock.marker", Path(SWEEP_FILE).with_suffix(safe_files.DRAFT).name}
    if path.exists() and not (
        is_at(path) or (path.is_dir() and leftovers >= set(os.listdir(path)))
    ):
        raise FileExistsError(
            f"{path} already exists, and is not a stored sweep. Choose another path."
        )
    safe_files.make_folder(path)
    with safe_files.locked(path, path / "lock") as check_place:
        yield SweepWriter(path, check_place)


class SweepWriter:
    """Adds to a store whose lock is held."""

    def __init__(self, path: Path, check_place: Callable[[], None]) -> None:
        self.path, self._check_place = path, check_place

    def earlier(self) -> Manifest | None:
        """What the store was asked for before, if it has any result of that."""
        if not (self.path / SWEEP_FILE).exists():
            return None
        asked = read_manifest(self.path)
        return asked if any((self.path / "results").glob("*.npz")) else None

    def begin(self, manifest: Manifest, keep: bool) -> None:
        """Record the request. Old results go first, so that none is seen under new settings."""
        for folder in () if keep else ("failures", "results"):
            shutil.rmtree(self.path / _DISCARDED, ignore_errors=True)
            if (self.path / folder).exists():
                safe_files.rename(self.path / folder, self.path / _DISCARDED)
        shutil.rmtree(self.path / _DISCARDED, ignore_errors=True)
        self.describe(manifest)
        for folder in ("results", "failures"):
            safe_files.make_folder(self.path / folder)
            for leftover in (self.path / folder).glob(f"*{safe_files.DRAFT}"):
                leftover.unlink()

    def describe(self, manifest: Manifest) -> None:
        """Write `sweep.json`."""
        self._replace(self.path / SWEEP_FILE, json.dumps(asdict(manifest)))

    def add(self, key: str, block: Block) -> None:
        """Keep some replicas of a point."""
        self._check_place()
        layout = {
            "variables": {name: dims for name, (dims, _) in block.variables.items()},
            "labels": list(block.labels),
        }
        arrays = {"layout": np.array(json.dumps(layout))}
        arrays |= {f"values_{k}": values for k, (_, values) in enumerate(block.variables.values())}
        arrays |= {f"labels_{k}": labels for k, labels in enumerate(block.labels.values())}
        with safe_files.explaining_disk_errors(self.path, _AFTER_FAILURE):
            name = f"{key}.{block.labels['replica'][0]}.npz"
            save_arrays(self.path / "results" / name, arrays)

    def set_failure(self, key: str, why: str) -> None:
        """Note why a point is incomplete. With no reason, remove the note."""
        file = self.path / "failures" / f"{key}.txt"
        self._replace(file, why) if why else file.unlink(missing_ok=True)

    def _replace(self, file: Path, text: str) -> None:
        self._check_place()
        with (
            safe_files.explaining_disk_errors(self.path, _AFTER_FAILURE),
            safe_files.replacing(file) as draft,
        ):
            draft.write_bytes(text.encode("utf-8", "replace"))


def other_settings(path: Path, change: str) -> ValueError:
    """The error for a request whose results could not stand beside those in the store."""
    return ValueError(
        f"{path} holds a sweep with other settings: {change}. "
        "Go back to those, choose another store, or ask to overwrite it."
    )


def merged(path: Path, old: Manifest, new: Manifest) -> Manifest:
    """One request that covers both. Refuses if the results of the two would not be comparable."""
    refuse = functools.partial(other_settings, path)
    for name, now in new.settings.items():
        if (was := old.settings.get(name)) != now:
            digested = name == "times" and was is not None
            raise refuse("its times differ" if digested else f"{name} was {was} and is {now}")
    points = _with_lattices(old.points | new.points, new)
    own_T = {each["rule"] for _, each in points.values() if _has_own_T(each)}
    for attrs in old.attrs, new.attrs:
        own_T |= {attrs["rule"]} if "T" in json.loads(attrs["rule_fields"]) else set()
    aliases = {"T", "beta"} if {"T", "beta"} & new.axes.keys() and not own_T else set()
    names = [*new.axes, *(name for name in old.axes if name not in {*new.axes, *aliases})]
    fixed: dict[tuple[str, str], Any] = {}
    for _, parameters in points.values():
        if missing := [name for name in names if parameters.get(name) is None]:
            raise refuse(f"some points have no {missing[0]}")
        rule = parameters["rule"] if "rule" in names else ""
        derived = [] if parameters["rule"] in own_T else ["T", *["beta"] * ("T" in names)]
        for name in sorted(parameters.keys() - {*names, *derived}):
            was = fixed.setdefault((rule, name), parameters[name])
            if canonical(was) != canonical(parameters[name]):
                raise refuse(f"{name} was {was} and is {parameters[name]}")
    axes = {name: _covering(new.axes.get(name, []), name, points) for name in names}
    if math.prod(map(len, axes.values())) > blocks.MOST_POINTS:
        raise refuse(f"the two grids together span over {blocks.MOST_POINTS:,} points")
    replicas, code = max(old.replicas, new.replicas), old.code
    settings = old.settings | new.settings  # a sweep over `initial` names no starting counts
    return replace(new, axes=axes, points=points, replicas=replicas, code=code, settings=settings)


def _has_own_T(parameters: dict[str, Any]) -> bool:
    """Whether a point's T is a field of its rule, and not just 1/β."""
    T, beta = parameters.get("T"), parameters.get("beta")
    is_inverse = beta and isinstance(T, int | float) and math.isclose(T, 1 / beta)
    return "T" in parameters and not is_inverse


def _with_lattices(points: dict[str, Point], asked: Manifest) -> dict[str, Point]:
    """A point leaves out a field of the lattice at its default. If another has it, it is put in."""
    said = {name for point in points.values() for name in point.parameters}
    names = {spelling(k, [k] * (f"lattice_{k}" in {*said, *asked.attrs})): k for k in FIELDS}
    usual = {name: getattr(System, field) for name, field in names.items() if name in said}
    return {key: Point(seed, usual | parameters) for key, (seed, parameters) in points.items()}


def _covering(asked: list[Any], name: str, points: dict[str, Point]) -> list[Any]:
    """The values asked for now, in their order, or sorted with those of earlier points."""
    values = {
        canonical(point.parameters[name]): point.parameters[name] for point in points.values()
    }
    values |= {canonical(value): value for value in asked}
    if len(values) == len(asked):
        return asked
    return sorted(values.values(), key=lambda value: (isinstance(value, str), value))
