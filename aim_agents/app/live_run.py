"""A run that can be changed as it goes.

It is a chain of stages. Each starts from the last frame of the one before, with a seed of its own.
The process has no memory, so that is exact, and the stages are all that a script needs to know.
"""

import dataclasses
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aim_agents import rulebook
from aim_agents.app import brush
from aim_agents.app.fields import SHARED
from aim_agents.app.history import NO_TAGS, History, View
from aim_agents.app.settings import HOPS, Setup, explain, key
from aim_agents.app.steppers import BackendStepper, ModelStepper
from aim_agents.checks import same
from aim_agents.rules import Rule
from aim_agents.system import System, lattice_of, spins_of

_Stepper = BackendStepper | ModelStepper
_SLOW = 10  # slices of work


class NewRule(NamedTuple):
    """A rule of this class with these fields. With no class, the same rule with them replaced."""

    cls: type[Rule] | None
    fields: dict[str, Any]


@dataclass
class Stage:
    """The steps under one setup, and what the brush has done after them.

    Attributes:
        start: The time at which it began.
        seed: None if a user's model went on from the stage before.
        changes: What it replaced in the system that the stage before had left.
        keywords: Those that a user's model was built with.
        assigned: What was then assigned to that model.
    """

    setup: Setup
    start: float
    seed: int | None
    changes: dict[str, Any] = field(default_factory=dict)
    keywords: dict[str, Any] = field(default_factory=dict)
    assigned: dict[str, Any] = field(default_factory=dict)
    steps: int = 0
    strokes: list[brush.Stroke] = field(default_factory=list)


class _Failure(NamedTuple):
    of: Setup  # it is forgotten when another is wanted
    text: str
    halts: bool


