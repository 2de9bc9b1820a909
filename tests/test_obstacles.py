import dataclasses
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from typer.testing import CliRunner
from validation.goodness import ALARM, p_of_simulation

import aim_agents as aim
from aim_agents import analysis, rules
from aim_agents.cli import app
from aim_agents.sweeps import toml_file

MASK = np.zeros((4, 12), bool)
MASK[0, [0, 5, 11]] = MASK[2, 5:7] = MASK[3] = True
PLANE = aim.System(12, 3, width=4, obstacles=MASK)
TINY = aim.System(3, 0.6, width=2, obstacles=[[False, True, False], [False, False, False]])


def test_density_counts_the_free_sites_and_a_system_keeps_its_own_mask():
    mask = MASK.copy()
    system = replace(PLANE, obstacles=mask)
    mask[1] = True
    assert system.particles == 3 * 31 and not system.obstacles.flags.writeable
    assert system == PLANE == pickle.loads(pickle.dumps(PLANE)) != replace(PLANE, obstacles=mask)
    assert hash(system) == hash(PLANE) and "obstacles=<17 sites>" in repr(system)
    assert replace(PLANE, obstacles=xr.DataArray(MASK.T, dims=("site", "lane"))) == PLANE


@pytest.mark.parametrize(
    "mask, message",
    [
        (MASK.T, r"obstacles must have the shape.*\(4, 12\).*swapped"),
        (MASK | True, "obstacles leave no free site"),
        (MASK * 0.5, "obstacles must be booleans"),
        ("mask.png", "obstacles must be an array"),
    ],
)
def test_a_bad_mask_is_refused_by_name(mask, message):
    with pytest.raises((ValueError, TypeError), match=message):
        replace(PLANE, obstacles=mask)


def test_counts_on_an_obstacle_are_refused_by_name():
    free = aim.simulate(aim.System(12, 93 / 48, width=4), 0, seed=1)
    for initial in free, np.ones((2, 4, 12), int):
        with pytest.raises(ValueError, match=r"particles on \d+ of the obstacles"):
            aim.simulate(PLANE, 1, initial=initial)
    model = aim.ActiveIsingModel(sites=12, width=4, density=1, obstacles=MASK)
    with pytest.raises(ValueError, match="is an obstacle"):
        aim.Particle(model, model.grid[5, 0], +1)
    with pytest.raises(ValueError, match="is an obstacle"):
        model.agents[0].cell = model.grid[5, 0]
    with pytest.raises(ValueError, match="obstacles must stay"):
        model.system = replace(model.system, obstacles=None)
    assert len(model.agents) == model.counts().sum() == 31


@pytest.mark.parametrize("name", aim.initial.NAMES)
@pytest.mark.parametrize("rule", [rules.Exponential(2), rules.Potts(1)])
def test_each_named_start_keeps_off_the_obstacles(name, rule):
    system = replace(PLANE, density=3.3, rule=rule)
    rho = aim.initial.counts(system, name, seed=1).sum(axis=0)
    assert rho.sum() == system.particles and not rho[MASK].any()
    assert name != "even" or np.ptp(rho[~MASK]) == 1


def test_a_droplet_has_its_radius_and_contrast_and_the_systems_particles():
    system = aim.System(40, 200, width=30, obstacles=np.arange(1200).reshape(30, 40) % 7 == 0)
    plus, minus = aim.initial.droplet(system, radius=6.5, contrast=3, seed=1)
    lane, x = np.indices((30, 40))
    disc, free = np.hypot(x - 20, lane - 15) <= 6.5, ~system.obstacles
    assert ((minus > 0) == disc & free).all() and ((plus > 0) == ~disc & free).all()
    assert minus[disc & free].mean() / plus[~disc & free].mean() == pytest.approx(3, rel=0.03)
    assert plus.sum() + minus.sum() == system.particles
    np.testing.assert_array_equal(
        aim.initial.droplet(system, seed=2), aim.initial.counts(system, "droplet", seed=2)
    )


