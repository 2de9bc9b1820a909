"""One tab's run, and the Mesa model through which SolaraViz's buttons drive it."""

import threading
from collections.abc import Callable

import mesa
from solara.util import CancelledError

from aim_agents.app.choices import Setup, Texts, explain
from aim_agents.app.history import History, View
from aim_agents.app.sources import BackendSource, ModelSource


class Run:
    """A run that goes a frame at a time. An error stops it, and is kept for the page.

    Attributes:
        texts: Those of the controls, when it was set up.
        view: What to draw, or None before the first frame.
        error: Why it has stopped, if it has.
        reached: The time that an unfinished step has come to, if there is one.
    """

    def __init__(self, setup: Setup, texts: Texts) -> None:
        self.setup, self.texts = setup, texts
        self.view: View | None = None
        self.error: str | None = None
        self.reached: float | None = None
        self._source: BackendSource | ModelSource | None = None
        self._history, self._lock = History(), threading.Lock()

    def start(self) -> None:
        """Make the frame at t = 0, unless it is made. The engine may have to compile for it."""
        with self._lock:
            if self.view is None:
                self._advance()

    def step(self) -> None:
        """Work towards the next frame."""
        self.start()
        with self._lock:
            self._advance()

    def csv(self) -> str:
        """The order parameters so far."""
        with self._lock:
            return self._history.csv()

    def _advance(self) -> None:
        if self.error is not None:
            return
        try:
            if self._source is None:
                self._source = (ModelSource if self.setup.own_model else BackendSource)(self.setup)
            counts = self._source.next_counts()
            self.reached = self._source.time() if counts is None else None
            if counts is not None:
                self.view = self._history.add(self._source.time(), counts)
        except Exception as error:  # users' code runs here, and the page must outlive it
            self.error, self._source = explain(error), None


class Player:
    """Holds a tab's run across Resets.

    Args:
        current: Gives the run to step.
        restart: Sets up a new run from the controls.
        drawing: The lock that is held while the page is drawn.
    """

    def __init__(
        self, current: Callable[[], Run], restart: Callable[[], None], drawing: "threading.Lock"
    ) -> None:
        self._current, self._restart, self._drawing = current, restart, drawing
        self._stepping: threading.Thread | None = None
        self._stale: threading.Thread | None = None
        self._closed = False

    def close(self) -> None:
        """End the play. Mesa's thread would outlive its tab, and keep the server from exiting."""
        self._closed = True

    def reset(self) -> None:
        """Start again. Mesa's play thread takes one more step after Reset: that one is dropped."""
        if self._stepping is not threading.current_thread():
            self._stale = self._stepping
        self._restart()

    def step(self) -> None:
        """Step the run."""
        if self._closed:
            raise CancelledError
        # Each new frame restarts a drawing that another thread is in. After 100, Solara gives up.
        if self._drawing.acquire(timeout=5):
            self._drawing.release()
        if threading.current_thread() is not self._stale:
            self._stepping = threading.current_thread()
            self._current().step()


class Playback(mesa.Model):
    """What SolaraViz steps, and builds again on Reset, whichever back end runs.

    Reset passes on `model_params` alone, and those cannot come and go with the rule. So the one
    parameter is the player, which reads the page's own controls.
    """

    def __init__(self, player: Player, reset: bool = True) -> None:
        super().__init__(rng=0)
        self.player = player
        if reset:
            player.reset()

    def step(self) -> None:
        self.player.step()
