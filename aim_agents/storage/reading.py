"""Opening a store, and noticing when it is damaged or replaced."""

import itertools
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import google_crc32c
import xarray as xr
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from aim_agents import _checks, _provenance
from aim_agents.storage.widening import widened

FORMAT = 1
FORMAT_KEY = "format_version"
SWEEP_FILE = "sweep.json"
_CHECKED_AT_ONCE = 2**28  # bytes. Chunks past this are checked when they are read.


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored run. It has the frames that are complete, and reads them only when used.

    The store of a sweep gives what `sweep` returns, with NaN for what has not run yet.
    """
    path = checked_path(path)
    if (path / SWEEP_FILE).is_file():
        from aim_agents.storage import sweep_store  # it imports this module

        return sweep_store.load(path)
    folder, root = _folder(path), root_metadata(path)
    try:
        store = _Snapshot(path, read_only=True)
        store.take(root)
        run = xr.open_zarr(store, chunks=None, consolidated=True)
    except (Damaged, Replaced):
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise Damaged(path, f"its metadata cannot be read ({error})") from error
    if _folder(path) != folder:
        raise Replaced(path)
    run.attrs = _provenance.portable(run.attrs)
    return widened(run)


class Replaced(ValueError):
    """A store no longer holds the run that was opened."""

    def __str__(self) -> str:
        return (
            f"The store {self.args[0]} has been replaced, moved or deleted since this result was "
            "opened. Load it again. To keep a result whatever becomes of its store, call its "
            ".load() first."
        )


class Damaged(ValueError):
    """Part of a store is missing or altered."""

    def __str__(self) -> str:
        return "The store {} is damaged: {}.".format(*self.args)


def checked_path(path: Any) -> Path:
    """A user's path to a store, in a form that a change of folder or of a link does not alter."""
    return _checks.local_path("store", path).resolve()


def root_metadata(path: Path) -> dict[str, Any]:
    """The contents of the store's `zarr.json`, if it is one that this version can read."""
    if not path.exists():
        raise FileNotFoundError(f"There is no store at {path}.")
    try:
        root = json.loads((path / "zarr.json").read_bytes())
        version = root["attributes"][FORMAT_KEY]
    except (FileNotFoundError, NotADirectoryError, KeyError, TypeError):
        raise ValueError(
            f"{path} is not a store of aim-agents, or is damaged: "
            f"it has no zarr.json with a {FORMAT_KEY}."
        ) from None
    except ValueError as error:
        raise Damaged(path, "zarr.json is not valid JSON") from error
    if not isinstance(version, int) or version < 1:
        raise Damaged(path, f"its {FORMAT_KEY} is {version!r}")
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, newer than the format {FORMAT} that this version "
            "reads. Upgrade aim-agents."
        )
    return root


def _folder(path: Path) -> int | None:
    return path.stat().st_ino if path.exists() else None


def _chunks(root: dict[str, Any]) -> Iterator[tuple[str, bool]]:
    """The key of each chunk, and whether it has room for more frames."""
    for name, array in root["consolidated_metadata"]["metadata"].items():
        chunk, shape = array["chunk_grid"]["configuration"]["chunk_shape"], array["shape"]
        grid = (range(math.ceil(n / each)) for n, each in zip(shape, chunk, strict=True))
        axes = [k for k, dim in enumerate(array["dimension_names"]) if dim == "time"]
        for index in itertools.product(*grid):
            growing = any((index[k] + 1) * chunk[k] > shape[k] for k in axes)
            yield "/".join([name, "c", *map(str, index)]), growing


def _check_chunk(path: Path, key: str, data: bytes | None) -> None:
    if data is None:
        raise Damaged(path, f"the chunk {key} is missing")
    if len(data) <= 4 or google_crc32c.value(data[:-4]) != int.from_bytes(data[-4:], "little"):
        raise Damaged(path, f"the chunk {key} fails its checksum")


class _Snapshot(LocalStore):
    """A store as it was when it was opened.

    Zarr reads by path, so it would take whatever is there by now, and a missing chunk for zeros.
    A full chunk never changes, and is known by its checksum. One that is still filling is kept.
    """

    def take(self, root: dict[str, Any]) -> None:
        """Note what the store holds, and check the first chunks."""
        self._folder = _folder(self.root)
        self._kept = {"zarr.json": json.dumps(root).encode()}
        self._checksums: dict[str, bytes] = {}
        budget = _CHECKED_AT_ONCE
        for key, growing in _chunks(root):
            if not (file := self.root / key).is_file():
                _check_chunk(self.root, key, None)
            with file.open("rb") as stream:
                if growing or budget > 0:
                    _check_chunk(self.root, key, data := stream.read())
                    budget -= len(data)
                else:
                    stream.seek(max(0, stream.seek(0, os.SEEK_END) - 4))
                    data = stream.read()
            if growing:
                self._kept[key] = data
            else:
                self._checksums[key] = data[-4:]

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        found = await super().get(key, prototype, byte_range)
        if "/c/" in key:
            data = None if found is None else found.to_bytes()
            if data is None and _folder(self.root) != self._folder:
                raise Replaced(self.root)
            _check_chunk(self.root, key, data)
            if data and key not in self._kept and data[-4:] != self._checksums.get(key):
                raise Replaced(self.root)
        if key in self._kept:
            return (prototype or default_buffer_prototype()).buffer.from_bytes(self._kept[key])
        return found