@pytest.mark.parametrize(
    "rule, options",
    [
        (rules.Exponential(1.5), {}),
        (rules.Exponential(1.5), {"method": "heap"}),
        (rules.InstantAlignment(), {}),
        (rules.Crowded(1, capacity=2), {}),
        (rules.Neighbourhood(1.5), {}),
        (rules.Exponential(1.5), {"backend": "agents", "replicas": 1000}),
        (rules.Neighbourhood(1.5), {"backend": "agents", "replicas": 600}),
    ],
)
def test_each_back_end_has_the_exact_law(rule, options):
    options = {"replicas": 20_000, "seed": 1} | options
    assert p_of_simulation(replace(TINY, rule=rule), "ordered", 1.5, 1.5, **options) > ALARM


@pytest.mark.parametrize("rule", [rules.Crowded(1.5, capacity=3), rules.TwoSpecies(1)])
def test_a_ring_with_one_obstacle_is_a_line_between_walls(rule):
    line = aim.System(3, 2 / 3, rule=rule, walls="ends")
    ring = aim.System(4, 2 / 3, rule=rule, obstacles=[0, 0, 0, 1])
    line, ring = map(aim.validation.MasterEquation, (line, ring))
    np.testing.assert_array_equal(line.states, ring.states[..., :3])
    np.testing.assert_allclose(line.law(1, "ordered"), ring.law(1, "ordered"))
    assert line.displacement(1, "ordered") == pytest.approx(ring.displacement(1, "ordered"))


@pytest.mark.parametrize("rule", [rules.Exponential(5), rules.Neighbourhood(5, radius=0)])
def test_asters_and_events_are_those_of_the_free_sites(rule):
    ring = aim.System(60, 5, rule=rule, obstacles=np.arange(60) >= 30)
    run = aim.simulate(ring, 20, 1, seed=1, record=["rho", "m", "aster_fraction"])
    line = run.isel(site=slice(30)).drop_vars("obstacles").assign_attrs(sites=30, walls="ends")
    del line.attrs["blocked_sites"]
    assert analysis.find_asters(run).equals(analysis.find_asters(line))
    crowded = np.sign(line.m) * (line.rho > 10)
    faces = crowded * crowded.shift(site=1) < 0
    inside = faces | faces.shift(site=-1, fill_value=False)
    np.testing.assert_allclose(run.aster_fraction, (line.rho * inside).sum("site") / 150)
    assert run.aster_fraction[-1] > 0
    if isinstance(rule, rules.FlipRule):
        assert analysis.escape_rate(run).value == pytest.approx(analysis.escape_rate(line).value)


def test_a_mask_with_no_obstacle_changes_no_number():
    plain = aim.System(12, 3, width=4)
    run = aim.simulate(replace(plain, obstacles=MASK & False), 3, seed=1)
    xr.testing.assert_identical(run.drop_vars("obstacles"), aim.simulate(plain, 3, seed=1))


@pytest.mark.parametrize(
    "name",
    [
        *("correlation", "structure_factor", "number_fluctuations", "band", "flock_profiles"),
        *("flock_count", "gas_density", "aster_profile", "aster_decay", "phase"),
    ],
)
def test_measurements_that_need_a_uniform_lattice_refuse(name):
    run = aim.simulate(PLANE, 3, seed=1)
    for shape in run, run.drop_attrs(), run.drop_vars("obstacles"):
        with pytest.raises(ValueError, match="no obstacles"):
            getattr(analysis, name)(shape, *[[1, 2]] * (name == "flock_profiles"))


def test_what_goes_round_the_ring_refuses():
    ring = aim.System(20, 1, epsilon=1, obstacles=np.arange(20) == 0)
    for call in aim.evaporation_times, analysis.ordered_lifetime:
        with pytest.raises(ValueError, match="no obstacles"):
            call(ring, 1)


@pytest.mark.parametrize("record", [None, "magnetization"])
def test_a_store_keeps_the_mask_also_beside_a_rules_own_obstacles(tmp_path, record):
    @dataclass(frozen=True)
    class Counted(rules.Exponential):
        obstacles: int = 3
        tagged: int = 2

    system = replace(PLANE, rule=Counted(2))
    aim.simulate(system, 1, 1, seed=1, store=tmp_path, record=record)
    run = aim.resume(tmp_path, 3, rule=Counted)
    xr.testing.assert_equal(run, aim.simulate(system, 3, 1, seed=1, record=record))
    assert run.obstacles.dtype == bool and (run.obstacles == MASK).all()
    assert run.attrs["obstacles"] == 3 and "particle" not in run.dims
    assert aim.sweep(system, {"obstacles": [1, 2]}, 1).done.sum() == 2


