"""The profiles, the space-time diagram, and the order parameters against time."""

import html
from collections.abc import Sequence

import numpy as np

from aim_agents.app.chart_axes import Axis, axes, curve, png, round_up, uprights
from aim_agents.app.history import RECENT, ROWS, View, along

PLUS, MINUS = (214, 48, 43), (43, 123, 208)  # as in page.css
_SHADES = 15  # to each side of m = 0, which is clear, so that it suits a light and a dark page
_PALETTE = np.array(
    [(*(PLUS if k > 0 else MINUS), 17 * abs(k)) for k in range(-_SHADES, _SHADES + 1)], np.uint8
)
_LABEL_ROOM, _LONGEST_LABEL = 0.15, 40  # as a share of the axis, and in letters


def profiles(view: View, tallest: float) -> str:
    """ρ and m along the lanes, as steps, on a scale that reaches ±`tallest`."""
    plus, minus = along(view.counts)
    x, y = sites(view), Axis("per site", -1.05 * tallest, 1.05 * tallest, whole=True)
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
    size = np.abs(view.rows[:: 1 + len(view.rows) // 20])
    full = round_up(float(np.percentile(size[size > 0], 95) if size.any() else 1))
    rows = min(ROWS, round_up(max(len(view.rows), 60)))
    times = view.series[-len(view.rows) :, 0]
    # The speed may have changed, so each row of pixels shows the frame that is nearest in time.
    step = (times[-1] - times[0]) / (len(times) - 1) if times[-1] > times[0] else step
    wanted = view.time - step * np.arange(len(times))
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
    shades = np.full((rows, view.rows.shape[1]), _SHADES)
    shades[: len(times)] = np.rint(_SHADES * (1 + np.clip(view.rows[nearest] / full, -1, 1)))
    top = view.time + step / 2
    y = Axis("time", top - rows * step, top, least=0)
    return axes(sites(view), y), png(shades, _PALETTE), full


def order_parameters(
    view: View, step: float, changes: Sequence[tuple[float, list[str]]] = ()
) -> str:
    """The magnetization and the aster fraction, with a line at each reversal and each change."""
    times, magnetization, asters = view.series.T
    room = min(RECENT, round_up(max(len(times), 100))) - len(times)
    step = (times[-1] - times[0]) / (len(times) - 1) if times[-1] > times[0] else step
    x, y = Axis("time", times[0], view.time + max(room, 1) * step), Axis("", -1.1, 1.1)
    return axes(
        x,
        y,
        curve(x, y, [x.low, x.high], [0, 0], "aim-zero")
        + uprights(x, [time for time, _ in changes], "aim-change")
        + uprights(x, view.reversals, "aim-reversal")
        + curve(x, y, times, asters, "aim-asters")
        + curve(x, y, times, magnetization, "aim-magnetization"),
    ) + _labels(x, changes)


def sites(view: View) -> Axis:
    """The axis along the lanes."""
    return Axis("site", -0.5, view.lattice.sites - 0.5, whole=True)


def _labels(x: Axis, changes: Sequence[tuple[float, list[str]]]) -> str:
    """Of changes that are close together, as in a drag, the last one gets the words."""
    labels, taken = [], np.inf
    for time, news in reversed(changes):
        at, text = float(x.share(time)), ", ".join(news)
        if at < taken - _LABEL_ROOM:
            taken, side = at, f"right:{1 - at:.2%}" if at > 0.8 else f"left:{at:.2%}"
            text = html.escape(text[:_LONGEST_LABEL] + "…" * (len(text) > _LONGEST_LABEL))
            labels.append(f'<i class="aim-change" style="{side}">{text}</i>')
    return "".join(labels)
