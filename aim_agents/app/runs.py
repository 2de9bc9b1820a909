"""A run that can be changed as it goes.

It is a chain of stages. Each starts from the last frame of the one before, with a seed of its own.
The process has no memory, so that is exact, and the stages are all that a script needs to know.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

from aim_agents.app.choices import Setup, explain
from aim_agents.app.history import History, View
from aim_agents.app.sources import BackendSource, ModelSource
from aim_agents.checks import same
from aim_agents.system import System, lattice_of

_Source = BackendSource | ModelSource
_SLOW = 10  # slices of work


@dataclass
class Stage:
    """The steps under one setup.

    Attributes:
        system: The setup's, with as many particles as a user's model has left.
        start: The time at which it began.
        seed: None if a user's model went on from the stage before.
    """

    setup: Setup
    system: System
    start: float
    seed: int | None
    steps: int = 0


class _Failure(NamedTuple):
    of: Setup  # it is forgotten when another is wanted
    text: str
    halts: bool


class LiveRun:
    """Any thread may set `wanted`. One thread does the work.

    A change that fails before its first frame is refused, and the run goes on as it was. Any other
    error halts the run at its last frame, until the next change.

    Attributes:
        wanted: The setup that the controls ask for.
        view: What to draw, or None before the first frame.
        reached: The time that a slow step has come to, if one is unfinished.
    """

    def __init__(self, setup: Setup) -> None:
        self.wanted = setup
        self.stages: list[Stage] = []
        self.view: View | None = None
        self.reached: float | None = None
        self.history = History()
        self._failure: _Failure | None = None
        self._open: tuple[Stage, _Source] | None = None
        self._clock = 0.0  # the run's time when the source's was 0
        self._slices = 0  # of work on the next frame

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

    def start(self) -> None:
        """Make the frame at t = 0, unless it is made for this setup or the run has left it."""
        if not self._has_moved():
            self._try(steps=False)

    def step(self) -> bool:
        """Work briefly towards the next frame. Say whether it is made."""
        return self._try(steps=True)

    def marks(self) -> list[tuple[float, list[str]]]:
        """The time and the words of each change on show, with one that is about to act."""
        if not (self.view and self._has_moved()):
            return []
        marks, time, after = [], self.view.time, self.setup
        for stage in reversed(self.stages):
            if time < self.view.series[0, 0]:
                break
            if news := after.news(stage.setup):
                marks.append((time, news))
            time, after = stage.start, stage.setup
        return marks[::-1]

    def own_values(self) -> list[str]:
        """What a user's model has set for itself, against the controls."""
        if not (now := self._open):
            return []
        asked, used = now[0].setup.system, now[1].system
        values = {name: getattr(used, name) for name in ("D", "epsilon", "rule")}
        return [f"{k} = {v!r:.120}" for k, v in values.items() if not same(v, getattr(asked, k))]

    def _has_moved(self) -> bool:
        return bool(self.stages and self.stages[0].steps)

    def _instead_of(self, wanted: Setup) -> Setup:
        failure = self._failure
        return self.stages[-1].setup if failure and failure.of is wanted and self.view else wanted

    def _try(self, steps: bool) -> bool:
        wanted = self.wanted
        setup = self._instead_of(wanted)
        if self.halted:
            return False
        try:
            if not (self._open and self._open[0].setup.runs_as(setup)):
                self._open = self._go_on(setup) if self._has_moved() else self._begin(setup)
            return steps and self._advance(*self._open)
        except Exception as error:  # users' code runs here, and the page must outlive it
            is_new = bool(self.view) and not setup.runs_as(self.stages[-1].setup)
            self._failure = _Failure(wanted, explain(error), halts=not is_new)
            self._open = self.reached = None
            return False

    def _begin(self, setup: Setup) -> tuple[Stage, _Source]:
        """Before the first step, a change gives the run that Reset would."""
        stage, kind = Stage(setup, setup.system, 0.0, setup.seed), _source_for(setup)
        source = kind(setup, setup.system, setup.texts["initial"], setup.seed)
        self.history, self.stages, self._clock = History(), [stage], 0.0
        self._record(source, source.time())
        return stage, source

    def _go_on(self, setup: Setup) -> tuple[Stage, _Source]:
        assert self.view
        system, time, counts = setup.system, self.view.time, self.view.counts
        if self._open and isinstance(source := self._open[1], ModelSource) and setup.own_model:
            source.change(self._open[0].setup, setup)
            return Stage(setup, system, time, None), source
        if counts.sum() != system.particles:
            system = dataclasses.replace(system, density=int(counts.sum()) / counts[0].size)
        seed, self._clock = (setup.seed + len(self.stages)) % 2**63, time
        return Stage(setup, system, time, seed), _source_for(setup)(setup, system, counts, seed)

    def _advance(self, stage: Stage, source: _Source) -> bool:
        if not source.advance():
            self._slices += 1
            self.reached = self._clock + source.time() if self._slices > _SLOW else None
            return False
        stage.steps += 1
        if stage is not self.stages[-1]:
            self.stages.append(stage)
        time = stage.start + stage.steps * stage.setup.time_per_step
        time = self._clock + source.time() if stage.setup.own_model else time
        self._record(source, float(f"{time:.15g}"))
        return True

    def _record(self, source: _Source, time: float) -> None:
        self.view = self.history.add(time, source.counts, lattice_of(source.system))
        self.reached, self._slices = None, 0


def _source_for(setup: Setup) -> type[_Source]:
    return ModelSource if setup.own_model else BackendSource
