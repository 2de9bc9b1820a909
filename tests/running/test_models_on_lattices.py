"""A user's model runs on the lattice that it is asked for, or is refused by name."""

from dataclasses import replace

import pytest
import xarray as xr

import aim_agents as aim

RING = aim.System(4, 2)


class RingOnly(aim.ActiveIsingModel):
    def __init__(self, sites, density, D, epsilon, rule, initial, rng):
        super().__init__(
            sites=sites, density=density, D=D, epsilon=epsilon, rule=rule, initial=initial, rng=rng
        )
        self.width, self.walls, self.displacement = 7, [0], "mine"


class Swallowing(aim.ActiveIsingModel):
    def __init__(self, width=7, walls=(), **keywords):
        super().__init__(**keywords)


class Passing(aim.ActiveIsingModel):
    def __init__(self, **keywords):
        super().__init__(**keywords)


def run(system, model, until=2, **options):
    options |= {"backend": "agents", "seed": 1, "record": ["m", "displacement"]}
    return aim.simulate(system, until, 1, model=model, **options)


@pytest.mark.parametrize("model", [RingOnly, Swallowing])
def test_a_model_for_the_ring_runs_there_and_nowhere_else(tmp_path, model):
    run(RING, model, 1, store=tmp_path / "ring")
    xr.testing.assert_equal(aim.resume(tmp_path / "ring", 2, model=model), run(RING, None))
    for name, value in (("width", 2), ("walls", "ends")):
        with pytest.raises(ValueError, match=f"{model.__name__} cannot run with {name}="):
            run(replace(RING, **{name: value}), model, store=tmp_path / "other")
    assert not (tmp_path / "other").exists()


def test_a_model_that_drops_the_rate_across_is_refused():
    class Isotropic(aim.ActiveIsingModel):
        def __init__(self, D_across=None, **keywords):
            super().__init__(**keywords)

    with pytest.raises(ValueError, match="D_across=0"):
        run(replace(RING, width=2, D_across=0), Isotropic)


@pytest.mark.parametrize("across", [None, 0.5, 2])
def test_a_model_that_passes_its_keywords_on_runs_on_a_plane(tmp_path, across):
    plane = replace(RING, width=3, walls="sides", D_across=across)
    run(plane, Passing, 1, store=tmp_path)
    xr.testing.assert_equal(aim.resume(tmp_path, 2, model=Passing), run(plane, None))
