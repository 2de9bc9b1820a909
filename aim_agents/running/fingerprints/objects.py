"""What an object of any library holds: what pickle would save of it, or else its attributes."""

import contextlib
import copyreg
import dataclasses
import gc
import inspect
from collections.abc import Iterator, Mapping, MappingView
from typing import Any

import numpy as np

# Classes whose objects differ from one process to the next, by the start of their full names.
_LIVE = (
    *("random.", "numpy.random.", "uuid.", "datetime.datetime"),  # chance and the clock
    *("logging.", "matplotlib.artist."),  # output
    *("os._Environ", "tempfile.", "numba.core.", "numba.np."),  # the machine
)
_CACHES = ("_random_state", "_rng", "_ufunc", "__networkx_cache__")


def is_live(value: Any) -> bool:
    """Whether it belongs to its process, as a progress bar does. Then only its type counts."""
    names = (f"{each.__module__}.{each.__name__}" for each in type(value).__mro__)
    if isinstance(value, Iterator) or any(name.startswith(_LIVE) for name in names):
        return True
    if is_namespace(value) or dataclasses.is_dataclass(value):  # the user says what is in these
        return False
    return any(map(_is_file_or_lock, attributes(value).values()))


def is_namespace(value: Any) -> bool:
    """Whether it is a mere holder of attributes, such as the result of argparse."""
    return type(value).__name__.endswith("Namespace")


def attributes(value: Any) -> dict[str, Any]:
    """Those in its slots and in its `__dict__`."""
    members = (item for each in type(value).__mro__ for item in vars(each).items())
    slots = [k for k, member in members if inspect.ismemberdescriptor(member) and k[:2] != "__"]
    return {k: getattr(value, k, None) for k in slots} | dict(getattr(value, "__dict__", {}))


def contents(value: Any) -> tuple[list[Any], dict[Any, Any]]:
    """What the object is made from, and its state by name."""
    if isinstance(value, np.ufunc):  # only the collector knows the function of `frompyfunc`
        return [value.__name__, *filter(callable, gc.get_referents(value))], {}
    # No pickle has the items of these.
    if isinstance(value, MappingView) or type(value).__module__.startswith("numba.typed."):
        return list(value.items() if isinstance(value, Mapping) else value), {}
    parts: list[Any] = []
    state = attributes(value)
    with contextlib.suppress(Exception):  # a class may refuse to be pickled with any error
        reduce = copyreg.dispatch_table.get(type(value), lambda each: each.__reduce_ex__(4))
        # The first part is the maker, which the type tells. Items come as iterators.
        parts = [list(each) if isinstance(each, Iterator) else each for each in reduce(value)[1:]]
        state = parts.pop(1) if parts[1:] and isinstance(parts[1], dict) else {}
    return parts, {k: v for k, v in state.items() if k not in _CACHES}


def _is_file_or_lock(value: Any) -> bool:
    return hasattr(value, "fileno") or (hasattr(value, "acquire") and hasattr(value, "__enter__"))
