import errno
import functools
import json
import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.storage import sweep_store

SMALL = aim.System(sites=8, density=3)
FORMAT_1 = Path(__file__).with_name("format_1")
calls = []


def logged(run):
    calls.append((run.attrs["beta"], run.attrs["replica"]))
    if str(run.attrs["beta"]) == os.environ.get("BROKEN_BETA"):
        raise RuntimeError("out of coffee")
    return run["m"].isel(time=-1)


@pytest.fixture
def sweep(tmp_path):
    calls.clear()
    options = {"system": SMALL, "over": {"beta": [1, 2]}, "until": 2, "measure": logged}
    return functools.partial(aim.sweep, **options, replicas=2, store=tmp_path / "s")


def test_run_again_it_keeps_the_seed_and_does_only_what_is_missing(sweep, tmp_path):
    first = sweep()
    xr.testing.assert_identical(first, aim.load(tmp_path / "s"))
    calls.clear()
    xr.testing.assert_identical(first, sweep())
    assert calls == []
    grown = sweep(over={"T": [0.25, 0.5]}, replicas=3)
    assert sorted(calls) == [(2, 2), (4, 0), (4, 1), (4, 2)]
    fresh = sweep(over={"T": [0.25, 0.5]}, replicas=3, store=None, seed=first.attrs["seed"])
    xr.testing.assert_identical(grown, fresh)
    everything = aim.load(tmp_path / "s")
    assert everything["T"].values.tolist() == [0.25, 0.5, 1]
    assert everything["done"].values.tolist() == [3, 3, 2]
    xr.testing.assert_equal(sweep(replicas=1)["m"], first["m"].isel(replica=[0]))


def test_a_new_axis_takes_in_the_points_that_are_there(sweep, tmp_path):
    first = sweep()
    calls.clear()
    sweep(over={"epsilon": [0.1, 0.7], "beta": [2, 1]})
    assert len(calls) == 4
    kept = aim.load(tmp_path / "s")["m"].sel(epsilon=0.7, beta=[1, 2])
    np.testing.assert_array_equal(kept, first["m"])


@dataclass(frozen=True)
class OwnT(aim.rules.Exponential):
    T: float = 1.0
    done: int = 0


@pytest.mark.parametrize("first", [1.0, 0.2])  # the first looks like 1/beta
def test_a_rules_own_field_T_is_a_parameter_like_any_other(sweep, tmp_path, first):
    system = replace(SMALL, rule=OwnT(1, T=first))
    kept = sweep(system=system, over={"density": [3]})
    with pytest.raises(ValueError, match=f"T was {first} and is 5.0"):
        sweep(system=replace(SMALL, rule=OwnT(1, T=5.0)), over={"density": [3, 4]})
    sweep(system=system, over={"T": [2.0]})
    sweep(system=system, over={"beta": [3]})
    everything = aim.load(tmp_path / "s").sel(density=3)
    assert everything["done"].transpose("beta", "T").values.tolist() == [[2, 2], [2, 0]]
    np.testing.assert_array_equal(everything["m"].sel(beta=1, T=first), kept["m"][0])


def test_an_own_T_that_equals_one_over_beta_at_every_point_is_still_the_rules(sweep):
    sweep(system=replace(SMALL, rule=OwnT(2, T=0.5)), over={"beta": [2]})
    with pytest.raises(ValueError, match=r"T was 0\.5 and is 1"):
        sweep(system=replace(SMALL, rule=OwnT(2, T=1.0)), over={"beta": [1]})


def test_a_field_with_a_name_of_the_result_is_refused_before_any_run(sweep):
    with pytest.raises(ValueError, match="Rename that field"):
        sweep(system=replace(SMALL, rule=OwnT(1)), over={"done": [1]})
    assert calls == []


def test_a_sweep_from_counts_goes_on_after_others_were_added_from_names(sweep, tmp_path):
    start = aim.initial.counts(SMALL, "aster")
    sweep(initial=start)
    sweep(over={"beta": [1], "initial": ["ordered"]})
    with pytest.raises(ValueError, match="initial was counts"):
        sweep(initial=aim.initial.counts(SMALL, "even"))
    sweep(initial=start, over={"beta": [1, 3]})
    assert aim.load(tmp_path / "s")["done"].sel(initial="counts").values.tolist() == [2, 2, 2]


def test_a_failure_is_stored_and_tried_again(sweep, tmp_path, monkeypatch):
    monkeypatch.setenv("BROKEN_BETA", "2.0")
    with pytest.warns(UserWarning, match="beta=2: RuntimeError: out of coffee"):
        sweep()
    assert "coffee" in aim.load(tmp_path / "s")["failure"].values[1]
    calls.clear()
    monkeypatch.delenv("BROKEN_BETA")
    sweep()
    assert sorted(calls) == [(2, 0), (2, 1)]
    assert (aim.load(tmp_path / "s")["failure"] == "").all()


