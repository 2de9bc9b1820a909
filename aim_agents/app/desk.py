"""One tab's controls and its run: which change acts at once, and which waits for Reset."""

import threading

from aim_agents.app import engine_start
from aim_agents.app.choices import ON_RESET, Menu, Setup, Texts, explain
from aim_agents.app.runs import LiveRun
from aim_agents.model import ActiveIsingModel

_COMPILING = "The fast engine is starting. After installing, it compiles for ten seconds or so."


class Desk:
    """A control keeps what was typed into it, even if the run cannot take that.

    Attributes:
        texts: Those of the controls.
        run: The run on show.
    """

    def __init__(self, menu: Menu) -> None:
        self.menu, self.texts, self._lock = menu, menu.opening(), threading.RLock()
        self._problem: str | None = None
        self._awaits_engine = False
        # If a user's rule refuses its opening values, the flock runs, and the page says why.
        self.run = LiveRun(menu.read(self.texts | menu.presets["Flock"].texts))
        self.reset()

    def change(self, key: str, text: str) -> None:
        """A control has a new text."""
        with self._lock:
            self.texts = self.texts | {key: text}
            self._apply(key)

    def load(self, preset: str) -> None:
        """Set the controls to a preset, and start again."""
        with self._lock:
            self.texts = self.texts | self.menu.presets[preset].texts
            self.reset()

    def reset(self) -> None:
        """Start again. If the controls are wrong, the run is kept, and a message says why."""
        with self._lock:
            self._problem = None
            if setup := self._read(self.texts, "Reset cannot apply the controls"):
                self.run, self._awaits_engine = LiveRun(setup), False

    def can_run(self) -> bool:
        """Whether the run need not wait for the engine. It hands over to one that has got ready."""
        ready = engine_start.ready.is_set()
        with self._lock:
            if ready and self._awaits_engine:
                self._apply("backend")
            return ready or self.run.setup.backend != "fast"

    def pending(self) -> set[str]:
        """The keys of the controls that the run does not follow yet."""
        texts, running = self.texts, self.run.setup.texts
        return {key for key in self.menu.in_use(texts) if texts[key] != running[key]}

    def messages(self) -> list[tuple[str, str]]:
        """The kind and the text of each."""
        run, messages = self.run, []
        setup, error = run.setup, run.error
        if self._problem:
            messages.append(("error", self._problem))
        if error and run.halted:
            way = "Change a value or the rule to go on, or press Reset."
            messages.append(("error", f"The run has stopped. {error} {way}"))
        elif error:
            messages.append(("error", f"Not applied: {error}"))
        if self._awaits_engine:
            messages.append(("info", f"{_COMPILING} The agents go on until then."))
        elif setup.backend == "fast" and not engine_start.ready.is_set():
            messages.append(("info", _COMPILING))
        if values := run.own_values():
            messages.append(("info", f"{setup.model.__name__} has set {', '.join(values)}."))
        if setup.backend == "fast" and setup.model is not ActiveIsingModel:
            own = f"{setup.model.__name__}'s own code"
            messages.append(("info", f"The fast engine runs the rule, and none of {own}."))
        return messages

    def _apply(self, key: str) -> None:
        """Give the run all live controls, or else just this one, if another is wrong."""
        running, self._problem = self.run.setup, None
        kept = {name: running.texts[name] for name in ON_RESET}
        switches = (running.backend, self.texts["backend"]) == ("agents", "fast")
        self._awaits_engine = switches and not engine_start.ready.is_set()
        if self._awaits_engine:
            kept["backend"] = "agents"
        for texts in (self.texts, running.texts | {key: self.texts[key]}):
            if setup := self._read(texts | kept, "Not applied", running.seed):
                if key not in ON_RESET:
                    self.run.wanted = setup
                break
        self._read(self.texts, "Reset cannot apply the controls")

    def _read(self, texts: Texts, failing: str, seed: int | None = None) -> Setup | None:
        try:
            return self.menu.read(texts, seed)
        except (ValueError, TypeError) as error:
            self._problem = self._problem or f"{failing}: {explain(error)}"
            return None
