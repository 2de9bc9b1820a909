"""Opening the store of a run, and noticing when it is damaged or replaced."""

import json
import os
from pathlib import Path
from typing import Any

import google_crc32c
import xarray as xr
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from aim_agents import safe_files
from aim_agents.running import provenance
from aim_agents.storage import run_layout
from aim_agents.storage.stores import Damaged
from aim_agents.storage.widening import widened

_CHECKED_AT_ONCE = 2**28  # bytes. Chunks past this are checked when they are read.


def load(path: Path, root: dict[str, Any] | None = None) -> xr.Dataset:
    """The frames that are complete, read only when they are used. `root` can show fewer."""
    folder, root = _folder(path), root or run_layout.root_metadata(path)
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
    run.attrs = provenance.portable(run.attrs)
    return widened(run)


class Replaced(ValueError):
    """A store no longer holds the run that was opened."""

    def __str__(self) -> str:
        return (
            f"The store {self.args[0]} has been replaced, moved or deleted since this result was "
            "opened. Load it again. To keep a result whatever becomes of its store, call its "
            ".load() first."
        )


def _folder(path: Path) -> int | None:
    return path.stat().st_ino if path.exists() else None


def _check_chunk(path: Path, key: str, data: bytes | None) -> None:
    if data is None:
        raise Damaged(path, f"the chunk {key} is missing", run_layout.SALVAGE)
    if len(data) <= 4 or google_crc32c.value(data[:-4]) != int.from_bytes(data[-4:], "little"):
        raise Damaged(path, f"the chunk {key} fails its checksum", run_layout.SALVAGE)


def checked_chunk(path: Path, key: str) -> bytes:
    """The bytes of a chunk, if they are whole."""
    data = safe_files.patiently(file.read_bytes) if (file := path / key).is_file() else None
    _check_chunk(path, key, data)
    return data or b""


def _last_bytes(file: Path) -> bytes:
    with file.open("rb") as stream:
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - 4))
        return stream.read()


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
        for key, _, growing in run_layout.chunks(root):
            if growing or budget > 0 or not (self.root / key).is_file():
                budget -= len(data := checked_chunk(self.root, key))
            else:
                data = safe_files.patiently(_last_bytes, self.root / key)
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
