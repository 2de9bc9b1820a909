"""The app's pictures as components for Mesa's own `SolaraViz`, whose drawers cannot draw a ring."""

from collections.abc import Callable
from pathlib import Path

import solara
from mesa.visualization.utils import update_counter

from aim_agents.app import pictures
from aim_agents.app.history import History, View
from aim_agents.app.pictures import Panel, Pictures
from aim_agents.model import ActiveIsingModel

CSS = Path(__file__).with_name("pictures.css").read_text("utf-8")


@solara.component
def Snapshot(model: ActiveIsingModel) -> None:
    """The particles on the ring, or a map of any other lattice."""
    _Picture(model, Pictures.snapshot)


@solara.component
def Profile(model: ActiveIsingModel) -> None:
    """The density and the net spin along the lanes."""
    _Picture(model, Pictures.profile)


@solara.component
def Spacetime(model: ActiveIsingModel) -> None:
    """The net spin of the last 200 steps that were drawn, with the newest on top."""
    _Picture(model, lambda _, view: pictures.spacetime(view, model.time_per_step))


@solara.component
def OrderParameters(model: ActiveIsingModel) -> None:
    """The magnetization and the aster fraction of the last 1000 steps that were drawn."""
    _Picture(model, lambda _, view: pictures.order_parameters(view, model.time_per_step))


@solara.component
def _Picture(model: ActiveIsingModel, draw: Callable[[Pictures, View], Panel]) -> None:
    update_counter.get()  # Mesa raises it after a step, and that draws this again
    history, scales = solara.use_memo(lambda: (History(model.grid.spins), Pictures()), [model])
    time = model.physical_time
    view = solara.use_memo(
        lambda: history.add(time, model.counts(), model.grid.lattice), [model, time]
    )
    panel = draw(scales, view)
    picture = f'<img src="{panel.picture}" alt="{panel.name}">' * bool(panel.picture)
    html = (
        f'<div class="aim-panel aim-{panel.name}"><div class="aim-title">{panel.title}</div>'
        f'<div class="aim-room"><div class="aim-box" style="{panel.style}">'
        f"{picture}<div>{panel.drawing}</div></div></div></div>"
    )
    with solara.Div():
        solara.Style(CSS)
        solara.HTML(unsafe_innerHTML=html, classes=["aim-alone"])
