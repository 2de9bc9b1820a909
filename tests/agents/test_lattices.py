"""Mesa's idioms on strips and between walls, the displacement, and programs made for the ring."""

import contextlib
import copy
import dataclasses
import pickle

import numpy as np
import pytest

import aim_agents as aim
from aim_agents import rules

pytestmark = pytest.mark.filterwarnings("error")
PLANE = {"sites": 4, "width": 3, "density": 2, "rng": 1}


def model_of(**members):
    particle = type("Own", (aim.Particle,), {"max_flip_rate": 1.0, **members})
    return type("Model", (aim.ActiveIsingModel,), {"particle_class": particle})


def old_hop(self):
    target = self.cell.connections[(self.spin,)]
    self.cell = None
    self.cell = target


@pytest.mark.parametrize(
    "walls, of_corner",
    [
        ("none", {(-1, 0): (3, 0), (1, 0): (1, 0), (0, -1): (0, 2), (0, 1): (0, 1)}),
        ("ends", {(1, 0): (1, 0), (0, -1): (0, 2), (0, 1): (0, 1)}),
        ("sides", {(-1, 0): (3, 0), (1, 0): (1, 0), (0, 1): (0, 1)}),
        ("all", {(1, 0): (1, 0), (0, 1): (0, 1)}),
    ],
)
def test_mesas_grid_has_the_lattices_neighbours(walls, of_corner):
    corner = aim.ActiveIsingModel(walls=walls, **PLANE).grid[0, 0]
    assert {way: site.coordinate for way, site in corner.connections.items()} == of_corner
    assert {site.coordinate for site in corner.neighborhood} == set(of_corner.values())


def test_counts_are_over_lane_and_site_and_mesas_view_stays_true():
    start = np.random.default_rng(1).multinomial(12, [1 / 24] * 24).reshape(2, 3, 4)
    model = aim.ActiveIsingModel(**PLANE | {"density": 1}, initial=start)
    assert (model.counts() == start).all()
    for _ in range(5):
        model.step()
        rho = model.counts().sum(axis=0)
        assert all(len(site.agents) == rho[site.coordinate[::-1]] for site in model.grid)
        assert ((rho == 0) == model.grid.empty.data.T).all()


def test_the_rate_across_can_be_assigned_and_the_lattice_cannot():
    model = aim.ActiveIsingModel(D=0, **PLANE)
    before = model.counts().sum(axis=0)
    model.step()
    assert (model.counts().sum(axis=0) == before).all()
    model.D_across = 3
    model.step()
    moved = model.counts().sum(axis=0) - before
    assert moved.any() and not moved.sum(axis=0).any() and model.displacement == 0
    with pytest.raises(ValueError, match="walls must stay 'none'"):
        model.system = dataclasses.replace(model.system, walls="all")
    model.width = 5
    with pytest.warns(UserWarning, match="Assigning width does not change"):
        model.step()


class Sees(aim.Particle):
    max_flip_rate = 25.0

    def flip_rate(self):
        return 1.0 + sum(each.spin != self.spin for each in self.cell.neighborhood.agents)


class SeesModel(aim.ActiveIsingModel):
    particle_class = Sees


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
@pytest.mark.parametrize("model_class", [aim.ActiveIsingModel, SeesModel])
@pytest.mark.parametrize("width", [1, 3])
def test_a_copy_goes_on_as_the_original_on_any_lattice(clone, model_class, width):
    model = model_class(**PLANE | {"width": width}, walls="ends")
    model.step()
    twin = clone(model)
    for each in (model, twin):
        aim.Particle(each, each.ring[-1], -1)
        each.step()
    assert (model.counts() == twin.counts()).all()
    assert model.agents.get("displacement") == twin.agents.get("displacement")
    assert len(twin.ring[0].connections) == (1 if width == 1 else 3)


def test_a_rate_follows_a_property_layer_of_a_plane():
    def flip(self):
        self.spin = -1
        self.model.grid.food.data[(self.cell.coordinate[0] + 1) % 4, 1] = 1

    own = model_of(flip=flip, flip_rate=lambda p: float(p.spin > 0) * getattr(p.cell, "food", 0))
    start = [np.ones((3, 4)), np.zeros((3, 4))]
    model = own(**PLANE | {"density": 1}, D=0, initial=start, time_per_step=100)
    model.grid.create_property_layer("food").data[0, 1] = 1
    model.step()
    assert model.counts()[1].tolist() == [[0] * 4, [1] * 4, [0] * 4]


