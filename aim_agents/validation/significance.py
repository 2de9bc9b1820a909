"""Whether a sample's mean fits a law, with an error rate that holds at any size of sample.

A normal approximation fails for rare events, far out in the tail where the alarm is set. Chernoff's
bound does not: n draws exceed their mean by d with probability at most exp(−n(λd − K(λ))) for any
λ > 0, where K(λ) = ln⟨exp λ(x − ⟨x⟩)⟩. It also holds for draws without replacement (Hoeffding), so
it bounds the permutation test of two samples: under the null, one is a random part of their pool.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aim_agents.analysis.estimates import Estimate

_NINE_IN_TEN = 1.2816  # standard errors
_STEEPEST = 40.0  # the largest λ. The values are whole numbers, so more would gain nothing.


@dataclass(frozen=True)
class Tally:
    """Whole `values` with their `weights`: how often they were seen, or their exact odds."""

    values: NDArray[Any]
    weights: NDArray[Any]
    exact: bool = False

    @classmethod
    def of(cls, values: NDArray[Any], weights: Any = None, exact: bool = False) -> "Tally":
        distinct, which = np.unique(values, return_inverse=True)
        return cls(distinct, np.bincount(which, weights).astype(float), exact)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally.of(np.r_[self.values, other.values], np.r_[self.weights, other.weights])

    @property
    def size(self) -> float:
        return float(self.weights.sum())

    @property
    def mean(self) -> float:
        return float(self.values @ self.weights) / self.size

    @property
    def variance(self) -> float:
        return float((self.values - self.mean) ** 2 @ self.weights) / self.size

    def estimate(self, unit: float) -> Estimate:
        error = 0.0 if self.exact else math.sqrt(self.variance / (self.size - 1))
        return Estimate(self.mean * unit, error * unit)


class Comparison(NamedTuple):
    """`p` is never below the true two-sided p-value. A shift of `visible` is seen 9 times in 10."""

    p: float
    visible: float


def compare(sample: Tally, reference: Tally, alarm: float) -> Comparison:
    """Test the sample against an exact law or a larger sample. `alarm` is the p that fails."""
    law, n = reference if reference.exact else sample + reference, sample.size
    offsets, odds = law.values - law.mean, law.weights / law.size
    gentlest = 0.1 / (math.sqrt(n) * max(np.ptp(offsets), 1))
    slopes = np.exp(np.arange(math.log(_STEEPEST), math.log(gentlest), -0.15))
    needed = math.log(2 / alarm) / n
    evidence, threshold = 0.0, 0.0
    for sign in (+1, -1):
        top = (sign * offsets).max()
        cumulant = slopes * top + np.log(np.exp(np.outer(slopes, sign * offsets - top)) @ odds)
        evidence = max(evidence, (slopes * sign * (sample.mean - law.mean) - cumulant).max())
        threshold = max(threshold, ((needed + cumulant) / slopes).min())
    visible = threshold + _NINE_IN_TEN * math.sqrt(law.variance / n)
    if not reference.exact:
        visible *= law.size / reference.size  # the sample drags the pool's mean along
    # Where nothing varies, a fault still has to strike some of the n replicas to show.
    return Comparison(min(1.0, 2 * math.exp(-n * evidence)), max(visible, needed))
