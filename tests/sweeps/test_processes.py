"""Real processes: workers of our own, a Dask cluster, and sweeps that get killed."""

import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.sweeps import local, shipping, worker

SMALL = aim.System(sites=8, density=3)


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def slow(run):
    began = time.thread_time()
    while time.thread_time() < began + 0.02:
        pass
    return {"m": run["m"][-1], "process": os.getpid()}


def test_a_slow_measure_moves_to_processes_if_it_can_and_outlives_one_that_dies(monkeypatch):
    monkeypatch.setattr(local, "WORTH_PROCESSES", 0)
    lock, home, before = threading.Lock(), os.getpid(), set(psutil.Process().children())

    def tied(run):
        with lock:
            return slow(run)

    def fatal(run):
        print("A user's print does not disturb the answers.")
        if run.attrs["beta"] == 23 and os.getpid() != home:
            os._exit(7)
        return slow(run)

    here = aim.sweep(SMALL, {"beta": range(24)}, 1, measure=tied, seed=1, workers=2)
    with pytest.warns(UserWarning, match="beta=23: The worker process died, with exit status 7"):
        away = aim.sweep(SMALL, {"beta": range(24)}, 1, measure=fatal, seed=1, workers=2)
    xr.testing.assert_equal(here["m"][:-1], away["m"][:-1])
    assert (here["process"] == home).all() and (away["process"][:-1] != home).any()
    assert set(psutil.Process().children()) <= before


def agents_on_two_cores(measure):
    options = {"measure": measure, "backend": "agents", "workers": 2}
    return aim.sweep(SMALL, {"beta": [1, 2]}, 1, **options)


