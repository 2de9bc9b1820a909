"""The page: Mesa's SolaraViz, with the controls in its sidebar and the pictures beside it."""

import sys
from collections.abc import Iterable
from typing import Any

import solara
from mesa.visualization import SolaraViz
from reacton.core import get_render_context

from aim_agents.app.choices import Menu, Texts, explain
from aim_agents.app.controls import Controls
from aim_agents.app.dashboard import Dashboard
from aim_agents.app.playback import Playback, Player, Run
from aim_agents.app.styles import CSS
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import FlipRule

_TITLE = "The active Ising model on a ring"
_PLAY_INTERVAL = 51  # ms between steps. Mesa's slider goes from 1 in tens.


def page(
    model: type[ActiveIsingModel] = ActiveIsingModel, *, rules: Iterable[type[FlipRule]] = ()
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
    choices = solara.use_reactive(solara.use_memo(menu.opening, []))
    run = solara.use_reactive(solara.use_memo(lambda: _first_run(menu), []))

    def restart() -> None:
        texts = choices.peek()
        if not _problem(menu, texts):  # else the page says why, and the old run is kept
            run.set(Run(menu.read(texts), texts))

    drawing = get_render_context().thread_lock
    player = solara.use_memo(lambda: Player(run.peek, restart, drawing), [])
    first = solara.use_memo(lambda: Playback(player, reset=False), [])
    playback: solara.Reactive[Playback] = solara.use_reactive(first)
    solara.use_effect(lambda: player.close, [])
    with solara.Div():
        solara.Title(_TITLE)
        solara.Style(CSS)
        with solara.Sidebar():
            Controls(menu, choices, run.value.texts, restart)
        # It fills the sidebar and the title bar. Its own grid has cells of a fixed size, which do
        # not fit a laptop, so the pictures stand in its place.
        with solara.Div(style="display: none"):
            SolaraViz(
                playback, model_params={"player": player}, name=_TITLE, play_interval=_PLAY_INTERVAL
            )
        Dashboard(menu, run.value, _problem(menu, choices.value))


def _first_run(menu: Menu) -> Run:
    """If a user's rule refuses its opening values, the flock runs, and the page says why."""
    texts = menu.opening()
    if _problem(menu, texts):
        texts |= menu.presets["Flock"].texts
    return Run(menu.read(texts), texts)


def _problem(menu: Menu, texts: Texts) -> str | None:
    try:
        menu.read(texts)
    except (ValueError, TypeError) as error:
        return explain(error)
    return None
