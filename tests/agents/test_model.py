import copy
import gc
import pickle
import weakref

import mesa
import numpy as np
import pytest

import aim_agents as aim
from aim_agents import rules


class GlauberModel(aim.ActiveIsingModel):
    rule_class = rules.Glauber


def test_step_advances_physical_time_and_collects():
    model = aim.ActiveIsingModel(sites=10, density=3, time_per_step=0.5, rng=1)
    for _ in range(4):
        model.step()
    data = model.datacollector.get_model_vars_dataframe()
    assert data.physical_time.tolist() == [0, 0.5, 1, 1.5, 2]
    assert data.magnetization.iloc[-1] == sum(agent.spin for agent in model.agents) / 30


def test_mesas_view_of_the_grid_stays_true():
    model = aim.ActiveIsingModel(sites=10, density=3, rng=1)
    model.step()
    assert len(model.grid.agents) == 30
    for site in model.ring:
        assert set(site.agents) == {agent for agent in model.agents if agent.cell is site}
        assert site.m == sum(agent.spin for agent in site.agents)


def test_rule_class_is_swapped_by_subclassing_and_an_instance_wins():
    assert GlauberModel(sites=3, beta=3).system == aim.System(3, rule=rules.Glauber(3))
    assert GlauberModel(sites=3, rule=rules.Metropolis(1)).system.rule == rules.Metropolis(1)


def test_simulate_says_when_it_passes_over_a_rule_class():
    with pytest.warns(UserWarning, match="in place of GlauberModel.rule_class"):
        aim.simulate(aim.System(3, 1), 1, backend="agents", model=GlauberModel)


def test_simulate_says_when_it_passes_over_a_step():
    class Model(aim.ActiveIsingModel):
        def step(self):
            self.running = False

    with pytest.warns(UserWarning, match="Model.step is not called"):
        aim.simulate(aim.System(3, 1), 1, backend="agents", model=Model)


def test_particle_class_is_swapped_by_subclassing():
    class Stubborn(aim.Particle):
        max_flip_rate = 0.0

        def flip_rate(self):
            return 0.0

    class Model(aim.ActiveIsingModel):
        particle_class = Stubborn

    run = aim.simulate(aim.System(5, 4), 5, seed=1, backend="agents", model=Model)
    assert len(set(run.magnetization.values)) == 1
    assert not run.rho[0].equals(run.rho[-1])


def test_an_event_asks_about_a_few_particles_however_crowded_the_site():
    calls = []

    class Counting(aim.Particle):
        max_flip_rate = 8.0

        def flip_rate(self):
            calls.append(self)
            return super().flip_rate()

    class Model(aim.ActiveIsingModel):
        particle_class = Counting

    model = Model(sites=2, density=2000, rng=1)
    calls.clear()
    for _ in range(100):
        model.next_event()
    assert len(calls) <= 600


# From Mesa 3.4 on, batch_run itself warns about its own defaults.
@pytest.mark.filterwarnings("ignore:.*iterations.*")
def test_batch_run_gives_distinct_repeatable_replicas():
    def batch():
        parameters = {"sites": 20, "beta": [1, 2], "replica_seed": range(3)}
        rows = mesa.batch_run(
            aim.ActiveIsingModel,
            parameters,
            max_steps=2,
            data_collection_period=1,
            display_progress=False,
        )
        return [tuple(row["magnetization"] for row in rows if row["RunId"] == k) for k in range(6)]

    first = batch()
    assert first == batch()
    assert len(set(first)) == 6


def test_simulate_lets_go_of_its_models():
    made = []

    class Model(aim.ActiveIsingModel):
        def __init__(self, **options):
            super().__init__(**options)
            made.append(weakref.ref(self))

    aim.simulate(aim.System(3, 1), 1, backend="agents", model=Model, replicas=5)
    gc.collect()
    assert [model() for model in made] == [None] * 5


def test_a_seed_gives_the_run_that_the_first_release_gave():
    model = aim.ActiveIsingModel(sites=6, density=3, rng=1)
    for _ in range(10):
        model.step()
    assert model.counts().tolist() == [[0, 1, 0, 1, 1, 0], [2, 3, 1, 3, 2, 4]]


class Plain(np.random.Generator):
    """Is asked for each number itself."""


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_all_random_numbers_are_those_of_rng_also_in_a_copy(clone):
    model = aim.ActiveIsingModel(sites=6, density=3, rng=1)
    model.rng = np.random.default_rng(2)
    twin, slow = clone(model), clone(model)
    slow.rng = Plain(np.random.PCG64(2))
    for each in (model, twin, slow):
        each.step()
    assert model.counts().tolist() == twin.counts().tolist() == slow.counts().tolist()
    assert model.rng.random() == twin.rng.random() == slow.rng.random()
