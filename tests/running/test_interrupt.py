import signal
import subprocess
import sys
import time

import pytest

PROGRAM = """
import time, aim_agents as aim

class Frantic(aim.rules.FlipRule):
    def flip_rate(self, spin, m, rho):
        return 1e30 if rho > 1 else 1.0

class Slow(aim.rules.Exponential):
    def flip_rate(self, spin, m, rho):
        time.sleep(1e-4)
        return super().flip_rate(spin, m, rho)

aim.simulate(aim.System(20), 1)
print("ready", flush=True)
aim.simulate({})
"""


@pytest.mark.parametrize(
    "arguments",
    [
        "aim.System(), 1e12, 1e12, replicas=3",
        "aim.System(50), 1e12, 1e12, backend='agents'",
        "aim.System(5, 2, rule=Frantic(1)), 1",
        "aim.System(5, 1e5, rule=Slow(1)), 1e6",
    ],
)
def test_ctrl_c_ends_a_run_that_would_never_end(arguments):
    command = [sys.executable, "-c", PROGRAM.format(arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            assert run.stdout.readline() == "ready\n"
            time.sleep(1.5)
            run.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in run.communicate(timeout=30)[1]
        finally:
            run.kill()
