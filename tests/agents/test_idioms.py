"""What Mesa's users do to a model between steps: change it, copy it, and drop it."""

import copy
import dataclasses
import gc
import math
import pickle
import weakref

import mesa
import numpy as np
import pytest
from mesa.discrete_space import OrthogonalVonNeumannGrid
from scipy import stats
from validation.goodness import ALARM, p_of_counts

import aim_agents as aim
from aim_agents import rules
from aim_agents.agents import Site

pytestmark = pytest.mark.filterwarnings("error")
TARGET = aim.System(3, 1, D=0.8, epsilon=0.4, rule=rules.Exponential(1.5, 0.7))


class Sees(aim.Particle):
    max_flip_rate = math.inf

    def flip_rate(self):
        return 1.0 + sum(each.spin != self.spin for each in self.cell.neighborhood.agents)


class SeesModel(aim.ActiveIsingModel):
    particle_class = Sees


def p_after(change, replicas=600, **first):
    """Whether a model follows the law of TARGET from the state that `change` leaves."""
    equation, start = aim.validation.MasterEquation(TARGET), ([2, 0, 0], [0, 1, 0])
    number = {counts.tobytes(): k for k, counts in enumerate(equation.states)}
    same = {"sites": 3, "density": 1, "D": 0.8, "epsilon": 0.4, "beta": 1.5, "omega0": 0.7}
    seen = np.zeros(len(number))
    for seed in range(replicas):
        model = aim.ActiveIsingModel(rng=seed, **(same | {"initial": start} | first))
        change(model)
        model.step()
        seen[number[model.counts().tobytes()]] += 1
    return p_of_counts(seen, equation.law(1.0, start))


@pytest.mark.parametrize(
    "name, first",
    [
        ("beta", {"beta": 0}),
        ("omega0", {"omega0": 0.01}),
        ("D", {"D": 0}),
        ("epsilon", {"epsilon": 1}),
        ("rule", {"beta": 0, "omega0": 0.01}),
        ("system", {"D": 0, "omega0": 0}),
    ],
)
def test_an_assigned_parameter_acts_at_once(name, first):
    owner = TARGET.rule if name in ("beta", "omega0") else TARGET
    value = TARGET if name == "system" else getattr(owner, name)
    assert p_after(lambda model: setattr(model, name, value), **first) > ALARM


def test_that_test_catches_a_parameter_that_is_not_assigned():
    assert p_after(lambda model: None, omega0=0.01) < ALARM


def test_particles_may_be_added_removed_moved_and_turned():
    def change(model):
        first, second, third = model.agents
        first.remove()
        second.move_relative((1,))
        third.cell, third.spin = model.ring[1], -1
        aim.Particle(model, model.ring[0], +1)

    assert p_after(change, initial=([0, 0, 3], [0, 0, 0])) > ALARM


def test_setting_the_clock_back_does_not_freeze_the_model():
    def change(model):
        model.system = dataclasses.replace(TARGET, D=0, rule=rules.Exponential(0, 0))
        model.step()
        model.system = TARGET
        model.next_event(before=model.physical_time)
        model.physical_time = 0.0

    assert p_after(change) > ALARM


def test_deaths_and_births_inside_an_action_have_their_exact_law():
    class Splits(aim.Particle):
        def flip(self):  # + dies, and leaves a − far away, which dies in its turn
            if self.spin > 0:
                Splits(self.model, self.model.ring[self.cell.coordinate[0] - 500], -1)
            self.remove()

    class Model(aim.ActiveIsingModel):
        particle_class = Splits

    start = ([2] * 500 + [0] * 500, [0] * 1000)
    model = Model(sites=1000, density=1, D=0, beta=0, initial=start, rng=1)
    model.step()
    plus, minus = model.counts().sum(axis=1)
    law = np.array([1, 1, math.e - 2]) / math.e
    assert stats.chisquare([plus, minus, 1000 - plus - minus], 1000 * law).pvalue > ALARM
    assert len(set(model.agents.get("unique_id"))) == len(model.agents) == plus + minus


