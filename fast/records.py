"""Classes that lay out memory: one definition for the reader, for mypy, for numpy and for numba.

A kernel is handed a record by reference, and reaches its fields at fixed offsets.
"""

import functools
import mmap
import typing
from typing import Annotated, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")
_SCALARS = {int: "i8", float: "f8", np.uint64: "u8", np.int32: "i4", np.uint8: "u1"}


class Items(Protocol[Item]):
    """Items of one type, side by side: an array, or a pointer from `fast.machine.pointer`."""

    def __getitem__(self, index: int, /) -> Item: ...

    def __setitem__(self, index: int, item: Item, /) -> None: ...

    def __len__(self) -> int: ...


@functools.cache
def dtype(kind: Any) -> np.dtype[Any]:
    """Of a number, of `Annotated[Items[item], length]`, or of a class whose fields are those."""
    if kind in _SCALARS:
        return np.dtype(_SCALARS[kind])
    if typing.get_origin(kind) is Annotated:
        items, length = typing.get_args(kind)
        return np.dtype((dtype(*typing.get_args(items)), (length,)))
    fields = typing.get_type_hints(kind, include_extras=True)
    return np.dtype([(name, dtype(each)) for name, each in fields.items()], align=True)


def zeros(kind: type, count: int, small_pages: bool = False) -> NDArray[Any]:
    """So many records, from the start of a cache line. Untouched pages take no memory.

    numpy asks for pages of 2 MB. Small ones are slower, but a sparse table touches far less.
    """
    size = count * dtype(kind).itemsize
    if small_pages:
        return np.frombuffer(mmap.mmap(-1, max(1, size)), dtype(kind), count)
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype(kind))