def test_a_process_keeps_its_pipes_to_itself_on_an_awkward_machine(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome to the cluster', end='')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    monkeypatch.setattr(sys, "path", [*sys.path, "x" * 200_000])  # too long for a command line
    monkeypatch.setattr(sys, "__stderr__", None)  # as under pythonw
    monkeypatch.setattr(local, "WORTH_PROCESSES", 0)

    def measure(run):
        print("ρ₀")
        piped = not os.path.samestat(os.fstat(0), os.stat(os.devnull))
        return {"process": os.getpid(), "input": piped or len(sys.stdin.read())}

    result = agents_on_two_cores(measure)
    assert (result["process"] != os.getpid()).all() and (result["input"] == 0).all()


@pytest.mark.parametrize(
    ("name", "value"), [("frozen", True), ("executable", None), ("executable", "/opt/notebook")]
)
def test_a_program_that_is_no_plain_python_is_not_started_again(monkeypatch, name, value):
    monkeypatch.setattr(sys, name, value, raising=False)
    monkeypatch.setattr(local, "WORTH_PROCESSES", 0)
    monkeypatch.setattr(worker.subprocess, "Popen", lambda *_, **__: pytest.fail("started"))
    assert (agents_on_two_cores(lambda run: os.getpid())["value"] == os.getpid()).all()


def test_a_process_with_newer_files_than_its_parent_takes_no_part(monkeypatch):
    monkeypatch.setattr(shipping, "SOURCE", "0" * len(shipping.SOURCE))
    monkeypatch.setattr(local, "WORTH_PROCESSES", 0)
    assert (agents_on_two_cores(lambda run: os.getpid())["value"] == os.getpid()).all()


STALLING = """
import os, pathlib, time
import aim_agents as aim
from aim_agents.sweeps import local

def measure(run):
    if run.attrs["beta"] > 2 and os.path.exists("stall"):
        pathlib.Path(f"{os.getpid()}.stalled").touch()
        time.sleep(600)
    return run["m"][-1]

def sweep(**options):
    system, over = aim.System(sites=8, density=3), {"beta": [1, 2, 3, 4]}
    return aim.sweep(system, over, 2, measure=measure, backend="agents", workers=2, **options)

if __name__ == "__main__":
    local.WORTH_PROCESSES = float(os.environ["WORTH"])
    sweep(store="s")
"""


@pytest.mark.parametrize(("number", "worth"), [(signal.SIGKILL, "0"), (signal.SIGINT, "inf")])
def test_a_killed_sweep_keeps_its_points_and_leaves_no_lock_or_process(
    tmp_path, monkeypatch, number, worth
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "script.py").write_text(STALLING)
    (tmp_path / "stall").touch()
    script = {"__name__": "script"}
    exec(compile(STALLING, tmp_path / "script.py", "exec"), script)
    with subprocess.Popen(
        [sys.executable, "script.py"],
        env=os.environ | {"WORTH": worth},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as writer:
        try:
            wait_for(lambda: any(tmp_path.glob("*.stalled")))
            wait_for(lambda: aim.load("s")["done"].sum() == 2)
            children = psutil.Process(writer.pid).children()
            with pytest.raises(BlockingIOError, match="Another process is writing"):
                script["sweep"](store="s", overwrite=True)
            writer.send_signal(number)
            assert writer.wait(60) == -number
        finally:
            writer.kill()
    assert len(children) == (2 if worth == "0" else 0)
    wait_for(lambda: not any(map(is_alive, children)))
    assert aim.load("s")["done"].values.tolist() == [1, 1, 0, 0]
    (tmp_path / "stall").unlink()
    finished = script["sweep"](store="s")
    xr.testing.assert_identical(finished, script["sweep"](seed=finished.attrs["seed"]))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


MY_RULES = """
import math
from dataclasses import dataclass
import aim_agents as aim
from neighbour import tilt

@dataclass(frozen=True)
class MyRule(aim.rules.FlipRule):
    field: float = 0.0

    def flip_rate(self, spin, m, rho):
        return math.exp(-self.beta * spin * tilt(m / rho, self.field))
"""
ON_A_CLUSTER = """
import os, signal
from dataclasses import dataclass
import xarray as xr
from distributed import Client, LocalCluster
import aim_agents as aim

if __name__ == "__main__":  # so the workers cannot import these
    home = os.getpid()

    @dataclass(frozen=True)
    class Linear(aim.rules.FlipRule):
        field: float = 0.0

        def flip_rate(self, spin, m, rho):
            return 2 - spin * (m / rho + self.field)

    def measure(run):
        middle = (run.attrs["rule"], run.attrs["field"], run.attrs["replica"]) == ("MyRule", 0, 1)
        if middle and os.getpid() != home and not os.path.exists("killed"):
            open("killed", "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"m": run["m"][-1], "away": os.getpid() != home}

    def sweep(**options):
        over = {"rule": [Linear, "private/my_rules.py:MyRule"], "field": [0, 0.2]}
        system = aim.System(sites=40, density=3)
        return aim.sweep(system, over, 5, measure=measure, replicas=3, seed=4, **options)

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster, Client(cluster) as client:
        by_client = sweep(client=client, store="s")
        by_address = sweep(client=cluster.scheduler_address)
    here = sweep()
    xr.testing.assert_identical(by_client, by_address)
    xr.testing.assert_identical(by_client["m"], here["m"])
    xr.testing.assert_identical(by_client, aim.load("s"))
    print(int(by_client["away"].sum()), int(here["away"].sum()), int(by_client["done"].sum()))
"""


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_identical_numbers_for_users_own_code(tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "private").mkdir()
    (tmp_path / "private" / "my_rules.py").write_text(MY_RULES)
    (tmp_path / "private" / "neighbour.py").write_text("def tilt(x, h):\n    return x + h\n")
    (tmp_path / "script.py").write_text(ON_A_CLUSTER)
    command = [sys.executable, "script.py"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=500)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.split() == ["12", "0", "12"] and (tmp_path / "killed").exists()


class Dawdling(aim.ActiveIsingModel):
    def __init__(self, **options):
        time.sleep(0.3)
        super().__init__(**options)


@pytest.mark.slow
def test_a_model_that_is_slower_than_guessed_moves_to_processes(monkeypatch):
    monkeypatch.setattr(local, "WORTH_PROCESSES", 0.9)
    options = {"backend": "agents", "model": Dawdling, "measure": slow, "workers": 2}
    result = aim.sweep(SMALL, {"beta": range(16)}, 0.01, seed=1, **options)
    assert {*result["process"].values.ravel()} - {os.getpid()}
