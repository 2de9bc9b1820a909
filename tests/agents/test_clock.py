"""The model and Mesa have one clock."""

import copy
import functools
import gc
import math
import pickle
import re

import mesa
import pytest
from scipy import stats
from validation.goodness import ALARM

import aim_agents as aim
from scenarios.pictures import DOCS

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.skipif(not hasattr(mesa.Model, "run_for"), reason="Mesa 3.5 brought the scheduler"),
]
SMALL = {"sites": 5, "density": 4, "rng": 1}
SYSTEM = aim.System(5, 4)


class Quench(aim.ActiveIsingModel):
    def __init__(self, **options):
        super().__init__(**options)
        self.seen = []
        self.schedule_event(self.freeze, at=2.3)
        self.schedule_recurring(self.look, mesa.time.Schedule(interval=0.75))

    def freeze(self):
        self.D = self.omega0 = 0

    def look(self):
        self.seen.append(self.time)
        aim.Particle(self, self.ring[0], +1)


def test_mesas_time_is_the_physical_time():
    model = aim.ActiveIsingModel(time_per_step=0.25, **SMALL)
    model.step()
    assert model.time == model.physical_time == 0.25
    model.next_event()
    assert model.time == model.physical_time > 0.25


def test_a_counter_named_time_does_not_move_the_clock():
    model = aim.ActiveIsingModel(**SMALL)
    with pytest.warns(UserWarning, match="Assigning time has no effect"):
        model.time += 1
    assert model.physical_time == 0


def test_a_copy_passes_over_the_event_of_a_particle_that_is_gone():
    model = aim.ActiveIsingModel(**SMALL)
    model.schedule_event(aim.Particle(model, model.ring[0], +1).flip, at=0.5)
    list(model.agents)[-1].remove()
    gc.collect()
    (twin := copy.deepcopy(model)).run_until(1)
    assert len(twin.agents) == 20


def test_run_for_steps_as_often_as_fits_and_ends_on_time():
    model, stepped = (aim.ActiveIsingModel(time_per_step=0.1, **SMALL) for _ in range(2))
    model.run_for(0.3)
    assert (model.time, model.steps) == (0.3, 3)
    model.run_for(0.15)
    model.run_until(0.6)
    assert (model.time, model.steps) == (0.6, 6)
    for _ in range(6):
        stepped.step()
    assert (model.counts() == stepped.counts()).all()
    times = model.datacollector.model_vars["physical_time"]
    assert times == pytest.approx([k / 10 for k in range(7)])


@pytest.mark.parametrize("way", ["step", "run_for", "next_event"])
def test_events_happen_at_their_times_however_the_model_is_run(way):
    model = Quench(**SMALL)
    if way == "run_for":
        model.run_for(3)
    while model.time < 3:
        model.step() if way == "step" else model.next_event(before=3)
    assert model.seen == [0.75, 1.5, 2.25, 3.0] and model.D == 0


def test_a_scheduled_change_acts_from_its_exact_time():
    rule = aim.rules.Exponential(0)
    model = Quench(sites=1, density=4000, initial="ordered", rule=rule, rng=1)
    model.schedule_event(model.freeze, at=0.3)
    model.run_until(0.7)
    plus = int(model.counts()[0].sum())
    assert stats.binomtest(plus, 4000, (1 + math.exp(-0.6)) / 2).pvalue > ALARM


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_a_copy_has_its_own_events(clone):
    model = Quench(**SMALL)
    model.step()
    twin = clone(model)
    twin.run_until(3)
    assert (twin.seen, twin.D, model.seen, model.D) == ([0.75, 1.5, 2.25, 3.0], 0, [0.75], 0.5)


@pytest.mark.parametrize("pause", [1, 2, 3])
def test_events_happen_inside_simulate_and_across_resume(tmp_path, pause):
    options = {"every": 0.5, "seed": 1, "backend": "agents", "model": Quench}
    whole = aim.simulate(SYSTEM, 5, **options)
    assert whole["rho"].sum("site").values.tolist() == [20 + k * 2 // 3 for k in range(11)]
    late = whole["m"].sel(time=slice(2.5, None), site=slice(1, None))
    assert (late == late[0]).all()
    aim.simulate(SYSTEM, pause, **options, store=tmp_path)
    assert aim.resume(tmp_path, 5, model=Quench)["m"].equals(whole["m"])


def test_the_quench_of_the_manual_runs():
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "own-models.md").read_text("utf-8"), re.S)
    (block,) = (each for each in blocks if "schedule_event" in each)
    exec(block, names := {"__name__": "manual"})
    assert (names["model"].beta, names["model"].steps, names["run"].until) == (6, 20, 20)


def test_resume_says_when_it_cannot_hold_an_event(tmp_path):
    class Late(aim.ActiveIsingModel):
        def __init__(self, **options):
            super().__init__(**options)
            self.cool = functools.partial(setattr, self, "beta", 5)
            self.schedule_event(self.cool, at=2)

    aim.simulate(SYSTEM, 1, backend="agents", model=Late, store=tmp_path)
    with pytest.raises(ValueError, match="cannot hold an event that was scheduled"):
        aim.resume(tmp_path, 3, model=Late)


def test_an_event_whose_function_is_gone_is_reported():
    model = aim.ActiveIsingModel(**SMALL)
    cool = functools.partial(setattr, model, "beta", 5)
    model.schedule_event(cool, at=0.5)
    del cool
    with pytest.warns(UserWarning, match="t = 0.5 does not happen"):
        model.step()
