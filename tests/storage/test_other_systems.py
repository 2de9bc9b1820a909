"""Mocks of Windows, and of file systems without locks."""

import errno
import os
import subprocess
import sys

import psutil
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents import safe_files

SYSTEM = aim.System(5, 2)
WRITERS = {
    "run": lambda store, **more: aim.simulate(SYSTEM, 3, 1, seed=1, store=store, **more),
    "sweep": lambda store, **more: aim.sweep(SYSTEM, {"T": [1]}, 1, seed=1, store=store, **more),
}


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(safe_files, "_PAUSES", [0, 0])


@pytest.mark.parametrize("kind", WRITERS)
def test_windows_refuses_every_rename_once_and_any_of_an_open_file(tmp_path, monkeypatch, kind):
    refused, replace = set(), os.replace

    def as_on_windows(source, target):
        held = [each.path for each in psutil.Process().open_files()]
        in_use = any(f"{path}/".startswith((f"{source}/", f"{target}/")) for path in held)
        if in_use or os.path.isdir(target) or source not in refused:
            refused.add(source)
            raise PermissionError(errno.EACCES, "Access is denied")
        refused.remove(source)
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(os, "rename", as_on_windows)
    (tmp_path / "store").mkdir()
    for _ in range(2):
        stored = WRITERS[kind](tmp_path / "store", overwrite=True)
    xr.testing.assert_equal(stored, WRITERS[kind](None))
    assert os.listdir(tmp_path) == ["store"]


def test_an_overwrite_that_is_refused_for_good_keeps_the_old_run(tmp_path, monkeypatch):
    old, replace, moves = WRITERS["run"](tmp_path / "run").load(), os.replace, []

    def refuse_the_new_folder(source, target):
        moves.extend([source] * os.path.isdir(source))
        if moves[1:2] == [source]:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse_the_new_folder)
    with pytest.raises(PermissionError):
        aim.simulate(SYSTEM, 1, seed=2, store=tmp_path / "run", overwrite=True)
    xr.testing.assert_identical(aim.load(tmp_path / "run"), old)


@pytest.mark.filterwarnings("ignore:flock not supported")
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_the_error_names_the_marker(tmp_path, monkeypatch, number):
    def no_flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_flock)
    WRITERS["run"](tmp_path)
    lock = tmp_path / "restart/lock"
    with safe_files.locked(tmp_path, lock):
        marker = max(lock.parent.glob("lock*"))
    marker.write_text("1\nanother-machine\n")
    with pytest.raises(BlockingIOError, match=f"{marker} stands for one.*safe to delete"):
        aim.resume(tmp_path, 4)
    marker.unlink()
    assert aim.resume(tmp_path, 4).sizes["time"] == 5


def test_commands_spell_out_what_cp1252_lacks(tmp_path):
    def piped(*words):
        command = [sys.executable, "-m", "aim_agents", *words]
        env = os.environ | {"PYTHONIOENCODING": "cp1252"}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, check=True)
        return done.stdout

    assert b"rho0" in piped("run", "--help")
    assert b"epsilon = 0.7" in piped("run", "--sites", "5", "--until", "1")
    aim.sweep(SYSTEM, {"T": [1]}, 1, measure=lambda run: {"ρ₀": 1}, store=tmp_path / "s")
    assert "ρ₀" in piped("export", "s", "--out", "-").decode("utf-8")