class LiveRun:
    """Any thread may set `wanted`, and add to `moves`. One thread does the work.

    A change that fails before its first frame is refused, and the run goes on as it was. Any other
    error halts the run at its last frame, until the next change.

    Attributes:
        wanted: The setup that the controls ask for.
        moves: Those of the brush that are still to be applied.
        system: That of the last frame. A user's model may have made it other than the setup's.
        view: What to draw, or None before the first frame.
        reached: The time that a slow step has come to, if one is unfinished.
        clock: The run's time when the time of the back end or the model was 0.
        busy_since: When the work in hand began, by `time.monotonic`.
        brush_error: Why the last stroke did nothing.
    """

    def __init__(self, setup: Setup) -> None:
        self.wanted, self.system = setup, setup.system
        self.moves: deque[brush.Move] = deque()
        self.stages: list[Stage] = []
        self.view: View | None = None
        self.history, self.clock = History(), 0.0
        self.reached: float | None = None
        self.busy_since: float | None = None
        self.brush_error: str | None = None
        self._failure: _Failure | None = None
        self._open: tuple[Stage, _Stepper] | None = None
        self._slices = 0  # of work on the next frame
        self._brushed: tuple[int | None, Any] = None, False  # a drag, and the sites it has passed

    @property
    def setup(self) -> Setup:
        """The one in force."""
        return self._instead_of(self.wanted)

    @property
    def error(self) -> str | None:
        """Why the wanted setup is refused, or the run halted."""
        failure = self._failure
        return failure.text if failure and failure.of is self.wanted else None

    @property
    def halted(self) -> bool:
        failure = self._failure
        return bool(failure and failure.of is self.wanted and failure.halts)

    def refresh(self) -> None:
        """Do what shows without a step: the frame at t = 0, new tags, and the brush's moves."""
        setup, view = self.setup, self.view
        lacks_tags = setup.tagged and not setup.own_model and view and not len(view.tags)
        if lacks_tags or not self._has_moved():
            self._try(steps=False)
        while self.moves:
            self._brush()

    def step(self) -> bool:
        """Work briefly towards the next frame. Say whether it is made."""
        return self._try(steps=True)

    def marks(self) -> list[tuple[float, list[str]]]:
        """The time and the words of each change on show. A whole drag is one change."""
        marks: list[tuple[float, dict[str, str]]] = []
        later: Any = None
        for when, drag, news in self._news() if self._has_moved() else ():
            if drag is not None and drag == later:
                news |= marks.pop()[1]
            marks.append((when, news))
            later = drag
        return [(when, [*news.values()]) for when, news in reversed(marks)]

    def _news(self) -> Iterator[tuple[float, Any, dict[str, str]]]:
        """The time, the drag and the words of each change, from one that is about to act back."""
        assert self.view
        when, after = self.view.time, self.setup
        for stage in reversed(self.stages):
            if when < self.view.series[0, 0]:
                return
            if news := after.news(stage.setup):
                yield when, after.drag, news
            for stroke in reversed(stage.strokes):
                yield when, ("brush", stroke.drag), {"brush": brush.TOOLS[stroke.tool]}
            when, after = stage.start, stage.setup

    def own_values(self) -> dict[str, Any]:
        """By key, what a user's model has set for itself against the controls.

        A rule that no controls can show has the key "rule".
        """
        setup, used = self.setup, self.system
        if not self.stages:
            return {}
        asked = self.stages[-1].setup
        values = {k: (getattr(used, k), getattr(asked.system, k)) for k in HOPS}
        if type(used.rule) is not type(asked.system.rule):
            values["rule"] = used.rule, None
        else:
            for name in asked.fields:
                pair = getattr(used.rule, name), getattr(asked.system.rule, name)
                values[key(asked.texts["rule"], name)] = pair
        coming = setup.news(asked)
        return {
            k: has for k, (has, was) in values.items() if k not in coming and not same(has, was)
        }

    def _has_moved(self) -> bool:
        return bool(self.stages and (self.stages[0].steps or self.stages[0].strokes))

    def _instead_of(self, wanted: Setup) -> Setup:
        failure = self._failure
        return self.stages[-1].setup if failure and failure.of is wanted and self.view else wanted

    def _try(self, steps: bool) -> bool:
        wanted = self.wanted
        setup = self._instead_of(wanted)
        if self.halted:
            return False
        self.busy_since = time.monotonic()
        try:
            if not (self._open and self._open[0].setup.runs_as(setup)) or self._open[0].strokes:
                self._open = self._go_on(setup) if self._has_moved() else self._begin(setup)
            return steps and self._advance(*self._open)
        except Exception as error:  # users' code runs here, and the page must outlive it
            is_new = bool(self.view) and not setup.runs_as(self.stages[-1].setup)
            self._failure = _Failure(wanted, explain(error), halts=not is_new)
            self._open = self.reached = None
            return False
        finally:
            self.busy_since = None

    def _begin(self, setup: Setup) -> tuple[Stage, _Stepper]:
        """Before the first step, a change gives the run that Reset would."""
        stage = Stage(setup, 0.0, setup.seed)
        stepper = _stepper(stage, setup.system, setup.texts["initial"], NO_TAGS)
        self.history, self.stages, self.clock = History(spins_of(stepper.system)), [stage], 0.0
        self._record(stepper, stepper.time())
        return stage, stepper

    def _go_on(self, setup: Setup) -> tuple[Stage, _Stepper]:
        view, before = self.view, self.stages[-1].setup
        assert view
        changes = _changes(before, setup, self.system)
        if self._open and isinstance(stepper := self._open[1], ModelStepper) and setup.own_model:
            if setup.time_per_step != before.time_per_step:
                changes["time_per_step"] = setup.time_per_step
            _assign(stepper.model, changes)
            return Stage(setup, view.time, None, assigned=changes), stepper
        particles, lattice = int(view.counts.sum()), view.lattice
        if lattice != lattice_of(self.system):
            changes["obstacles"] = lattice.obstacles.reshape(lattice.shape)
        if "obstacles" in changes or particles != self.system.particles:
            changes["density"] = particles / lattice.free_size
        stage = Stage(setup, view.time, (setup.seed + len(self.stages)) % 2**63, changes)
        new = _stepper(stage, _changed(self.system, changes), view.counts, view.tags)
        self.clock = view.time
        if not len(view.tags):
            self.view = dataclasses.replace(view, tags=new.tags)
        return stage, new

    def _advance(self, stage: Stage, stepper: _Stepper) -> bool:
        if not stepper.advance():
            self._slices += 1
            self.reached = self.clock + stepper.time() if self._slices > _SLOW else None
            return False
        stage.steps += 1
        if stage is not self.stages[-1]:
            self.stages.append(stage)
        now = stage.start + stage.steps * stage.setup.time_per_step
        now = self.clock + stepper.time() if stage.setup.own_model else now
        self._record(stepper, float(f"{now:.15g}"))
        return True

    def _record(self, stepper: _Stepper, now: float) -> None:
        self.system, self.reached, self._slices = stepper.system, None, 0
        self.view = self.history.add(now, stepper.counts, lattice_of(self.system), stepper.tags)

    def _brush(self) -> None:
        """Apply the moves of one drag that have come. It acts once on each site that it passes."""
        (tool, drag, *_), view = self.moves[0], self.view
        if not view:
            return self.moves.clear()
        before = passed = self._brushed[1] if self._brushed[0] == drag else np.False_
        while self.moves and self.moves[0].drag == drag:
            passed = passed | brush.under(view.lattice, self.moves.popleft())
        self._brushed, self.brush_error = (drag, passed), None
        is_open = view.lattice.obstacles == (tool == "erase")
        stroke = brush.Stroke(tool, drag, np.flatnonzero(passed & ~before & is_open))
        if len(stroke.sites):
            try:
                self._apply(stroke, view)
            except Exception as error:  # a user's particle may raise anything
                self.brush_error = explain(error)

    def _apply(self, stroke: brush.Stroke, view: View) -> None:
        stepper = self._open and self._open[1]
        if stroke.tool != "reverse" and self.setup.own_model:
            self.setup.model.require("obstacles", "density", "initial")
        after, kept, self._open = brush.applied(view, stroke), self._open, None
        if stroke.tool == "reverse" and isinstance(stepper, ModelStepper):
            brush.reverse_particles(stepper.model, stroke.sites, brush.opposites(view.spins))
            self._open = kept
        self.stages[-1].strokes.append(stroke)
        self.view, self.reached = after, None
        if self.halted:
            self._failure = None


