"""A second, larger memo in front of a rule that runs in Python, for crowded sites alone.

A flock's peak returns to a million states, which the memos that fit in a cache keep forgetting.
This one is a C function that stands in for the rule's. Its memory is touched only by such sites.
"""

import functools

import numpy as np
from numba import types
from numpy.typing import NDArray

from fast import jit
from fast.machine import call
from fast.records import Items

CROWDED = 500  # particles on a site
_SLOTS, _SPREAD = 2**21, 801_041  # the second is near the first over the golden ratio squared
_ENTRY = 5  # items: the state, and the four numbers of its answer. The first holds the function.


def table(python: int) -> NDArray[np.int64]:
    """The `fields` for one thread, given the address of the function that asks Python."""
    made = np.zeros(_ENTRY * (1 + _SLOTS), np.int64)
    made[0] = python
    return made


@functools.cache
def address() -> int:
    words = types.CPointer(types.int64)
    return jit.loop(_recall, (words, types.int64, types.int64, words))


def _recall(fields: Items[int], plus: int, minus: int, out: Items[int]) -> int:
    if plus + minus <= CROWDED:
        return call(fields[0], (fields, plus, minus, out))
    at, state = _ENTRY * (1 + ((plus + minus) * _SPREAD + minus) % _SLOTS), plus << 32 | minus
    if fields[at] != state:
        if call(fields[0], (fields, plus, minus, out)):
            return 1
        fields[at] = state
        for k in range(4):
            fields[at + 1 + k] = out[k]
    for k in range(4):
        out[k] = fields[at + 1 + k]
    return 0
