"""The four pictures of a `View`. Their HTML is made of numbers, fixed words and escaped text."""

import functools
import html
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aim_agents.app.charts import Axis, axes, curve, png, round_up, tracks, uprights, whole
from aim_agents.app.history import COLUMNS, RECENT, ROWS, TAGS, View, along, binned, leading
from aim_agents.lattice import RIGHT, UP, Lattice
from aim_agents.spins import USUAL

# Of each spin, as in pictures.css. They show on a light page and on a dark one.
COLOURS = "d6302b", "2b7bd0", "009e73", "e69f00", "cc79a7", "56b4e9", "8c564b", "b5bd22"
_MIXED, _BLOCKED = "8c7d96", "555555"
_ARROWS = {(1, 0): " →", (-1, 0): " ←", (0, 1): " ↑", (0, -1): " ↓"}
_LEVELS = 16  # of strength, from clear to full
_STEADY = 40  # frames that a scale waits before it shrinks
_PILE = 3  # columns beside a wall, whose pile of particles sets no scale
_TRAIL = 60  # frames that a tagged particle leaves behind on the map
_SLIMMEST = 6  # a map is at most so many times as long as it is high, or the reverse
_LABEL_ROOM, _LONGEST_LABEL = 0.15, 40  # as a share of the axis, and in letters
MOST_DOTS, MOST_BARS = 1500, 200
_INNER, _OUTER, _LARGEST_DOT = 600, 990, 44  # on a ring whose picture reaches to 1000

Marks = Sequence[tuple[float, list[str]]]


class Panel(NamedTuple):
    """A `drawing` in HTML, over a `picture` of pixels if it has one. `style` is CSS."""

    name: str
    title: str
    drawing: str
    picture: str | None = None
    style: str = ""


class Pictures:
    """Those of one run. Their scales hold still from frame to frame."""

    def __init__(self) -> None:
        self._peaks: dict[str, deque[float]] = {}

    def snapshot(self, view: View) -> Panel:
        rho = view.counts.sum(axis=0)
        if is_round(view.lattice):
            peak = _tallest(binned(rho, MOST_BARS), view.lattice)
            return ring(view, self._scale("snapshot", peak))
        # The crowd that a typical particle is in, unless a few tall peaks would make all else pale.
        peak = min(np.square(rho, dtype=float).sum() / max(rho.sum(), 1), 2.5 * rho.mean())
        return lattice_map(view, self._scale("snapshot", peak))

    def profile(self, view: View) -> Panel:
        peak = _tallest(along(view.counts).sum(axis=0), view.lattice)
        return profile(view, self._scale("profile", peak))

    def _scale(self, name: str, peak: float) -> int:
        self._peaks.setdefault(name, deque(maxlen=_STEADY)).append(peak)
        return round_up(max(self._peaks[name]))


def is_round(lattice: Lattice) -> bool:
    """Whether it is drawn as a ring."""
    return lattice.width == 1 and not lattice.is_closed(RIGHT)


def aspect(lattice: Lattice) -> float:
    """The length of its map over the height."""
    return float(np.clip(lattice.sites / lattice.width, 1 / _SLIMMEST, _SLIMMEST))


def _tallest(columns: NDArray[Any], lattice: Lattice) -> float:
    """The highest column, away from the piles at the ends of the lanes and at a barrier."""
    barrier = lattice.obstacles.reshape(lattice.width, -1).all(axis=0)
    beside = binned(np.array(barrier, float), columns.size) > 0
    beside[[0, -1]] |= lattice.is_closed(RIGHT)
    near = np.any([np.roll(beside, k) for k in range(-_PILE, _PILE + 1)], axis=0)
    return float(columns.max() if near.all() else columns[~near].max())


