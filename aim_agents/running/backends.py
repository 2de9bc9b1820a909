"""The two back ends behind one small interface."""

import dataclasses
import importlib.util
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks, observables
from aim_agents.running.plans import Arrays, Plan


class State(NamedTuple):
    """The physical state of some replicas, a row for each. `fast.engine.Physical` explains most.

    Attributes:
        counters: Their sums over all particles, in the order of `observables.COUNTERS`.
        tags: The site in the lane, the lane and the spin's row of each tagged particle.
    """

    counts: NDArray[Any]
    frame: NDArray[Any]
    left: NDArray[Any]
    behind: NDArray[Any]
    hop: NDArray[Any]
    restarts: NDArray[Any]
    steps: NDArray[Any]
    counters: NDArray[Any] = np.zeros((0, 3))
    tags: NDArray[Any] = np.zeros((0, 0, 3), np.int64)


class Batch(Protocol):
    """Consecutive replicas that one thread advances. A pause never alters their trajectories."""

    def advance(self, first: int, end: int, out: Arrays) -> bool:
        """Work briefly towards frame `end`, writing frame `first` to row 0. Say if it is done."""

    def frames(self) -> NDArray[Any]:
        """How many frames each replica has recorded. It holds after an error too."""

    def times(self) -> NDArray[Any]:
        """The time that each replica has reached."""

    def snapshot(self) -> Arrays:
        """The whole state, as arrays whose first axis is the replica."""

    def restore(self, snapshot: Arrays) -> None:
        """Go back to a snapshot of the same layout."""

    def physical(self) -> tuple[NDArray[Any], ...]:
        """The fields of a `State`."""

    def restart(self, physical: Any) -> None:
        """Before anything else: go to a `State`, and on from there with new random numbers."""


class Backend(Protocol):
    """Makes the batches of one plan.

    Attributes:
        batch_size: The most replicas that are worth putting in one batch.
        parallel: Whether batches can advance on several threads at once.
        layout: A number that changes whenever the meaning of a snapshot does.
    """

    layout: int
    batch_size: int
    parallel: bool

    def prepare(self, live: int) -> None:
        """Get ready to hold `live` replicas at once, or refuse if they do not fit in memory."""

    def batch(self, replicas: range) -> Batch:
        """These replicas, before their first frame."""

    def cancel(self) -> None:
        """Make any work in progress end at once, even if that ruins its state."""


def backend_for(plan: Plan, workers: int = 1) -> Backend:
    """Each adapter is imported only when it is used: both numba and Mesa are slow to import."""
    if plan.backend == "agents":
        from aim_agents.running.mesa_agents import AgentBackend

        return AgentBackend(plan)

    _check_for_shadow()
    _check_for_compiler()
    from aim_agents.running.fast_engine import FastBackend

    return FastBackend(plan, workers)


def probed(plan: Plan) -> Plan:
    """The plan with the shapes and labels of the user's functions, from one state."""
    if all(each.shape is not None for each in plan.own.values()):
        return plan
    lattice = plan.lattice
    checks.fits_in_memory(64 * lattice.size, f"A {lattice}", "Lower `sites` or `width`.")
    counts: Any = plan.starts(range(1))[0]
    rho, m = (observables.measure(name, counts, lattice, plan.spins) for name in ("rho", "m"))
    counts = counts.astype(int) if plan.needs_counts else None
    try:
        found = plan.labelled(rho, m, counts, 0)
    except (ValueError, TypeError):  # no frame need be like the start, so the first one decides
        found = plan.labelled(*_first_frame(plan), 0)
    own = {
        name: each._replace(shape=found[name].values.shape, labels=found[name].labels)
        for name, each in plan.own.items()
    }
    return dataclasses.replace(plan, own=own)


def _first_frame(plan: Plan) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    plain = dataclasses.replace(plan, record=("rho", "m", "n"), own={}, tagged=0)
    backend, out = backend_for(plain), plain.arrays(1, 1)
    backend.prepare(live=1)
    batch = backend.batch(range(1))
    while not batch.advance(0, 1, out):
        pass
    return out["rho"][0, 0], out["m"][0, 0], out["n"][0, 0]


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
