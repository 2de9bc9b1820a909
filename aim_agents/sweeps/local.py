"""A sweep on this machine's cores.

The engine releases the GIL, so threads do. Python code does not: the agents, and a slow measure,
move to worker processes if enough of them is left to pay for starting those.
"""

import collections
import contextlib
import threading
import time
from collections.abc import Callable, Sequence

from aim_agents.running.threads import Crew, Task
from aim_agents.sweeps import shipping
from aim_agents.sweeps.job import Outcome, Piece, SweepJob
from aim_agents.sweeps.worker import Worker

WORTH_PROCESSES = 4.0  # seconds of Python still to run. A process takes about two to start.


def run(
    job: SweepJob,
    pieces: Sequence[Piece],
    workers: int,
    keep: Callable[[Piece, Outcome], None],
    report: Callable[[float], None],
) -> None:
    """Do the pieces. `keep` and `report`, which takes guessed seconds done, run on this thread."""
    threads, total = min(workers, len(pieces)), sum(piece.seconds for piece in pieces)
    processes, ended = _Processes(job), collections.deque[tuple[Piece, Outcome]]()
    running: dict[int, float] = {}
    finished = measuring = 0.0
    began, shares_agents = time.monotonic(), threads > 1 and job.plan.backend == "agents"
    if shares_agents and total > WORTH_PROCESSES:
        processes.begin()

    def task(number: int, piece: Piece) -> Task:
        outcome, steps = processes.run(piece), job.steps(piece)
        while outcome is None:
            try:
                running[number] = next(steps) * piece.seconds
            except StopIteration as end:
                outcome = end.value
            else:
                yield
        running.pop(number, None)
        if not processes.ended:
            ended.append((piece, outcome))

    def tick() -> bool:
        nonlocal finished, measuring
        for _ in range(len(ended)):
            piece, outcome = ended.popleft()
            keep(piece, outcome)
            finished, measuring = finished + piece.seconds, measuring + outcome.measuring
        report(finished + sum(list(running.values())))
        # The first second is not judged: it may have gone into imports.
        crowded = measuring > WORTH_PROCESSES / 4 and measuring * threads > finished / 2
        if threads > 1 and crowded and measuring * (total / finished - 1) > WORTH_PROCESSES:
            processes.begin()
        if shares_agents and time.monotonic() - began > WORTH_PROCESSES:
            processes.begin()  # a user's model can be far slower than the guess
        return False

    try:
        Crew(threads, processes.end).run((task(*each) for each in enumerate(pieces)), tick)
    finally:
        processes.end()
        while ended:
            keep(*ended.popleft())


class _Processes:
    """Workers, each started by the first thread to find none idle."""

    def __init__(self, job: SweepJob) -> None:
        self._job, self._lock, self._begun, self.ended = job, threading.Lock(), False, False
        self._packed: bytes | None = None
        self._all: list[Worker] = []
        self._idle: list[Worker] = []

    def begin(self) -> None:
        """Use processes from now on, if the job can be sent to them."""
        if not self._begun:
            self._begun = True
            with contextlib.suppress(TypeError):
                self._packed = shipping.pack(self._job)

    def run(self, piece: Piece) -> Outcome | None:
        """The outcome, or None if the caller is to do the piece itself."""
        with self._lock:
            if (packed := self._packed) is None or self.ended:
                return None
            if fresh := not self._idle:
                try:
                    self._all.append(Worker())
                except OSError:
                    self._packed = None
                    return None
            worker = self._all[-1] if fresh else self._idle.pop()
        if fresh and not worker.take(packed):
            self._packed = None
            return None
        outcome = worker.run(piece)
        if worker.alive:
            self._idle.append(worker)
        return outcome

    def end(self) -> None:
        """End all workers, busy or not."""
        with self._lock:
            self.ended = True
            for worker in self._all:
                worker.end()