def ring(view: View, tallest: float) -> Panel:
    """A dot for each particle, or bars if there are many. The spins of a site stand in a stack."""
    counts, sites = view.counts, view.lattice.sites
    shows_dots, columns = (
        counts.sum() <= MOST_DOTS and sites <= MOST_BARS,
        binned(counts, MOST_BARS),
    )
    room = 2 * np.pi * _INNER / columns.shape[1]
    if shows_dots:
        width = max(0.9 * min(room, _LARGEST_DOT), 18)
        paths = _dots(counts, width, min(width, (_OUTER - _INNER - width) / tallest))
    else:
        width, paths = min(room, _LARGEST_DOT), _bars(columns, (_OUTER - _INNER) / tallest)
    blocked = np.flatnonzero(binned(view.lattice.obstacles * 1.0, MOST_BARS)) / columns.shape[1]
    tags = zip(_points(view.tags[:, 0] / sites, _INNER - 48), view.tags[:, 2], strict=True)
    drawing = [
        '<svg viewBox="-1000 -1000 2000 2000" role="img" aria-label="The ring">',
        f'<circle r="{_INNER - 6}"/><path class="aim-origin" d="M0 {6 - _INNER}v30"/>',
        f'<text y="{170 - _INNER}">site 0</text>',
        f'<g stroke-width="{width:.1f}" stroke-linecap="{"round" if shows_dots else "butt"}">',
        *(f'<path class="aim-spin{row}" d="{path}"/>' for row, path in enumerate(paths)),
        f'<path class="aim-blocked" stroke-width="{min(1.3 * room, 200):.1f}" ',
        f'd="{_rays(blocked, _INNER - 12, _INNER + 170)}"/></g>',
        *(f'<circle class="aim-tag aim-spin{k}" cx="{x}" cy="{y}" r="30"/>' for (x, y), k in tags),
    ]
    title = "Particles on their sites" if shows_dots else "Density on the ring"
    if view.spins == USUAL:
        drawing.append('<text class="aim-spin0" y="-25">+ clockwise</text>')
        drawing.append('<text class="aim-spin1" y="85">− anticlockwise</text>')
    else:
        drawing.append('<text y="30">→ is clockwise</text>')
        title += _spin_legend(view)
    return Panel("ring", title, "".join(drawing) + "</svg>")


def _dots(counts: NDArray[Any], size: float, spacing: float) -> list[str]:
    paths = []
    for crowd, below in zip(counts, counts.cumsum(axis=0) - counts, strict=True):
        site = np.repeat(np.arange(crowd.size), crowd)
        level = np.arange(site.size) - (crowd.cumsum() - crowd)[site] + below[site]
        points = _points(site / crowd.size, np.minimum(_INNER + size / 2 + spacing * level, _OUTER))
        paths.append("".join(f"M{x} {y}h0" for x, y in points))  # a round cap makes it a dot
    return paths


def _bars(columns: NDArray[Any], scale: float) -> list[str]:
    turns = np.arange(columns.shape[1]) / columns.shape[1]
    tops = np.minimum(_INNER + scale * columns.cumsum(axis=0), _OUTER)
    return [_rays(turns, low, high) for low, high in zip([_INNER, *tops], tops, strict=False)]


def _rays(turns: NDArray[Any], inner: Any, outer: Any) -> str:
    ends = zip(_points(turns, inner), _points(turns, outer), strict=True)
    return "".join(f"M{a} {b}L{c} {d}" for (a, b), (c, d) in ends)


def _points(turns: NDArray[Any], radii: Any) -> list[list[int]]:
    angles = 2 * np.pi * turns
    return whole(np.column_stack([radii * np.sin(angles), -radii * np.cos(angles)])).tolist()


