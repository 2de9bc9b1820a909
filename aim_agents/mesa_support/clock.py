"""One clock for the model and for Mesa, which by itself would count one unit of time a step.

Mesa has `time` from 3.4 on, and `run_for`, `run_until` and `schedule_event` from 3.5 on.
tests/test_libraries.py lists the private names that are used here.
"""

import heapq
import weakref
from typing import Any

import mesa

from aim_agents import checks
from aim_agents.mesa_support import parameters
from aim_agents.mesa_support.overrides import readout

MESA_HAS_TIME = hasattr(mesa.Model(), "time")
_OBSERVED_TIME = vars(mesa.Model).get("time")  # from 3.5 on. It keeps its value in `_time`.
_ROUNDING = 1e-6  # of a step. Three steps of 0.1 fit into 0.3.


def start(model: Any) -> list[Any]:
    """Take over from Mesa's clock. Returns the heap of its scheduled events, which stays live."""
    model._run_ends_at, model._part_of_step = None, 0.0
    if not hasattr(model, "_event_list"):
        return []
    model._default_schedule.stop()
    model._event_list.clear()
    return model._event_list._events


def time_property() -> Any:
    """`model.time`. Where Mesa has none, it gives way to a user's attribute of that name."""

    def assign(model: Any, time: float) -> None:
        if time != getattr(model, "_time", time):
            checks.warn(
                "Assigning time has no effect: it is the physical time, which the model keeps. "
                "Give a counter of your own another name."
            )
        vars(model).setdefault("_time", time)

    def read(model: Any) -> Any:
        """The physical time."""
        return model._time

    return property(read, assign) if MESA_HAS_TIME else readout(read)


def move_to(model: Any, time: float) -> None:
    """Let time pass with no event, and tell those who observe it, as Mesa's data recorders do."""
    time = max(time, model._time)
    if _OBSERVED_TIME:
        _OBSERVED_TIME.__set__(model, time)
    model._time = time


def step(model: Any, *arguments: Any, **keywords: Any) -> None:
    """What Mesa makes of a call of `step()`, without its own advance of the time."""
    if hasattr(model, "steps"):
        model.steps += 1
    parameters.run(model, model._user_step, *arguments, **keywords)


def end_of_step(model: Any) -> float:
    """When the step that begins now ends. In `run_until`, a part of it may have passed already."""
    length, until = checks.positive("time_per_step", model.time_per_step), model._run_ends_at
    passed, model._part_of_step = model._part_of_step, 0.0
    if until is None:
        return model._time + length
    end = model._time + length - passed
    return until if end > until - _ROUNDING * length else end


def run_until(model: Any, until: float) -> None:
    """Mesa's `run_for` and `run_until`: all steps that fit, then the events that are left."""
    model._run_ends_at = until = checks.real("The time to run until", until, low=model._time)
    try:
        while model._part_of_step + until - model._time >= (1 - _ROUNDING) * model.time_per_step:
            began = model._time
            model.step()
            if model._time == began:  # an own step that does without ours: only the time passes
                end = max(began, end_of_step(model))
                while model._scheduled and model._scheduled[0].time <= end:
                    run_scheduled_event(model)
                model.physical_time = end
        model._part_of_step += until - model._time
        while model.next_event(before=until):
            pass
    finally:
        model._run_ends_at = None


def run_scheduled_event(model: Any) -> None:
    """Go to the time of the first event that was scheduled with Mesa, and carry it out."""
    event = heapq.heappop(model._scheduled)
    if event.CANCELED or event.fn is None:  # in a copy, that is what is left of a lost function
        return
    if event.fn() is None and not isinstance(event.fn, weakref.WeakMethod):
        checks.warn(
            f"The event scheduled for t = {event.time:g} does not happen: Mesa does not keep its "
            "function alive, and nothing else did. Schedule a method of the model."
        )
    move_to(model, event.time)
    parameters.run(model, event.execute)


def replace_scheduled(model: Any, events: list[Any], recurring: list[Any]) -> None:
    """Take up the events of a checkpoint, which come in their order."""
    for event in events:  # their numbers settle ties, and must be below those of later ones
        event.unique_id = next(event._ids)
    model._scheduled[:] = events
    if hasattr(model, "_event_generators"):
        model._event_generators = set(recurring)
