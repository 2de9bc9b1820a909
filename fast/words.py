"""Particles on a site are interchangeable, so a site is one word: n₊·PLUS + n₋·MINUS.

An event adds a constant to it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fast.jit import inline
from fast.machine import int64, uint64

# A word is also 4((2³⁰ + 100153)ρ + n₋). So words grow with ρ, and their low bits say where their
# entry in the memo is. 100153 is near the memo's size over the golden ratio squared: the states of
# one run seldom share a slot, and no two of up to `MOST_PROVEN` particles do.
UNIT = 4
PLUS = UNIT * (2**30 + 100153)
MINUS = PLUS + UNIT
MOST_PROVEN = 500


def pack(plus: NDArray[Any], minus: NDArray[Any], out: NDArray[np.int64]) -> None:
    """Make the sites' words, with no copy of them."""
    np.add(plus, minus, out=out, dtype=np.int64)
    out *= PLUS // UNIT
    np.add(out, minus, out=out, dtype=np.int64)
    out *= UNIT


def counts_of(words: NDArray[np.int64]) -> NDArray[np.uint32]:
    """n₊ and n₋, as a new second axis."""
    counts = np.empty((len(words), 2, *words.shape[1:]), np.uint32)
    np.divmod(words, PLUS, out=(counts[:, 0], counts[:, 1]), casting="unsafe")
    counts[:, 1] //= UNIT
    counts[:, 0] -= counts[:, 1]
    return counts


@inline
def crowd_of(word: int) -> int:
    """ρ of a site."""
    return int64(uint64(word) // uint64(PLUS))


@inline
def unpack(word: int) -> tuple[int, int]:
    """(n₊, n₋) of a site."""
    rho = crowd_of(word)
    minus = int64(uint64(word - rho * PLUS) // uint64(UNIT))
    return rho - minus, minus


@inline
def one(plus: int) -> int:
    """The word of a single + (1) or − (0)."""
    return MINUS + (PLUS - MINUS) * plus


@inline
def flipped(word: int, plus: int) -> int:
    """A site's word after one of its + (1) or − (0) has flipped."""
    return word + (PLUS - MINUS) + 2 * (MINUS - PLUS) * plus
