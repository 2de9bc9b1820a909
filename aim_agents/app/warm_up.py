"""Gets the fast engine ready in the background, so that no page has to wait for it."""

import contextlib
import functools
import subprocess
import sys
import threading

_FIRST_RUN = "import aim_agents as aim; aim.simulate(aim.System(100, 2), until=1, workers=1)"
# The other loops that a slider or a preset can lead to.
_OTHER_RUNS = """
print(flush=True)
for rule in aim.rules.Exponential(9), aim.rules.Exponential(2), aim.rules.Crowded(2):
    for sites, width in (100, 1), (200, 100):
        aim.simulate(aim.System(sites, 2, rule=rule, width=width), until=0, workers=1)
"""
ready = threading.Event()


@functools.cache
def begin() -> None:
    """Start the work, once. `ready` is set when it ends."""
    threading.Thread(target=_load, daemon=True).start()


def _load() -> None:
    # If the engine cannot run, the first run that needs it says why.
    # Another process fills numba's cache: compiling here would slow the agents down.
    command = [sys.executable, "-P", "-c", _FIRST_RUN + _OTHER_RUNS]
    with (
        contextlib.suppress(Exception),
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as other,
    ):
        assert other.stdout
        other.stdout.readline()
        exec(_FIRST_RUN, {})
        ready.set()
    ready.set()
