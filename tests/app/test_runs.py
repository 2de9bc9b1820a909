"""What is behind the page: choices, runs, history and the Python lines."""

import gc
import io
import math
import sys
import threading
import tracemalloc
import weakref
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import aim_agents as aim
from aim_agents import rulebook
from aim_agents.app import history, page, sources
from aim_agents.app.choices import Menu
from aim_agents.app.dashboard import _messages
from aim_agents.app.history import History
from aim_agents.app.playback import Playback, Player, Run
from aim_agents.app.presets import PRESETS
from aim_agents.app.rule_fields import equation_of, fields_of
from aim_agents.app.script import python_lines

MENU = Menu(aim.ActiveIsingModel, [])
OWN = """
from dataclasses import dataclass
import aim_agents as aim

@dataclass(frozen=True)
class Noted(aim.rules.Exponential):
    note: str = ""
    cap: float = float("inf")

class Kicked(aim.ActiveIsingModel):
    rule_class = Noted

    def step(self):
        super().step()
        for particle in self.agents:
            particle.spin = 1
        for site in self.ring:
            self.reschedule(site)
"""


def played(steps, preset=None, menu=MENU, **texts):
    texts = menu.opening() | (PRESETS[preset].texts if preset else {}) | texts
    run = Run(menu.read(texts), texts)
    run.start()
    while run.error is None and round(run.view.time / run.setup.time_per_step) < steps:
        run.step()
    return run


def executed(run):
    names = {}
    exec(python_lines(run.setup, run.view.time).replace("aim.plot.overview(run)", ""), names)
    return names


@pytest.mark.parametrize("preset", PRESETS)
def test_python_lines_repeat_each_preset_exactly(preset):
    run = played(3, preset, seed="")
    last, (plus, minus) = executed(run)["run"].isel(time=-1), run.view.counts
    assert last["time"] == run.view.time > 0
    np.testing.assert_array_equal(last["rho"], plus + minus)
    np.testing.assert_array_equal(last["m"], plus - minus)
    assert MENU.preset_of(run.texts) == preset


@pytest.mark.parametrize(
    ("preset", "flock", "asters"), [("Flock", 1, 0), ("Gas", 0, 0), ("Asters", 0, 1)]
)
def test_presets_show_their_phase_within_a_hundred_steps(preset, flock, asters):
    setup = MENU.read(MENU.opening() | PRESETS[preset].texts)
    step = setup.time_per_step
    last = aim.simulate(setup.system, 100 * step, step, seed=1, replicas=40).isel(time=-1)
    assert (np.median(abs(last["magnetization"])) > 0.5) == flock
    assert (np.median(last["aster_fraction"]) > 0.5) == asters


@pytest.mark.parametrize("file", ["kicked_in_app.py", "my 'model'\n.py"])
def test_subclass_runs_its_own_step_and_its_text_stays_text(tmp_path, monkeypatch, file):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / file).write_text(OWN)
    menu = Menu(rulebook.load_class(f"{tmp_path / file}:Kicked", aim.ActiveIsingModel), [])
    note = "'); raise SystemExit #\n\"<b>"
    run = played(2, menu=menu, **{"Noted.note": note})
    assert run.view.series[-1, 1] == 1
    model = executed(run)["model"]
    assert (model.system.rule.note, model.system.rule.cap) == (note, math.inf)
    np.testing.assert_array_equal(model.counts(), run.view.counts)


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ({"seed": "1.5"}, "seed must be a whole number, got '1.5'"),
        ({"seed": "-1"}, "seed must be at least 0"),
        ({"sites": ""}, "sites must be a whole number"),
        ({"epsilon": "1.2"}, "epsilon must lie between 0 and 1"),
        ({"beta": "nan"}, "beta must be finite"),
        ({"time_per_step": "0"}, "time_per_step must be above 0"),
        ({"sites": "1e9"}, "1,000,000,000 sites.*fast engine"),
        ({"time_per_step": "1e6"}, "Lower the time per step"),
        ({"density": "1e9", "backend": "fast"}, "particles.*aim.simulate"),
    ],
)
def test_bad_choices_are_refused_by_name(texts, words):
    with pytest.raises(ValueError, match=words):
        MENU.read(MENU.opening() | texts)


@pytest.mark.parametrize("given", [{"model": int}, {"rules": [aim.rules.Glauber(2)]}, {"rules": 3}])
def test_page_refuses_what_is_no_model_or_rule(given):
    with pytest.raises(TypeError, match=next(iter(given))):
        page(**given)


@dataclass(frozen=True)
class Many(aim.rules.FlipRule):
    whole: int = 3
    real: float = 0
    on: bool = True
    table: tuple = (1, 2)
    shape: object = math.tanh
    needed: float = field(kw_only=True)

    def flip_rate(self, spin, m, rho):
        return self.omega0 if rho < 7 else 1 / 0


