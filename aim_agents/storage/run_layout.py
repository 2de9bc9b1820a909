"""What is where in the store of a run. Its reader and its writer both take that from here.

zarr.json                 the attributes, and the number of frames that are complete
rho/, m/, time/, ...      Zarr arrays
restart/request.npz       given counts and times, the rule's samples, the checkpoint interval
restart/code.npz          the user's code, as `running/edits` describes it.
restart/checkpoint.npz    see `Checkpoint`
"""

import asyncio
import itertools
import json
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.errors import ZarrUserWarning
from zarr.storage import LocalStore

from aim_agents import safe_files
from aim_agents.running.backends import State
from aim_agents.running.plans import Arrays, Plan
from aim_agents.storage import format_1
from aim_agents.storage.stores import FORMAT, FORMAT_KEY, Damaged, check_format

RESTART = "restart"  # the folder of what only `resume` needs
REQUEST, CODE = f"{RESTART}/request.npz", f"{RESTART}/code.npz"
CHECKPOINT, LOCK = f"{RESTART}/checkpoint.npz", f"{RESTART}/lock"
SALVAGE = (
    "To keep every whole frame before the damage, pass salvage=True to load or to resume, or "
    "--salvage to the commands export and resume."
)
_CHUNK_BYTES = 2**22
_MOST_FRAMES_IN_CHUNK = 2**14


class Checkpoint(NamedTuple):
    """Where the replicas stand. In the file, an array's name starts with that of its field.

    Attributes:
        state: That of the process. Of format 1, the agents have only their `engine`.
        layout: Of `engine`. With another, a run goes on from `state`.
        engine: The back end's own arrays.
        ahead: Frames that only some replicas have recorded.
    """

    state: State | None
    layout: int
    engine: Arrays
    ahead: Arrays

    def arrays(self) -> Arrays:
        parts = {"state": self.state._asdict() if self.state else {}}
        parts |= {"engine": self.engine, "ahead": self.ahead}
        named = {f"{part}_{k}": v for part, each in parts.items() for k, v in each.items()}
        return named | {"layout": np.array(self.layout)}

    @classmethod
    def of(cls, saved: Arrays) -> "Checkpoint":
        def part(name: str) -> Arrays:
            return {k.partition("_")[2]: v for k, v in saved.items() if k.startswith(f"{name}_")}

        if "layout" in saved:
            state = {"steps": np.zeros_like(saved["state_frame"])} | part("state")
            return cls(State(**state), int(saved["layout"]), part("engine"), part("ahead"))
        if "agents" in saved:
            return cls(None, 1, {"agents": saved["agents"]}, part("ahead"))
        return cls(format_1.physical_state(saved), 1, {}, part("ahead"))


class SafeStore(LocalStore):
    """Zarr's files, written like the others: each is on the disk before the next is begun."""

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    def set_sync(self, key: str, value: Any) -> None:
        safe_files.make_folder((self.root / key).parent)
        with safe_files.replacing(self.root / key) as draft:
            draft.write_bytes(value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)


