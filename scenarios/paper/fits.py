"""Arithmetic on independent measurements, with their errors."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from aim_agents.analysis import Estimate

UNKNOWN = Estimate(np.nan, np.nan)


def difference(first: Estimate, second: Estimate) -> Estimate:
    return Estimate(first.value - second.value, np.hypot(first.error, second.error))


def ratio(top: Estimate, bottom: Estimate) -> Estimate:
    if not bottom.value:
        return UNKNOWN
    value = top.value / bottom.value
    return Estimate(value, np.hypot(top.error, value * bottom.error) / abs(bottom.value))


def line(x: ArrayLike, points: Sequence[Estimate]) -> tuple[Estimate, Estimate]:
    """a and b of ax + b, by weighted least squares."""
    values, errors = np.transpose(points)
    if not (np.isfinite(values) & (errors > 0)).all():
        return UNKNOWN, UNKNOWN
    (a, b), covariance = np.polyfit(np.asarray(x), values, 1, w=1 / errors, cov="unscaled")
    return Estimate(a, covariance[0, 0] ** 0.5), Estimate(b, covariance[1, 1] ** 0.5)


def exponent(x: ArrayLike, points: Sequence[Estimate]) -> Estimate:
    """The p of x^p."""
    logs = [Estimate(np.log(y), error / y) if y > 0 else UNKNOWN for y, error in points]
    return line(np.log(x), logs)[0]


def limit(exact: Callable[[int], float]) -> Estimate:
    """The value at M = ∞, extrapolated in 1/M from 500 and 1000.

    Its error is how far it moved from the same extrapolation at half those masses.
    """
    first, second, third = map(exact, (250, 500, 1000))
    return Estimate(2 * third - second, abs(2 * third - 3 * second + first))
