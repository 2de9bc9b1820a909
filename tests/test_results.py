"""What users do with a result: take powers, select the last frame, and save it."""

import json
import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import aim_agents as aim
from aim_agents import observables
from aim_agents.running import plans
from aim_agents.storage import widening

SMALL = aim.System(4, 2)
FORMAT_1 = Path(__file__).parent / "storage/format_1/fast.zarr"


def heap_of(particles):
    """All particles stay on one site, with spin −."""
    system = aim.System(2, particles / 2, D=0, rule=aim.rules.Exponential(1, omega0=0))
    return {"system": system, "until": 1, "every": 1, "initial": ([0, 0], [particles, 0])}


def saved(result, folder):
    result.to_netcdf(folder / "saved.nc", engine="h5netcdf")  # older xarray prefers netCDF 3
    return xr.load_dataset(folder / "saved.nc")


@pytest.mark.parametrize(("particles", "kind"), [(216, "i"), (55_108, "i"), (55_109, "f")])
def test_a_fourth_moment_does_not_wrap(tmp_path, particles, kind):
    options = heap_of(particles)
    stored = aim.simulate(**options, store=tmp_path / "run")
    runs = [aim.simulate(**options), next(aim.stream(**options)), saved(stored, tmp_path), stored]
    for run in (*runs, xr.open_zarr(tmp_path / "run"), aim.simulate(**options, record=["m"])):
        assert run.m.dtype == f"{kind}8"
        assert float((run.m**4).mean()) == pytest.approx(particles**4 / 2)
    swept = aim.sweep(over={"epsilon": [1]}, measure=lambda run: (run.m**4).mean(), **options)
    assert swept["m"].item() == pytest.approx(particles**4 / 2)


def test_many_particles_on_many_sites_stay_integers():
    assert aim.simulate(aim.System(10_000, 10), 0).rho.dtype == np.int64


def test_a_store_of_int32_is_widened_also_when_it_is_saved_again(tmp_path):
    run, plain = aim.load(FORMAT_1), xr.open_zarr(FORMAT_1, chunks=None)
    assert (plain.m.dtype, run.m.dtype, saved(run, tmp_path).m.dtype) == ("i4", "i8", "i8")
    points = {"time": xr.DataArray([2, 0], dims="k"), "site": xr.DataArray([1, 1], dims="k")}
    for at in (points, {"time": -1, "site": [2, 0]}, {"site": slice(None, None, -2)}):
        xr.testing.assert_identical(aim.load(FORMAT_1).m.isel(at), plain.m.isel(at))


def test_a_crowded_store_of_int32_gives_floats_or_else_a_warning(tmp_path, monkeypatch):
    real = observables.empty

    def narrow_on_disk(names, replicas, *sizes):  # a store is laid out from arrays of no replicas
        return {"m": real(names, replicas, *sizes)["m"].astype(np.int64 if replicas else np.int32)}

    with monkeypatch.context() as patch:
        patch.setattr(observables, "empty", narrow_on_disk)
        patch.setattr(observables, "crowded", lambda arrays: set())
        aim.simulate(**heap_of(60_000), record=["m"], store=tmp_path)
    assert xr.open_zarr(tmp_path, chunks=None).m.dtype == np.int32
    assert float((aim.load(tmp_path).m ** 4).max()) == 60_000.0**4
    monkeypatch.setattr(widening, "_SCANNED", 0)
    with pytest.warns(UserWarning, match=r"m\*\*4 wraps"):
        aim.load(tmp_path).load()


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-9, 1e12), st.sampled_from([None, 1, 3, 7, 500]))
def test_the_last_frame_is_labelled_until(until, intervals):
    plan = plans.make(SMALL, until, intervals and until / intervals)
    times = plan.times(0, plan.frames)
    assert times[-1] == until == plan.times(plan.frames - 1, plan.frames)[0]
    np.testing.assert_allclose(times, np.linspace(0, until, (intervals or 100) + 1), rtol=1e-14)


