"""What independent ensembles say of the flux into the target, and whether it can be trusted."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aim_agents.analysis import error_bars
from aim_agents.analysis.estimates import Estimate

_MOST_DRIFT = 0.5  # of the flux, between the two windows. That is the drift of one that grows as t.


class Flux(NamedTuple):
    """From the second half of all frames, and from the quarter before it.

    Attributes:
        late: The weight that arrives in a frame, in that half.
        drift: How much more arrived in that quarter, as a share of `late`.
        score_drift: How much higher the mean score was there.
        score: The mean score in the second half.
    """

    late: Estimate
    drift: Estimate
    score_drift: Estimate
    score: Estimate

    @classmethod
    def of(cls, frames: list[int], sums: NDArray[np.float64]) -> "Flux":
        """From the sums of arrived weight and of the mean score, over (5, 2, ensemble).

        They are those after so many `frames`: about a quarter, a half and all, and two in between.
        """
        rates = np.diff(sums[::2], axis=0) / np.diff(frames[::2])[:, None, None]
        (early, early_score), (late, late_score) = rates
        if not (mean := float(late.mean())):
            return cls(Estimate(0.0, math.nan), *[Estimate(math.nan, math.nan)] * 3)
        # A few ensembles may agree by chance. The two rounds of each give a second opinion.
        rounds = np.diff(sums[2:, 0], axis=0) / np.diff(frames[2:])[:, None]
        error = max(mean_of(each.ravel() / mean).error for each in (late, rounds))
        drifts = mean_of((early - late) / mean), mean_of(early_score - late_score)
        return cls(Estimate(mean, mean * error), *drifts, mean_of(late_score))

    @property
    def precision(self) -> float:
        """The relative error, or infinity if nothing has arrived."""
        return self.late.error / self.late.value if self.late.value else math.inf

    @property
    def drifts(self) -> bool:
        """Whether the ensembles are seen to be still on their way to the steady state."""
        return any(abs(value) > 3 * error + 1e-9 for value, error in (self.drift, self.score_drift))

    @property
    def is_steady(self) -> bool:
        """Whether no drift is seen, and a large one would have been."""
        return not self.drifts and abs(self.drift.value) + 2 * self.drift.error < _MOST_DRIFT


def mean_of(values: NDArray[np.float64]) -> Estimate:
    """Of independent values."""
    return Estimate(float(values.mean()), float(error_bars.errors(values[:, None])))
