"""Sweeps over lattices and hop rules, from runs, at any times and with the user's functions."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.sweeps import toml_file

SMALL = aim.System(sites=6, density=2)
CAP = 3


@dataclass(frozen=True)
class Wide(aim.rules.Exponential):
    width: float = 2.5
    walls: str = "soft"


@dataclass(frozen=True)
class Capped(aim.rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return float(rho_there < CAP)


def peak(rho, m):
    return rho.max() + 0 * CAP


def profile(rho, m):
    return m


def last_m(run):
    return run["magnetization"][-1]


def test_a_point_of_any_lattice_is_the_run_of_its_seed():
    over = {"width": [1, 3], "walls": ["none", "all"], "D_across": [0.1, 2], "capacity": [2, 5]}
    system = replace(SMALL, rule=aim.rules.Crowded(1))

    def measure(run):
        return {"m": last_m(run), "particles": run.attrs["particles"]}

    result = aim.sweep(system, over, 3, measure=measure, seed=1)
    assert not result.attrs.keys() & {*over, "particles"}
    assert len(np.unique(result["point_seed"])) == 16
    point = result.sel(width=3, walls="all", D_across=2, capacity=2, replica=0)
    system = aim.System(6, 2, rule=aim.rules.Crowded(1, 1, 2), width=3, walls="all", D_across=2)
    run = aim.simulate(system, 3, seed=int(point["point_seed"]))
    assert (point["m"], point["particles"]) == (last_m(run), 36)


def test_the_rate_across_follows_a_swept_D():
    plane = replace(SMALL, width=2)
    result = aim.sweep(plane, {"D": [1, 2]}, 0, measure=lambda run: run.attrs["D_across"])
    assert result["value_mean"].values.tolist() == [1, 2] and "D_across" not in result.attrs


def test_a_stored_sweep_of_rings_grows_into_planes_and_is_never_mixed_with_them(tmp_path):
    options = {"until": 1, "store": tmp_path}
    rings = aim.sweep(SMALL, {"beta": [1, 2]}, **options)
    for change in ({"width": 2}, {"walls": "ends"}, {"D_across": 1}):
        with pytest.raises(ValueError, match=f"{next(iter(change))} (was|differ)"):
            aim.sweep(replace(SMALL, **change), {"beta": [3]}, **options)
    aim.sweep(SMALL, {"beta": [1], "width": [2]}, **options)
    both = aim.load(tmp_path)
    assert both["done"].values.tolist() == [[1, 1], [1, 0]]
    xr.testing.assert_equal(both.sel(width=1, drop=True), rings)


def test_a_rules_own_width_keeps_its_name(tmp_path):
    system, options = replace(SMALL, rule=Wide(1)), {"until": 1, "store": tmp_path / "sweep"}
    options["measure"] = lambda run: [run.attrs["width"], run.sizes.get("lane", 1)]
    assert aim.sweep(system, {"width": [0.5]}, **options).attrs["lattice_width"] == 1
    result = aim.sweep(system, {"width": [0.5], "lattice_width": [1, 2]}, **options)
    assert result["value_mean"].values.tolist() == [[[0.5, 1], [0.5, 2]]]
    plane = replace(system, width=2, walls="ends")
    aim.simulate(plane, 1, 1, seed=1, store=tmp_path / "run")
    longer = aim.resume(tmp_path / "run", 9, rule=Wide)
    xr.testing.assert_equal(longer, aim.simulate(plane, 9, 1, seed=1))


def test_a_quench_at_any_times_with_own_functions_is_that_of_simulate(tmp_path):
    warm = aim.simulate(SMALL, 2, replicas=3, seed=1, store=tmp_path / "warm")
    options = {"times": [0.1, 1, 4], "record": [peak, profile, "displacement"], "initial": warm}
    result = aim.sweep(SMALL, {"beta": [2]}, **options).sel(beta=2)
    run = aim.simulate(SMALL, **options, seed=int(result["point_seed"]))
    for name in ("peak", "profile"):
        np.testing.assert_array_equal(result[name], run[name][:, 1:].mean("time"))
    np.testing.assert_array_equal(result["displacement"], run["displacement"][:, -1])
    with pytest.raises(ValueError, match="3 replicas, but replicas = 2"):
        aim.sweep(SMALL, {"beta": [2]}, **options, replicas=2)

    (tmp_path / "mine.py").write_text("def peak(rho, m):\n    return rho.max()\n")
    (tmp_path / "s.toml").write_text(
        'times = {from = 0.1, to = 10, points = 3, log = true}\nrecord = ["mine.py:peak"]\n'
        'initial = "warm"\n[system]\nwalls = "ends"\n[over]\nD_across = [1]\n'
    )
    arguments = toml_file.read(tmp_path / "s.toml")
    assert (arguments["times"], arguments["system"]) == ([0.1, 1, 10], replace(SMALL, walls="ends"))
    assert aim.sweep(**arguments)["peak"].shape == (1, 3)


def test_a_store_notices_other_times_starts_functions_and_chances(tmp_path, monkeypatch):
    first, second = (aim.simulate(SMALL, 1, seed=seed) for seed in (1, 2))
    options = {"over": {"beta": [1]}, "times": [1, 2], "record": [peak], "initial": first}
    options |= {"system": SMALL, "store": tmp_path / "peak"}
    capped = options | {"system": replace(SMALL, rule=Capped(1)), "store": tmp_path / "capped"}
    for each in (options, capped | {"record": None}) * 2:
        aim.sweep(**each)
    aim.simulate(capped["system"], 1, store=tmp_path / "run")
    for change in ({"times": [1.5, 2]}, {"initial": second}, {"record": [profile]}):
        with pytest.raises(ValueError, match=f"{next(iter(change))} (was|differ)"):
            aim.sweep(**options | change)
    monkeypatch.setitem(globals(), "CAP", 4)
    with pytest.raises(ValueError, match="function peak has changed"):
        aim.sweep(**options)
    with pytest.raises(ValueError, match="rule Capped has changed"):
        aim.sweep(**capped | {"record": None})
    with pytest.raises(ValueError, match="hop_chance gives other chances"):
        aim.resume(tmp_path / "run", 2, rule=Capped)


def test_a_subclass_of_system_keeps_its_positions_and_its_digest():
    @dataclass(frozen=True)
    class Named(aim.System):
        name: str = ""

    system = Named(6, 2, 0.5, 0.7, aim.rules.Glauber(1), "mine")
    assert (system.name, system.width) == ("mine", 1)
