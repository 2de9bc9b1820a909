"""Telling whether a chunk of a stored run holds the frames that readers take it for."""

from pathlib import Path
from typing import Any

import google_crc32c
import numcodecs
import numpy as np

from aim_agents import safe_files
from aim_agents.storage import run_layout
from aim_agents.storage.run_layout import Chunk
from aim_agents.storage.stores import Damaged


class Inspector:
    """Reads the chunks of a store. Zarr itself would take what is missing for zeros."""

    def __init__(self, path: Path, root: dict[str, Any]) -> None:
        self._path, self._arrays = path, run_layout.arrays_in(root)
        self._is_copy = run_layout.is_copy_by_xarray(path, root)
        attrs = root["attributes"]
        self._keeps_particles = attrs.get("particles") and "model" not in attrs

    def read(self, chunk: Chunk, count_frames: bool = True) -> bytes | None:
        """Its bytes, if they are whole. A copy may leave out a chunk of zeros, which is None."""
        array = self._arrays[chunk.array]
        try:
            data = safe_files.patiently((self._path / chunk.key).read_bytes)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            if self._is_copy and not self._is_never_fill(chunk):
                return None
            raise self._damaged(chunk, "is missing") from None
        if array["codecs"][-1]["name"] == "crc32c":
            checksum = int.from_bytes(data[-4:], "little")
            if len(data) <= 4 or google_crc32c.value(data[:-4]) != checksum:
                raise self._damaged(chunk, "fails its checksum")
        if count_frames and not self._is_copy and self._lacks_frames(chunk, data):
            raise self._damaged(chunk, "lacks frames, as if it was copied while the run went on")
        return data

    def _lacks_frames(self, chunk: Chunk, data: bytes) -> bool:
        """Whether these bytes are from before the last frame that readers see was written."""
        if not chunk.frames or len(chunk.frames) == 1:  # a chunk is made with its first frame
            return False
        array = self._arrays[chunk.array]
        axis = array["dimension_names"].index("time")
        if not self._is_never_fill(chunk):  # up to commit 0cb7787, the fill value was 0
            own = run_layout.own_metadata(self._path / chunk.array).get("shape", array["shape"])
            return own[axis] < chunk.frames.stop
        values = np.frombuffer(numcodecs.Blosc().decode(data[:-4]), array["data_type"])
        values = values.reshape(array["chunk_grid"]["configuration"]["chunk_shape"])
        return bool((values.take(len(chunk.frames) - 1, axis) == array["fill_value"]).all())

    def _is_never_fill(self, chunk: Chunk) -> bool:
        """Whether no true frame of the chunk consists of the array's fill value alone."""
        array = self._arrays[chunk.array]
        if isinstance(fill := array["fill_value"], int | float) and fill < 0:
            return True
        size = array["chunk_grid"]["configuration"]["chunk_shape"]
        sizes = zip(array.get("dimension_names") or [], size, array["shape"], strict=False)
        has_all_sites = all(own >= whole for dim, own, whole in sizes if dim in ("lane", "site"))
        return bool(chunk.array == "rho" and self._keeps_particles and has_all_sites)

    def _damaged(self, chunk: Chunk, fault: str) -> Damaged:
        return Damaged(self._path, f"the chunk {chunk.key} {fault}", run_layout.SALVAGE)