def test_a_store_with_no_result_takes_a_mended_measure(sweep):
    with pytest.raises(ValueError, match="Every point"):
        sweep(measure=lambda run: run["typo"])
    assert (sweep()["done"] == 2).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"until": 3}, "until was 2.0 and is 3.0"),
        ({"every": 1}, "every was"),
        ({"seed": 2}, "seed was 1"),
        ({"method": "heap"}, "method was"),
        ({"backend": "agents"}, "backend was"),
        ({"initial": "flock"}, "initial was disordered"),
        ({"measure": lambda run: run["m"][0]}, "measure has changed"),
        ({"system": replace(SMALL, sites=9)}, "sites was 8 and is 9"),
        ({"system": replace(SMALL, rule=aim.rules.Glauber(beta=1))}, "rule was Exponential"),
    ],
)
def test_other_settings_are_refused_until_overwriting_is_asked_for(
    sweep, tmp_path, change, message
):
    first = sweep(seed=1)
    with pytest.raises(ValueError, match=message):
        sweep(**change)
    xr.testing.assert_identical(first, aim.load(tmp_path / "s"))
    if "backend" not in change:
        sweep(**{"seed": 1} | change, overwrite=True)
        fresh = sweep(**{"seed": 1} | change, store=None)
        xr.testing.assert_identical(fresh, aim.load(tmp_path / "s"))


def test_a_rule_whose_code_has_changed_is_refused(sweep):
    def system(scale):
        class Mine(aim.rules.FlipRule):
            def flip_rate(self, spin, m, rho):
                return scale

        return replace(SMALL, rule=Mine(beta=1))

    sweep(system=system(1.0))
    sweep(system=system(1.0), over={"beta": [3]})
    with pytest.raises(ValueError, match=r"rule Mine has changed \(see scale\)"):
        sweep(system=system(2.0))


def test_what_is_not_a_sweep_is_never_replaced_and_a_sweep_is_not_a_run(sweep, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(FileExistsError, match="not a stored sweep"):
            sweep(store=path, overwrite=True)
    assert [each.name for each in tmp_path.iterdir()] == ["notes.txt"]
    sweep()
    with pytest.raises(FileExistsError):
        aim.simulate(SMALL, 1, store=tmp_path / "s", overwrite=True)
    with pytest.raises(ValueError, match="not a run"):
        aim.resume(tmp_path / "s")


def test_a_full_disk_keeps_what_was_stored(sweep, tmp_path, monkeypatch):
    def save(file, arrays, real=sweep_store.save_arrays):
        if any(file.parent.iterdir()):
            raise OSError(errno.ENOSPC, "No space left on device")
        real(file, arrays)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="run the sweep again"):
        patch.setattr(sweep_store, "save_arrays", save)
        sweep(seed=1)
    assert aim.load(tmp_path / "s")["done"].sum() == 1
    xr.testing.assert_identical(sweep(), sweep(seed=1, store=None))


def test_damage_and_a_newer_format_get_clear_errors(sweep, tmp_path):
    first, store = sweep(), tmp_path / "s"
    file = next((store / "results").iterdir())
    for damage in (
        lambda: file.write_bytes(file.read_bytes()[:-30]),
        lambda: np.savez(file, layout=np.array({}, object)),
    ):
        damage()
        with pytest.raises(ValueError, match=f"damaged.*{file.name}.*Delete that file"):
            aim.load(store)
    file.unlink()
    xr.testing.assert_identical(first, sweep())
    manifest = store / "sweep.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 4}))
    for attempt in (sweep, lambda: aim.load(store)):
        with pytest.raises(ValueError, match="Upgrade aim-agents"):
            attempt()
    manifest.write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        aim.load(store)


def mass(run):
    return {"mass": run["rho"][-1].sum(), "start": run["rho"][0]}


def sweep_of_format_1(store, replicas):
    over = {"T": [0.5], "density": [1, 2]}
    options = {"measure": mass, "initial": "aster", "replicas": replicas, "store": store}
    return aim.sweep(aim.System(sites=4), over, 1, **options)


def test_a_store_of_format_1_opens_and_continues(tmp_path):
    old = aim.load(FORMAT_1)
    assert old["mass"].values.tolist() == [[[4, 4], [8, 8]]]
    assert old["start_mean"].values.tolist() == [[[0, 2, 2, 0], [0, 4, 4, 0]]]
    grown = sweep_of_format_1(shutil.copytree(FORMAT_1, tmp_path / "s"), replicas=3)
    xr.testing.assert_equal(grown["point_seed"], old["point_seed"])
    assert len(list((tmp_path / "s" / "results").iterdir())) == 6
