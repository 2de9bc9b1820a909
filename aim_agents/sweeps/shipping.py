"""Sending a job to another process, with the user's own code inside it.

These pickles pass between the user's own processes, and are never stored.
"""

import functools
import pickle
import sys
import threading

import cloudpickle

from aim_agents.running.fingerprints import is_users
from aim_agents.sweeps.job import Job, Outcome

_LOCK = threading.Lock()


def pack(job: Job) -> bytes:
    """The job as bytes. The user's scripts go along, since a worker may not have their files."""
    owners = [*map(type, job.grid.rules.values()), job.plan.model, job.measure]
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
            return cloudpickle.dumps(job)
        except Exception as error:
            raise TypeError(
                f"The rule, the model or the measure cannot be sent to another process: {error}. "
                "Make files, locks and the like inside the function that uses them."
            ) from error
        finally:
            for module in scripts:
                cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=4)
def _unpacked(job: bytes) -> Job:
    return pickle.loads(job)


def unpack(job: bytes) -> Job:
    """The job. It is unpacked once, since each new copy of a rule would be compiled again."""
    with _LOCK:
        return _unpacked(job)


def run_packed(job: bytes, piece: bytes) -> Outcome:
    """What a worker does."""
    return unpack(job).run(pickle.loads(piece))
