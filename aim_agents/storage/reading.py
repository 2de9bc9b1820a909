"""Opening the store of a run, and noticing when it is damaged or replaced."""

import asyncio
import json
import os
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from aim_agents import safe_files
from aim_agents.running import provenance
from aim_agents.storage import run_layout
from aim_agents.storage.damage import Inspector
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
    for variable in run.variables.values():
        variable.encoding.pop("fill_value", None)  # a user's copy needs no mark for frames to come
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


def _last_bytes(file: Path) -> bytes:
    with file.open("rb") as stream:
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - 4))
        return stream.read()


class _Snapshot(LocalStore):
    """A store as it was when it was opened.

    Zarr reads by path, so it would take whatever is there by now. A full chunk never changes, and
    is known by its checksum. One that is still filling is kept.
    """

    def take(self, root: dict[str, Any]) -> None:
        """Note what the store holds, and check the first chunks."""
        self._folder, self._inspector = _folder(self.root), Inspector(self.root, root)
        self._chunks = {chunk.key: chunk for chunk in run_layout.chunks(root)}
        self._kept: dict[str, bytes | None] = {"zarr.json": json.dumps(root).encode()}
        self._checksums: dict[str, bytes | None] = {}
        budget = _CHECKED_AT_ONCE
        for key, chunk in self._chunks.items():
            if chunk.last or budget > 0 or not (self.root / key).is_file():
                data = self._inspector.read(chunk, count_frames=chunk.last)
                budget -= len(data or b"")
            else:
                data = safe_files.patiently(_last_bytes, self.root / key)
            if chunk.growing:
                self._kept[key] = data
            self._checksums[key] = data and data[-4:]

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        """Both of zarr's pipelines read through here."""
        data = None
        if chunk := self._chunks.get(key):
            try:
                data = self._inspector.read(chunk, count_frames=not chunk.last)
            except Damaged:
                if _folder(self.root) != self._folder:
                    raise Replaced(self.root) from None
                raise
            if key not in self._kept and (data and data[-4:]) != self._checksums[key]:
                raise Replaced(self.root)
        data = self._kept.get(key, data)
        return data and (prototype or default_buffer_prototype()).buffer.from_bytes(data)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        return await asyncio.to_thread(self.get_sync, key, prototype=prototype)
