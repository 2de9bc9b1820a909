"""Dask clusters on loopback, and what a cluster's modules put on the path."""

import logging
import os
import pickle
import re
import sys
import threading
import time
import types

import numpy as np
import pytest

import aim_agents as aim
from aim_agents.running.users_modules import is_users_file
from aim_agents.sweeps import cluster, cluster_worker, shipping

distributed = pytest.importorskip("distributed")
SMALL = aim.System(sites=8, density=3)


def local_cluster(**options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
        **{"n_workers": 1, "threads_per_worker": 1, "processes": False, "memory_limit": 0}
        | options,
    )


@pytest.fixture
def client():
    with local_cluster() as workers, distributed.Client(workers) as client:
        yield client


def sweep(client, betas=(1, 2, 3), until=1, **options):
    options = {"backend": "agents", "seed": 1, "client": client} | options
    return aim.sweep(SMALL, {"beta": betas}, until, **options)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        (lambda patch: patch.setattr(aim, "__version__", "9.9"), "aim-agents 9.9"),
        (lambda patch: patch.setattr(shipping, "SOURCE", "edited"), "source edited"),
        (lambda patch: patch.delattr(shipping, "SOURCE"), "source unknown"),
    ],
)
def test_a_worker_that_differs_midway_is_named_and_adds_nothing(client, tmp_path, change, told):
    (address,) = client.nthreads()
    with pytest.MonkeyPatch.context() as patch:
        submit = client.submit

        def changing(*arguments, key):
            if key.startswith("piece") and next(calls) == 2:
                distributed.wait(futures)
                change(patch)
            futures.append(submit(*arguments, key=key))
            return futures[-1]

        calls, futures = iter(range(3)), []
        patch.setattr(client, "submit", changing)
        with pytest.raises(ValueError, match=f"{re.escape(address)} has .*{told}"):
            sweep(client, store=tmp_path / "s")
    assert aim.load(tmp_path / "s")["done"].values.tolist() == [1, 1, 0]


def test_the_source_is_compared_without_line_ends_and_backups(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "rules.py").write_bytes(b"a = 1\r\n")
    for name in (".#rules.py", "rules.py~", "rules copy.py"):
        (tmp_path / name).write_text("a = 2")
    assert list(shipping._texts(tmp_path)) == [b"a = 1\n"]


def test_other_libraries_give_one_warning(client, monkeypatch):
    here = threading.current_thread()
    versions = {True: "numpy 2", False: "numpy 1"}
    monkeypatch.setattr(
        cluster_worker, "libraries", lambda: versions[threading.current_thread() is here]
    )
    with pytest.warns(UserWarning, match="has numpy 1, .*numpy 2") as caught:
        sweep(client)
    assert len(caught) == 1


@pytest.mark.parametrize("busy", ["agents", "fast", "measure"])
def test_an_interrupted_sweep_frees_its_worker_and_leaves_nothing(client, monkeypatch, busy):
    begun, over, run = threading.Event(), threading.Event(), cluster.run
    # A module is sent by name, so the worker's thread sees these same events.
    shared = types.ModuleType("shared_events")
    shared.begun, shared.over = begun, over
    monkeypatch.setitem(sys.modules, shared.__name__, shared)

    def measure(run):
        shared.begun.set()
        return shared.over.wait()

    def interrupt(done):
        notes = client.cluster.scheduler.task_metadata.values()
        if begun.is_set() if busy == "measure" else any("points" in each for each in notes):
            raise KeyboardInterrupt

    if busy == "fast":  # or numba would go on compiling, and swallow the warnings of later tests
        sweep(client, backend=busy)
    monkeypatch.setattr(cluster, "run", lambda *given: run(*given[:-1], interrupt))
    options = {"measure": measure} if busy == "measure" else {"backend": busy, "until": 1e11}
    try:
        with pytest.raises(KeyboardInterrupt):
            sweep(client, **options)
        assert client.submit(int).result(timeout=240) == 0
    finally:
        over.set()
    assert not any("job" in each for each in client.cluster.scheduler.task_metadata.values())


