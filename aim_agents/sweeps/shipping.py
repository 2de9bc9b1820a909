"""Sending a job to another process, with the user's own code inside it.

These pickles pass between the user's own processes, and are never stored.
"""

import functools
import hashlib
import pickle
import sys
import threading
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable

import cloudpickle

from aim_agents.running.users_modules import is_users
from aim_agents.sweeps.job import SweepJob

_LOCK = threading.Lock()


def _texts(folder: Traversable) -> Iterator[bytes]:
    for each in sorted(folder.iterdir(), key=lambda each: each.name):
        if not each.name.removesuffix(".py").isidentifier():  # such as an editor's backup
            continue
        if each.is_dir():
            yield from _texts(each)
        elif each.name.endswith(".py"):
            yield each.read_bytes().replace(b"\r\n", b"\n")


# Checkouts share a version number. This is taken on import, since the files may change later.
SOURCE = hashlib.sha256(
    b"\0".join([*_texts(files("aim_agents")), *_texts(files("fast"))])
).hexdigest()[:12]


def pack(job: SweepJob) -> bytes:
    """The job as bytes. The user's scripts go along, since a worker may not have their files."""
    owners = [*map(type, job.grid.rules.values()), job.plan.model, job.measure]
    owners += [each.function for each in job.plan.own.values()]
    homes = {getattr(owner, "__module__", None) for owner in owners}
    with _LOCK:
        scripts = [
            module
            for name, module in list(sys.modules.items())
            if is_users(name)
            and getattr(module, "__name__", None) == name
            and (name in homes or not ("." in name or hasattr(module, "__path__")))
            and name not in cloudpickle.list_registry_pickle_by_value()
        ]
        for module in scripts:
            cloudpickle.register_pickle_by_value(module)
        try:
            return SOURCE.encode() + cloudpickle.dumps(job)
        except Exception as error:
            raise TypeError(
                f"The rule, the model, the measure or a function in record cannot be sent to "
                f"another process: {error}. "
                "Make files, locks and the like inside the function that uses them."
            ) from error
        finally:
            for module in scripts:
                cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=4)
def _unpacked(job: bytes) -> SweepJob:
    if not job.startswith(SOURCE.encode()):
        raise ImportError("The files of aim-agents have changed since the sweep imported them.")
    return pickle.loads(job[len(SOURCE) :])


def unpack(job: bytes) -> SweepJob:
    """The job. It is unpacked once, since each new copy of a rule would be compiled again."""
    with _LOCK:
        return _unpacked(job)
