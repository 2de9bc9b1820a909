"""Bands in which the thresholds of `fast.thresholds` lie, by the share of − on a site.

Crowded sites have too many states for any table. If a rule depends on m/ρ alone, the bands are
narrow, and nearly every attempt falls outside them and needs no rate. The few others ask the rule,
so the run is the same to the last particle. Bands also prove that no state at all is hot.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fast.compiler import Compiled, ranges
from fast.jit import inline
from fast.machine import count_above, int64, opaque, pointer, quotient, uint64
from fast.state import SHARES, Job, Run
from fast.words import MOST_PROVEN, PLUS, UNIT, crowd_of

MOST_CROWDED = 2**32 // SHARES - 1  # particles on a site, for a division in 32 bits
_MANY = 25_000  # particles. Fewer reach so few states that their memo is quicker.
_DROPPED = 33  # the bits of u that an edge has no room for
_WIDEST = 0.02  # the share of attempts that may fall within bands, on average
_LOW = np.arange(SHARES + 1) / SHARES  # the least n₋/ρ of each share
_HIGH = np.minimum(_LOW + 1 / SHARES, 1)


def mean_rates(rule: Compiled, particles: int) -> NDArray[np.float64]:
    """For each share: the least and the most n₊W₊/ρ, and then (n₊W₊ + n₋W₋)/ρ. NaN: unknown."""
    if not (rates := ranges.rates(rule, _LOW, _HIGH, particles)):
        return np.full((4, SHARES + 1), np.nan)
    plus, minus = rates
    first = np.array([(1 - _HIGH) * plus.low, (1 - _LOW) * plus.high])
    return np.array([*first, *first + np.array([_LOW * minus.low, _HIGH * minus.high])])


def table(rule: Compiled, particles: int, bound: float, attempts: Any) -> NDArray[np.int32] | None:
    """A row for each share, with the edges of two bands for each kind. None if they won't serve."""
    if not ((rates := mean_rates(rule, particles))[2:] <= bound).all():
        return None
    flips = rates / bound
    hops = np.array([1 - _HIGH, 1 - _LOW, *np.ones((2, SHARES + 1))])
    made = np.zeros((SHARES + 1, attempts["row"] // 2, 4), np.int32)
    for kind, span in enumerate(attempts["spans"][: made.shape[1]]):
        start, length = span["start"] / 2**_DROPPED, span["length"] / 2**_DROPPED
        # They are rounded outward, and in order: bands that overlap become one.
        edges = length * (hops if kind else flips) + (start + np.array([[-2], [2], [-2], [2]]))
        np.maximum(edges[2:], edges[1], out=edges[2:])
        made[:, kind] = edges.T
    width = np.diff(made[:, 0].mean(axis=0))[::2].sum() / 2 ** (64 - _DROPPED)
    return made if width < _WIDEST else None


@inline
def serve(run: Run) -> bool:
    return MOST_PROVEN < run.replica.crowd <= MOST_CROWDED and run.job.particles > _MANY


@inline
def edges_above(job: Job, word: int, length: int, kind: int, u: int) -> int:
    """Twice the number of thresholds that are above u. It is odd if u is within a band."""
    rho = uint64(crowd_of(word))  # `unpack` would take more instructions
    share = quotient((uint64(word) - rho * uint64(PLUS)) * uint64(SHARES // UNIT), rho)
    at = uint64(2) * uint64(opaque(int64(share * uint64(length) + kind)))
    return count_above(pointer(job.memo.bands), at, u >> uint64(_DROPPED))
