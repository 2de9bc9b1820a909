"""Taking many states one short interval further, on either back end. Each is a fresh start."""

from collections.abc import Generator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import observables
from aim_agents.rules.local_site import refuse_time
from aim_agents.running.plans import Plan

_STREAMS = 2**44  # for each group of copies
Moving = Generator[None, None, NDArray[Any]]  # it yields wherever it may be left


class EngineCopies:
    """One group of copies. The plan has a single frame, which is moved to the end of each step."""

    def __init__(self, plan: Plan, backend: Any, group: int) -> None:
        self._plan, self._backend, self._next = plan, backend, group * _STREAMS

    def advance(self, counts: NDArray[Any], duration: float) -> Moving:
        """From counts over (copy, spin) and the lattice. All groups must have one `duration`."""
        plan, size, after = self._plan, self._backend.batch_size, np.empty_like(counts)
        self._backend.engine.times[0] = duration
        for first in range(0, len(counts), size):
            some, ends = counts[first : first + size], after[first : first + size]
            batch = self._backend.batch(range(self._next, self._next + len(some)), some)
            out, self._next = plan.arrays(len(some), 1), self._next + len(some)
            while not batch.advance(0, 1, out):
                yield
            if "n" in out:
                ends[...] = out["n"][:, 0]
            else:
                ends[:, :1], ends[:, 1:] = observables.usual_counts(out["rho"], out["m"])
            yield
        return after


class AgentCopies:
    """The same with one model, which is taken to each state in turn. A new one costs far more."""

    def __init__(self, plan: Plan, backend: Any, group: int) -> None:
        from aim_agents.running.mesa_agents import build_model  # Mesa is slow to import

        self._model = build_model(plan, group, plan.starts(range(1))[0])
        self._model._on_time = refuse_time  # type: ignore[attr-defined]

    def advance(self, counts: NDArray[Any], duration: float) -> Moving:
        model, now, after = self._model, self._model.counts(), np.empty_like(counts)
        for k, state in enumerate(counts):
            self._add((state - now).reshape(len(state), -1))
            end = model.physical_time + duration
            while model.next_event(before=end):
                yield
            after[k] = now = model.counts()
            yield
        return after

    def _add(self, changes: NDArray[Any]) -> None:
        """Move as few particles as will do. The other sites keep their waits, having no memory."""
        ring, spins = self._model.ring, self._model.grid.spins.values
        rows, sites = np.nonzero(changes)
        listed = [*zip(rows.tolist(), sites.tolist(), changes[rows, sites].tolist(), strict=True)]
        spare = [
            each for row, x, n in listed if n < 0 for each in ring[x].with_spin[spins[row]][n:]
        ]
        for row, x, n in listed:
            for _ in range(n):
                particle = spare.pop()
                particle.spin, particle.cell = spins[row], ring[x]
