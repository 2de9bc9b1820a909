"""What the stores of runs and of sweeps have in common."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from aim_agents import checks, safe_files
from aim_agents.running.plans import Arrays

FORMAT, FORMAT_KEY = 3, "format_version"


class Damaged(ValueError):
    """Part of a store is missing or altered. Its arguments: the store, what, and a way out."""

    def __str__(self) -> str:
        return " ".join(["The store {} is damaged: {}.".format(*self.args), *self.args[2:]])


def checked_path(path: Any) -> Path:
    """A user's path to a store, in a form that a change of folder or of a link does not alter."""
    return checks.local_path("store", path).resolve()


def check_format(store: Path, version: Any) -> None:
    """Refuse a format that this version does not know."""
    if not isinstance(version, int) or version < 1:
        raise Damaged(store, f"its {FORMAT_KEY} is {version!r}")
    if version > FORMAT:
        raise ValueError(
            f"{store} has format {version}, newer than the format {FORMAT} that this version "
            "reads. Upgrade aim-agents."
        )


def save_arrays(file: Path, arrays: Arrays) -> None:
    """Replace an .npz file in one step."""
    if objects := [name for name, each in arrays.items() if np.asarray(each).dtype.hasobject]:
        raise ValueError(f"{file} can hold plain arrays only, but {objects[0]} holds objects.")
    with safe_files.replacing(file) as draft, draft.open("wb") as stream:
        np.savez(stream, **arrays)  # type: ignore[arg-type]


def load_arrays(store: Path, file: Path) -> Arrays:
    """Read an .npz file of the store. It may hold plain arrays only."""
    try:
        with (
            safe_files.patiently(lambda: file.open("rb")) as stream,
            np.load(stream, allow_pickle=False) as arrays,
        ):
            return dict(arrays)
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise Damaged(store, f"{file.relative_to(store)} cannot be read ({error})") from error
