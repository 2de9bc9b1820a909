"""Running into a store: frames a chunk at a time, and a checkpoint every so often."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from aim_agents.groundwork import checks, files
from aim_agents.groundwork.progress import progress_bar
from aim_agents.running import fingerprints
from aim_agents.running.backends import State
from aim_agents.running.ensemble import Ensemble
from aim_agents.running.fingerprints import Code
from aim_agents.running.plans import Plan
from aim_agents.storage import request, space, writing
from aim_agents.storage.loading import load
from aim_agents.storage.run_layout import CHECKPOINT, CODE, LOCK, REQUEST, RESTART, Checkpoint
from aim_agents.storage.stores import (
    FORMAT,
    FORMAT_KEY,
    Damaged,
    checked_path,
    load_arrays,
    save_arrays,
)

_AFTER_FAILURE = "The store is whole up to its last checkpoint, and can be resumed."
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
        restart = {REQUEST: request.arrays_of(plan), CODE: request.packed(code)}
        writing.create(path, plan, restart, overwrite)
        with files.locked(path, path / LOCK) as check_place:
            _Recording(path, ensemble, code, check_place).run(seconds, report)
            return load(path)


def resume(
    store: Any,
    until: float | None,
    rule: Any,
    model: Any,
    workers: int | None,
    progress: bool | None,
    seconds: float,
) -> xr.Dataset:
    """Run what is missing from a store."""
    path, seconds = checked_path(store), checks.real("checkpoint_seconds", seconds)
    if "every" not in load(path).attrs or not (path / RESTART).is_dir():
        raise ValueError(f"{path} cannot be resumed: it is not a run, or has no restart folder.")
    with (
        files.locked(path, path / LOCK) as check_place,
        progress_bar(progress, "Resuming") as report,
    ):
        arrays = load_arrays(path, path / REQUEST)
        stored = load(path)
        plan, code = request.plan_of(path, stored, arrays, until, rule, model)
        if missing := plan.frames - stored.sizes["time"]:
            space.warn_if_short(path, space.run_bytes(plan, missing), "Make room, lower `until`")
        _Recording(path, Ensemble(plan, workers, keep=True), code, check_place).run(seconds, report)
        return load(path)


class _Recording:
    """The frames of the current chunk wait in `window`, whose row 0 is frame `first`."""

    def __init__(
        self, path: Path, ensemble: Ensemble, code: Code, check_place: Callable[[], None]
    ) -> None:
        self.path, self.ensemble, self.plan = path, ensemble, ensemble.plan
        self.code, self.check_place = code, check_place
        self.writer = writing.Writer(path, self.plan)
        self.file = path / CHECKPOINT
        self.window, self.first = self.plan.empty(self.writer.chunk), 0
        self._news: dict[str, Any] = {FORMAT_KEY: FORMAT}  # attributes, from the next checkpoint on
        if self.file.exists():
            self._restore()

    def run(self, seconds: float, report: Callable[[float], None]) -> None:
        """Run to the end. After Ctrl-C or SIGTERM, make a last checkpoint and pass it on."""
        done, stride, due = self.ensemble.frames()[0], 1, time.monotonic()
        with _sigterm_as_exit(), files.explaining_disk_errors(self.path, _AFTER_FAILURE):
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

    def _checkpoint(self) -> None:
        self.check_place()
        code = fingerprints.steady(self.code, request.code_of(self.plan))
        file = self.path / CODE
        if code != self.code or not file.exists():
            save_arrays(file, request.packed(code))
            self.code = code
        done, furthest = self.ensemble.frames()
        if done > self.first:
            self.writer.write(self.window, self.first, done)
        self.writer.show(done)
        rows = slice(done - self.first, furthest - self.first)
        ahead = {name: values[:, rows] for name, values in self.window.items()}
        ensemble = self.ensemble
        checkpoint = Checkpoint(ensemble.physical(), ensemble.layout, ensemble.snapshot(), ahead)
        self.writer.describe(**self._news)
        save_arrays(self.file, checkpoint.arrays())

    def _restore(self) -> None:
        arrays, stored = load_arrays(self.path, self.file), load(self.path)
        try:
            saved = Checkpoint.of(arrays)
            if saved.layout == self.ensemble.layout:
                self.ensemble.restore(saved.engine)
            else:
                self._restart(saved.state, stored)
            done, furthest = self.ensemble.frames()
            self.first = done - done % self.writer.chunk
            for name, values in self.window.items():
                values[:, : done - self.first] = stored[name].isel(time=slice(self.first, done))
                values[:, done - self.first : furthest - self.first] = saved.ahead[name]
            if done > stored.sizes["time"]:
                raise ValueError("it is ahead of the frames")
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise Damaged(self.path, f"its checkpoint does not fit the run ({error})") from error

    def _restart(self, state: State | None, stored: xr.Dataset) -> None:
        if state is None or (state.counts.sum(axis=(1, 2)) != self.plan.system.particles).any():
            raise ValueError("it is from another version, and has other particles")
        self.ensemble.restart(state)
        # Up to this time, the seed gives these frames again with the version that began the run.
        last = float(stored["time"].values.max(initial=0))
        self._news["reseeded_after"] = stored.attrs.get("reseeded_after", last)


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