@pytest.mark.parametrize("sites", [1, 2, 5])
@pytest.mark.parametrize("spin", [1, -1])
@pytest.mark.parametrize("way", ["super", "move_relative", "assignment"])
def test_each_hop_counts_in_the_displacement(sites, spin, way):
    def hop(self):
        self.hops += 1
        if way == "super":
            aim.Particle.hop(self)
        elif way == "move_relative":
            self.move_relative((self.spin,))
        else:
            old_hop(self)

    start = np.ones((2, sites), int) * [[spin > 0], [spin < 0]]
    model = model_of(hop=hop, hops=0)(
        sites=sites, density=1, epsilon=1, omega0=0, initial=start, time_per_step=20, rng=1
    )
    model.step()
    hops = np.array(model.agents.get("hops"))
    assert hops.all()
    steps = 0 * hops if (way, sites) == ("assignment", 1) else spin * hops  # that is no jump
    assert model.agents.get("displacement") == steps.tolist()
    is_guess = way == "assignment" and sites <= 2
    with pytest.warns(match="is a guess") if is_guess else contextlib.nullcontext():
        assert model.displacement == pytest.approx(steps.mean())


@pytest.mark.parametrize("walls, steps", [("none", [2, -1, 2]), ("ends", [2, 9, 2])])
def test_a_jump_counts_the_shorter_way_round_but_not_in_the_constructor(walls, steps):
    class Placed(aim.ActiveIsingModel):
        def __init__(self):
            super().__init__(sites=10, width=2, density=0.05, walls=walls, rng=1)
            for x in (3, 0):
                self.agents.set("cell", self.grid[x, 0])

    model, seen = Placed(), []
    for place in ((2, 1), (9, 0), (2, 0)):
        model.agents.set("cell", model.grid[place])
        seen.append(model.displacement)
    assert seen == steps


def test_an_old_program_keeps_its_own_width_walls_and_displacement():
    class Tagged(aim.Particle):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.displacement = "mine"

    class Model(aim.ActiveIsingModel):
        particle_class = Tagged

        def __init__(self, width=7, **options):
            self.walls = {2}
            super().__init__(**options)
            self.width, self.displacement = width, []

    model = Model(sites=4, density=1, rng=1)
    model.step()
    model.width += 1
    assert (model.width, model.walls, model.displacement) == (8, {2}, [])
    assert model.agents.get("displacement") == ["mine"] * 4
    assert model.counts().shape == (2, 4)


def test_a_particle_that_follows_its_own_cell_sees_every_hop():
    def set_cell(self, cell):
        self.__dict__.setdefault("path", []).append(cell)
        aim.Particle.cell.fset(self, cell)

    own = model_of(cell=property(aim.Particle.cell.fget, set_cell))
    model = own(sites=2, density=1, epsilon=1, omega0=0, time_per_step=20, rng=1)
    model.step()
    assert all(p.displacement == p.spin * (len(p.path) - 1) != 0 for p in model.agents)


def by_grid(self):
    self.cell = self.model.grid[((self.cell.coordinate[0] + self.spin) % 4,)]


def by_ring(self):
    self.cell = self.model.ring[(self.cell.coordinate[0] + self.spin) % 4]


@pytest.mark.parametrize(
    "hop, options, error, words",
    [
        (old_hop, {"width": 2}, KeyError, "with a width above 1"),
        (lambda p: p.move_relative((p.spin,)), {"width": 2}, KeyError, "with a width above 1"),
        (old_hop, {"walls": "ends", "sites": 1}, KeyError, "None leads into a wall"),
        (by_ring, {"walls": "ends"}, UserWarning, "has to heed walls='ends'"),
        (by_grid, {"walls": "ends"}, UserWarning, "has to heed walls='ends'"),
        (by_grid, {"width": 2}, KeyError, r"Write grid\[x, lane\]"),
        (old_hop, {"rule": rules.Crowded(2)}, UserWarning, "has to heed Crowded.hop_chance"),
    ],
)
def test_a_hop_that_was_written_for_the_free_ring_is_reported_elsewhere(hop, options, error, words):
    model_of(hop=hop)(sites=4, density=2, time_per_step=20, rng=1).step()
    with pytest.raises(error, match=words):
        model_of(hop=hop)(**{"sites": 4} | options, density=2, time_per_step=20, rng=1).step()


def test_an_own_hop_that_calls_super_obeys_the_rule_and_the_user_may_still_move_particles():
    own = model_of(hop=lambda self: aim.Particle.hop(self))
    model = own(rule=rules.Crowded(2, capacity=3), initial="even", walls="all", **PLANE)
    for _ in range(20):
        model.step()
        assert max(site.rho for site in model.grid) <= 3
    model.agents.set("cell", model.grid[1, 1])
    assert model.grid[1, 1].rho == 24


def test_an_own_hop_is_told_of_walls_once_and_is_carried_out():
    def upward(self):
        (x, lane), self.cell = self.cell.coordinate, None
        self.cell = self.model.grid[x, (lane + 1) % 3]

    options = PLANE | {"time_per_step": 5}
    free, walled = (model_of(hop=upward)(walls=walls, **options) for walls in ("none", "sides"))
    free.step()
    with pytest.warns(UserWarning, match="Own.hop moves the particle itself") as seen:
        walled.step()
    assert len(seen) == 1 and (walled.counts() == free.counts()).all()
