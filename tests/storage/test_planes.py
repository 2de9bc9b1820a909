"""A frame that is larger than a chunk."""

import xarray as xr

import aim_agents as aim
from aim_agents.running import plans
from aim_agents.storage import run_layout, space

PLANE = aim.System(6, 2, width=5, walls="ends", D_across=2, rule=aim.rules.Crowded(1, capacity=4))


def test_a_plane_is_cut_by_lanes_and_goes_on_after_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(run_layout, "_CHUNK_BYTES", 8 * 12)
    options = {"every": 1, "seed": 1, "replicas": 2, "initial": "even"}
    whole = aim.simulate(PLANE, 3, **options)
    aim.simulate(PLANE, 1, store=tmp_path, **options)
    run = aim.resume(tmp_path, 3)
    xr.testing.assert_equal(run, whole)
    assert run["rho"].encoding["chunks"] == (1, 1, 2, 6)
    (tmp_path / "m/c/1/2/2/0").unlink()
    xr.testing.assert_equal(aim.load(tmp_path, salvage=True), whole.isel(time=[0, 1]))
    mended = aim.resume(tmp_path, salvage=True)
    xr.testing.assert_equal(mended.isel(time=[0, 1]), whole.isel(time=[0, 1]))
    assert (mended["rho"].sum(["lane", "site"]) == 60).all() and mended["rho"].max() == 4


def test_the_space_that_a_plane_needs_is_that_of_a_ring_of_as_many_sites():
    plane, ring = (plans.make(each, 9) for each in (PLANE, aim.System(30, 2)))
    assert space.run_bytes(plane, 100) == space.run_bytes(ring, 100)
