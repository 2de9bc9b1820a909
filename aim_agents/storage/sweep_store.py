"""The store of a sweep: a folder in which every file appears whole, by a rename.

    sweep.json               the format, the settings, and each point's key, seed and parameters
    results/KEY.FIRST.npz    what was measured on some replicas of a point, from replica FIRST on
    failures/KEY.txt         why a point is incomplete

A sweep holds a lock on its store. The parts of a job array take none, and put their numbers into
the names of their files instead. Opening a store runs no code: the arrays are read without pickle.
"""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Container, Iterator
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import xarray as xr

from aim_agents import safe_files
from aim_agents.storage import sweep_result
from aim_agents.storage.blocks import Block
from aim_agents.storage.manifest import Manifest, Point, merged, other_settings
from aim_agents.storage.stores import FORMAT, Damaged, check_format, load_arrays, save_arrays

SWEEP_FILE = "sweep.json"
_AFTER_FAILURE = "The stored points are whole: run the sweep again to do the rest."
_DISCARDED = "discarded"


def is_at(path: Path) -> bool:
    """Whether this is the store of a sweep."""
    return (path / SWEEP_FILE).is_file()


def with_results(path: Path) -> Manifest | None:
    """What the sweep at this path was asked for, if there is one that has any result."""
    has_results = is_at(path) and any((path / "results").glob("*.npz"))
    return read_manifest(path) if has_results else None


def load(path: Path) -> xr.Dataset:
    """Every point that the store was ever asked for. What has not run yet is NaN."""
    asked = read_manifest(path)
    found, failures = read_results(path, asked.points), {}
    for file in sorted((path / "failures").glob("*.txt")):
        with contextlib.suppress(FileNotFoundError):  # a writer is trying that point again
            failures[file.name.partition(".")[0]] = file.read_text("utf-8", "replace")
    now = read_manifest(path)
    if (now.settings, now.code) != (asked.settings, asked.code):
        return load(path)  # it was overwritten meanwhile, so those results may be another sweep's
    try:
        return sweep_result.dataset(asked, found, failures)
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
def opened(path: Path, part: tuple[int, int] | None) -> Iterator["SweepWriter"]:
    """Be the only writer of the sweep at `path`, or one of its parts. It may be new."""
    others = set(os.listdir(path)) - {"lock", "lock.marker"} if path.is_dir() else set()
    is_empty = not path.is_file() and all(name.endswith(safe_files.DRAFT) for name in others)
    if not (is_empty or is_at(path)):
        raise FileExistsError(
            f"{path} already exists, and is not a stored sweep. Choose another path."
        )
    safe_files.make_folder(path)
    if part:
        yield PartWriter(path, part)
    else:
        with safe_files.locked(path, path / "lock") as check_place:
            yield SweepWriter(path, check_place)


class SweepWriter:
    """Adds to a store whose lock is held."""

    _mark = ""  # in the names of its files

    def __init__(self, path: Path, check_place: Callable[[], None]) -> None:
        self.path, self._check_place = path, check_place

    def earlier(self) -> Manifest | None:
        """What the store was asked for before, if it has any result of that."""
        return with_results(self.path)

    def begin(self, manifest: Manifest, keep: bool) -> None:
        """Record the request. Old results go first, so that none is seen under new settings."""
        for folder in () if keep else ("failures", "results"):
            shutil.rmtree(self.path / _DISCARDED, ignore_errors=True)
            if (self.path / folder).exists():
                safe_files.rename(self.path / folder, self.path / _DISCARDED)
        shutil.rmtree(self.path / _DISCARDED, ignore_errors=True)
        self.describe(manifest)
        self._tidy_up()

    def _tidy_up(self) -> None:
        for folder in (self.path, self.path / "results", self.path / "failures"):
            safe_files.make_folder(folder)
            for leftover in folder.glob(f"*{self._mark}{safe_files.DRAFT}"):
                leftover.unlink(missing_ok=True)

    def describe(self, manifest: Manifest) -> None:
        """Write `sweep.json`."""
        self._check_place()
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
            name = f"{key}.{block.labels['replica'][0]}{self._mark}.npz"
            save_arrays(self.path / "results" / name, arrays)

    def set_failure(self, key: str, why: str) -> None:
        """Note why a point is incomplete. With no reason, remove the note."""
        file = self.path / "failures" / f"{key}{self._mark}.txt"
        if why:
            self._check_place()
            self._replace(file, why)
        else:
            file.unlink(missing_ok=True)

    def _replace(self, file: Path, text: str, if_missing: bool = False) -> None:
        draft = file.with_name(f"{uuid.uuid4().hex}{self._mark}{safe_files.DRAFT}")
        with (
            safe_files.explaining_disk_errors(self.path, _AFTER_FAILURE),
            safe_files.replacing(file, draft, if_missing),
        ):
            draft.write_bytes(text.encode("utf-8", "replace"))


class PartWriter(SweepWriter):
    """Adds to a store beside other parts, with no lock.

    The first to come makes `sweep.json`. Before each write, a part looks whether that has changed,
    and stops if it now has other settings.
    """

    def __init__(self, path: Path, part: tuple[int, int]) -> None:
        super().__init__(path, self._agree)
        self._mark, self._seen = ".{}of{}".format(*part), (0, 0, 0)

    def earlier(self) -> Manifest | None:
        """With no result yet, other parts may be at work. Only failures let the settings change."""
        self._was_there = is_at(self.path)
        has_failed = any((self.path / "failures").glob("*.txt"))
        return (
            with_results(self.path)
            if has_failed or not self._was_there
            else read_manifest(self.path)
        )

    def begin(self, manifest: Manifest, keep: bool) -> None:
        self._mine = manifest
        if not keep:
            self._replace(self.path / SWEEP_FILE, json.dumps(asdict(manifest)), not self._was_there)
        self._agree()
        self._tidy_up()

    def describe(self, manifest: Manifest) -> None:
        """Only its `code` is new, and other parts may have added points meanwhile."""
        self._agree()
        now = replace(read_manifest(self.path), code=manifest.code)
        self._replace(self.path / SWEEP_FILE, json.dumps(asdict(now)))

    def _agree(self) -> None:
        found = (self.path / SWEEP_FILE).stat()
        if self._seen == (seen := (found.st_ino, found.st_mtime_ns, found.st_size)):
            return
        both = merged(self.path, now := read_manifest(self.path), self._mine)
        for owner, entries in self._mine.code.items():
            named = {k: text for k, text in entries.items() if not k.startswith("behaviour")}
            if any(now.code.get(owner, {}).get(k, text) != text for k, text in named.items()):
                raise other_settings(self.path, f"the {owner} has changed")
        if (both.points.keys(), both.replicas) != (now.points.keys(), now.replicas):
            both.code = self._mine.code | now.code
            self._replace(self.path / SWEEP_FILE, json.dumps(asdict(both)))
        self._seen = seen
