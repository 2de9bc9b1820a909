"""The thread that works on a tab's run, and the Mesa model through which SolaraViz drives it."""

import contextlib
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable

import mesa
from solara.util import CancelledError

from aim_agents.app.live_run import LiveRun
from aim_agents.app.session import Session
from aim_agents.app.settings import FRAMES_A_SECOND

_POLL = 0.25  # seconds
_IN_A_STEP = 25  # frames of play: after each of its steps, Mesa spends a frame's work on rendering
_LATE = 0.5 / FRAMES_A_SECOND
_MOST_OWED = 2  # frames: a play makes up for one that was late, and never races


class Player:
    """Mesa only asks for frames. They are made here, so a slow one holds up no control.

    Args:
        show: Brings the page up to date.
        tell: Does so for its words alone. It is called while a frame takes long.

    Attributes:
        playing: Whether Mesa's play is on. A step that it asked for stops when it goes off.
    """

    def __init__(
        self, session: Session, show: Callable[[], None], tell: Callable[[], None]
    ) -> None:
        self._tell = tell
        self.session, self._show, self.playing = session, show, False
        self._closed, self._due, self._woken = False, 0.0, threading.Event()
        # An item for each frame that is owed, to Step and to the play. A deque needs no lock.
        self._clicks: deque[None] = deque()
        self._asked: deque[None] = deque(maxlen=_MOST_OWED)
        self._play_threads: weakref.WeakSet[threading.Thread] = weakref.WeakSet()
        self._recent: deque[tuple[float, float]] = deque(maxlen=FRAMES_A_SECOND)

    def start(self) -> None:
        for target in (self._work, self._watch):
            threading.Thread(target=target, daemon=True).start()

    def close(self) -> None:
        """End the play. Mesa's thread would outlive its tab, and keep the server from exiting."""
        self._closed = True

    def wake(self) -> None:
        """The browser has said something. The thread that hears it is the one that Step calls."""
        self._play_threads.discard(threading.current_thread())
        self._woken.set()

    def reset(self) -> None:
        """Mesa's Reset, which also ends the play."""
        self.playing = False
        self._clicks.clear()
        self.session.reset()
        self.wake()

    def step(self) -> None:
        """Ask for a frame, or in play for several, each in its turn."""
        if self._closed:
            raise CancelledError
        if not self.playing and threading.current_thread() not in self._play_threads:
            self._clicks.append(None)
            self._woken.set()
        for _ in range(_IN_A_STEP):
            if not self.playing or self._closed:
                break
            self._play_threads.add(threading.current_thread())  # it may ask once more after Pause
            self._asked.append(None)
            self._woken.set()
            now = time.monotonic()
            self._due = max(self._due, now - _LATE) + 1 / FRAMES_A_SECOND
            time.sleep(max(0, self._due - now))

    def speed(self) -> float | None:
        """The time per second that the last frames of this play have reached."""
        recent = list(self._recent)
        if len(recent) < FRAMES_A_SECOND // 2 or recent[-1][0] == recent[0][0]:
            return None
        return sum(step for _, step in recent[1:]) / (recent[-1][0] - recent[0][0])

    def _watch(self) -> None:
        while not self._closed:
            time.sleep(_POLL)
            if self.session.run.busy_since:
                self._tell()

    def _work(self) -> None:
        while not self._closed:
            self._woken.clear()
            self._show()  # a change shows before the work on it begins
            busy = self.session.can_run() and self._advance(self.session.run)
            self._show()
            if not busy:
                self._woken.wait(_POLL)

    def _advance(self, run: LiveRun) -> bool:
        """Do a slice of the work that is asked for, and say whether there was any."""
        run.refresh()
        if run.halted:
            self._clicks.clear()
        if run.halted or not self.playing:
            self._asked.clear()
            self._recent.clear()
        if not (owed := self._clicks or self._asked):
            return False
        if run is self.session.run and run.step() and run is self.session.run:
            with contextlib.suppress(IndexError):  # Reset has come in between
                owed.pop()
            self._recent.append((time.monotonic(), run.setup.time_per_step))
        return True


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
