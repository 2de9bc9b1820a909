"""Changing a store, in steps that each leave it whole.

Every file is replaced by a rename. Readers take the number of frames from the consolidated metadata
in the root's `zarr.json`, which is written after the chunks. The checkpoint is written last, so it
is never ahead of the frames.
"""

import contextlib
import os
import shutil
import uuid
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.errors import ZarrUserWarning

from aim_agents import _observables
from aim_agents._plan import Arrays, Plan
from aim_agents.storage.reading import FORMAT, FORMAT_KEY, Damaged, root_metadata

RESTART = "restart"  # the folder of what only `resume` needs
_CHUNK_BYTES = 2**22
_MOST_FRAMES_IN_CHUNK = 2**14


@contextlib.contextmanager
def locked(path: Path, folder: str = RESTART) -> Iterator[Callable[[], None]]:
    """Be the store's only writer. The system drops the lock however a process ends.

    Yields a check to make before writing: the lock does not stop anybody from moving the folder,
    and another store may then take its place.
    """

    def check() -> None:
        if not (file.exists() and os.path.samestat(file.stat(), held)):
            raise ValueError(
                f"The store {path} was moved or deleted while it was being written. "
                "If it was moved, go on with it at its new place."
            )

    lock = filelock.FileLock(file := path / folder / "lock", blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BlockingIOError(
            f"Another process is writing to {path}. Wait for it to end."
        ) from None
    try:
        held = file.stat()
        yield check
    finally:
        lock.release()


@contextlib.contextmanager
def explaining_disk_errors(path: Path, comfort: str) -> Iterator[None]:
    """Add the store's name to an error such as a full disk, and what is still safe."""
    try:
        yield
    except OSError as error:
        message = f"Could not write to {path}: {error.strerror}. {comfort}"
        raise OSError(error.errno, message) from error


def create(path: Path, plan: Plan, restart: dict[str, Arrays], overwrite: bool) -> None:
    """Make a store with no frames, and these `restart` files. It appears whole or not at all."""
    replace = path.exists() and not (path.is_dir() and not any(path.iterdir()))
    if replace and not (path / RESTART / "request.npz").exists():
        raise FileExistsError(
            f"{path} already exists, and is not a stored run. Choose another path."
        )
    with locked(path) if replace else contextlib.nullcontext():
        if replace and not overwrite:
            raise FileExistsError(
                f"{path} already exists. Resume it, choose another path, or ask to overwrite it."
            )
        draft, old = (path.with_name(f".{path.name}.{uuid.uuid4().hex}") for _ in range(2))
        try:
            (draft / RESTART).mkdir(parents=True)
            _lay_out(draft, plan)
            for name, arrays in restart.items():
                save_arrays(draft / RESTART / name, arrays)
            if path.exists():
                path.rename(old)
            draft.rename(path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def _lay_out(path: Path, plan: Plan) -> None:
    group = zarr.open_group(path, mode="a", attributes={FORMAT_KEY: FORMAT, **plan.attrs})

    def add(name: str, sizes: dict[str, tuple[int, int]], dtype: Any, **attrs: str) -> Any:
        shape, chunks = zip(*sizes.values(), strict=True)
        return group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            dimension_names=list(sizes),
            attributes=dict(attrs),
            compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
            config={"write_empty_chunks": True},
        )

    frames = min(max(1, _CHUNK_BYTES // plan.frame_bytes), _MOST_FRAMES_IN_CHUNK)
    replicas = min(max(1, _CHUNK_BYTES * plan.count // plan.frame_bytes), plan.count)
    sizes = {
        "replica": (plan.count, replicas),
        "time": (0, frames),
        "site": (plan.system.sites, min(plan.system.sites, _CHUNK_BYTES)),
    }
    for name, values in _observables.empty(plan.record, 0, 0, 0).items():
        dims = {dim: sizes[dim] for dim in plan.dims(name)}
        add(name, dims, values.dtype, long_name=_observables.LONG_NAMES[name])
    add("time", {"time": (0, _MOST_FRAMES_IN_CHUNK)}, float)
    for dim, labels in plan.labels().items():
        add(dim, {dim: (len(labels), min(len(labels), _CHUNK_BYTES))}, labels.dtype)[:] = labels
    _consolidate(path)


def _consolidate(path: Path) -> None:
    with warnings.catch_warnings():
        # It warns of the restart folder, and that consolidation is not yet in the Zarr standard.
        warnings.simplefilter("ignore", ZarrUserWarning)
        zarr.consolidate_metadata(path)


class Writer:
    """Adds frames to a store whose lock the caller holds.

    Attributes:
        chunk: The number of frames in a chunk.
    """

    def __init__(self, path: Path, plan: Plan) -> None:
        self._path, self._plan = path, plan
        for leftover in path.rglob("*.partial"):
            leftover.unlink()
        try:
            group = zarr.open_group(path, mode="r+", use_consolidated=False)
            self._arrays: dict[str, Any] = {
                name: group[name].with_config({"write_empty_chunks": True})  # type: ignore[union-attr]
                for name in (*plan.record, "time")
            }
        except (KeyError, ValueError) as error:
            raise Damaged(path, f"an array's metadata cannot be read ({error})") from error
        self._axis = 1 if plan.replicas else 0
        self.chunk: int = self._arrays[plan.record[0]].chunks[self._axis]
        root = root_metadata(path)
        self._shown: int = root["consolidated_metadata"]["metadata"]["time"]["shape"][0]
        if root["attributes"]["until"] != plan.until:
            zarr.open_group(path, mode="r+").attrs["until"] = plan.until

    def write(self, window: Arrays, first: int, end: int) -> None:
        """Write these frames from `window`, whose row 0 is frame `first`. Nobody sees them yet."""
        window = {name: values[:, : end - first] for name, values in window.items()}
        crowded = _observables.crowded(window)
        for name, rows in window.items():
            attrs = self._arrays[name].attrs
            if crowded and name in _observables.PROFILES and "scale_factor" not in attrs:
                attrs["scale_factor"] = 1.0  # makes xarray read the integers as floats
            self._put(name, self._axis, first, end, rows if self._axis else rows[0])

    def show(self, frames: int) -> None:
        """Let readers see so many frames, all of which are written."""
        if frames > self._shown:
            self._put("time", 0, self._shown, frames, self._plan.times(self._shown, frames))
            # An earlier writer may have been killed between two arrays, leaving one longer.
            for name in self._plan.record:
                self._resize(name, self._axis, frames)
            self._resize("time", 0, frames)
            _consolidate(self._path)
            self._shown = frames

    def _put(self, name: str, axis: int, first: int, end: int, values: Any) -> None:
        if end > self._arrays[name].shape[axis]:
            self._resize(name, axis, end)
        self._arrays[name][(slice(None),) * axis + (slice(first, end),)] = values

    def _resize(self, name: str, axis: int, frames: int) -> None:
        shape = self._arrays[name].shape
        if shape[axis] != frames:
            self._arrays[name].resize((*shape[:axis], frames, *shape[axis + 1 :]))


def save_arrays(file: Path, arrays: Arrays) -> None:
    """Replace an .npz file in one step."""
    draft = file.with_suffix(".partial")
    try:
        with draft.open("wb") as stream:
            np.savez(stream, allow_pickle=False, **arrays)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def load_arrays(store: Path, file: Path) -> Arrays:
    """Read an .npz file of the store. It may hold plain arrays only."""
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise Damaged(store, f"{file.relative_to(store)} cannot be read ({error})") from error
