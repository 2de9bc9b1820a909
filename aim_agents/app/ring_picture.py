"""The ring as SVG: a dot for each particle, or bars if there are many. Right is clockwise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents.app.chart_axes import whole
from aim_agents.app.history import binned
from aim_agents.initial import Counts

MOST_DOTS, MOST_BARS = 1500, 200
_INNER, _OUTER = 600, 990  # radii, in a picture that reaches to 1000
_LARGEST_DOT = 44


def shows_dots(counts: Counts) -> bool:
    """Whether each particle gets its own dot."""
    return bool(counts.sum() <= MOST_DOTS and counts.shape[1] <= MOST_BARS)


def ring(counts: Counts, tallest: float) -> str:
    """Stack + and then − on each site, so that a stack of `tallest` fits."""
    columns = binned(counts, MOST_BARS)
    width = min(2 * np.pi * _INNER / columns.shape[1], _LARGEST_DOT)
    if shows_dots(counts):
        width = max(0.9 * width, 18)
        paths = _dots(counts, width, min(width, (_OUTER - _INNER - width) / tallest))
    else:
        paths = _bars(columns, (_OUTER - _INNER) / tallest)
    cap = "round" if shows_dots(counts) else "butt"
    return (
        '<svg viewBox="-1000 -1000 2000 2000" role="img" aria-label="The ring">'
        f'<circle r="{_INNER - 6}"/><path class="aim-origin" d="M0 {6 - _INNER}v30"/>'
        f'<text y="{110 - _INNER}">site 0</text>'
        f'<g stroke-width="{width:.1f}" stroke-linecap="{cap}">'
        f'<path class="aim-plus" d="{paths[0]}"/><path class="aim-minus" d="{paths[1]}"/></g>'
        '<text class="aim-plus" y="-25">+ clockwise</text>'
        '<text class="aim-minus" y="85">− anticlockwise</text></svg>'
    )


def _dots(counts: Counts, size: float, spacing: float) -> list[str]:
    paths = []
    for crowd, below in ((counts[0], 0 * counts[0]), (counts[1], counts[0])):
        site = np.repeat(np.arange(crowd.size), crowd)
        level = np.arange(site.size) - (crowd.cumsum() - crowd)[site] + below[site]
        points = _points(site / crowd.size, _INNER + size / 2 + spacing * level)
        paths.append("".join(f"M{x} {y}h0" for x, y in points))  # a round cap makes it a dot
    return paths


def _bars(columns: NDArray[Any], scale: float) -> list[str]:
    turns = np.arange(columns.shape[1]) / columns.shape[1]
    heights = (0 * turns, columns[0], columns.sum(axis=0))
    base, middle, top = (_points(turns, _INNER + scale * height) for height in heights)
    return [
        "".join(f"M{a} {b}L{c} {d}" for (a, b), (c, d) in zip(starts, ends, strict=True))
        for starts, ends in ((base, middle), (middle, top))
    ]


def _points(turns: NDArray[Any], radii: NDArray[Any]) -> list[list[int]]:
    angles = 2 * np.pi * turns
    return whole(np.column_stack([radii * np.sin(angles), -radii * np.cos(angles)])).tolist()
