"""Writing so that no file is ever seen half done, and being a folder's only writer."""

import contextlib
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from aim_agents.groundwork import checks

DRAFT = ".partial"  # the suffix of what a killed writer may have left


@contextlib.contextmanager
def replacing(file: Path, draft: Path | None = None) -> Iterator[Path]:
    """Yield a draft to write. It takes the place of `file` once it is complete and on the disk."""
    draft = draft or file.with_suffix(DRAFT)
    try:
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """`replacing`, for a path that a user gave. The draft has its suffix, for the format."""

    def check() -> None:
        if path.exists() and not path.is_file():
            raise FileExistsError(f"{path} already exists, and is not a file. Choose another path.")
        if path.exists() and not overwrite:
            raise FileExistsError(
                f"{path} already exists. Choose another path, or ask to overwrite it."
            )

    checks.local_path("The file", path)
    check()
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: its folder is read-only.")
    with replacing(target, target.with_name(f".{uuid.uuid4().hex}{path.suffix}")) as draft:
        yield draft
        check()


@contextlib.contextmanager
def locked(store: Path, file: Path) -> Iterator[Callable[[], None]]:
    """Be a store's only writer, by a lock on `file`. The system drops it however a process ends.

    Yields a check to make before writing: the lock does not stop anybody from moving the folder,
    and another store may then take its place.
    """

    def check() -> None:
        if not (file.exists() and os.path.samestat(file.stat(), held)):
            raise ValueError(
                f"The store {store} was moved or deleted while it was being written. "
                "If it was moved, go on with it at its new place."
            )

    lock = filelock.FileLock(file, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BlockingIOError(
            f"Another process is writing to {store}. Wait for it to end."
        ) from None
    try:
        held = file.stat()
        yield check
    finally:
        lock.release()


@contextlib.contextmanager
def explaining_disk_errors(store: Path, comfort: str) -> Iterator[None]:
    """Add the store's name to an error such as a full disk, and what is still safe."""
    try:
        yield
    except OSError as error:
        message = f"Could not write to {store}: {error.strerror}. {comfort}"
        raise OSError(error.errno, message) from error