def lattice_map(view: View, full: float) -> Panel:
    """Hue for the spins and strength for the density, up to `full`. Lane 0 is at the bottom."""
    lattice = view.lattice
    counts = view.counts.reshape(-1, lattice.width, lattice.sites)
    blocked = lattice.obstacles.reshape(counts.shape[1:])
    if max(lattice.shape) > COLUMNS:
        counts, blocked = _shrunk(counts), _shrunk(blocked * 1.0) >= 0.5
    rho = counts.sum(axis=0)
    if view.spins == USUAL:
        hues: tuple[str, ...] = COLOURS[1], "5b7cb3", _MIXED, "b15660", COLOURS[0]
        hue = np.rint((len(hues) - 1) * counts[0] / np.maximum(rho, 1e-9))
        legend = _legend(spin0="■ + right", spin1="■ − left", mixed="■ both")
    else:
        hues, (hue, lead) = (*COLOURS, _MIXED), leading(counts)
        hue[lead == 0], legend = len(COLOURS), _spin_legend(view)
    shades = hue * _LEVELS + np.ceil((_LEVELS - 1) * np.minimum(rho / full, 1))
    shades[blocked] = len(hues) * _LEVELS
    x, y = _sites(view), Axis("lane", -0.5, lattice.width - 0.5, whole=True)
    sites, lanes = np.moveaxis(view.tracks[-_TRAIL:], -1, 0)
    drawing = axes(x, y, tracks(x, y, sites, lanes, wraps_y=True) if len(view.tags) else "")
    for site, lane, row in view.tags:
        place = f"left:{x.share(site):.2%};bottom:{y.share(lane):.2%}"
        drawing += f'<i class="aim-tag aim-spin{row}" style="{place}"></i>'
    ends, sides = (4 * lattice.is_closed(step) for step in (RIGHT, UP))
    style = f"--shape:{aspect(lattice):.4f};--ends:{ends}px;--sides:{sides}px"
    title = "Map" + legend + _legend(full=f"full colour: ρ ≥ {full:g}")
    return Panel("map", title, drawing, png(shades[::-1], _palette(hues)), style)


def _shrunk(values: NDArray[Any]) -> NDArray[Any]:
    return binned(binned(values, COLUMNS).swapaxes(-1, -2), COLUMNS).swapaxes(-1, -2)


@functools.cache
def _palette(hues: tuple[str, ...]) -> NDArray[np.uint8]:
    """Each hue at each strength, and last the colour of an obstacle."""
    shades = [(*bytes.fromhex(hue), 17 * level) for hue in hues for level in range(_LEVELS)]
    return np.array([*shades, (*bytes.fromhex(_BLOCKED), 255)], np.uint8)


def profile(view: View, tallest: float) -> Panel:
    """ρ along the lanes as steps up to `tallest`, with m or with the count of each spin."""
    counts, is_usual = along(view.counts), view.spins == USUAL
    rho, low = counts.sum(axis=0), -1.05 * tallest * is_usual
    x, y = _sites(view), Axis("per site", low, 1.05 * tallest, whole=True)
    edges = np.linspace(x.low, x.high, rho.size + 1).repeat(2)[1:-1]
    drawing = curve(x, y, [x.low, x.high], [0, 0], "aim-zero")
    steps = [x.low, *edges, x.high], [0, *rho.repeat(2), 0]
    drawing += curve(x, y, *steps, "aim-rho" if is_usual else "aim-rho aim-mixed")
    lines = {"m": counts[0] - counts[1]} if is_usual else _by_spin(counts)
    drawing += "".join(curve(x, y, edges, v.repeat(2), f"aim-{k}") for k, v in lines.items())
    title = "Mean over lanes" if view.lattice.width > 1 else "Profiles"
    if is_usual:
        title += _legend(rho="■ density ρ", m="━ net spin m")
    else:
        title += _legend(mixed="■ ρ") + _spin_legend(view)
    cut_off = f'<i class="aim-pile">a pile reaches {rho.max():,.0f}</i>' * bool(rho.max() > y.high)
    return Panel("profiles", title, axes(x, y, drawing) + cut_off)


