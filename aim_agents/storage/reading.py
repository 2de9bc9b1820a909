"""Opening a store, and noticing when it is damaged."""

import itertools
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import google_crc32c
import xarray as xr
from zarr.storage import LocalStore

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
    root = root_metadata(path)
    try:
        run = xr.open_zarr(_CheckedStore(path, read_only=True), chunks=None, consolidated=True)
        budget = _CHECKED_AT_ONCE
        for key in _chunk_keys(root):
            if not (path / key).is_file():
                _check_chunk(path, key, None)
            elif budget > 0:
                data = (path / key).read_bytes()
                _check_chunk(path, key, data)
                budget -= len(data)
    except Damaged:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise Damaged(path, f"its metadata cannot be read ({error})") from error
    return run


class Damaged(ValueError):
    """Part of a store is missing or altered."""

    def __str__(self) -> str:
        return "The store {} is damaged: {}.".format(*self.args)


def checked_path(path: Any) -> Path:
    """A user's path to a store."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"store must be a path, got {path!r}")
    return Path(path).expanduser()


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


def _chunk_keys(root: dict[str, Any]) -> Iterator[str]:
    for name, array in root["consolidated_metadata"]["metadata"].items():
        chunk = array["chunk_grid"]["configuration"]["chunk_shape"]
        grid = (range(math.ceil(n / each)) for n, each in zip(array["shape"], chunk, strict=True))
        for index in itertools.product(*grid):
            yield "/".join([name, "c", *map(str, index)])


def _check_chunk(path: Path, key: str, data: bytes | None) -> None:
    if data is None:
        raise Damaged(path, f"the chunk {key} is missing")
    if len(data) <= 4 or google_crc32c.value(data[:-4]) != int.from_bytes(data[-4:], "little"):
        raise Damaged(path, f"the chunk {key} fails its checksum")


class _CheckedStore(LocalStore):
    """Zarr would read a missing chunk as zeros."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        found = await super().get(key, prototype, byte_range)
        if "/c/" in key and byte_range is None:
            _check_chunk(self.root, key, None if found is None else found.to_bytes())
        return found