def _stepper(stage: Stage, system: System, start: Any, tags: Any) -> _Stepper:
    """Start a back end, or build a user's model and note in the stage how."""
    setup, seed = stage.setup, stage.seed or 0
    if not setup.own_model:
        return BackendStepper(setup, system, start, seed, tags)
    stage.keywords, stage.assigned = setup.model.keywords(system, start, setup.time_per_step, seed)
    stage.keywords = setup.params | stage.keywords
    model = setup.model.cls(**stage.keywords)
    if "rule" in stage.assigned and type(rule := system.rule) is type(model.rule):
        # The constructor has made its rule, perhaps from the model's own parameters.
        was, has = rulebook.values(setup.model.by_itself["rule"]), rulebook.values(rule)
        news = {name: value for name, value in has.items() if not same(value, was.get(name))}
        stage.assigned["rule"] = NewRule(None, news)
    _assign(model, stage.assigned)
    return ModelStepper(model, seed, tags)


def _changes(before: Setup, after: Setup, system: System) -> dict[str, Any]:
    """What the controls change in the system. Whatever else a model has set in it stays."""
    news, name = after.news(before), after.texts["rule"]
    changes: dict[str, Any] = {k: getattr(after.system, k) for k in HOPS if k in news}
    fields = {k: value for k, value in after.fields.items() if key(name, k) in news}
    is_as_asked = same(system.rule, before.system.rule)
    if "rule" in news or (fields and is_as_asked):
        kept = SHARED.keys() & after.fields.keys() & rulebook.settable(system.rule).keys()
        stays = {k: getattr(system.rule, k) for k in kept if k not in news and not is_as_asked}
        changes["rule"] = NewRule(type(after.system.rule), after.fields | stays)
    elif fields:
        changes["rule"] = NewRule(None, fields)
    return changes


def _changed(system: System, changes: dict[str, Any]) -> System:
    if isinstance(new := changes.get("rule"), NewRule):
        rule = new.cls(**new.fields) if new.cls else dataclasses.replace(system.rule, **new.fields)
        changes = changes | {"rule": rule}
    return dataclasses.replace(system, **changes)


def _assign(model: Any, changes: dict[str, Any]) -> None:
    """The model keeps whatever else it holds."""
    if of_system := {k: value for k, value in changes.items() if k != "time_per_step"}:
        model.system = _changed(model.system, of_system)
    if "time_per_step" in changes:
        model.time_per_step = changes["time_per_step"]
