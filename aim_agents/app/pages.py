"""The page: Mesa's SolaraViz, with the controls in its sidebar and the pictures beside it."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import ipyvuetify
import solara
from mesa.visualization import SolaraViz
from reacton.core import get_render_context

from aim_agents.app import engine_start
from aim_agents.app.choices import Menu
from aim_agents.app.playback import Playback
from aim_agents.app.screen import Screen
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import Rule

_TITLE = "The active Ising model"
_CSS = Path(__file__).with_name("page.css").read_text("utf-8")


def page(
    model: type[ActiveIsingModel] = ActiveIsingModel, *, rules: Iterable[type[Rule]] = ()
) -> Any:
    """The app, as a Solara component. Name it `Page` in a file, and `solara run` that file.

    It turns off the Solara server's telemetry. Each tab of the browser gets its own run.

    Args:
        model: A subclass of `ActiveIsingModel`, for the agents. Its `step()` is what Step calls,
            and its `rule_class` is the rule that the page opens with.
        rules: Subclasses of `FlipRule` to offer beside the built-in ones, with controls for
            their fields.
    """
    menu = Menu(model, rules)
    if server_settings := sys.modules.get("solara.server.settings"):
        server_settings.telemetry.mixpanel_enable = False
        server_settings.theme.show_banner = False  # it would cover a corner of the pictures

    @solara.component
    def Page() -> None:
        _Tab(menu)

    return Page


@solara.component
def _Tab(menu: Menu) -> None:
    context = get_render_context()
    screen = solara.use_memo(lambda: Screen(menu, lambda: context.find(ipyvuetify.Btn).widgets), [])
    first = solara.use_memo(lambda: Playback(screen.player, reset=False), [])
    playback: solara.Reactive[Playback] = solara.use_reactive(first)
    solara.use_effect(screen.open, [])
    solara.use_effect(engine_start.begin, [])
    with solara.Div():
        solara.Title(_TITLE)
        solara.Style(_CSS)
        with solara.Sidebar():
            solara.Div(children=[screen.controls], style="order: 1")
        # It fills the sidebar and the title bar. Its own grid has cells of a fixed size, which do
        # not fit a laptop, so the pictures stand in its place. The player sets the pace.
        with solara.Div(style="display: none"):
            SolaraViz(
                playback, model_params={"player": screen.player}, name=_TITLE, play_interval=1
            )
        solara.Div(children=[screen.dashboard])
