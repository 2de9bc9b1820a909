"""A process that does pieces of a sweep for its parent, and ends when the parent does.

`multiprocessing` would run the user's script again in each child, which fails without a
`__main__` guard, and could not take a function from a notebook.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from typing import IO, Any, cast

import psutil

from aim_agents.sweeps import shipping
from aim_agents.sweeps.job import Outcome, Piece

_READY = b"The worker of the sweep is ready.\n"
# Ctrl-C is the parent's business. Questions and answers get streams of their own, apart from what
# users read and print. The path comes by pipe, since Windows allows only a short command line.
_START = f"""
import os, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.stdout = sys.stderr  # which escapes what its encoding lacks
answers.write({_READY!r})
answers.flush()
parent, sys.path[:] = pickle.load(questions)
from aim_agents.sweeps.worker import serve
serve(parent, questions, answers)
"""


class Worker:
    """The parent's end. It raises OSError where no process can be started."""

    def __init__(self) -> None:
        program = os.path.basename(sys.executable or "")
        if getattr(sys, "frozen", False) or "python" not in program.lower():
            raise OSError(f"{program!r} is a program that holds Python, and would start again.")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if sys.__stderr__ else subprocess.DEVNULL,  # pythonw has none
        )
        self._to, self._from = (
            cast(IO[bytes], s) for s in (self._process.stdin, self._process.stdout)
        )

    @property
    def alive(self) -> bool:
        """Whether it can take another piece."""
        return self._process.poll() is None

    @property
    def memory(self) -> int:
        """The bytes that it holds. On Windows, a venv's Python is the child of a launcher."""
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(self._process.pid)
            return max(each.memory_info().rss for each in [process, *process.children()])
        return 0

    def take(self, job: bytes) -> bool:
        """Hand over the job, and say if the process could unpack it."""
        with contextlib.suppress(OSError, ValueError):
            # A site's start-up code may print first.
            if any(line.endswith(_READY) for line in self._from):
                pickle.dump((os.getpid(), [*map(str, sys.path)]), self._to)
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


def serve(parent: int, questions: IO[bytes], answers: IO[bytes]) -> None:
    """The child's end."""

    def watch() -> None:
        # Not by waiting for the pipe to close: on Windows, a read that is pending on what was
        # standard input can block the loading of scipy's libraries.
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(0)

    def answer(message: Any) -> None:
        pickle.dump(message, answers)
        answers.flush()

    threading.Thread(target=watch, daemon=True).start()
    try:
        job = shipping.unpack(pickle.load(questions))
        answer(True)
        while True:
            answer(job.run(pickle.load(questions)))
    finally:  # without waiting for any thread that a measure has left
        os._exit(1)
