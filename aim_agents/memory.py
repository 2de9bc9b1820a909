"""How much memory this process can still get."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import psutil

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of Linux's control groups: the limit, the use, and the cache that it can drop.
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
_VERSION_2 = "memory.max", "memory.current", "inactive_file"


def free() -> float:
    """In bytes: the least that the machine, `ulimit`, a container or a batch job leaves."""
    return max(0, min(psutil.virtual_memory().available, *_under_ulimit(), *_in_groups(), math.inf))


def _under_ulimit() -> Iterator[float]:
    process = psutil.Process()
    for limit, use in ("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data"):
        with contextlib.suppress(AttributeError):  # only Linux and FreeBSD have them
            if (most := process.rlimit(getattr(psutil, limit))[0]) != psutil.RLIM_INFINITY:
                yield most - getattr(process.memory_info(), use)


def _in_groups() -> Iterator[float]:
    """A limit may be on the process's own group, or on any group above it."""
    with contextlib.suppress(OSError):
        for line in _OWN_GROUPS.read_text("utf-8", "replace").splitlines():
            _, kinds, name = line.split(":", 2)
            if not kinds or "memory" in kinds.split(","):
                for group in (own := Path(name.lstrip("/")), *own.parents):
                    folder = _GROUPS / ("memory" if kinds else "") / group
                    yield _left_in(folder, *(_VERSION_1 if kinds else _VERSION_2))


def _left_in(folder: Path, limit: str, use: str, cache: str) -> float:
    left = math.inf
    with contextlib.suppress(OSError, ValueError):  # no such group, or its limit is "max"
        left = int((folder / limit).read_bytes())
        left -= int((folder / use).read_bytes())
        words = (folder / "memory.stat").read_text("ascii").split()
        left += int(words[words.index(cache) + 1])
    return left