def spacetime(view: View, step: float) -> Panel:
    """The commonest spin, as strong as its lead. The newest row is on top."""
    leads = view.rows[:: 1 + len(view.rows) // 20, 1]
    full = round_up(float(np.percentile(leads[leads > 0], 95) if leads.any() else 1))
    height = min(ROWS, round_up(max(len(view.rows), 60)))
    times = view.series[-len(view.rows) :, 0]
    # The speed may have changed, so each row of pixels shows the frame that is nearest in time.
    step = _mean_step(times, step)
    nearest = np.searchsorted(
        (times[1:] + times[:-1]) / 2, view.time - step * np.arange(len(times))
    )
    hue, lead = view.rows[nearest].swapaxes(0, 1)
    shades = np.zeros((height, hue.shape[1]))
    shades[: len(times)] = hue * _LEVELS + np.rint((_LEVELS - 1) * np.minimum(lead / full, 1))
    top = view.time + step / 2
    x, y = _sites(view), Axis("time", top - height * step, top, least=0)
    lines = tracks(x, y, view.tracks[..., 0], np.tile(times[:, None], TAGS))
    legend = _legend(spin0=f"■ m ≥ {full:g}", spin1=f"■ m ≤ −{full:g}")
    title = "Space-time" + (legend if view.spins == USUAL else _legend(full="the commonest spin"))
    drawing = axes(x, y, lines if len(view.tags) else "")
    return Panel("spacetime", title, drawing, png(shades, _palette(COLOURS)))


def order_parameters(view: View, step: float, changes: Marks | None = None) -> Panel:
    """Two order parameters against time, with a line at each reversal and each change."""
    times, magnetization, other = view.series.T
    room = min(RECENT, round_up(max(len(times), 100))) - len(times)
    x = Axis("time", times[0], view.time + max(room, 1) * _mean_step(times, step))
    y = Axis("", -1.1, 1.1)
    drawing = (
        curve(x, y, [x.low, x.high], [0, 0], "aim-zero")
        + uprights(x, [time for time, _ in changes or ()], "aim-change")
        + uprights(x, view.reversals, "aim-reversal")
        + curve(x, y, times, other, "aim-asters")
        + curve(x, y, times, magnetization, "aim-magnetization")
    )
    title = "Order parameters" + _legend(magnetization="━ magnetization per particle")
    if view.spins == USUAL:
        title += _legend(asters="━ aster fraction", marks="┆ reversal")
    else:
        title += _legend(asters="━ polarization")
    title += _legend(change="│ your change") * (changes is not None)
    return Panel("series", title, axes(x, y, drawing) + _labels(x, changes or ()))


def _mean_step(times: NDArray[Any], otherwise: float) -> float:
    return (times[-1] - times[0]) / (len(times) - 1) if times[-1] > times[0] else otherwise


def _sites(view: View) -> Axis:
    return Axis("site", -0.5, view.lattice.sites - 0.5, whole=True)


def _labels(x: Axis, changes: Marks) -> str:
    """Of changes that are close together, the last one gets the words."""
    labels, taken = [], np.inf
    for time, news in reversed(changes):
        at, text = float(x.share(time)), ", ".join(news)
        if at < taken - _LABEL_ROOM:
            taken, side = at, f"right:{1 - at:.2%}" if at > 0.8 else f"left:{at:.2%}"
            text = html.escape(text[:_LONGEST_LABEL] + "…" * (len(text) > _LONGEST_LABEL))
            labels.append(f'<i class="aim-change" style="{side}">{text}</i>')
    return "".join(labels)


def _spin_legend(view: View) -> str:
    named = zip(view.spins.values, view.spins.headings, strict=True)
    words = [f"■ {spin}{_ARROWS.get(way, '')}".replace("-", "−") for spin, way in named]
    return _legend(**_by_spin(words))


def _by_spin(rows: Any) -> dict[str, Any]:
    return {f"spin{row}": each for row, each in enumerate(rows)}


def _legend(**entries: str) -> str:
    return "".join(f' <span class="aim-{name}">{text}</span>' for name, text in entries.items())
