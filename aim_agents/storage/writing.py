"""Changing a store, in steps that each leave it whole.

Every file is flushed to the disk, and then put in place by a rename. Readers take the number of
frames from the root's `zarr.json`, which is written after the chunks. The checkpoint is written
last, so it is never ahead of the frames, even after a power cut.
"""

import json
import shutil
import uuid
from pathlib import Path
from typing import Any

import zarr

from aim_agents import observables, safe_files
from aim_agents.running.plans import Arrays, Plan
from aim_agents.storage import run_layout
from aim_agents.storage.run_layout import LOCK, REQUEST, RESTART, SALVAGE, SafeStore
from aim_agents.storage.stores import Damaged, save_arrays


def create(path: Path, plan: Plan, restart: dict[str, Arrays], overwrite: bool) -> None:
    """Make a store with no frames, and these `restart` files. It appears whole or not at all."""
    replace = path.exists() and not (path.is_dir() and not any(path.iterdir()))
    if replace and not (path / REQUEST).exists():
        raise FileExistsError(
            f"{path} already exists, and is not a stored run. Choose another path."
        )
    if replace:
        # The lock is taken only to see that it is free: Windows moves no folder that holds one.
        with safe_files.locked(path, path / LOCK):
            if not overwrite:
                raise FileExistsError(
                    f"{path} already exists. "
                    "Resume it, choose another path, or ask to overwrite it."
                )
    draft, old = (path.with_name(f".{path.name}.{uuid.uuid4().hex}") for _ in range(2))
    try:
        safe_files.make_folder(draft / RESTART)
        run_layout.lay_out(draft, plan)
        for name, arrays in restart.items():
            save_arrays(draft / name, arrays)
        if replace:
            safe_files.rename(path, old)
        elif path.exists():
            path.rmdir()
        safe_files.rename(draft, path)
    finally:
        if old.exists() and not path.exists():
            safe_files.rename(old, path)
        shutil.rmtree(draft, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def mend(path: Path, damaged: list[str]) -> None:
    """Remove these chunks, and give each array the metadata that readers see."""
    for key in damaged:
        (path / key).unlink(missing_ok=True)
    for name, metadata in run_layout.arrays_in(run_layout.root_metadata(path)).items():
        with safe_files.replacing(path / name / "zarr.json") as draft:
            draft.write_text(json.dumps(metadata), "utf-8")


class RunWriter:
    """Adds frames to a store whose lock the caller holds.

    Attributes:
        chunk: The number of frames in a chunk.
    """

    def __init__(self, path: Path, plan: Plan) -> None:
        self._path, self._plan = path, plan
        for leftover in path.rglob(f"*{safe_files.DRAFT}"):
            leftover.unlink()
        root = run_layout.root_metadata(path)
        try:
            group = zarr.open_group(SafeStore(path), mode="r+", use_consolidated=False)
            self._arrays: dict[str, Any] = {
                name: group[name].with_config({"write_empty_chunks": True})  # type: ignore[union-attr]
                for name in run_layout.arrays_in(root)  # the labels too, or readers would lose them
            }
        except (KeyError, ValueError) as error:
            what = f"an array's metadata cannot be read ({error})"
            raise Damaged(path, what, SALVAGE) from error
        self._axis = 1 if plan.replicas else 0
        self.chunk: int = self._arrays[plan.record[0]].chunks[self._axis]
        self._shown, self._attrs = run_layout.frames_shown(root), root["attributes"]

    def describe(self, **attrs: Any) -> None:
        """Change these attributes of the run. None removes one."""
        if (
            new := {k: v for k, v in (self._attrs | attrs).items() if v is not None}
        ) != self._attrs:
            self._attrs = new
            zarr.open_group(SafeStore(self._path), mode="r+").attrs.put(new)

    def write(self, window: Arrays, first: int, end: int) -> None:
        """Write these frames from `window`, whose row 0 is frame `first`. Nobody sees them yet."""
        window = {name: values[:, : end - first] for name, values in window.items()}
        crowded = observables.crowded(window)
        for name, rows in window.items():
            attrs = self._arrays[name].attrs
            if name in crowded and "scale_factor" not in attrs:
                attrs["scale_factor"] = 1.0  # makes xarray read the integers as floats
            self._put(name, self._axis, first, end, rows if self._axis else rows[0])

    def show(self, frames: int) -> None:
        """Let readers see so many frames, all of which are written."""
        if frames > self._shown:
            self.cut(frames, self._plan.times(self._shown, frames))

    def cut(self, frames: int, last_times: Any) -> None:
        """Let readers see just so many frames, the last of which are at these times."""
        self._put("time", 0, frames - len(last_times), frames, last_times)
        # An earlier writer may have been killed between two arrays, leaving one longer.
        for name in self._plan.record:
            self._resize(name, self._axis, frames)
        self._resize("time", 0, frames)
        run_layout.consolidate(self._path)
        self._shown = frames

    def _put(self, name: str, axis: int, first: int, end: int, values: Any) -> None:
        if end > self._arrays[name].shape[axis]:
            self._resize(name, axis, end)
        self._arrays[name][(slice(None),) * axis + (slice(first, end),)] = values

    def _resize(self, name: str, axis: int, frames: int) -> None:
        shape = self._arrays[name].shape
        if shape[axis] != frames:
            self._arrays[name].resize((*shape[:axis], frames, *shape[axis + 1 :]))
