"""Running into a store: frames a chunk at a time, and a checkpoint every so often."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aim_agents import checks, safe_files
from aim_agents.progress import progress_bar
from aim_agents.running.edits import Code
from aim_agents.running.ensemble import Ensemble
from aim_agents.running.plans import Arrays, Plan
from aim_agents.storage import request, restarts, space, sweep_store, writing
from aim_agents.storage import salvage as salvaging
from aim_agents.storage.loading import load
from aim_agents.storage.run_layout import (
    CHECKPOINT,
    CODE,
    LOCK,
    REQUEST,
    RESTART,
    Checkpoint,
    root_metadata,
)
from aim_agents.storage.stores import (
    FORMAT,
    FORMAT_KEY,
    checked_path,
    load_arrays,
    save_arrays,
)

_AFTER_FAILURE = "The store is whole up to its last checkpoint, and can be resumed."
_INTERVAL, _USUAL_SECONDS = "checkpoint_seconds", 60.0  # format 1 does not hold it
_SMALLER = 'Raise `every`, use record=["magnetization"]'


def start(
    store: Any,
    plan: Plan,
    workers: int | None,
    progress: bool | None,
    seconds: float,
    overwrite: bool,
) -> xr.Dataset:
    """Make a new store and run the plan into it."""
    path, seconds = checked_path(store), checks.real("checkpoint_seconds", seconds)
    ensemble = Ensemble(plan, workers, keep=True)
    with progress_bar(progress, "Simulating") as report:
        space.warn_if_short(path, space.run_bytes(plan, plan.frames), _SMALLER, overwrite)
        code = request.code_of(plan)
        asked = request.arrays_of(plan) | {_INTERVAL: np.array(seconds)}
        restart = {REQUEST: asked, CODE: request.packed(code)}
        writing.create(path, plan, restart, overwrite)
        with safe_files.locked(path, path / LOCK) as check_place:
            _Recording(path, ensemble, code, check_place).run(seconds, report)
            return load(path)


def resume(
    store: Any,
    again: request.Again,
    workers: int | None,
    progress: bool | None,
    seconds: float | None,
    salvage: bool,
) -> xr.Dataset:
    """Run what is missing from a store."""
    path = checked_path(store)
    seconds = None if seconds is None else checks.real("checkpoint_seconds", seconds)
    is_run = not sweep_store.is_at(path) and "until" in root_metadata(path)["attributes"]
    if not (is_run and (path / RESTART).is_dir()):
        raise ValueError(f"{path} cannot be resumed: it is not a run, or has no restart folder.")
    with (
        safe_files.locked(path, path / LOCK) as check_place,
        progress_bar(progress, "Resuming") as report,
    ):
        arrays = load_arrays(path, path / REQUEST)
        stored, damaged = salvaging.load(path) if salvage else (load(path), [])
        plan, code = request.plan_of(path, stored, arrays, again)
        if missing := plan.frames - stored.sizes["time"]:
            space.warn_if_short(path, space.run_bytes(plan, missing), "Make room, lower `until`")
        ensemble = Ensemble(plan, workers, keep=True)
        ahead, reseeded = restarts.take_up(path, ensemble, stored, salvage)
        if salvage:
            writing.mend(path, damaged)
        recording = _Recording(path, ensemble, code, check_place)
        reseeded &= ensemble.frames()[0] < plan.frames or salvage  # a finished run stays as it is
        recording.continue_after(stored, ahead, reseeded, cut=salvage or reseeded)
        recording.extend(arrays)
        if seconds is None:
            seconds = float(arrays.get(_INTERVAL, _USUAL_SECONDS))
        recording.run(seconds, report)
        return load(path)


class _Recording:
    """The frames of the current chunk wait in `window`, whose row 0 is frame `first`."""

    def __init__(
        self, path: Path, ensemble: Ensemble, code: Code, check_place: Callable[[], None]
    ) -> None:
        self.path, self.ensemble, self.plan = path, ensemble, ensemble.plan
        self.code, self.check_place = code, check_place
        self._saved_code = request.stored_code(path)
        self.writer = writing.RunWriter(path, self.plan)
        self.file = path / CHECKPOINT
        self.window, self.first = self.plan.empty(self.writer.chunk), 0
        self._news: dict[str, Any] = {FORMAT_KEY: FORMAT}  # attributes, from the next checkpoint on

    def continue_after(self, stored: xr.Dataset, ahead: Arrays, reseeded: bool, cut: bool) -> None:
        """Fill the window with what the replicas have recorded. With `cut`, drop later frames."""
        done, furthest = self.ensemble.frames()
        self.first = done - done % self.writer.chunk
        for name, values in self.window.items():
            values[:, : done - self.first] = stored[name].isel(time=slice(self.first, done))
            if furthest > done:
                values[:, done - self.first : furthest - self.first] = ahead[name]
        times = stored["time"].values[: done if reseeded else None]
        if reseeded:  # up to this time, the seed gives these frames with the version that made them
            last = stored.attrs.get("reseeded_after", float(times.max(initial=0)))
            self._news["reseeded_after"] = last
        if cut:
            self.writer.cut(len(times), times)
            self._checkpoint()

    def extend(self, asked: Arrays) -> None:
        """Give the store the plan's frames to come. `asked` is what its request holds."""
        plan, changes = self.plan, dict[str, Any](until=self.plan.until)
        with safe_files.explaining_disk_errors(self.path, _AFTER_FAILURE):
            if isinstance(plan.schedule, np.ndarray):
                changes["every"] = None
                if plan.frames > len(asked.get("times", ())):  # these win over the attributes
                    save_arrays(self.path / REQUEST, asked | {"times": plan.schedule})
            self.writer.describe(**changes)

    def run(self, seconds: float, report: Callable[[float], None]) -> None:
        """Run to the end. After Ctrl-C or SIGTERM, make a last checkpoint and pass it on."""
        done, stride, due = self.ensemble.frames()[0], 1, time.monotonic()
        with _sigterm_as_exit(), safe_files.explaining_disk_errors(self.path, _AFTER_FAILURE):
            while done < self.plan.frames:
                # Replicas advance in strides of frames, short enough for all to keep up.
                end = min(done + stride, self.first + self.writer.chunk, self.plan.frames)
                began = time.monotonic()
                try:
                    self.ensemble.fill(self.window, self.first, end, report, max(due, began + 0.05))
                    report(done / self.plan.frames)
                except (KeyboardInterrupt, SystemExit):
                    if self.ensemble.crew.at_rest:
                        self._checkpoint()
                    raise
                except Exception as error:  # of the user's rule, model or function
                    # The replicas are in no state to go on from, but their frames are whole.
                    kept = self._show_frames()
                    error.add_note(f"{self.path} keeps the {kept:,} frames that came before.")
                    raise
                done = self.ensemble.frames()[0]
                quick = done >= end and time.monotonic() - began < min(seconds / 4, 1)
                stride = min(2 * stride, self.writer.chunk) if quick else max(1, stride // 2)
                if done == self.first + self.writer.chunk:
                    self.check_place()
                    self.writer.write(self.window, self.first, done)
                    self.first = done
                if time.monotonic() >= due or done == self.plan.frames:
                    self._checkpoint()
                    due = time.monotonic() + seconds

    def _show_frames(self, counts: np.ndarray | None = None) -> int:
        """Let readers see the frames that all replicas have, and return their number."""
        self.check_place()
        self.code = request.code_at_checkpoint(self.plan, self.code, counts)
        if self.code != self._saved_code:
            save_arrays(self.path / CODE, request.packed(self.code))
            self._saved_code = self.code
        if (done := self.ensemble.frames()[0]) > self.first:
            self.writer.write(self.window, self.first, done)
        self.writer.show(done)
        return done

    def _checkpoint(self) -> None:
        ensemble, state = self.ensemble, self.ensemble.physical()
        done, furthest = self._show_frames(state.counts), ensemble.frames()[1]
        rows = slice(done - self.first, furthest - self.first)
        ahead = {name: values[:, rows] for name, values in self.window.items()}
        checkpoint = Checkpoint(state, ensemble.layout, ensemble.snapshot(), ahead)
        self.writer.describe(**self._news)
        save_arrays(self.file, checkpoint.arrays())


@contextlib.contextmanager
def _sigterm_as_exit() -> Iterator[None]:
    """Batch systems send SIGTERM before they kill. A handler of the user's own is left alone."""

    def leave(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    main = threading.current_thread() is threading.main_thread()
    ours = main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
