"""The main part of the page, as the data that `dashboard.vue` shows."""

from collections import deque
from typing import Any

import numpy as np

from aim_agents.app import charts, map_picture, ring_picture
from aim_agents.app.chart_axes import number, round_up
from aim_agents.app.choices import BACKENDS, SPEED
from aim_agents.app.desk import Desk
from aim_agents.app.history import View, along, binned
from aim_agents.app.runs import LiveRun
from aim_agents.system import lattice_of

_STEADY = 40  # frames that a scale waits before it shrinks


def words(desk: Desk, speed: float | None) -> dict[str, Any]:
    """The lines above the pictures. The page shows them as text. `speed` is that of the play."""
    run = desk.run
    setup, view, reached = run.setup, run.view, run.reached
    system, preset = setup.system, desk.menu.preset_of(setup.texts)
    # A user's model may have a lattice of its own, or add and remove particles.
    lattice = view.lattice if view else lattice_of(system)
    particles = view.counts.sum() if view else system.particles
    lanes = f" × {lattice.width:,}" * (lattice.width > 1)
    facts = [
        f"{particles:,} particles on {lattice.sites:,}{lanes} sites",
        setup.texts["rule"],
        setup.model.__name__ if setup.own_model else BACKENDS[setup.backend],
        f"seed {setup.seed}",
    ]
    if speed and speed < 0.7 * SPEED.read(setup.texts["speed"]):
        facts.append(f"the speed only reaches {number(float(f'{speed:.1g}'))}")
    elif reached is not None:
        facts.append(f"a slow step has come to time {reached:.6g}")
    return {
        "watch": desk.menu.presets[preset].watch if preset else "Your own settings.",
        "facts": " · ".join(facts),
        "messages": desk.messages(),
    }


class Pictures:
    """The four pictures. Their HTML is made of numbers, fixed words and escaped text."""

    def __init__(self) -> None:
        self._peaks: deque[tuple[float, float]] = deque(maxlen=_STEADY)
        self._of: object = None

    def draw(self, run: LiveRun) -> dict[str, Any]:
        """The time and the panels of a run that has a view."""
        view, step = run.view, run.setup.time_per_step
        assert view
        if self._of is not run.history:
            self._of = run.history
            self._peaks.clear()
        self._peaks.append((_peak(view), along(view.counts).sum(axis=0).max()))
        on_lattice, in_profile = (round_up(max(each)) for each in zip(*self._peaks, strict=True))
        frame, picture, full = charts.spacetime(view, step)
        profiles = "Mean over lanes" if view.lattice.width > 1 else "Profiles"
        series = _legend(
            magnetization="━ magnetization per particle",
            asters="━ aster fraction",
            marks="┆ reversal",
            change="│ your change",
        )
        panels = [
            _lattice(view, on_lattice),
            _panel(
                "profiles",
                profiles + _legend(rho="■ density ρ", m="━ net spin m"),
                charts.profiles(view, in_profile),
            ),
            _panel(
                "spacetime",
                "Space-time" + _legend(plus=f"■ m ≥ {full:g}", minus=f"■ m ≤ −{full:g}"),
                frame,
                picture,
            ),
            _panel(
                "series",
                "Order parameters" + series,
                charts.order_parameters(view, step, run.marks()),
            ),
        ]
        return {"time": number(view.time), "panels": panels}


def _peak(view: View) -> float:
    rho = view.counts.sum(axis=0)
    if view.lattice.is_ring:
        return binned(rho, ring_picture.MOST_BARS).max()
    # The crowd that a typical particle is in, unless a few tall peaks would make all else pale.
    return min(np.square(rho, dtype=float).sum() / max(rho.sum(), 1), 2.5 * rho.mean())


def _lattice(view: View, tallest: int) -> dict[str, Any]:
    if view.lattice.is_ring:
        dots = ring_picture.shows_dots(view.counts)
        title = "Particles on their sites" if dots else "Density on the ring"
        return _panel("ring", title, ring_picture.ring(view.counts, tallest))
    legend = _legend(
        plus="■ + right", minus="■ − left", mixed="■ both", full=f"full colour: ρ ≥ {tallest}"
    )
    frame, picture = map_picture.lattice_map(view, tallest)
    panel = _panel("map", "Map" + legend, frame, picture)
    return panel | {"style": map_picture.outline(view.lattice)}


def _panel(name: str, title: str, drawing: str, picture: str | None = None) -> dict[str, Any]:
    return {"name": name, "title": title, "drawing": drawing, "picture": picture}


def _legend(**entries: str) -> str:
    return "".join(f' <span class="aim-{name}">{text}</span>' for name, text in entries.items())
