"""A sweep on a Dask cluster. Results come back to this process, so workers need no shared disk."""

import collections
import contextlib
import pickle
import queue
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from aim_agents.sweeps import cluster_worker, shipping
from aim_agents.sweeps.job import Outcome, Piece, SweepJob

_MOST_SUBMITTED = 4096  # at once, to bound the scheduler's memory
_CORES_TO_COME = 64  # a guess, while all workers wait in a batch queue

# What a worker is sent. It is text, which means the same to any Python with any aim-agents or
# none, and it unpickles nothing until it has found the two sides alike.
_ENTRY = """
import sys

def has():
    python = "Python %d.%d" % sys.version_info[:2]
    try:
        import aim_agents
        from aim_agents.sweeps import shipping
    except Exception as error:
        version = getattr(sys.modules.get("aim_agents"), "__version__", "")
        return f"{python} and no working aim-agents {version}".strip() + f" ({error!r})"
    source = getattr(shipping, "SOURCE", "unknown")
    return f"{python} and aim-agents {aim_agents.__version__} (source {source})"

def do(needed, *arguments):
    from distributed import get_worker
    if has() != needed:
        return get_worker().address, has(), None, None
    from aim_agents.sweeps.cluster_worker import libraries, run
    return get_worker().address, needed, libraries(), run(*arguments)
"""


def _call(function: str, *arguments: str | bytes) -> str:
    """An expression that calls a function of `_ENTRY`."""
    return f"exec({_ENTRY!r}, names := {{}}) or names[{function!r}](*{arguments!r})"


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The user's client, or a new one for the time being if that is an address."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "A cluster needs Dask, from the extra aim-agents[cluster]. "
            'In the source folder, run: pip install ".[cluster]"'
        ) from error
    with contextlib.ExitStack() as stack:
        if isinstance(client, str) and client.strip():
            client = stack.enter_context(Client(client, set_as_default=False))
        elif not isinstance(client, Client):
            raise TypeError(
                f"client must be a Dask Client or a scheduler's address, got {client!r}"
            )
        # Each piece checks again, but by then a store may have been overwritten.
        needed = eval(_call("has"), {})
        for worker, has in client.run(eval, _call("has"), {}, on_error="ignore").items():
            _admit(worker, has, needed)
        yield client


def _admit(worker: str, has: str, needed: str) -> None:
    if has != needed:
        raise ValueError(
            f"The Dask worker {worker} has {has}, but this process has {needed}. Install the same "
            "on both, and restart whichever has changed. No result of that worker was kept."
        )


def cores(client: Any) -> int:
    """How many pieces the cluster can do at once."""
    return sum(client.nthreads().values()) or _CORES_TO_COME


def run(
    job: SweepJob,
    pieces: Sequence[Piece],
    client: Any,
    keep: Callable[[Piece, Outcome], None],
    report: Callable[[float], None],
) -> None:
    """Do the pieces. Dask hands those of a worker that dies to another."""
    from distributed import KilledWorker

    name, needed, finished = f"sweep-{uuid.uuid4()}", eval(_call("has"), {}), 0.0
    waiting, suspects, alone = collections.deque(pieces), collections.deque[Piece](), False
    submitted: dict[Any, Piece] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    known = {cluster_worker.libraries()}

    def submit(piece: Piece) -> None:
        call = _call("do", needed, name, pickle.dumps(piece))
        future = client.submit(eval, call, {}, key=f"piece-{uuid.uuid4()}")
        submitted[future] = piece
        future.add_done_callback(ended.put)

    # The scheduler keeps a task's metadata as long as the task, so also not beyond a killed client.
    # Scattered data would die with its workers, and a dependency would draw the pieces to one.
    anchor = client.submit(int, key=name)
    try:
        client.set_metadata([name], {"job": shipping.pack(job), "wanted": True})
        while waiting or submitted or suspects:
            while waiting and len(submitted) < _MOST_SUBMITTED:
                submit(waiting.popleft())
            if not submitted:  # Dask blames all the tasks of a dead worker, so try each by itself
                alone = True
                submit(suspects.popleft())
            report(finished)
            try:
                future = ended.get(timeout=0.1)
            except queue.Empty:
                if client.status == "closed":
                    raise ConnectionError(_LOST) from None
                continue
            if not future.done():  # its worker died between finishing and handing over
                future.add_done_callback(ended.put)
                continue
            try:
                worker, has, libraries, outcome = future.result()
            except Exception as error:
                if future.cancelled():
                    raise ConnectionError(_LOST) from error
                if isinstance(error, KilledWorker) and not alone:
                    suspects.append(submitted.pop(future))
                    continue
                outcome = Outcome(failure=f"{type(error).__name__}: {error}")
            else:
                _admit(worker, has, needed)
                if libraries not in known:
                    known.add(libraries)
                    warnings.warn(
                        f"The Dask worker {worker} has {libraries}, but the result names those of "
                        f"this process: {cluster_worker.libraries()}. Install the same on both.",
                        stacklevel=3,
                    )
            keep(submitted[future], outcome)
            finished += submitted.pop(future).seconds
            future.release()
    finally:
        if client.status == "running":
            client.cancel([anchor, *submitted])


_LOST = "The Dask scheduler is gone, or cancelled the sweep. A store keeps the finished points."
