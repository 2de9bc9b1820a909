"""Keeping the frames of a run that come before its first damaged chunk."""

import copy
from pathlib import Path
from typing import Any

import xarray as xr

from aim_agents.running import plans
from aim_agents.storage import reading, run_layout
from aim_agents.storage.damage import Inspector
from aim_agents.storage.stores import Damaged, load_arrays
from aim_agents.system import System


def load(path: Path) -> tuple[xr.Dataset, list[str]]:
    """The whole frames, and the keys of the damaged chunks. It reads every chunk."""
    root = run_layout.root_metadata(path)
    attrs, frames, damaged = root["attributes"], run_layout.frames_shown(root), []
    inspector = Inspector(path, root)
    for chunk in run_layout.chunks(root):
        try:
            inspector.read(chunk)
        except Damaged:
            damaged.append(chunk.key)
            if chunk.frames is None:
                raise Damaged(path, f"the labels {chunk.key} are lost") from None
            if not chunk.key.startswith("time/"):
                frames = min(frames, chunk.frames.start)
    # The times follow from the request, and their one chunk is the likeliest to be hit.
    lost_times = any(key.startswith("time/") for key in damaged)
    run = reading.load(path, _cut(root, frames, lost_times))
    if lost_times:
        request = path / run_layout.REQUEST
        times = load_arrays(path, request).get("times") if request.exists() else None
        even = {name: attrs[name] for name in ("until", "every") if times is None}
        plan = plans.make(System(), times=times, **even)
        run = run.assign_coords(time=plan.times(0, frames))
    return run, damaged


def _cut(root: dict[str, Any], frames: int, without_times: bool) -> dict[str, Any]:
    root = copy.deepcopy(root)
    for array in run_layout.arrays_in(root).values():
        sizes = dict(zip(array["dimension_names"], array["shape"], strict=True))
        array["shape"] = [frames if dim == "time" else size for dim, size in sizes.items()]
    if without_times:
        del run_layout.arrays_in(root)["time"]
    return root
