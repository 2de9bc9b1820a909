"""Axes as HTML, and curves as SVG that stretches to fill them. Their text keeps its size.

A frame drawn this way costs a few milliseconds, where a matplotlib figure costs a hundred.
"""

import base64
import io
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray
from PIL import Image

_SIZE = 1000  # of the SVG's own coordinates


@dataclass(frozen=True)
class Axis:
    """A range with its label. `least` is the smallest value that gets a tick."""

    label: str
    low: float
    high: float
    least: float = -math.inf
    whole: bool = False

    def share(self, values: ArrayLike) -> NDArray[Any]:
        """How far along the axis the values are, from 0 to 1."""
        return (np.asarray(values, float) - self.low) / (self.high - self.low)

    def ticks(self, most: int) -> list[float]:
        """Round values inside the range."""
        locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=self.whole, min_n_ticks=1)
        ticks = locator.tick_values(self.low, self.high)
        return [float(tick) for tick in ticks if max(self.low, self.least) <= tick <= self.high]


def axes(x: Axis, y: Axis, drawing: str = "") -> str:
    """A box with ticks and labels, around SVG made by `curve` and `uprights`."""
    marks = [
        f'<i class="aim-x" style="left:{x.share(tick):.2%}">{number(tick)}</i>'
        for tick in x.ticks(6)
    ] + [
        f'<i class="aim-y" style="bottom:{y.share(tick):.2%}">{number(tick)}</i>'
        for tick in y.ticks(5)
    ]
    return (
        f'<svg viewBox="0 0 {_SIZE} {_SIZE}" preserveAspectRatio="none">{drawing}</svg>'
        f'{"".join(marks)}<i class="aim-xlabel">{x.label}</i><i class="aim-ylabel">{y.label}</i>'
    )


def curve(x: Axis, y: Axis, xs: ArrayLike, ys: ArrayLike, style: str) -> str:
    """A line through the points, with the CSS class `style`."""
    points = np.column_stack([x.share(xs), 1 - y.share(ys)]) * _SIZE
    text = " ".join(map(str, whole(points).ravel().tolist()))
    return f'<polyline class="{style}" points="{text}"/>'


def tracks(x: Axis, y: Axis, xs: NDArray[Any], ys: NDArray[Any], wraps_y: bool = False) -> str:
    """A line for each column. It breaks at a NaN, and where it goes over a periodic edge."""
    points = np.stack([x.share(xs), 1 - y.share(ys)], axis=-1).swapaxes(0, 1)
    steps = np.abs(np.diff(points, axis=1, prepend=np.nan))[..., : 1 + wraps_y]
    pens, known = np.where((steps < 0.5).all(axis=-1), "L", "M"), ~np.isnan(points).any(axis=-1)
    places = zip(pens[known].tolist(), whole(points[known] * _SIZE).tolist(), strict=True)
    path = "".join(f"{pen}{a} {b}" for pen, (a, b) in places)
    return f'<path class="aim-track" d="{path}"/>'


def uprights(x: Axis, xs: ArrayLike, style: str) -> str:
    """Lines from top to bottom."""
    return "".join(
        f'<path class="{style}" d="M{at} 0V{_SIZE}"/>' for at in whole(x.share(xs) * _SIZE)
    )


def png(shades: NDArray[Any], palette: NDArray[np.uint8]) -> str:
    """The address of a picture whose pixels are rows of a palette of red, green, blue and alpha."""
    image, file = Image.fromarray(shades.astype(np.uint8)), io.BytesIO()
    image.putpalette(palette[:, :3].tobytes())
    image.save(file, "png", compress_level=1, transparency=palette[:, 3].tobytes())
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def whole(values: NDArray[Any]) -> NDArray[np.int64]:
    """Coordinates rounded, since they are shorter to send."""
    return np.rint(values).astype(np.int64)


def round_up(value: float) -> int:
    """The next round number, and at least 1. A scale set by it does not change at every frame."""
    power = 10 ** math.floor(math.log10(max(value, 1)))
    steps = (1, 1.5, 2, 3, 4, 6, 8, 10)
    return math.ceil(next(step * power for step in steps if step * power >= value))


def number(value: float) -> str:
    """A number without the noise of rounding, and with a true minus sign."""
    return f"{value + 0.0:.10g}".replace("-", "−")
