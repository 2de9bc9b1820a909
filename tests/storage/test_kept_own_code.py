"""Stores that commit 0cb7787 made with users' own code go on, if that code is unchanged."""

import json
import shutil
from pathlib import Path

import pytest
from storage import kept_own_code
from storage.kept_own_code import LATER, RUNS, SWEEPS

import aim_agents as aim

pytestmark = pytest.mark.filterwarnings("error", "ignore:ReadsBeta has its own flip_rate")


@pytest.fixture
def kept(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "kept/own_code.zip", tmp_path)
    return tmp_path


def resume(folder, name, until=LATER):
    options = RUNS[name]
    own = {"rule": options["system"].rule, "model": options.get("model")}
    return aim.resume(folder / name, until, record=options["record"], **own)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_as_that_commit_would_have(kept, name):
    unbroken = json.loads((kept / f"{name}.json").read_text())
    resume(kept, name, LATER - 1)
    run = resume(kept, name)
    same = 3 if name == "particle" else LATER + 1  # own rates now take other random numbers
    assert run["m"].values.tolist()[:same] == unbroken[:same]
    assert run.sizes["time"] == LATER + 1 and run["full_sites"].notnull().all()


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_grows(kept, name):
    before = aim.load(kept / name).load()
    after = aim.sweep(**SWEEPS[name], replicas=2, store=kept / name)
    assert after["done"].values.tolist() == [2, 2]
    assert after["value"].isel(replica=0).equals(before["value"].isel(replica=0))


@pytest.mark.parametrize(
    ("name", "holder", "constant"),
    [
        ("rule", kept_own_code, "PULL"),
        ("hop rule", kept_own_code, "ROOM"),
        ("agents", kept_own_code, "FULL"),
        ("particle", kept_own_code.ReadsBeta, "floor"),
        ("sweep of rules", kept_own_code, "PULL"),
        ("sweep of particles", kept_own_code, "SKIP"),
    ],
)
def test_an_edited_constant_is_refused(kept, monkeypatch, name, holder, constant):
    monkeypatch.setattr(holder, constant, 2 * getattr(holder, constant))
    with pytest.raises(ValueError, match="has changed"):
        if name in RUNS:
            resume(kept, name)
        else:
            aim.sweep(**SWEEPS[name], replicas=2, store=kept / name)