def test_a_stored_sweep_keeps_to_its_mask(tmp_path):
    def measure(run):
        return run.rho.where(run.obstacles).sum() + run.obstacles.sum()

    options = {"over": {"beta": [1, 2]}, "until": 1, "measure": measure, "store": tmp_path}
    assert (aim.sweep(PLANE, **options).value_mean == 17).all()
    for mask in None, MASK[::-1]:
        with pytest.raises(ValueError, match="other settings: obstacles"):
            aim.sweep(replace(PLANE, obstacles=mask), **options)


def test_a_model_for_the_plain_ring_and_an_own_hop_are_told_of_obstacles():
    class Old(aim.ActiveIsingModel):
        def __init__(self, sites, density, D, epsilon, rule, initial, rng):
            self.obstacles = "mine"
            super().__init__(sites=sites, density=density, rule=rule, initial=initial, rng=rng)

    ring = aim.System(6, 2, obstacles=np.arange(6) == 0)
    aim.simulate(replace(ring, obstacles=None), 1, backend="agents", model=Old)
    with pytest.raises(ValueError, match="Old cannot run with obstacles"):
        aim.simulate(ring, 1, backend="agents", model=Old)

    class Walker(aim.Particle):
        def hop(self):
            self.cell = self.cell.connections.get((self.spin,), self.cell)

    model = type("Walking", (aim.ActiveIsingModel,), {"particle_class": Walker})
    with pytest.warns(UserWarning, match="heed the obstacles"):
        aim.simulate(ring, 3, backend="agents", model=model, seed=1)


def test_the_cross_check_has_an_obstacle_on_its_smaller_lattices():
    system = dataclasses.replace(PLANE, density=20)
    report = aim.cross_check(system, seed=1, effort=0.01)
    assert report.passed and "one obstacle" in str(report)


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA", "I;16"])
def test_a_picture_gives_the_mask_as_the_map_shows_it(tmp_path, mode):
    dark = MASK[::-1]
    picture = Image.fromarray(np.where(dark, 30, 240).astype(np.uint8))
    if mode == "RGBA":  # black ink on nothing
        picture = Image.fromarray(np.dstack([0 * dark] * 3 + [255 * dark]).astype(np.uint8))
    elif mode == "I;16":
        picture = Image.fromarray(np.where(dark, 3000, 60_000).astype(np.uint16))
    picture.convert(mode, dither=Image.Dither.NONE).save(tmp_path / "mask.png")
    (tmp_path / "sweep.toml").write_text(
        'until = 1\n[system]\nobstacles = "mask.png"\n[over]\nbeta = [1]'
    )
    assert toml_file.read(tmp_path / "sweep.toml")["system"] == replace(PLANE, density=10)


def test_the_command_line_keeps_the_mask_from_picture_to_store_to_table(tmp_path, monkeypatch):
    def command(words):
        result = CliRunner().invoke(app, words.split())
        return result.exit_code, str(result.exception)

    monkeypatch.chdir(tmp_path)
    Image.fromarray(~MASK[::-1]).save("mask.png")
    assert command("run --obstacles mask.png --density 3 --until 1 --out a --tagged 2")[0] == 0
    assert command("export a --last --variable rho --variable m")[0] == 0
    assert (tmp_path / "a.csv").read_text().startswith("time,lane,site,rho,m,obstacles\n")
    assert command("run --initial a.csv --obstacles a --until 1 --out b")[0] == 0
    first, second = aim.load("a"), aim.load("b")
    assert second.attrs["density"] == 3 and (second.obstacles == MASK).all()
    assert (second.rho[0] == first.rho[-1]).all()
    for start in "a", "a.csv":
        with pytest.warns(UserWarning, match="had obstacles"):
            command(f"run --initial {start} --until 1")
    assert "cannot be used" in command("run --obstacles a.csv")[1]
    assert "shape" in command("run --obstacles mask.png --sites 5")[1]
    grey = aim.plot.snapshot(first).images[1].get_array()
    np.testing.assert_array_equal(grey[..., 3], MASK)
