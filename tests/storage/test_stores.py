import json
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.storage import run_layout

SYSTEM = aim.System(12, 3)
SCALE = 1.0


@dataclass(frozen=True)
class Own(aim.rules.FlipRule):
    weights: tuple = (1.0, 2.0)

    def flip_rate(self, spin, m, rho):
        return SCALE * self.weights[spin > 0]


class Tiring(aim.Particle):
    hops = 0

    def hop(self):
        self.hops += 1
        if self.hops % 3:
            super().hop()


class TiringModel(aim.ActiveIsingModel):
    particle_class = Tiring


@pytest.fixture
def store(tmp_path):
    aim.simulate(SYSTEM, 5, 1, seed=1, store=tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


@pytest.mark.filterwarnings("error")
def test_plain_xarray_reads_the_run_and_its_provenance(store):
    expected = aim.simulate(SYSTEM, 5, 1, seed=1).assign_attrs(format_version=3)
    xr.testing.assert_identical(xr.open_zarr(store).load(), expected)
    xr.testing.assert_identical(aim.load(store), expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"replicas": 5},
        {"replicas": 1, "record": ["magnetization"]},
        {"method": "heap"},
        {"method": "sequential"},
        {"system": aim.System(12, 3, rule=aim.rules.InstantAlignment())},
        {"initial": ([3] * 12, [0] * 12)},
        {"backend": "agents", "replicas": 2},
        {"backend": "agents", "model": TiringModel},
    ],
    ids=str,
)
def test_an_extended_run_equals_an_unbroken_one(tmp_path, monkeypatch, options):
    monkeypatch.setattr(run_layout, "_MOST_FRAMES_IN_CHUNK", 8)
    options = {"system": SYSTEM, "every": 0.3, "seed": 1} | options
    aim.simulate(until=3.1, store=tmp_path, workers=1, **options)
    extended = aim.resume(tmp_path, until=6, model=options.get("model"), workers=2)
    unbroken = aim.simulate(until=6, **options).assign_attrs(format_version=3)
    xr.testing.assert_identical(extended, unbroken)


def test_resuming_a_finished_run_changes_nothing_and_cannot_shorten_it(store):
    before = aim.load(store).load()
    xr.testing.assert_identical(aim.resume(store), before)
    with pytest.raises(ValueError, match="until must be at least 5"):
        aim.resume(store, until=2)


def test_a_rule_that_holds_an_object_is_asked_for_as_an_instance(tmp_path):
    @dataclass(frozen=True)
    class Outer(aim.rules.FlipRule):
        inner: object = None

        def flip_rate(self, spin, m, rho):
            return self.inner.flip_rate(spin, m, rho)

    rule = Outer(1, inner=aim.rules.Glauber(3))
    aim.simulate(aim.System(5, 2, rule=rule), 2, 1, store=tmp_path)
    with pytest.raises(ValueError, match=r"pass the rule itself: rule=Outer\(inner="):
        aim.resume(tmp_path, 3, rule=Outer)
    assert aim.resume(tmp_path, 3, rule=rule).time[-1] == 3


def test_a_users_rule_must_be_named_again_and_be_the_same(tmp_path, monkeypatch):
    aim.simulate(aim.System(5, 2, rule=Own(1, weights=(3.0, 4.0))), 2, 1, store=tmp_path)
    with pytest.raises(ValueError, match="Name it again"):
        aim.resume(tmp_path, 3)
    for other in (Own(1), aim.rules.Exponential):
        with pytest.raises(ValueError, match="rule has changed"):
            aim.resume(tmp_path, 3, rule=other)
    assert aim.resume(tmp_path, 3, rule=Own).time[-1] == 3
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    with pytest.raises(ValueError, match="gives other rates"):
        aim.resume(tmp_path, 4, rule=Own)


def test_a_users_model_must_be_named_again(tmp_path):
    aim.simulate(SYSTEM, 1, store=tmp_path, backend="agents", model=TiringModel)
    with pytest.raises(ValueError, match="your model TiringModel"):
        aim.resume(tmp_path, 2)


def test_a_store_is_replaced_only_when_asked_and_another_folder_never(store, tmp_path):
    with pytest.raises(FileExistsError, match="already exists"):
        aim.simulate(SYSTEM, 1, store=store)
    assert aim.load(store).until == 5
    assert aim.simulate(SYSTEM, 1, store=store, overwrite=True).until == 1
    assert list(tmp_path.iterdir()) == [store]
    with pytest.raises(FileExistsError, match="not a stored run"):
        aim.simulate(SYSTEM, 1, store=tmp_path, overwrite=True)


@pytest.mark.parametrize(
    "file",
    [
        "zarr.json",
        "m/c/0/0",
        "time/c/0",
        "m/zarr.json",
        "restart/request.npz",
        "restart/checkpoint.npz",
    ],
)
@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: b""])
def test_a_damaged_file_is_reported(store, file, damage):
    (store / file).write_bytes(damage((store / file).read_bytes()))
    with pytest.raises(ValueError, match="is damaged"):
        aim.resume(store, 6)


def test_a_missing_chunk_is_not_read_as_zeros(store):
    opened = aim.load(store)
    (store / "rho/c/0/0").unlink()
    for read in (lambda: aim.load(store), opened.load):
        with pytest.raises(ValueError, match="rho/c/0/0 is missing"):
            read()


def test_a_pickle_in_a_store_is_not_opened(store):
    np.savez(store / "restart/checkpoint.npz", replicas=np.array([print], object))
    with pytest.raises(ValueError, match=r"damaged.*allow_pickle"):
        aim.resume(store, 6)


def test_a_newer_format_or_no_store_is_named(store, tmp_path):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 4
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(ValueError, match="format 4, newer"):
        aim.load(store)
    with pytest.raises(ValueError, match="not a store"):
        aim.load(tmp_path)
    with pytest.raises(FileNotFoundError):
        aim.resume(tmp_path / "nothing")
