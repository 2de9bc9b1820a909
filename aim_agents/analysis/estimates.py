"""A measured value with its error."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Estimate(NamedTuple):
    """A value and its standard error. It prints as `1.35 ± 0.02`."""

    value: float
    error: float

    @classmethod
    def of_mean(cls, samples: ArrayLike) -> "Estimate":
        """The mean of independent samples. One sample has no error to give, so that is NaN."""
        values = np.asarray(samples, float).ravel()
        mean = float(values.mean()) if values.size else math.nan
        spread = float(values.std(ddof=1)) if values.size > 1 else math.nan
        return cls(mean, spread / math.sqrt(max(values.size, 1)))

    def __str__(self) -> str:
        if not (math.isfinite(self.error) and self.error > 0):
            return f"{self.value:.4g}" + (" ± 0" if self.error == 0 else " ± ?")
        decimals = max(0, 1 - math.floor(math.log10(self.error)))
        return f"{self.value:.{decimals}f} ± {self.error:.{decimals}f}"
