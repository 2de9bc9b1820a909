"""The page: Mesa's SolaraViz, with the controls in its sidebar and the pictures beside it.

Frames go straight to two Vue widgets. Through Solara's own rendering they would cost several times
as much.
"""

import dataclasses
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import ipyvuetify
import solara
import traitlets
from mesa.visualization import SolaraViz
from reacton.core import get_render_context

from aim_agents.app import brush, components, pictures, warm_up
from aim_agents.app.charts import number
from aim_agents.app.history import NO_TAGS, View
from aim_agents.app.live_run import LiveRun
from aim_agents.app.player import Playback, Player
from aim_agents.app.script import Script
from aim_agents.app.session import Session
from aim_agents.app.settings import Menu
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import Rule

_TITLE = "The active Ising model"
_CSS = components.CSS + Path(__file__).with_name("page.css").read_text("utf-8")
_PLAY, _PAUSE = ["▶"], ["❚❚"]  # on Mesa's button
_ON_THEIR_WAY = 2  # frames
_LOST = 2.0  # seconds, after which a frame is no longer waited for


def page(
    model: type[ActiveIsingModel] = ActiveIsingModel,
    *,
    rules: Iterable[type[Rule]] = (),
    model_params: Mapping[str, Any] | None = None,
) -> Any:
    """The app, as a Solara component. Name it `Page` in a file, and `solara run` that file.

    It turns off the Solara server's telemetry. Each tab of the browser gets its own run.

    Args:
        model: A subclass of `ActiveIsingModel`, for the agents. Its `step()` is what Step calls.
            The page opens with its rule, and with the defaults that its constructor sets. It is
            built a few times here, to find those.
        rules: Subclasses of `FlipRule` or `LocalRule` to offer beside the built-in ones, with
            controls for their fields.
        model_params: Arguments for the model's constructor, as for Mesa's `SolaraViz`: each is a
            fixed value, a `Slider`, or a dict with a `"type"`. An entry for a value that the page
            has a control for, such as `beta`, sets where that control starts and how far it goes.
    """
    menu = Menu(model, rules, model_params)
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
    link = solara.use_memo(
        lambda: Connection(menu, lambda: context.find(ipyvuetify.Btn).widgets), []
    )
    first = solara.use_memo(lambda: Playback(link.player, reset=False), [])
    playback: solara.Reactive[Playback] = solara.use_reactive(first)
    solara.use_effect(link.open, [])
    solara.use_effect(warm_up.begin, [])
    with solara.Div():
        solara.Title(_TITLE)
        solara.Style(_CSS)
        with solara.Sidebar():
            solara.Div(children=[link.controls], style="order: 1")
        # It fills the sidebar and the title bar. Its own grid has cells of a fixed size, which do
        # not fit a laptop, so the pictures stand in its place. The player sets the pace.
        with solara.Div(style="display: none"):
            SolaraViz(playback, model_params={"player": link.player}, name=_TITLE, play_interval=1)
        solara.Div(children=[link.dashboard])


class _Widget(ipyvuetify.VuetifyTemplate):
    """A Vue file. It reads these traits, and its `say([name, ...])` calls `hear`."""

    state = traitlets.Any().tag(sync=True)
    frame = traitlets.Any().tag(sync=True)
    head = traitlets.Any().tag(sync=True)  # of the script: it is long, and seldom changes

    def __init__(self, file: str, hear: Callable[..., None]) -> None:
        self.template_file, self._hear = (__file__, file), hear
        super().__init__()

    def vue_say(self, words: list[Any]) -> None:
        self._hear(*words)


class Connection:
    """What passes between one tab's session and its browser: `controls` and `dashboard`.

    Args:
        buttons: Finds the page's buttons. SolaraViz tells of its play, and starts it, by no other
            way than through one of them.
    """

    def __init__(self, menu: Menu, buttons: Callable[[], list[Any]]) -> None:
        self.session, self._buttons = Session(menu), buttons
        self.player = Player(self.session, self._show, self._tell)
        self.controls = _Widget("controls.vue", self._hear)
        self.dashboard = _Widget("dashboard.vue", self._hear)
        self._pictures: tuple[object, pictures.Pictures] = None, pictures.Pictures()
        self._script = Script()
        self._button: Any = None
        self._drawn: tuple[object, object] = (None, None)
        self._sent, self._painted, self._sent_at = 0, 0, 0.0
        self._heard, self._lock = 0, threading.Lock()
        self._tell()

    def open(self) -> Callable[[], None]:
        """Start the player, and give what ends it."""
        self.player.start()
        return self.player.close

    def _hear(self, what: str, *words: Any) -> None:
        if not self._button:
            self._find_button()
        if what == "painted":
            self._painted = max(self._painted, *words)
        elif what == "brush" and self.session.run.view:
            self.session.run.moves.append(brush.Move(*words))
        elif what == "change":
            key, text, count, drag = words
            if key != "preset":
                self.session.change(key, text, drag)
            elif self.session.load(text) and self._button and not self.player.playing:
                self._button.click()
                self.player.playing = True
            self._heard = count
            self._tell()
        elif what == "csv":
            file = self.session.csv_name(), self.session.run.history.csv()
            self.dashboard.send({"method": "save", "args": file})
        self.player.wake()

    def _find_button(self) -> None:
        def follow(*_: Any) -> None:
            self.player.playing = self._button.children == _PAUSE
            name = "Pause" if self.player.playing else "Play"
            self._button.attributes = {"aria-label": name, "title": name, "tabindex": "1"}

        for button in self._buttons():
            if button.children in (_PLAY, _PAUSE):
                self._button = button
                button.observe(follow, "children")
                follow()
            elif button.children in (["Reset"], ["Step"]):
                button.attributes = {"tabindex": "2"}

    def _tell(self) -> None:
        """The controls and the words. Any thread may call it."""
        with self._lock:
            heard = self._heard  # first: the browser then trusts the texts to be as new
            self.controls.state = self.session.controls() | {"heard": heard}
            self.dashboard.state = self.session.words(self.player.speed())
            if not self.session.run.view:
                self.dashboard.frame = None

    def _show(self) -> None:
        """A browser that is behind misses frames. If they queued, it would answer ever later."""
        self._tell()
        run, now = self.session.run, time.monotonic()
        view, setup = run.view, run.setup
        has_room = self._sent - self._painted < _ON_THEIR_WAY or now > self._sent_at + _LOST
        if view and (setup is not self._drawn[1] or (view is not self._drawn[0] and has_room)):
            self._drawn, self._sent, self._sent_at = (view, setup), self._sent + 1, now
            head, tail = self._script.lines(run.stages)
            frame = {"time": number(view.time), "panels": self._panels(run, view), "tail": tail}
            with self.dashboard.hold_sync():
                self.dashboard.head, self.dashboard.frame = head, frame | {"number": self._sent}

    def _panels(self, run: LiveRun, view: View) -> list[dict[str, Any]]:
        if self._pictures[0] is not run.history:
            self._pictures = run.history, pictures.Pictures()
        if not run.setup.tagged:
            view = dataclasses.replace(view, tags=NO_TAGS)
        drawn, step = self._pictures[1], run.setup.time_per_step
        panels = [drawn.snapshot(view), drawn.profile(view), pictures.spacetime(view, step)]
        return [
            each._asdict() for each in (*panels, pictures.order_parameters(view, step, run.marks()))
        ]