def test_fields_get_controls_of_their_kind():
    kinds = {each.name: each.kind for each in fields_of(Many)}
    expected = {"whole": int, "real": float, "on": bool, "table": object, "needed": float}
    assert kinds.items() >= expected.items() and "shape" not in kinds
    menu = Menu(aim.ActiveIsingModel, [Many])
    rule = menu.read(menu.opening() | {"Many.table": "(4,)", "Many.on": "False"}).system.rule
    assert (rule.table, rule.on, rule.shape) == ((4,), False, math.tanh)
    assert "return self.omega0" in equation_of(Many)


def test_own_rule_does_not_replace_a_built_in_of_its_name():
    own = type("Glauber", (aim.rules.Metropolis,), {})
    menu = Menu(aim.ActiveIsingModel, [own])
    assert menu.rules["Glauber"] is aim.rules.Glauber
    assert type(menu.read(menu.opening()).system.rule) is own


@pytest.mark.filterwarnings("ignore:Many runs in Python")
@pytest.mark.parametrize("backend", ["agents", "fast"])
def test_rule_that_raises_in_play_stops_the_run_and_keeps_its_frames(backend):
    menu = Menu(aim.ActiveIsingModel, [Many])
    run = played(2000, menu=menu, backend=backend, sites="2", density="4", initial="aster")
    assert "flip_rate" in run.error and "ZeroDivisionError" in run.error
    stopped = run.view
    run.step()
    assert run.view is stopped is not None


def test_page_says_that_the_engine_may_compile():
    texts = MENU.opening() | {"backend": "fast"}
    assert "compiles" in _messages(Run(MENU.read(texts), texts), None)[0][1]


def test_slow_step_is_done_in_parts_and_is_the_same_step(monkeypatch):
    whole = played(1, time_per_step="30")
    monkeypatch.setattr(sources, "_PATIENCE", 0)
    run = played(0, time_per_step="30")
    run.step()
    assert 0 < run.reached < 30 and run.view.time == 0
    while run.reached is not None:
        run.step()
    np.testing.assert_array_equal(run.view.counts, whole.view.counts)


def test_play_thread_cannot_step_the_run_after_reset():
    runs = [played(0)]
    player = Player(lambda: runs[-1], lambda: runs.append(played(0)), threading.Lock())
    stepped, reset = threading.Event(), threading.Event()
    thread = threading.Thread(
        target=lambda: (player.step(), stepped.set(), reset.wait(), player.step())
    )
    thread.start()
    stepped.wait()
    model = Playback(player)
    reset.set()
    thread.join()
    assert [run.view.time for run in runs] == [1.5, 0]
    model.step()
    assert runs[-1].view.time == 1.5


class Plain(aim.ActiveIsingModel):
    pass


@pytest.mark.parametrize(
    ("model", "backend"), [(aim.ActiveIsingModel, "agents"), (Plain, "agents"), (Plain, "fast")]
)
def test_memory_is_flat_once_the_history_is_full(monkeypatch, model, backend):
    for module, name in ((history, "ROWS"), (history, "RECENT"), (sources, "_COLLECTED")):
        monkeypatch.setattr(module, name, 20)
    run = played(50, menu=Menu(model, []), backend=backend, sites="3", time_per_step="0.01")
    tracemalloc.start()
    try:
        sizes = []
        for steps in (50, 200):
            for _ in range(steps):
                run.step()
            # Python's own cache of attribute names takes thousands of steps to fill.
            (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert run.error is None
    assert sizes[1] - sizes[0] < 200 * 24  # less than one float kept at each step


def test_old_model_is_freed():
    model = weakref.ref(played(1, menu=Menu(Plain, []))._source.model)
    gc.collect()
    assert model() is None


def test_csv_thins_evenly_and_keeps_the_whole_run(monkeypatch):
    monkeypatch.setattr("aim_agents.app.history.MOST_ROWS", 8)
    history = History()
    for t in range(30):
        history.add(float(t), np.array([[t], [30 - t]]))
    table = pd.read_csv(io.StringIO(history.csv()))
    assert table["time"].tolist() == list(range(0, 30, 4))
    np.testing.assert_allclose(table["magnetization"], (2 * table["time"] - 30) / 30)


@pytest.mark.parametrize(("plateau", "expected"), [(400, [100, 200]), (0, [])])
def test_reversals_are_marked_in_a_flock_and_not_in_noise(plateau, expected):
    history, rng = History(), np.random.default_rng(1)
    for t in range(300):
        plus = 500 + plateau * (-1) ** (t // 100) + rng.integers(-20, 21)
        view = history.add(float(t), np.array([[plus], [1000 - plus]]))
    assert np.ceil(view.reversals).tolist() == expected
