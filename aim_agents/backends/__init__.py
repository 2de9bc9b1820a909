"""The two back ends behind one small interface. Nothing in here is public."""

import contextlib
import importlib.util
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from aim_agents._plan import Arrays, Plan

LAST_RUN = ContextVar("last_run", default=False)


class Batch(Protocol):
    """Consecutive replicas that one thread advances. A pause never alters their trajectories."""

    def advance(self, first: int, end: int, out: Arrays) -> bool:
        """Work briefly towards frame `end`, writing frame `first` to row 0. Say if it is done."""

    def frames(self) -> NDArray[Any]:
        """How many frames each replica has recorded."""

    def times(self) -> NDArray[Any]:
        """The time that each replica has reached."""

    def snapshot(self) -> Arrays:
        """The whole state, as arrays whose first axis is the replica."""

    def restore(self, snapshot: Arrays) -> None:
        """Go back to a snapshot."""


class Backend(Protocol):
    """Makes the batches of one plan.

    Attributes:
        batch_size: The most replicas that are worth putting in one batch.
        parallel: Whether batches can advance on several threads at once.
    """

    batch_size: int
    parallel: bool

    def prepare(self, live: int) -> None:
        """Get ready to hold `live` replicas at once, or refuse if they do not fit in memory."""

    def batch(self, replicas: range) -> Batch:
        """These replicas, before their first frame."""

    def cancel(self) -> None:
        """Make any work in progress end at once, even if that ruins its state."""


def backend_for(plan: Plan) -> Backend:
    """Each adapter is imported only when it is used: both numba and Mesa are slow to import."""
    if plan.backend == "agents":
        from aim_agents.backends.mesa_agents import AgentBackend

        return AgentBackend(plan)

    _check_for_shadow()
    _check_for_compiler()
    from aim_agents.backends.fast_engine import FastBackend

    return FastBackend(plan)


@contextlib.contextmanager
def last_run() -> Iterator[None]:
    """Say that the process ends after this run, so that nothing need be made ready for others."""
    token = LAST_RUN.set(True)
    try:
        yield
    finally:
        LAST_RUN.reset(token)


def _check_for_compiler() -> None:
    from numba import config

    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise ValueError(
            "NUMBA_DISABLE_JIT is set, and the fast engine only runs compiled. "
            'Unset it, or use backend="agents", which runs your rule in plain Python.'
        )


def _check_for_shadow() -> None:
    spec = importlib.util.find_spec("fast")
    if spec and not (spec.origin and Path(spec.origin).with_name("thinning.py").exists()):
        where = spec.origin or next(iter(spec.submodule_search_locations or ()), "another module")
        raise ImportError(f"{where} hides the package `fast`, the engine of aim-agents. Rename it.")
