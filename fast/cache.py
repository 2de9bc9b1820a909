"""numba's cache of machine code, mended so that any trouble with it only costs a compilation.

numba does not flush its files, checks nothing when it reads them, and lets errors through.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching

_DIGEST_BYTES = 32


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each file of machine code ends in its digest, since damaged code could crash, or run."""

    def _dump(self, thing: Any) -> bytes:
        data = super()._dump(thing)
        return data + hashlib.sha256(data).digest()

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        is_whole = hashlib.sha256(data[:-_DIGEST_BYTES]).digest() == data[-_DIGEST_BYTES:]
        return pickle.loads(data) if is_whole else None

    def _load_index(self) -> dict[Any, str]:
        with contextlib.suppress(Exception):
            return super()._load_index()
        return {}


class _TolerantCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


def cache_for(function: Callable[..., Any]) -> Any:
    """A cache on the disk, or none if there is nowhere to write."""
    try:
        return _TolerantCache(function)
    except (RuntimeError, OSError):
        return caching.NullCache()
