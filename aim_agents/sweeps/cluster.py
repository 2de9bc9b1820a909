"""A sweep on a Dask cluster. Results come back to this process, so workers need no shared disk."""

import contextlib
import itertools
import pickle
import queue
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from aim_agents.sweeps import shipping
from aim_agents.sweeps.job import Job, Outcome, Piece

_MOST_SUBMITTED = 4096  # at once, to bound the scheduler's memory
_CORES_TO_COME = 64  # a guess, while all workers wait in a batch queue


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
    if isinstance(client, Client):
        yield client
    elif isinstance(client, str) and client.strip():
        with Client(client, set_as_default=False) as own:
            yield own
    else:
        raise TypeError(f"client must be a Dask Client or a scheduler's address, got {client!r}")


def cores(client: Any) -> int:
    """How many pieces the cluster can do at once."""
    return sum(client.nthreads().values()) or _CORES_TO_COME


def run(
    job: Job,
    pieces: Sequence[Piece],
    client: Any,
    keep: Callable[[Piece, Outcome], None],
    report: Callable[[float], None],
) -> None:
    """Do the pieces. Dask hands those of a worker that dies to another."""
    packed, waiting, finished = shipping.pack(job), iter(pieces), 0.0
    submitted: dict[Any, Piece] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            for piece in itertools.islice(waiting, _MOST_SUBMITTED - len(submitted)):
                future = client.submit(shipping.run_packed, packed, pickle.dumps(piece), pure=False)
                submitted[future] = piece
                future.add_done_callback(ended.put)
            if not submitted:
                return
            report(finished)
            try:
                future = ended.get(timeout=0.1)
                outcome = _outcome(future)
            except queue.Empty:
                if client.status == "closed":
                    raise ConnectionError(_LOST) from None
                continue
            if outcome is None:  # its worker died between finishing and handing over
                future.add_done_callback(ended.put)
                continue
            keep(submitted[future], outcome)
            finished += submitted.pop(future).seconds
            future.release()
    finally:
        if submitted and client.status == "running":
            client.cancel(list(submitted))


_LOST = "The Dask scheduler is gone, or cancelled the sweep. A store keeps the finished points."


def _outcome(future: Any) -> Outcome | None:
    if future.cancelled():
        raise ConnectionError(_LOST)
    if not future.done():
        return None
    try:
        return future.result()
    except Exception as error:  # such as a piece that killed one worker after another
        if future.cancelled():
            raise ConnectionError(_LOST) from error
        return Outcome(failure=f"{type(error).__name__}: {error}")
