"""One tab's controls and its run: which change acts at once, and what the page says of them."""

import dataclasses
import math
import re
import threading
import time
from typing import Any

from aim_agents.app import warm_up
from aim_agents.app.charts import number
from aim_agents.app.fields import Field
from aim_agents.app.live_run import LiveRun
from aim_agents.app.presets import Gradient
from aim_agents.app.settings import BACKENDS, HOPS, ON_RESET, Menu, Setup, Texts, explain
from aim_agents.model import ActiveIsingModel
from aim_agents.rulebook import BUILT_IN
from aim_agents.rules import LocalRule
from aim_agents.system import lattice_of, spins_of

_COMPILING = (
    "The fast engine is getting ready. It compiles for ten seconds or so, the first time that it "
    "meets a kind of system."
)
_STALLED = 0.7  # seconds without a frame
_SPEEDS = [digit * 10.0**power for power in range(4) for digit in (1, 1.5, 2, 3, 4, 5, 7)]


class Session:
    """A control keeps what was typed into it, even if the run cannot take that.

    Attributes:
        texts: Those of the controls, as the user has set them.
        run: The run on show.
    """

    def __init__(self, menu: Menu) -> None:
        self.menu, self.texts, self._lock = menu, menu.opening(), threading.RLock()
        self._problem: str | None = None
        self._awaits_engine = False
        # If a user's rule refuses its opening values, the flock runs, and the page says why.
        flock = self.texts | menu.presets["Flock"].texts | {"seed": "1"}
        self.run = LiveRun(menu.read(flock))
        self.reset()

    def change(self, key: str, text: str, drag: int | None = None) -> None:
        """A control has a new text. The changes of one `drag` get one mark."""
        with self._lock:
            insisted = dict(self.run.wanted.insisted)
            if key in self.run.own_values():
                insisted[key] = insisted.get(key, 0) + 1
            self.texts = self.texts | {key: text}
            self._apply(key, drag=drag, insisted=insisted)

    def load(self, preset: str) -> bool:
        """Set the controls to a preset and start again, if that can be done."""
        with self._lock:
            return self._start(
                self.texts | self.menu.presets[preset].texts, f"{preset} cannot start"
            )

    def reset(self) -> None:
        """Start again. If the controls are wrong, the run is kept, and a message says why."""
        with self._lock:
            self._start(self.texts, "Reset cannot apply the controls")

    def can_run(self) -> bool:
        """Whether the run need not wait for the engine. It hands over to one that has got ready."""
        ready = warm_up.ready.is_set()
        with self._lock:
            if ready and self._awaits_engine:
                self._apply("backend", insisted=self.run.wanted.insisted)
            return ready or self.run.setup.backend != "fast"

    def pending(self) -> set[str]:
        """The keys of the controls that the run does not follow yet."""
        texts, running = self.texts, self.run.setup.texts
        return {key for key in self.menu.in_use(texts) if texts[key] != running[key]}

    def _start(self, texts: Texts, failing: str) -> bool:
        try:
            setup = self.menu.read(texts)
            if left := self.menu.left_to_model(self.run.setup, setup):
                setup = self.menu.read(texts | left)
            self.run, self.texts = LiveRun(setup), setup.texts
            self._problem, self._awaits_engine = None, False
        except (ValueError, TypeError) as error:
            self._problem = f"{failing}: {explain(error)}"
        return not self._problem

    def _apply(self, key: str, **how: Any) -> None:
        """Give the run all live controls, or just this one if another is wrong or must wait."""
        running, waiting = self.run.setup, self.menu.on_reset
        kept = {name: running.texts[name] for name in waiting}
        switches = (running.backend, self.texts["backend"]) == ("agents", "fast")
        self._awaits_engine = switches and not warm_up.ready.is_set()
        if self._awaits_engine:
            kept["backend"] = "agents"
        for texts in (self.texts, running.texts | {key: self.texts[key]}):
            if key not in waiting and (setup := self._in_play(texts | kept, running)):
                self.run.wanted = dataclasses.replace(setup, **how)
                break
        try:
            self.menu.read(self.texts)
            self._problem = None
        except (ValueError, TypeError) as error:
            is_live = not self._in_play(self.texts | kept, running)
            self._problem = (
                "Not applied: " if is_live else "Reset cannot apply the controls: "
            ) + explain(error)

    def _in_play(self, texts: Texts, running: Setup) -> Setup | None:
        """The setup, if the run can go on with it."""
        try:
            setup = self.menu.read(texts, running.seed)
        except (ValueError, TypeError):
            return None
        return setup if spins_of(setup.system) == spins_of(running.system) else None

    # The rest is what the browser shows: `controls.vue` the controls, `dashboard.vue` the words.

    def controls(self) -> dict[str, Any]:
        """The presets, and each control with its text. It is pending until the run follows it."""
        menu, texts, pending = self.menu, dict(self.texts), self.pending()
        for key, value in self.run.own_values().items():
            if key in menu.controls.keys() - pending - {"rule"}:
                texts[key] = menu.controls[key].spell(_rounded(value))

        def control(key: str) -> dict[str, Any]:
            state = {
                "text": texts[key],
                "live": key not in menu.on_reset,
                "pending": key in pending,
            }
            return {"key": key, **_widget(menu.controls[key], texts[key]), **state}

        is_due, is_plane = bool(pending) and not self._problem, self.run.system.width > 1
        is_due = bool(pending & {*menu.on_reset}) or (
            is_due and not self.run.error and not self._awaits_engine
        )
        due = "Press Reset to apply these:" if is_due else "These wait for Reset:"
        hops = HOPS if is_plane or pending & {"width"} or texts["D_across"] else HOPS[:2]
        rows = [
            *map(control, ("speed", "rule", "backend")),
            {"key": "equation", "kind": "words", "label": menu.equations[texts["rule"]]},
            *map(control, (*menu.of_rule(texts["rule"]), *hops, "tagged")),
            {"key": "reset", "kind": "due" if is_due else "words", "label": due},
            *map(control, (*menu.on_reset[len(ON_RESET) :], *ON_RESET)),
        ]
        return {"rows": rows, "presets": list(menu.presets), "preset": menu.preset_of(self.texts)}

    def words(self, speed: float | None) -> dict[str, Any]:
        """The lines above the pictures, which are shown as text. `speed` is that of the play."""
        run, menu = self.run, self.menu
        setup, view, reached, rule = run.setup, run.view, run.reached, type(run.system.rule)
        # A user's model may have a lattice of its own, or add and remove particles.
        lattice = view.lattice if view else lattice_of(setup.system)
        particles = view.counts.sum() if view else setup.system.particles
        lanes = f" × {lattice.width:,}" * (lattice.width > 1)
        facts = [
            f"{particles:,} particles on {lattice.sites:,}{lanes} sites",
            setup.texts["rule"],
            menu.model.name if setup.own_model else BACKENDS[setup.backend],
            f"seed {setup.seed}",
        ]
        if run.clock and setup.own_model:
            facts.append(f"built anew at t = {number(run.clock)}, with its own clock at 0")
        elif (
            run.clock and issubclass(rule, LocalRule) and rule not in (*BUILT_IN.values(), Gradient)
        ):
            facts.append(f"site.time counts from t = {number(run.clock)}")
        if speed and speed < 0.7 * menu.controls["speed"].read(setup.texts["speed"]):
            facts.append(f"the speed only reaches {number(float(f'{speed:.1g}'))}")
        elif reached is not None:
            facts.append(f"a slow step has come to time {reached:.6g}")
        preset = menu.preset_of(setup.texts)
        watch = menu.presets[preset].watch if preset else "Your own settings."
        return {"watch": watch, "facts": " · ".join(facts), "messages": self.messages()}

    def messages(self) -> list[tuple[str, str]]:
        """The kind and the text of each."""
        run, model, errors, notes = self.run, self.menu.model, [self._problem], []
        setup, error, since = run.setup, run.error, run.busy_since
        if error and run.halted:
            errors.append(
                f"The run has stopped. {error} Change a value or the rule to go on, or press Reset."
            )
        elif error:
            errors.append(f"Not applied: {error}")
        if run.brush_error:
            errors.append(f"The brush did nothing. {run.brush_error}")
        is_stalled = since is not None and time.monotonic() > since + _STALLED
        if self._awaits_engine:
            notes.append(f"{_COMPILING} The agents go on until then.")
        elif setup.backend == "fast" and (is_stalled or not warm_up.ready.is_set()):
            notes.append(_COMPILING)
        elif not any(errors) and (waiting := sorted(self.pending() & {"rule", "backend"})):
            labels = " and ".join(self.menu.controls[key].label for key in waiting)
            notes.append(
                f"This run cannot take the new {labels}. Press Reset to start one that can."
            )
        own = run.own_values()
        if unshown := [k for k in own if k == "rule" or k not in self.menu.controls]:
            notes.append(
                f"{model.name} has set " + ", ".join(f"{k} = {own[k]!r:.120}" for k in unshown)
            )
        if setup.backend == "fast" and model.cls is not ActiveIsingModel:
            notes.append(f"The fast engine runs the rule, and none of {model.name}'s own code.")
        elif not model.seed_name:
            notes.append(
                f"{model.name}'s constructor takes no rng, so no seed or script repeats a run."
            )
        return [("error", text) for text in errors if text] + [("info", text) for text in notes]

    def csv_name(self) -> str:
        """It tells runs apart: the model, the last parameters, the seed and the time reached."""
        run, setup = self.run, self.run.setup
        system, lanes = run.system, f"x{run.system.width}" * (run.system.width > 1)
        values = {"L": f"{system.sites}{lanes}", "density": system.density}
        values |= {name: getattr(system, name) for name in HOPS}
        values |= {k: getattr(system.rule, k, None) for k in setup.fields} | setup.params
        words = [setup.model.name] * setup.own_model + [setup.texts["rule"]]
        words += [
            f"{k}={_rounded(v)}".removesuffix(".0") for k, v in values.items() if v is not None
        ]
        end = f"_seed={setup.seed}_t={number(run.view.time if run.view else 0)}.csv"
        return re.sub(r"[^\w.=-]", "", "_".join(words), flags=re.ASCII)[:160] + end


def _widget(field: Field, text: str) -> dict[str, Any]:
    shown = {"label": field.label, "meaning": field.meaning, "empty": field.if_empty}
    if field.choices:
        names = field.choices if field.name == "backend" else {k: k for k in field.choices}
        return shown | {"kind": "select", "items": [{"value": k, "text": names[k]} for k in names]}
    stops = _SPEEDS if field.name == "speed" and not field.span else None
    if not (field.span or stops):
        return shown | {"kind": "check" if field.kind is bool else "entry"}
    try:
        value = float(field.read(text))
    except (ValueError, TypeError, OverflowError):
        value = math.nan
    in_json = None if math.isnan(value) else max(-1e300, min(value, 1e300))
    return shown | {"kind": "slider", "span": field.span, "stops": stops, "value": in_json}


def _rounded(value: Any) -> Any:
    return float(f"{value:.6g}") if isinstance(value, float) else value