@pytest.mark.parametrize("until", [0.9, 3.6, math.pi])
def test_streams_stores_and_sweeps_end_at_until(tmp_path, until):
    assert list(aim.stream(SMALL, until, frames=50))[-1].time[-1] == until
    assert aim.simulate(SMALL, until, store=tmp_path).time[-1] == until
    assert aim.resume(tmp_path, 2 * until).time[[100, -1]].values.tolist() == [until, 2 * until]
    swept = aim.sweep(SMALL, {"T": [1]}, until, measure=lambda run: run.time[-1].item())
    assert swept["value"].item() == until


def test_a_sweep_of_format_1_keeps_one_set_of_times(tmp_path):
    store = shutil.copytree(Path(__file__).parent / "sweeps/format_1", tmp_path / "s")
    manifest = json.loads((store / "sweep.json").read_text())
    manifest["settings"] |= {"until": 0.9, "every": 0.9 / 100}
    del manifest["code"]["measure"]
    (store / "sweep.json").write_text(json.dumps(manifest))
    options = {"initial": "aster", "store": store, "measure": lambda run: run.magnetization}
    grown = aim.sweep(aim.System(4), {"T": [0.5], "density": [3]}, 0.9, **options)
    assert grown.time.values.tolist() == [k * (0.9 / 100) for k in range(101)]


@pytest.mark.parametrize("seed", [None, 0, 2**63 - 1, 2**63, 2**128 + 1])
def test_the_seed_survives_netcdf_and_repeats_the_run(tmp_path, seed):
    def extended(**options):
        aim.simulate(SMALL, 1, 1, **options, store=tmp_path / "r", overwrite=True)
        return aim.resume(tmp_path / "r", 2)

    makers = [
        lambda **k: aim.simulate(SMALL, 1, **k),
        extended,
        lambda **k: aim.sweep(SMALL, {"T": [1]}, 1, **k, store=tmp_path / "s", overwrite=True),
        lambda **k: aim.evaporation_times(SMALL, 1, replicas=2, **k),
        lambda **k: aim.analysis.ordered_lifetime(SMALL, 2, replicas=2, **k),
    ]

    for make in makers:
        result = make(seed=seed).load()
        again = saved(result, tmp_path)
        xr.testing.assert_identical(again, result)
        assert seed is None or int(again.attrs["seed"]) == seed
        xr.testing.assert_identical(make(seed=again.attrs["seed"]), result)


@dataclass(frozen=True)
class Odd(aim.rules.Exponential):
    on: bool = True
    nothing: None = None
    pair: tuple = (1, 2.5)
    huge: int = 10**400
    label: str = ""


def test_odd_fields_axes_failures_and_measures_are_saved(tmp_path):
    def measure(run):
        if run.attrs["huge"] == 1:
            raise ValueError("β\0 in caf\udce9.txt")
        return {"none": [], "named": xr.DataArray([1, 2], {"kind": ["a", "β"]})}

    system = aim.System(4, 2, rule=Odd(1))
    over = {"on": [True, False], "huge": [1, 2**70], "label": ["", "é"], "initial": ["flock"]}
    with pytest.warns(UserWarning, match="points failed"):
        swept = aim.sweep(system, over, 1, measure=measure, store=tmp_path / "s")
    run = aim.simulate(system, 1, backend="agents", model=aim.ActiveIsingModel, replicas=2)
    for result in (swept, aim.load(tmp_path / "s"), run):
        xr.testing.assert_identical(saved(result, tmp_path), result)


def test_a_name_that_netcdf_cannot_hold_is_pointed_out():
    with pytest.warns(UserWarning, match="'m/rho'.*netCDF"):
        assert "m/rho" in aim.sweep(SMALL, {"T": [1]}, 1, measure=lambda run: {"m/rho": 1})
