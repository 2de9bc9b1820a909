"""The user's own functions in `record`, and the displacement."""

import functools
import os
import sys
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import aim_agents as aim

SMALL, PLANE = aim.System(6, 2), aim.System(4, 2, width=3)
LEVEL = 0
both = pytest.mark.parametrize("backend", ["fast", "agents"])


def occupied(rho, m):
    return (rho > LEVEL).sum()


def vandal(rho, m):
    rho[...], m[...] = 0, 0
    return [[1, 2, 3]] * 2


def fussy(rho, m):
    """Until the environment says otherwise, which no check for edits sees, it fails when m < 0."""
    if m.sum() < 0 and "LENIENT" not in os.environ:
        raise ArithmeticError("negative")
    return m.sum()


@both
@pytest.mark.parametrize("system", [SMALL, PLANE], ids=["ring", "plane"])
def test_functions_see_each_frame_and_cannot_alter_it(tmp_path, backend, system):
    options = {
        "every": 1,
        "seed": 1,
        "replicas": 20 if backend == "fast" else 2,
        "backend": backend,
    }
    plain = aim.simulate(system, 4, **options)
    record = [vandal, *plain, occupied, {"n plus": lambda rho, m: (rho + m) // 2, "last": vandal}]
    run = aim.simulate(system, 4, record=record, **options)
    xr.testing.assert_equal(run[list(plain)], plain)
    xr.testing.assert_equal(run["occupied"], (plain["rho"] > 0).sum(plain["rho"].dims[2:]))
    xr.testing.assert_equal(run["n plus"], (plain["rho"] + plain["m"]) / 2)
    assert run["vandal"].dims == ("replica", "time", "vandal_index", "vandal_index1")
    pieces = aim.stream(system, 4, record=record, frames=2, **options)
    xr.testing.assert_identical(xr.concat(pieces, "time"), run)
    aim.simulate(system, 2, record=record, store=tmp_path, **options)
    xr.testing.assert_equal(aim.resume(tmp_path, 4, record=record), run)


def test_memory_does_not_grow_with_the_frames_that_are_not_kept():
    def peak(frames):
        tracemalloc.start()
        aim.simulate(aim.System(10_000, 0.01), frames, 1, record=occupied)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    aim.simulate(SMALL, 1, record=occupied)
    assert peak(500) - peak(20) < 3e6  # their profiles take 80 MB


def test_a_large_start_is_freed_before_the_engine_takes_its_room():
    sites = 2 * 10**7  # enough to outweigh the tables of rates
    aim.simulate(SMALL, 1, record=["magnetization"])
    tracemalloc.start()
    aim.simulate(aim.System(sites, 0.001), 0.1, 0.1, record=["magnetization"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / sites < 25  # 16 for the counts and 8 for the lattice


def test_a_function_need_not_make_sense_of_the_start():
    record = {"first minus": lambda rho, m: np.flatnonzero(m < rho)[0]}
    system = aim.System(50, 4, rule=aim.rules.Exponential(0))
    assert aim.simulate(system, times=[5, 6], initial="ordered", record=record).sizes["time"] == 2


@both
@pytest.mark.parametrize(
    "record, message",
    [
        ({"f": lambda rho, m: 1 / 0}, "'f' in record raised ZeroDivisionError.*t = 0"),
        ({"f": lambda rho, m: rho[rho >= 2]}, "'f' in record changed its shape"),
        ({"f": lambda rho, m: []}, "empty array"),
        ({"f": lambda rho: 1}, "'f' in record raised TypeError"),
        ({"f": lambda rho, m: None}, "real number.*None"),
        ({"f": lambda rho, m: 1j}, "real number.*abs"),
        ({"f": lambda rho, m: [1, [2]]}, "real number"),
        *(({name: occupied}, "name of.*taken") for name in ("rho", "M", "time", "displacement")),
        ([occupied, occupied], "name of 'occupied'"),
        ({"f": occupied, "f_index": occupied}, "dimension of 'f'"),
        ({"../f": occupied}, "letters"),
        ({"f": "rho"}, "must be a function"),
        ([lambda rho, m: 1], "no name"),
        ([functools.partial(occupied)], "no name"),
    ],
)
def test_a_bad_function_is_named(backend, record, message):
    with pytest.raises((ValueError, TypeError), match=message):
        aim.simulate(SMALL, 20, seed=1, record=record, backend=backend)


@both
def test_a_function_that_fails_keeps_the_frames_before_it(tmp_path, monkeypatch, backend):
    system = aim.System(6, 5, rule=aim.rules.Exponential(0))
    options = {"until": 30, "every": 0.05, "seed": 1, "initial": "ordered", "backend": backend}
    with pytest.raises(ValueError, match=r"(?s)fussy.*negative.*keeps the"):
        aim.simulate(system, record=fussy, store=tmp_path, **options)
    monkeypatch.setenv("LENIENT", "")
    whole = aim.simulate(system, record=fussy, **options)
    good = int((whole["fussy"] < 0).values.argmax())
    xr.testing.assert_equal(aim.load(tmp_path), whole.isel(time=slice(good)))
    xr.testing.assert_equal(aim.resume(tmp_path, record=fussy), whole)


@dataclass(frozen=True)
class Brittle(aim.rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return 1.0 if rho_there < 3 else 1.5


@both
@pytest.mark.parametrize("record", [None, ["rho", occupied]])
def test_a_hop_chance_that_fails_keeps_the_frames_before_it(tmp_path, backend, record):
    system = aim.System(8, 1, rule=Brittle(0))
    options = {"every": 0.01, "seed": 1, "initial": "even", "backend": backend, "record": record}
    with pytest.raises(ValueError, match="hop_chance"):
        aim.simulate(system, 1000, store=tmp_path, **options)
    kept = aim.load(tmp_path)
    xr.testing.assert_equal(kept, aim.simulate(system, float(kept["time"][-1]), **options))
    with pytest.raises(ValueError, match="hop_chance"):
        aim.simulate(system, float(kept["time"][-1]) + 0.01, **options)


def test_resume_wants_the_same_functions(tmp_path, monkeypatch):
    run = aim.simulate(SMALL, 1, 1, record=["m", occupied], store=tmp_path)
    assert "rho > LEVEL" in run.attrs["functions"]
    for record, message in (
        (None, r"record=\[occupied\]"),
        ({"occupied": vandal}, "function occupied has changed"),
        ([occupied, vandal], "did not record 'vandal'"),
    ):
        with pytest.raises(ValueError, match=message):
            aim.resume(tmp_path, 2, record=record)
    assert set(aim.resume(tmp_path, 2, record=occupied)) == {"m", "occupied"}
    monkeypatch.setattr(sys.modules[__name__], "LEVEL", 1)
    with pytest.raises(ValueError, match="LEVEL"):
        aim.resume(tmp_path, 3, record=occupied)


@both
def test_the_displacement_is_the_distance_gone_through_every_kind_of_restart(
    tmp_path, monkeypatch, backend
):
    from storage.test_formats import upgrade

    system = aim.System(5, 0.2, D=2, epsilon=0.5, width=2, walls="ends")
    options = {"record": ["rho", "m", "displacement", occupied], "backend": backend}
    aim.simulate(system, 2, 1, seed=1, replicas=4, store=tmp_path, **options)
    aim.resume(tmp_path, 4, record=occupied)
    upgrade(monkeypatch)
    aim.resume(tmp_path, times=[5, 7], record=occupied)
    (tmp_path / "restart/checkpoint.npz").write_bytes(b"lost")
    run = aim.resume(tmp_path, times=[8], record=occupied, salvage=True)
    centre = (run["rho"] * run["site"]).sum(["lane", "site"]) / 2
    np.testing.assert_array_equal(run["displacement"], centre - centre[:, 0])


def test_a_function_that_names_m_first_is_refused():
    with pytest.raises(ValueError, match=r"takes \(m, rho\), but is given \(rho, m\)"):
        aim.simulate(SMALL, 1, record={"peak": lambda m, rho: rho.max()})
    run = aim.simulate(SMALL, 1, record={"all": lambda n, _, m=1: n.sum() * m})
    assert (run["all"] == SMALL.particles).all()
