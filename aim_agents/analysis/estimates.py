"""A measured value with its error."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike


def _arithmetic(rule: Callable[[float, float], tuple[float, float]]) -> Any:
    def method(estimate: Estimate, other: Any) -> Any:
        if isinstance(other, Estimate):
            raise TypeError(
                "Two Estimates may be correlated, so the error of a result from both is unknown. "
                "Calculate with their .value and .error."
            )
        if not isinstance(other, Real):
            return NotImplemented
        value, slope = rule(estimate.value, float(other))
        return Estimate(value, abs(slope) * estimate.error)

    return method


def _comparison(name: str) -> Any:
    compare = getattr(operator, name)
    return lambda e, other: compare(e.value if isinstance(other, Real) else tuple(e), other)


_CARRIED: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "negative": operator.neg,
    "absolute": abs,
    "sqrt": lambda e: e**0.5,
    "exp": lambda e: math.e**e,
    "log": lambda e: Estimate(math.log(e), e.error / e.value),
    "log10": lambda e: np.log(e) / math.log(10),
}


class _Pair(NamedTuple):
    value: float
    error: float


class Estimate(_Pair):
    """A value and its standard error. It prints as `1.35 ± 0.02`, and unpacks as a pair.

    It also serves as a number: `float(e)` is the value, `f"{e:.3f}"` formats both, `e > 1` compares
    the value, and arithmetic with plain numbers carries the error along, to first order.
    """

    __slots__ = ()

    @classmethod
    def of_mean(cls, samples: ArrayLike) -> Estimate:
        """The mean of independent samples, and its plain standard error. That of one is NaN.

        With under twenty samples the truth is more often three errors away than for a Gaussian.
        `time_average` allows for that, and also takes values over `replica` alone.
        """
        values = np.asarray(samples, float).ravel()
        mean = float(values.mean()) if values.size else math.nan
        spread = float(values.std(ddof=1)) if values.size > 1 else math.nan
        return cls(mean, spread / math.sqrt(max(values.size, 1)))

    def __str__(self) -> str:
        if not (math.isfinite(self.error) and self.error > 0):
            return f"{self.value:.4g}" + (" ± 0" if self.error == 0 else " ± ?")
        decimals = max(0, 1 - math.floor(math.log10(self.error)))
        return f"{self.value:.{decimals}f} ± {self.error:.{decimals}f}"

    def __format__(self, code: str) -> str:
        if not (digits := re.search(r"[,_]?(\.\d+[eEfFgG%]?|[eEfFgG%])$", code)):
            return format(str(self), code)
        error = "?" if math.isnan(self.error) else format(self.error, digits[0])
        return f"{self.value:{code}} ± {error}"

    def __float__(self) -> float:
        return float(self.value)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __neg__(self) -> Estimate:
        return Estimate(-self.value, self.error)

    def __abs__(self) -> Estimate:
        return Estimate(abs(self.value), self.error)

    def __add__(self, other: Any) -> Any:
        return (*self, *other) if type(other) is tuple else self.__radd__(other)

    # Each takes the value v and a plain number x, and gives the result and its slope in v.
    __radd__ = _arithmetic(lambda v, x: (v + x, 1))
    __sub__ = _arithmetic(lambda v, x: (v - x, 1))
    __rsub__ = _arithmetic(lambda v, x: (x - v, 1))
    __mul__ = __rmul__ = _arithmetic(lambda v, x: (v * x, x))
    __truediv__ = _arithmetic(lambda v, x: (v / x, 1 / x))
    __rtruediv__ = _arithmetic(lambda v, x: (x / v, x / v / v))
    __pow__ = _arithmetic(lambda v, x: (v**x, x * v ** (x - 1)))
    __rpow__ = _arithmetic(lambda v, x: (x**v, x**v * math.log(x)))
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("lt", "le", "gt", "ge"))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        """numpy would take the error for a second value. Tests such as `isfinite` do see both."""
        if method != "__call__" or ufunc.__name__ not in _CARRIED:
            given = (np.asarray(each) if isinstance(each, Estimate) else each for each in inputs)
            return getattr(ufunc, method)(*given, **options)
        if options or not all(isinstance(k, Estimate) or not np.ndim(k) for k in inputs):
            raise TypeError(
                "An Estimate is one number, with its error. With arrays, use its .value."
            )
        return _CARRIED[ufunc.__name__](
            *(k if isinstance(k, Estimate) else float(k) for k in inputs)
        )