def test_a_large_job_is_sent_once_and_waits_for_the_first_worker(monkeypatch):
    table, sent = np.random.default_rng(1).random(2**17), []
    write = distributed.comm.tcp.to_frames

    async def counting(*arguments, **options):
        frames = await write(*arguments, **options)
        sent.append(sum(memoryview(frame).nbytes for frame in frames))
        return frames

    monkeypatch.setattr(distributed.comm.tcp, "to_frames", counting)
    with local_cluster(n_workers=0) as workers, distributed.Client(workers) as client:

        def join():
            while len(workers.scheduler.tasks) < 20 and client.status == "running":
                time.sleep(0.02)
            workers.scale(1)

        threading.Thread(target=join, daemon=True).start()
        result = sweep(client, range(20), measure=lambda run: table[int(run.attrs["beta"])])
    assert result["value_mean"].values.tolist() == table[:20].tolist()
    assert 2 * table.nbytes < sum(sent) < 3 * table.nbytes  # to the scheduler, and to the worker


def test_a_piece_that_dask_gave_up_on_is_tried_alone_before_it_fails(client, monkeypatch):
    run, tries = cluster_worker.run, []

    def blamed(name, piece):
        tries.append(piece)
        if pickle.loads(piece).point["beta"] == 1 or tries.count(piece) == 1:
            raise distributed.KilledWorker("piece", types.SimpleNamespace(address="there"), 3)
        return run(name, piece)

    monkeypatch.setattr(cluster_worker, "run", blamed)
    with pytest.warns(UserWarning, match="1 of 3 points failed"):
        assert sweep(client)["done"].values.tolist() == [0, 1, 1]
    assert len(tries) == 6


@pytest.mark.slow
def test_a_deadly_point_costs_one_worker_and_no_neighbour_and_a_stranger_no_store(tmp_path):
    deaths, store = tmp_path / "deaths", tmp_path / "s"

    def measure(run):
        if run.attrs["beta"] == 2:
            with deaths.open("a") as file:
                file.write("worker " if "distributed.nanny" in sys.modules else "child ")
            os._exit(9)
        return run["m"][-1]

    with local_cluster(processes=True) as workers, distributed.Client(workers) as client:
        with pytest.warns(UserWarning, match="beta=2: The worker process died"):
            result = sweep(client, measure=measure, store=store)
        assert deaths.read_text() == "worker child "
        client.run(exec, "import sys; sys.modules['aim_agents'] = None", {})
        with pytest.raises(ValueError, match="no working aim-agents"):
            sweep(client, store=store, overwrite=True)
    assert aim.load(store)["done"].values.tolist() == [1, 0, 1]
    here = sweep(None, (1, 3), measure=measure, workers=1)
    assert result["m"].sel(beta=[1, 3]).equals(here["m"])


@pytest.mark.parametrize(
    ("module", "file", "users"),
    [
        ("lib", "spack/lib/python3.11/site-packages/lib/__init__.py", False),
        ("lib.part", "nix/lib/python3/dist-packages/lib/part.py", False),
        ("lib", "target/lib/__init__.py", False),
        ("lib.part", "target/lib/part.py", False),
        ("single", "target/single.py", False),
        ("mine", "target/mine.py", True),
        ("lib.mine", "target/lib/mine.py", True),
        ("editable", "target/editable/__init__.py", True),
        ("single", "elsewhere/single.py", True),
    ],
)
def test_only_what_was_installed_on_the_path_is_a_library(tmp_path, module, file, users):
    records = {
        "lib-1.dist-info/RECORD": "lib/__init__.py,sha256=x,1\nlib/part.py,,\nsingle.py,,\n",
        "editable-1.dist-info/RECORD": "__editable__.editable-1.pth,,\n",
        "editable.egg-info/SOURCES.txt": "editable/__init__.py\n",
    }
    for name, text in records.items():
        (tmp_path / "target" / name).parent.mkdir(parents=True)
        (tmp_path / "target" / name).write_text(text)
    assert is_users_file(module, str(tmp_path / file)) is users


def test_a_quench_of_a_plane_with_an_own_function_gives_the_local_numbers(client):
    plane = aim.System(4, 2, width=2)
    options = {"times": [0.5, 2], "record": {"peak": lambda rho, m: rho.max()}, "seed": 1}
    options |= {"over": {"walls": ["none", "all"]}, "initial": aim.simulate(plane, 1, replicas=3)}
    assert aim.sweep(plane, **options, client=client).identical(aim.sweep(plane, **options))
