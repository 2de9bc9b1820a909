"""All the replicas of a run, advanced together."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from aim_agents._plan import Arrays, Plan, checked_workers
from aim_agents.backends import Batch, backend_for
from aim_agents.backends.threads import Crew, Task

_BATCHES_PER_THREAD = 8
_SMALL_RING = 10**6  # sites and particles. Larger rings take no turns, which would cost memory.


class Ensemble:
    """Cuts the replicas into batches, and shares those among threads.

    With `keep`, all replicas stay in memory, and `fill` can be called again for later frames.
    Without it, a batch is made when a thread is free and dropped when it is done.
    """

    def __init__(self, plan: Plan, workers: int | None, keep: bool) -> None:
        self.plan, self._keep, self._backend = plan, keep, backend_for(plan)
        threads = min(checked_workers(workers), plan.count if self._backend.parallel else 1)
        size = min(self._backend.batch_size, math.ceil(plan.count / threads / _BATCHES_PER_THREAD))
        small = plan.system.sites + plan.system.particles <= _SMALL_RING
        self._shared = threads + 1 if threads > 1 and small else 0
        live = (2 * threads if self._shared else threads) * size
        self._backend.prepare(live=plan.count if keep else min(plan.count, live))
        self._firsts = range(0, plan.count, size)
        self._batches: dict[int, Batch] = {}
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
        """The state of all replicas. It does not depend on how they are cut into batches."""
        parts = [batch.snapshot() for _, batch in self._all()]
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def restore(self, snapshot: Arrays) -> None:
        """Go back to a snapshot."""
        for replicas, batch in self._all():
            batch.restore({k: v[replicas.start : replicas.stop] for k, v in snapshot.items()})

    def _replicas(self, start: int) -> range:
        return range(start, min(start + self._firsts.step, self.plan.count))

    def _batch(self, start: int) -> Batch:
        if start not in self._batches:
            self._batches[start] = self._backend.batch(self._replicas(start))
        return self._batches[start]

    def _all(self) -> Iterator[tuple[range, Batch]]:
        return ((self._replicas(start), self._batch(start)) for start in self._firsts)
