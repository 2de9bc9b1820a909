"""A stored run of a user's model resumes as an unbroken one, whatever its particles do."""

import collections
import enum
import math
from dataclasses import dataclass

import numpy as np
import pytest
from mesa.discrete_space import FixedAgent

import aim_agents as aim

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Child(aim.Particle):
    def __init__(self, mother):
        self.mother, self.path = mother.unique_id, collections.deque(maxlen=2)
        super().__init__(mother.model, mother.cell, -mother.spin)

    def hop(self):
        self.path.append(self.cell)
        self.cell = self.path[0].connections[(self.spin,)]

    def flip(self):
        self.random.choice(self.cell.agents).remove()


class Breeds(aim.Particle):
    def flip(self):
        super().flip()
        Child(self)


class Remembers(aim.Particle):
    max_flip_rate = math.inf

    def hop(self):
        self.cell.trail = getattr(self.cell, "trail", 0) + 1
        self.cell.food += 1
        self.visits[self.cell.coordinate[0]] += 1
        self.model.last = self
        super().hop()

    def flip_rate(self):
        if not hasattr(self, "visits"):
            return 1.0
        marks = getattr(self.cell, "trail", 0) + self.cell.connections[(1,)].food
        return float(marks + self.model.visits.sum() + (self is self.model.last)) % 3


class Breeding(aim.ActiveIsingModel):
    particle_class = Breeds


class Remembering(aim.ActiveIsingModel):
    particle_class = Remembers

    def __init__(self, **options):
        super().__init__(**options)
        self.visits, self.last = np.zeros(len(self.ring), int), None
        self.grid.create_property_layer("food")
        self.agents.set("visits", self.visits)


class Cooling(aim.ActiveIsingModel):
    def next_event(self, before=np.inf):
        acted = super().next_event(before)
        if acted and self.rng.random() < 0.2:
            self.D *= 0.95
            self.rule = aim.rules.Glauber(self.beta + 0.5)
        return acted


class Mood(enum.Enum):
    CALM, WILD = 1, 2


@dataclass
class Genes:
    mood: Mood
    parent: object


def rest(particle):
    pass


class Evolves(aim.Particle):
    def __init__(self, model, cell, spin, parent=None):
        super().__init__(model, cell, spin)
        self.genes, self.strategy = Genes(Mood.CALM, parent), Evolves.walk

    def walk(self):
        super().hop()

    def hop(self):
        parent = self.genes.parent
        if not (parent and parent.genes.mood is Mood.WILD and parent.spin > 0):
            self.strategy(self)

    def flip(self):
        if self.rng.random() < 0.3:
            self.strategy, self.genes.mood = rest, Mood.WILD
        else:
            Evolves(self.model, self.cell, -self.spin, self)
            self.remove()


class Evolving(aim.ActiveIsingModel):
    particle_class = Evolves

    def __init__(self, **options):
        super().__init__(**options)
        self.stone = FixedAgent(self)
        self.stone.cell = self.ring[1]


@pytest.mark.parametrize("model", [Breeding, Remembering, Cooling, Evolving])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, model):
    system = aim.System(5, 3)
    options = {"every": 1, "seed": 1, "backend": "agents", "model": model, "replicas": 2}
    aim.simulate(system, 2, store=tmp_path, **options)
    aim.resume(tmp_path, 3, model=model)
    resumed, unbroken = aim.resume(tmp_path, 6, model=model), aim.simulate(system, 6, **options)
    assert resumed.m.equals(unbroken.m)
    assert resumed.rho.equals(unbroken.rho)
    assert (resumed.rho[:, 0].sum("site") == 15).all()


class Drifts(aim.Particle):
    max_flip_rate = 2.0

    def hop(self):
        self.cell.trail = self.model.last = getattr(self.cell, "trail", 0) + 1
        self.home = self.cell if self.displacement % 3 else getattr(self, "home", self.cell)
        super().hop()
        self.model.D_across = 1 / (self.model.last + self.home.coordinate[1])

    def flip_rate(self):
        return 1.0 + self.displacement % 2


class Drifting(aim.ActiveIsingModel):
    particle_class = Drifts


@pytest.mark.parametrize("model", [None, Drifting])
def test_a_resumed_run_on_a_plane_equals_an_unbroken_one(tmp_path, model):
    system = aim.System(4, 1, rule=aim.rules.Crowded(1, capacity=3), width=3, walls="sides")
    options = {"every": 1, "seed": 1, "backend": "agents", "model": model}
    options["record"] = ["m", "displacement"]
    aim.simulate(system, 3, store=tmp_path, **options)
    assert aim.resume(tmp_path, 6, model=model).equals(aim.simulate(system, 6, **options))


def test_resume_names_what_a_checkpoint_cannot_hold(tmp_path):
    class Model(aim.ActiveIsingModel):
        def __init__(self, **options):
            super().__init__(**options)
            self.schedule = iter(range(5))

    aim.simulate(aim.System(3, 1), 1, store=tmp_path, backend="agents", model=Model)
    with pytest.warns(UserWarning, match="does not hold Model.schedule"):
        aim.resume(tmp_path, 2, model=Model)
