"""Stores of every format open whole, and go on with the right law."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from storage import kept_stores
from storage.kept_stores import FINISHED, KILLED, SWEEP
from validation.goodness import ALARM, p_of_run

import aim_agents as aim
from aim_agents.running import ensemble, fast_engine, mesa_agents, plans
from aim_agents.storage import format_1
from aim_agents.storage.run_layout import CHECKPOINT, Checkpoint
from aim_agents.storage.stores import load_arrays


@pytest.fixture(params=[1, 2, 3], ids="format {}".format)
def kept(request, tmp_path):
    shutil.unpack_archive(Path(__file__).parent / f"kept/format_{request.param}.zip", tmp_path)
    return tmp_path, request.param


def resume(store, options, until=None):
    return aim.resume(store, until, rule=options["system"].rule, model=options.get("model"))


def checkpoint(store):
    return Checkpoint.of(load_arrays(store, store / CHECKPOINT))


def upgrade(monkeypatch):
    """As a later version would, whose back ends keep other arrays."""
    for backend in (fast_engine.FastBackend, mesa_agents.AgentBackend):
        monkeypatch.setattr(backend, "layout", backend.layout + 1)


def p_of_free_spins(run):
    """Each spin is + at t = 1 with the chance (1 + e⁻²)/2, by itself."""
    n = run.attrs["particles"] * run.sizes.get("replica", 1)
    plus = round(n * (1 + float(run["magnetization"].sel(time=1).mean())) / 2)
    return stats.binomtest(plus, n, (1 + math.exp(-2)) / 2).pvalue


def test_finished_runs_open_whole_and_can_be_extended(kept):
    folder, version = kept
    for name, options in FINISHED.items():
        m, run = json.loads((folder / f"{name}.json").read_text()), aim.load(folder / name)
        assert (run.format_version, run.seed, run["m"].values.tolist()) == (version, 7, m)
        assert resume(folder / name, options).format_version == version
        resume(folder / name, options, until=3)
        longer = resume(folder / name, options, until=4)
        assert (longer.format_version, longer["m"][:, :3].values.tolist()) == (3, m)
        assert longer["rho"].sum("site").values.tolist() == [[12] * 5] * 2
        assert not longer["rho"][:, 3].equals(longer["rho"][:, 4])
        if version == 1:
            assert longer.attrs.get("reseeded_after") == (None if "backend" in options else 2)


def test_finished_runs_can_be_extended_with_any_times(kept):
    for name, options in FINISHED.items():
        code = {"rule": options["system"].rule, "model": options.get("model")}
        m = aim.resume(kept[0] / name, times=[2 + 1e-9, 9], **code)["m"].values
        assert (m[:, 3] == m[:, 2]).all() and (m[:, 4] != m[:, 3]).any()


@pytest.mark.parametrize("name", KILLED)
def test_a_killed_run_goes_on_with_the_right_law(kept, name):
    store = kept[0] / name
    assert aim.load(store).sizes["time"] == 1
    if state := checkpoint(store).state:
        assert (state.left < 1).all()
        assert state.behind.any() or "killed in" not in name
        assert (state.hop[:, 0] >= 0).any() == (name == "killed in a hop")
    assert p_of_free_spins(resume(store, KILLED[name])) > ALARM


@pytest.mark.parametrize("kept", [1], indirect=True)
@pytest.mark.parametrize("name", ["killed in a sweep", "killed in a hop"])
def test_that_test_catches_counts_that_are_taken_for_a_state(kept, name, monkeypatch):
    def raw(saved, real=format_1.physical_state):
        return real(saved)._replace(behind=0 * real(saved).behind)

    monkeypatch.setattr(format_1, "physical_state", raw)
    assert p_of_free_spins(resume(kept[0] / name, KILLED[name])) < ALARM


def test_a_sweep_with_the_users_own_code_goes_on_and_notices_an_edit(kept, monkeypatch):
    folder, version = kept
    old = json.loads((folder / "sweep.json").read_text())
    assert aim.load(folder / "sweep")["m"].values.tolist() == old
    grown = aim.sweep(**SWEEP, replicas=2, workers=1, store=folder / "sweep")
    assert grown["m"][:, :1].values.tolist() == old
    assert grown["done"].values.tolist() == [2, 2]
    assert json.loads((folder / "sweep/sweep.json").read_text())["format_version"] == version
    monkeypatch.setattr(kept_stores, "PACE", 0.6)
    with pytest.raises(ValueError, match="has changed"):
        aim.sweep(**SWEEP, replicas=3, workers=1, store=folder / "sweep")


@pytest.mark.parametrize("name", KILLED)
def test_a_killed_run_goes_on_under_another_layout(tmp_path, monkeypatch, name):
    kept_stores.run_and_kill(**KILLED[name], seed=1, store=tmp_path)
    upgrade(monkeypatch)
    run = resume(tmp_path, KILLED[name])
    assert p_of_free_spins(run) > ALARM
    assert run.attrs["reseeded_after"] == 0


@pytest.mark.parametrize("name", ["killed in a sweep", "killed in a hop"])
def test_a_run_killed_while_sites_catch_up_resumes_bit_for_bit(tmp_path, name):
    unbroken = aim.simulate(**KILLED[name], seed=1)
    kept_stores.run_and_kill(**KILLED[name], seed=1, store=tmp_path)
    xr.testing.assert_equal(resume(tmp_path, KILLED[name]), unbroken)


@pytest.mark.parametrize(
    "beta, method",
    [(2, "thinning"), (8, "thinning"), (2, "heap")],
    ids=["thinning", "clocks", "heap"],
)
def test_a_run_that_meets_two_upgrades_follows_the_master_equation(
    tmp_path, monkeypatch, beta, method
):
    system, start = aim.System(3, 1, rule=aim.rules.Exponential(beta)), ([1, 0, 1], [1, 0, 0])
    options = {"method": method, "initial": start, "record": ["rho", "m"], "replicas": 20_000}
    first = aim.simulate(system, 0.5, 0.5, seed=1, store=tmp_path, **options).load()
    for until in (1, 1.5):  # a stream that came again would repeat the same hops
        upgrade(monkeypatch)
        run = aim.resume(tmp_path, until).load()
    xr.testing.assert_equal(run.isel(time=[0, 1]), first)
    assert p_of_run(run, aim.validation.MasterEquation(system), start) > ALARM


def test_a_hop_that_was_due_is_carried_out_after_a_restart():
    system = aim.System(5, 1, D=1e-12, rule=aim.rules.Exponential(0, omega0=0))
    plan = plans.make(system, 1, 1, seed=1, initial=([1] * 5, [0] * 5), replicas=3)
    replicas, out = ensemble.Ensemble(plan, 1, keep=True), plan.empty(2)
    hop = np.array([[4, 0, 0.5], [2, 1, 0.5], [-1, -1, -1]])
    state = replicas.physical()._replace(frame=np.ones(3, int), left=np.ones(3), hop=hop)
    replicas.restart(state)
    assert replicas.physical().hop.tolist() == hop.tolist()
    replicas.fill(out, 0, 2)
    assert out["rho"][:, 1].tolist() == [[2, 1, 1, 1, 0], [1, 2, 0, 1, 1], [1] * 5]
