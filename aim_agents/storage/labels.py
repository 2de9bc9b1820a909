"""When two numbers are the same label, for swept values and for those that a measure returns.

They are if they agree to 13 digits, once the noise of `np.arange` and its like is taken off.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any


def canonical(value: Any) -> Any:
    """One form for values that agree to 13 digits: 2 and 2.0, or 0.3 and 0.1 + 0.2."""
    if isinstance(value, list):
        return [canonical(each) for each in value]
    if isinstance(value, dict):
        return {key: canonical(each) for key, each in value.items()}
    if isinstance(value, float):
        rounded = value if value.is_integer() else float(f"{value:.13g}")
        return int(rounded) if rounded.is_integer() else rounded
    return value


def meant(labels: Sequence[Any]) -> list[Any]:
    """What each of a list of labels stands for, in its canonical form.

    A range that passes zero has the rounding error of its ends there, as in 5.55e-17. Such a number
    is known by its few binary digits, so a 1e-20 that is meant stays what it is.
    """
    floats = [abs(each) for each in labels if isinstance(each, float) and math.isfinite(each)]
    most_noise = sys.float_info.epsilon * max(floats, default=0)

    def clean(value: Any) -> Any:
        if not (isinstance(value, float) and math.isfinite(value)) or value.is_integer():
            return value
        noise = 2 * len(labels) * min(most_noise, 1 / value.as_integer_ratio()[1])
        rounded = round(value, -3 - math.ceil(math.log10(noise))) if noise else value
        return rounded if abs(rounded - value) <= noise else value

    return [canonical(clean(each)) for each in labels]


def plainest(labels: Sequence[Any]) -> Any:
    """Of labels that are the same, the one that is shortest to write."""
    return min(labels, key=lambda each: (len(repr(each)), repr(each)))