def test_a_model_steps_on_after_shuffle_do_and_with_no_particles_left():
    model = aim.ActiveIsingModel(sites=30, density=0.2, rule=rules.InstantAlignment(), rng=1)
    for _ in range(10):
        model.agents.shuffle_do("hop")
        model.step()
    assert model.counts().sum() == 6
    model.remove_all_agents()
    model.step()
    assert (model.counts().sum(), model.physical_time) == (0, 11)


@pytest.mark.parametrize(
    "name, value, error",
    [
        ("beta", -1, "beta must be at least 0"),
        ("epsilon", 2, "epsilon must lie between"),
        ("rule", rules.Glauber, "must be an instance"),
        ("system", aim.System(4), "sites must stay 3"),
        ("system", None, "must be a System"),
    ],
)
def test_a_bad_assignment_is_refused_and_changes_nothing(name, value, error):
    model = aim.ActiveIsingModel(sites=3, density=1, rng=1)
    with pytest.raises((TypeError, ValueError), match=error):
        setattr(model, name, value)
    assert model.system == aim.System(3, 1)


def test_a_bad_spin_is_refused_and_changes_nothing():
    model = aim.ActiveIsingModel(sites=1, density=1, initial="ordered")
    with pytest.raises(ValueError, match="spin must be"):
        next(iter(model.agents)).spin = 0
    with pytest.raises(ValueError, match="spin must be"):
        aim.Particle(model, model.ring[0], 2)
    assert (len(model.agents), model.ring[0].m) == (1, 1)


def test_particles_and_sites_also_serve_a_plain_mesa_model():
    model = mesa.Model(rng=1)
    model.system = aim.System(3, 1)
    grid = OrthogonalVonNeumannGrid((3,), torus=True, random=model.random, cell_klass=Site)
    particle = aim.Particle(model, grid[(0,)], +1)
    particle.age = 1
    particle.hop()
    assert (grid[(0,)].rho, particle.cell.m) == (0, 1)


CLONES = {"deepcopy": copy.deepcopy, "pickle": lambda thing: pickle.loads(pickle.dumps(thing))}


@pytest.mark.parametrize("clone", CLONES)
@pytest.mark.parametrize("model_class, sites", [(aim.ActiveIsingModel, 1500), (SeesModel, 12)])
def test_a_copy_goes_on_exactly_as_the_original_and_apart_from_it(clone, model_class, sites):
    model = model_class(sites=sites, density=1, rng=1)
    model.grid.create_property_layer("food", 1.0)
    model.ring[2].food, model.ring[3].label = 5.0, "nest"
    model.step()
    model.beta = 3
    twin, before = CLONES[clone](model), model.counts()
    aim.Particle(twin, twin.ring[0], 1)
    twin.step()
    twin.ring[2].food += 1
    assert (model.counts() == before).all()
    aim.Particle(model, model.ring[0], 1)
    model.step()
    assert (model.counts() == twin.counts()).all()
    assert model.agents.get("unique_id") == twin.agents.get("unique_id")
    assert (model.ring[2].food, twin.grid.food.data[2], twin.ring[3].label) == (5, 6, "nest")
    assert set(twin.grid.agents) == set(twin.agents)
    assert twin.datacollector.model_vars == model.datacollector.model_vars
    assert twin.steps == model.steps == 2


def test_copies_with_new_generators_share_no_alarm():
    model, firsts = aim.ActiveIsingModel(sites=3, density=1, rng=1), set()
    for seed in range(5):
        twin = copy.deepcopy(model)
        twin.reset_rng(seed)
        twin.next_event()
        firsts.add(twin.physical_time)
    assert len(firsts) == 5


@pytest.mark.parametrize("model_class", [aim.ActiveIsingModel, SeesModel])
def test_a_finished_model_is_freed_with_its_grid(model_class):
    model = model_class(sites=5, density=1, rng=1)
    model.ring[0].get_neighborhood(radius=2)
    aim.Particle(model, model.ring[0], 1)
    model.step()
    twin = copy.deepcopy(model)
    held = [weakref.ref(each) for m in (model, twin) for each in (m, type(m.ring[0]))]
    del model, twin
    gc.collect()
    assert [each() for each in held] == [None] * 4
