"""A starting state that is given as a path: that of a store, or of a CSV file."""

import os
from pathlib import Path
from typing import Any

from aim_agents import checks
from aim_agents import initial as starting
from aim_agents.initial import starts
from aim_agents.system import System
from aim_agents.tables.counts import read_table


def is_path(initial: Any, folder: Path = Path()) -> bool:
    """Whether `initial` stands for a file, and not for a state's name, even a misspelt one."""
    if not isinstance(initial, str):
        return isinstance(initial, os.PathLike)
    if not initial or initial in starting.NAMES:
        return False
    path = folder / checks.local_path("initial", initial)
    return bool(path.suffix) or len(Path(initial).parts) > 1 or os.path.exists(path)


def opened(initial: Any, system: Any) -> Any:
    """What is at the path, if `initial` is one. Anything else is left for the plan to check."""
    if isinstance(system, System) and is_path(initial):
        return read(initial, system.sites, system.width)
    return initial


def read(
    path: str | os.PathLike[str], sites: float | None = None, width: float | None = None
) -> starts.Origin:
    """The last frame of each replica. `sites` and `width` are for a table that leaves some out."""
    path = checks.local_path("initial", path)
    given = {"sites": sites, "width": width}
    sizes = {k: checks.whole(k, size, low=1) for k, size in given.items() if size is not None}
    if not path.is_dir():
        return read_table(path, sizes)
    from aim_agents.storage import load  # zarr is slow to import

    return starts.of_run(load(path), path)
