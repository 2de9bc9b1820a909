"""The profiles, the space-time diagram, and the order parameters against time."""

import base64
import io

import matplotlib
import numpy as np
from PIL import Image

from aim_agents.app.chart_axes import Axis, axes, curve, round_up, uprights
from aim_agents.app.history import COLUMNS, RECENT, ROWS, View, binned

_SHADES = 15  # to each side of m = 0
_PALETTE = matplotlib.colormaps["RdBu_r"](np.linspace(0, 1, 2 * _SHADES + 1), bytes=True)[:, :3]


def profiles(view: View, tallest: float) -> str:
    """ρ and m along the ring, as steps, on a scale that reaches ±`tallest`."""
    plus, minus = binned(view.counts, COLUMNS)
    x, y = _sites(view), Axis("per site", -1.05 * tallest, 1.05 * tallest, whole=True)
    edges = np.linspace(x.low, x.high, plus.size + 1).repeat(2)[1:-1]
    return axes(
        x,
        y,
        curve(x, y, [x.low, x.high], [0, 0], "aim-zero")
        + curve(x, y, [x.low, *edges, x.high], [0, *(plus + minus).repeat(2), 0], "aim-rho")
        + curve(x, y, edges, (plus - minus).repeat(2), "aim-m"),
    )


def spacetime(view: View, step: float) -> tuple[str, str, float]:
    """The axes, the picture's address, and the |m| of full colour. The newest row is on top."""
    size = np.abs(view.rows)
    full = round_up(float(np.percentile(size[size > 0], 97) if size.any() else 1))
    rows = min(ROWS, round_up(max(len(view.rows), 60)))
    shades = np.full((rows, view.rows.shape[1]), len(_PALETTE), np.uint8)
    shades[: len(view.rows)] = np.rint(_SHADES * (1 + np.clip(view.rows[::-1] / full, -1, 1)))
    image, file = Image.fromarray(shades), io.BytesIO()
    image.putpalette(_PALETTE.tobytes() + bytes(3))
    image.save(file, "png", compress_level=1, transparency=len(_PALETTE))
    top = view.time + step / 2
    return (
        axes(_sites(view), Axis("time", top - rows * step, top, least=0)),
        "data:image/png;base64," + base64.b64encode(file.getvalue()).decode(),
        full,
    )


def order_parameters(view: View, step: float) -> str:
    """The magnetization and the aster fraction, with a line at each reversal."""
    times, magnetization, asters = view.series.T
    span = min(RECENT - 1, round_up(max(len(times), 100))) * step
    x, y = Axis("time", times[0], max(times[0] + span, view.time)), Axis("", -1.1, 1.1)
    return axes(
        x,
        y,
        curve(x, y, [x.low, x.high], [0, 0], "aim-zero")
        + uprights(x, view.reversals, "aim-reversal")
        + curve(x, y, times, asters, "aim-asters")
        + curve(x, y, times, magnetization, "aim-magnetization"),
    )


def _sites(view: View) -> Axis:
    return Axis("site", -0.5, view.counts.shape[1] - 0.5, whole=True)
