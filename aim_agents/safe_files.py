"""Writing so that no file is ever seen half done, and being a folder's only writer."""

import contextlib
import errno
import os
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import filelock

from aim_agents import checks

DRAFT = ".partial"  # the suffix of what a killed writer may have left
_PAUSES = [0.01 * 2**k for k in range(9)]  # five seconds in all
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
Result = TypeVar("Result")


def patiently(action: Callable[..., Result], *args: Any) -> Result:
    """Windows refuses to rename or open a file while a reader or a virus scanner has it. Wait."""
    for pause in _PAUSES:
        try:
            return action(*args)
        except PermissionError:
            time.sleep(pause)
    return action(*args)


def rename(source: Path, target: Path) -> None:
    """Rename a file or a folder, for good: a power cut does not undo it."""
    patiently(os.replace, source, target)
    _flush_folder(target.parent)


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, for good."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _flush_folder(folder.parent)


def _flush(path: Path, mode: int) -> None:
    handle = os.open(path, mode)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def _flush_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Windows and some network file systems cannot
        _flush(folder, os.O_RDONLY)


@contextlib.contextmanager
def replacing(file: Path, draft: Path | None = None, if_missing: bool = False) -> Iterator[Path]:
    """Yield a draft to write. It takes the place of `file` once it is complete and on the disk.

    With `if_missing`, a file that is there by then stays.
    """
    draft = draft or file.with_suffix(DRAFT)
    try:
        yield draft
        patiently(_flush, draft, os.O_RDWR)
        if if_missing:
            with contextlib.suppress(OSError):  # where there are no links, two may both go on
                os.link(draft, file)
                _flush_folder(file.parent)
        if not (if_missing and file.exists()):
            rename(draft, file)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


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

    lock: filelock.BaseFileLock = filelock.FileLock(file)
    try:
        try:
            lock.acquire(timeout=0)
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            lock = filelock.SoftFileLock(file := file.with_suffix(".marker"))
            lock.acquire(timeout=0)
    except filelock.Timeout:
        raise BlockingIOError(_busy(store, file)) from None
    try:
        held = file.stat()
        yield check
    finally:
        lock.release()


def _has_locks(file: Path) -> bool:
    """Newer versions of filelock turn to a marker by themselves, and do not tell."""
    try:
        import fcntl

        with file.open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return getattr(error, "errno", None) not in _NO_LOCKS
    return True


def _busy(store: Path, file: Path) -> str:
    if _has_locks(file):
        return f"Another process is writing to {store}. Wait for it to end."
    return (
        f"Another process is writing to {store}, or was killed while it did. This file system has "
        f"no locks, so the file {file} stands for one. Once no job on any machine is writing to "
        "this store, it is safe to delete that file."
    )


@contextlib.contextmanager
def explaining_disk_errors(store: Path, comfort: str) -> Iterator[None]:
    """Add the store's name to an error such as a full disk, and what is still safe."""
    try:
        yield
    except OSError as error:
        message = f"Could not write to {store}: {error.strerror}. {comfort}"
        raise OSError(error.errno, message) from error
