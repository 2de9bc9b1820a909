"""What passes between one tab and its browser.

Frames go straight to two Vue widgets. Through Solara's own rendering they would cost several times
as much.
"""

import threading
import time
from collections.abc import Callable
from typing import Any

import ipyvuetify
import traitlets

from aim_agents.app import controls, dashboard
from aim_agents.app.choices import Menu
from aim_agents.app.desk import Desk
from aim_agents.app.playback import Player
from aim_agents.app.script import Script

PLAY, PAUSE = ["▶"], ["❚❚"]  # on Mesa's button
_ON_THEIR_WAY = 2  # frames
_LOST = 2.0  # seconds, after which a frame is no longer waited for


class _Widget(ipyvuetify.VuetifyTemplate):
    """A Vue file. It reads `state` and `frame`, and its `say([name, ...])` calls `hear`."""

    state = traitlets.Any().tag(sync=True)
    frame = traitlets.Any().tag(sync=True)

    def __init__(self, file: str, hear: Callable[..., None]) -> None:
        self.template_file, self._hear = (__file__, file), hear
        super().__init__()

    def vue_say(self, words: list[Any]) -> None:
        self._hear(*words)


class Screen:
    """The sidebar's `controls` and the main `dashboard`, with the player behind them.

    Args:
        buttons: Finds the page's buttons. SolaraViz tells of its play, and starts it, by no other
            way than through one of them.
    """

    def __init__(self, menu: Menu, buttons: Callable[[], list[Any]]) -> None:
        self.desk, self._buttons = Desk(menu), buttons
        self.player = Player(self.desk, self._show)
        self.controls = _Widget("controls.vue", self._hear)
        self.dashboard = _Widget("dashboard.vue", self._hear)
        self._pictures, self._script = dashboard.Pictures(), Script()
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
        elif what == "change":
            key, text, number = words
            self.desk.change(key, text)
            self._heard = number
            self._tell()
        elif what == "preset":
            self.desk.load(*words)
            self._tell()
            if self._button and not self.player.playing:
                self._button.click()
                self.player.playing = True
        elif what == "csv":
            run = self.desk.run
            name = f"aim-seed-{run.setup.seed}.csv"
            self.dashboard.send({"method": "save", "args": [name, run.history.csv()]})
        self.player.wake()

    def _find_button(self) -> None:
        def follow(*_: Any) -> None:
            self.player.playing = self._button.children == PAUSE

        for button in self._buttons():
            if button.children in (PLAY, PAUSE):
                self._button = button
                button.observe(follow, "children")
                follow()

    def _tell(self) -> None:
        """The controls and the words. Any thread may call it."""
        with self._lock:
            heard = self._heard  # first: the browser then trusts the texts to be as new
            self.controls.state = controls.describe(self.desk) | {"heard": heard}
            self.dashboard.state = dashboard.words(self.desk, self.player.speed())

    def _show(self) -> None:
        """A browser that is behind misses frames. If they queued, it would answer ever later."""
        self._tell()
        run, now = self.desk.run, time.monotonic()
        view, setup = run.view, run.setup
        has_room = self._sent - self._painted < _ON_THEIR_WAY or now > self._sent_at + _LOST
        if not view:
            self.dashboard.frame = None
        elif setup is not self._drawn[1] or (view is not self._drawn[0] and has_room):
            self._drawn, self._sent, self._sent_at = (view, setup), self._sent + 1, now
            more = {"python": self._script.lines(run.stages), "number": self._sent}
            self.dashboard.frame = self._pictures.draw(run) | more
