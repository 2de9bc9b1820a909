"""What a Dask worker does with a piece.

The scheduler's metadata holds, under the sweep's name, the `job`, whether it is still `wanted`, and
for each point the pieces that were begun and whether one was `deadly`.
"""

import contextlib
import contextvars
import functools
import importlib.metadata
import pickle
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from typing import Any

from aim_agents.running.threads import Crew, Task
from aim_agents.sweeps import shipping
from aim_agents.sweeps.job import Outcome, Piece
from aim_agents.sweeps.worker import Worker

_CHECK_EVERY = 1.0  # seconds
_FETCHING = threading.Lock()


@functools.cache
def libraries() -> str:
    """The versions of the libraries that a result names."""
    names = ("mesa", "numba", "numpy")
    return ", ".join(f"{name} {importlib.metadata.version(name)}" for name in names)


def run(sweep: str, pickled: bytes) -> Outcome:
    """Do the piece, unless the sweep ends first."""
    from distributed import get_worker

    piece: Piece = pickle.loads(pickled)
    with _FETCHING:
        packed = _job(sweep)
    notes, start = [sweep, "points", piece.key], str(piece.replicas.start)
    noted = _scheduler("get_metadata", keys=notes, default={})
    _scheduler("set_metadata", keys=[*notes, start], value=True)
    child, limit = None, get_worker().memory_manager.memory_limit
    if start in noted or "deadly" in noted:  # it may have killed a worker, so it gets a process
        with contextlib.suppress(OSError):
            child = Worker()

    def steps() -> Generator[float, None, Outcome]:
        if child and child.take(packed):
            outcome = child.run(piece)
            if not child.alive:
                _scheduler("set_metadata", keys=[*notes, "deadly"], value=True)
            if not child.alive or not outcome.failure:  # else it may need Dask's worker around it
                return outcome
        return (yield from shipping.unpack(packed).steps(piece))

    def check() -> None:
        if not _scheduler("get_metadata", keys=[sweep, "wanted"], default=False):
            raise CancelledError
        if child and limit and child.memory > limit:  # Dask watches its own processes only
            _scheduler("set_metadata", keys=[*notes, "deadly"], value=True)
            raise MemoryError(f"It needs more than the worker's limit of {limit / 1e6:,.0f} MB.")

    try:
        return _watched(steps(), check)
    finally:
        if child:
            child.end()


def _watched(steps: Generator[float, None, Outcome], check: Callable[[], None]) -> Outcome:
    """Dask cannot stop a running task, and a measure may not pause, so it gets another thread."""
    from distributed import Reschedule, get_worker

    checked, outcomes = time.monotonic(), []
    context = contextvars.copy_context()  # for `get_worker`, in a measure too

    def task() -> Task:
        try:
            while True:
                context.run(next, steps)
                yield
        except StopIteration as end:
            outcomes.append(end.value)

    def tick() -> bool:
        nonlocal checked
        if time.monotonic() > checked + _CHECK_EVERY:
            try:
                check()
            except Reschedule:  # one lost connection is no reason to drop the work
                if get_worker().status.name in ("closing", "closed"):
                    raise
            checked = time.monotonic()
        return False

    Crew(1, lambda: None).run([task()], tick)
    return outcomes[0]


@functools.lru_cache(maxsize=4)
def _job(sweep: str) -> bytes:
    if (packed := _scheduler("get_metadata", keys=[sweep, "job"], default=None)) is None:
        raise CancelledError
    return bytes(packed)


def _scheduler(method: str, **arguments: Any) -> Any:
    from distributed import Reschedule, get_worker
    from distributed.utils import sync

    worker = get_worker()
    try:
        return sync(worker.loop, getattr(worker.scheduler, method), **arguments)
    except (OSError, RuntimeError) as error:  # as when the worker closes: no fault of the point
        raise Reschedule from error
