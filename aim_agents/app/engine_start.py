"""Gets the fast engine ready in the background, so that no page has to wait for it."""

import contextlib
import functools
import subprocess
import sys
import threading

_FIRST_RUN = "import aim_agents as aim; aim.simulate(aim.System(100, 2), until=1, workers=1)"
ready = threading.Event()


@functools.cache
def begin() -> None:
    """Start the work, once. `ready` is set when it ends."""
    threading.Thread(target=_load, daemon=True).start()


def _load() -> None:
    # If the engine cannot run, the first run that needs it says why.
    with contextlib.suppress(Exception):
        # Another process fills numba's cache: compiling here would slow the agents down.
        subprocess.run([sys.executable, "-P", "-c", _FIRST_RUN], capture_output=True, check=False)
        exec(_FIRST_RUN, {})
    ready.set()
