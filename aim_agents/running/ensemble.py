"""All the replicas of a run, advanced together."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents.running.backends import Batch, State, backend_for
from aim_agents.running.plans import Arrays, Plan, checked_workers
from aim_agents.running.threads import Crew, Task

_BATCHES_PER_THREAD = 8
_SMALL_RING = 10**6  # sites and particles. Larger rings take no turns, which would cost memory.


class Ensemble:
    """Cuts the replicas into batches, and shares those among threads.

    With `keep`, all replicas stay in memory, and `fill` can be called again for later frames.
    Without it, a batch is made when a thread is free and dropped when it is done.
    """

    def __init__(self, plan: Plan, workers: int | None, keep: bool) -> None:
        workers = checked_workers(workers)
        self.plan, self._keep, self._backend = plan, keep, backend_for(plan, workers)
        threads = min(workers, plan.count if self._backend.parallel else 1)
        size = min(self._backend.batch_size, math.ceil(plan.count / threads / _BATCHES_PER_THREAD))
        small = plan.lattice.size + plan.system.particles <= _SMALL_RING
        self._shared = threads + 1 if threads > 1 and small else 0
        live = (2 * threads if self._shared else threads) * size
        self._backend.prepare(live=plan.count if keep else min(plan.count, live))
        self._firsts = range(0, plan.count, size)
        self._batches: dict[int, Batch] = {}
        self.layout = self._backend.layout
        self.crew = Crew(threads, self._backend.cancel)

    def fill(
        self,
        out: Arrays,
        first: int,
        end: int,
        report: Callable[[float], None] = lambda fraction: None,
        deadline: float = math.inf,
    ) -> None:
        """Record into `out`, whose row 0 is frame `first`, up to frame `end` or the `deadline`."""

        def task(start: int) -> Task:
            replicas = self._replicas(start)
            batch, rows = self._batch(start), {k: v[start : replicas.stop] for k, v in out.items()}
            while not batch.advance(first, end, rows):
                yield
            if not self._keep:
                finished.append(len(replicas))
                del self._batches[start]

        def tick() -> bool:
            running = sum(batch.times().sum() for batch in list(self._batches.values()))
            report((sum(finished) + running / (self.plan.until or 1)) / self.plan.count)
            return time.monotonic() >= deadline

        finished: list[int] = []
        cut = max(0, len(self._firsts) - self._shared)
        self.crew.run(map(task, self._firsts[:cut]), tick, map(task, self._firsts[cut:]))

    def frames(self) -> tuple[int, int]:
        """The number of frames that all replicas have recorded, and that the furthest one has."""
        counts = np.concatenate([batch.frames() for _, batch in self._all()])
        return int(counts.min()), int(counts.max())

    def snapshot(self) -> Arrays:
        """The back end's own arrays. They do not depend on how replicas are cut into batches."""
        parts = [batch.snapshot() for _, batch in self._all()]
        return {name: _joined([part[name] for part in parts]) for name in parts[0]}

    def restore(self, snapshot: Arrays) -> None:
        """Go back to a snapshot of this `layout`, to go on bit for bit."""
        for replicas, batch in self._all():
            batch.restore({k: v[replicas.start : replicas.stop] for k, v in snapshot.items()})

    def physical(self) -> State:
        """The state of the process in all replicas."""
        return State(*map(_joined, zip(*(b.physical() for _, b in self._all()), strict=True)))

    def restart(self, state: State) -> None:
        """Go to a state of the process, to go on with the same law."""
        for replicas, batch in self._all():
            batch.restart(State(*(each[replicas.start : replicas.stop] for each in state)))

    def _replicas(self, start: int) -> range:
        return range(start, min(start + self._firsts.step, self.plan.count))

    def _batch(self, start: int) -> Batch:
        if start not in self._batches:
            self._batches[start] = self._backend.batch(self._replicas(start))
        return self._batches[start]

    def _all(self) -> Iterator[tuple[range, Batch]]:
        return ((self._replicas(start), self._batch(start)) for start in self._firsts)


def _joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