def lay_out(path: Path, plan: Plan) -> None:
    """Make the arrays of a run, with no frames."""
    group = zarr.open_group(
        SafeStore(path), mode="a", attributes={FORMAT_KEY: FORMAT, **plan.attrs}
    )

    def add(name: str, sizes: dict[str, tuple[int, int]], dtype: Any, **attrs: str) -> Any:
        shape, chunks = zip(*sizes.values(), strict=True)
        return group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            fill_value=_unwritten(np.dtype(dtype)) if "time" in sizes else 0,
            dimension_names=list(sizes),
            attributes=dict(attrs),
            compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
            config={"write_empty_chunks": True},
        )

    frames = min(max(1, _CHUNK_BYTES // plan.frame_bytes), _MOST_FRAMES_IN_CHUNK)
    replicas = min(max(1, _CHUNK_BYTES * plan.count // plan.frame_bytes), plan.count)
    for name, values in plan.arrays(0, 0).items():
        dims = {"replica": (plan.count, replicas)} if plan.replicas else {}
        dims |= {"time": (0, frames)} | _cut(plan.sizes(name))
        add(name, dims, values.dtype, long_name=plan.long_name(name))
    add("time", {"time": (0, _MOST_FRAMES_IN_CHUNK)}, float)
    for name, (over, values, notes) in plan.coords().items():
        notes |= {} if name in over else {"coordinates": name}  # or xarray takes it for data
        sizes = _cut(dict(zip(over, values.shape, strict=True)))
        add(name, sizes, values.dtype, **notes)[:] = values
    consolidate(path)


def _unwritten(dtype: Any) -> Any:
    """What stands in a chunk for frames that are still to come. No true frame is all of this."""
    return np.finfo(dtype).min if dtype.kind == "f" else np.iinfo(dtype).min


def _cut(sizes: dict[str, int]) -> dict[str, tuple[int, int]]:
    """Each size, with that of a chunk. A large frame is cut along its first dimensions."""
    room, cut = _CHUNK_BYTES // 8, {}
    for dim, size in reversed(sizes.items()):
        cut[dim] = size, max(1, min(size, room))
        room //= cut[dim][1]
    return dict(reversed(cut.items()))


def consolidate(path: Path) -> None:
    """Copy the shapes of the arrays into `zarr.json`, which is where readers look."""
    # It warns of the restart folder, and that consolidation is not yet in the Zarr standard.
    with warnings.catch_warnings(action="ignore", category=ZarrUserWarning):
        zarr.consolidate_metadata(SafeStore(path))


def root_metadata(path: Path) -> dict[str, Any]:
    """The contents of the store's `zarr.json`, if it is one that this version can read."""
    if not path.exists():
        raise FileNotFoundError(f"There is no store at {path}.")
    try:
        root = json.loads(safe_files.patiently((path / "zarr.json").read_bytes))
        version = root["attributes"][FORMAT_KEY]
    except (FileNotFoundError, NotADirectoryError, KeyError, TypeError):
        if (path / ".zgroup").exists():
            raise ValueError(f"{path} is in version 2 of Zarr. Use xarray.open_zarr.") from None
        raise ValueError(
            f"{path} is not a store of aim-agents, or is damaged: "
            f"it has no zarr.json with a {FORMAT_KEY}."
        ) from None
    except ValueError as error:
        raise Damaged(path, "zarr.json is not valid JSON") from error
    check_format(path, version)
    if not root.get("consolidated_metadata") and not (path / RESTART).exists():  # a copy
        arrays = {file.parent.name: own_metadata(file.parent) for file in path.glob("*/zarr.json")}
        listed = {"kind": "inline", "must_understand": False, "metadata": arrays}
        root["consolidated_metadata"] = listed
    return root


def own_metadata(array: Path) -> dict[str, Any]:
    """What an array's folder says of it, or nothing if that cannot be read."""
    try:
        return json.loads(safe_files.patiently((array / "zarr.json").read_bytes))
    except (OSError, ValueError):
        return {}


def is_copy_by_xarray(path: Path, root: dict[str, Any]) -> bool:
    """Whether `to_zarr` wrote the store. It gives floats a `_FillValue`, and has no checkpoint."""
    marked = any("_FillValue" in each["attributes"] for each in arrays_in(root).values())
    return marked and not (path / RESTART).exists()


def arrays_in(root: dict[str, Any]) -> dict[str, Any]:
    """The metadata of each array, as readers see it."""
    return root["consolidated_metadata"]["metadata"]


def frames_shown(root: dict[str, Any]) -> int:
    """How many frames readers see."""
    return arrays_in(root)["time"]["shape"][0]


class Chunk(NamedTuple):
    key: str
    array: str
    frames: range | None  # those of its frames that readers see. Labels have None.
    growing: bool  # whether it has room for more frames
    last: bool  # whether no later frames are seen


def chunks(root: dict[str, Any]) -> Iterator[Chunk]:
    """All that readers see."""
    for name, array in arrays_in(root).items():
        size, shape = array["chunk_grid"]["configuration"]["chunk_shape"], array["shape"]
        grid = (range(math.ceil(n / each)) for n, each in zip(shape, size, strict=True))
        dims = array.get("dimension_names") or []
        for index in itertools.product(*grid):
            key = "/".join([name, "c", *map(str, index)])
            if "time" not in dims:
                yield Chunk(key, name, None, False, False)
            else:
                axis = dims.index("time")
                end, seen = (index[axis] + 1) * size[axis], shape[axis]
                frames = range(end - size[axis], min(end, seen))
                yield Chunk(key, name, frames, end > seen, end >= seen)
