"""A process that does pieces of a sweep for its parent, and ends when the parent does.

`multiprocessing` would run the user's script again in each child, which fails without a
`__main__` guard, and could not take a function from a notebook.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from typing import IO, Any, cast

from aim_agents.sweeps import shipping
from aim_agents.sweeps.job import Outcome, Piece

# Ctrl-C is the parent's business. The answers get a stream of their own, apart from users' prints.
_START = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from aim_agents.sweeps.worker import serve
serve(answers)
"""


class Worker:
    """The parent's end."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-u", "-c", _START, *map(str, sys.path)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._to, self._from = (
            cast(IO[bytes], s) for s in (self._process.stdin, self._process.stdout)
        )

    @property
    def alive(self) -> bool:
        """Whether it can take another piece."""
        return self._process.poll() is None

    def take(self, job: bytes) -> bool:
        """Hand over the job, and say if the process could unpack it."""
        return self._ask(job) is True

    def run(self, piece: Piece) -> Outcome:
        """Have the piece done."""
        return self._ask(piece) or Outcome(
            failure=f"The worker process died, with exit status {self._process.wait()}."
        )

    def end(self) -> None:
        """End the process at once."""
        self._process.kill()
        self._process.wait()
        for stream in (self._to, self._from):
            with contextlib.suppress(OSError):
                stream.close()

    def _ask(self, message: Any) -> Any:
        try:
            pickle.dump(message, self._to)
            self._to.flush()
            return pickle.load(self._from)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            self.end()
            return None


def serve(answers: IO[bytes]) -> None:
    """The child's end."""
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
    questions = os.fdopen(os.dup(0), "rb")

    def listen() -> None:
        try:
            while True:
                messages.put(pickle.load(questions))
        finally:  # the pipe closes however the parent ends
            os._exit(0)

    def answer(message: Any) -> None:
        pickle.dump(message, answers)
        answers.flush()

    threading.Thread(target=listen, daemon=True).start()
    try:
        job = shipping.unpack(messages.get())
    except Exception:
        os._exit(1)
    answer(True)
    while True:
        answer(job.run(messages.get()))
