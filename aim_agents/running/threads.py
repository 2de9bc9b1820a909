"""Runs tasks on threads, while the calling thread stays free for Ctrl-C and the progress bar."""

import collections
import threading
import time
from collections.abc import Callable, Iterable, Iterator

_TICK = 0.05  # seconds
_GRACE = 0.4  # for tasks to reach a pause after an interruption

Task = Iterator[None]


class Crew:
    """Threads that take tasks in order. A task is a generator that yields wherever it may be left.

    Attributes:
        at_rest: Whether every task is finished or paused, so that their state is whole.
    """

    def __init__(self, size: int, cancel: Callable[[], None]) -> None:
        self.size, self._cancel, self.at_rest = size, cancel, True

    def run(
        self, tasks: Iterable[Task], tick: Callable[[], bool], shared: Iterable[Task] = ()
    ) -> None:
        """Do the tasks. `tick` is called often on this thread: if it says True, they are left.

        The `shared` tasks come last, and take turns step by step. With more of them than threads,
        all threads end together, however many tasks there are and whichever core is slower.
        """
        turns = collections.deque(shared)
        queue, lock, leave = iter(tasks), threading.Lock(), threading.Event()
        errors: list[BaseException] = []

        def take() -> Task | None:
            with lock:
                return next(queue, None)

        def take_turn() -> Task | None:
            with lock:
                return turns.popleft() if turns else None

        def work(ended: threading.Event) -> None:
            try:
                while not leave.is_set() and (task := take()) is not None:
                    for _ in task:
                        if leave.is_set():
                            break
                while not leave.is_set() and (task := take_turn()) is not None:
                    for _ in task:
                        turns.append(task)
                        break
            except BaseException as error:
                errors.append(error)
                leave.set()
            finally:
                ended.set()

        # Events, because Thread.join loses track of a thread if Ctrl-C comes during it.
        ends = [threading.Event() for _ in range(self.size)]
        self.at_rest = False
        try:
            for ended in ends:
                threading.Thread(target=work, args=(ended,), daemon=True).start()
            for ended in ends:
                while not ended.wait(_TICK):
                    if tick():
                        leave.set()
        finally:
            leave.set()
            deadline = time.monotonic() + _GRACE
            paused = all(ended.wait(max(0, deadline - time.monotonic())) for ended in ends)
            self.at_rest = paused and not errors
            if not paused:
                self._cancel()
        if errors:
            raise errors[0]
