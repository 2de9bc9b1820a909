"""What is behind the page: runs that change in play, their history and their lines of Python."""

import gc
import io
import math
import os
import subprocess
import sys
import threading
import tracemalloc
import weakref
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import aim_agents as aim
from aim_agents import rulebook
from aim_agents.app import engine_start, history, runs, script, sources
from aim_agents.app.choices import Menu
from aim_agents.app.desk import Desk
from aim_agents.app.presets import PRESETS
from aim_agents.app.script import Script

MENU = Menu(aim.ActiveIsingModel, [])
BACKENDS = pytest.mark.parametrize("backend", ["agents", "fast"])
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
        if self.system.D > 2:
            raise RuntimeError("too quick")
        next(iter(self.agents)).remove()
        for particle in self.agents:
            particle.spin = 1 if self.steps % 3 else -1
"""


@pytest.fixture(autouse=True)
def engine_is_ready(monkeypatch):
    monkeypatch.setattr(engine_start, "ready", threading.Event())
    engine_start.ready.set()


def opened(preset=None, menu=MENU, **texts):
    desk = Desk(menu)
    desk.texts = desk.texts | (PRESETS[preset].texts if preset else {}) | texts
    desk.reset()
    desk.run.start()
    return desk


def play(desk, steps, **changes):
    for key, text in changes.items():
        desk.change(key, text)
    while steps and not desk.run.halted:
        steps -= desk.run.step()
    return desk


def said(desk):
    return " ".join(text for _, text in desk.messages())


def assert_repeated(desk, lines=None):
    """The lines give every row of the CSV, and the last frame."""
    names = {}
    exec((lines or Script()).lines(desk.run.stages).partition("aim.plot")[0], names)
    run, (plus, minus) = names["run"], desk.run.view.counts
    table = pd.read_csv(io.StringIO(desk.run.history.csv()))
    for column in table:
        np.testing.assert_allclose(run[column], table[column], atol=1e-12)
    np.testing.assert_array_equal(run["rho"][-1], plus + minus)
    np.testing.assert_array_equal(run["m"][-1], plus - minus)
    return names


@pytest.mark.parametrize("preset", PRESETS)
def test_python_lines_repeat_each_preset_exactly(preset):
    desk = play(opened(preset, seed=""), 3)
    assert desk.run.view.time > 0 and MENU.preset_of(desk.texts) == preset
    assert_repeated(desk)


@BACKENDS
@pytest.mark.parametrize("lattice", [{}, {"width": "3", "walls": "ends", "initial": "even"}])
def test_python_lines_repeat_a_run_with_its_changes(backend, lattice):
    desk, lines = opened(backend=backend, sites="20", speed="7", **lattice), Script()
    other = {"agents": "fast", "fast": "agents"}[backend]
    for changes in (
        {"omega0": "0.5"},
        {"beta": "6"},
        {"D": "1", "epsilon": "0.3", "sites": "30"},
        {"speed": "3"},
        {"rule": "Crowded"},
        {"Crowded.capacity": "4"},
        {"backend": other},
        {"rule": "InstantAlignment"},
        {"backend": backend},
    ):
        lines.lines(play(desk, 2, **changes).run.stages)
    assert len(desk.run.stages) == 9 and desk.pending() == {"sites"} and not said(desk)
    assert_repeated(desk, lines)


@BACKENDS
def test_a_change_acts_on_the_next_frame_and_is_marked(backend):
    desk = play(opened(backend=backend), 2)
    before = desk.run.view
    desk.change("D", "0")
    assert desk.run.marks() == [(4, ["D = 0"])]
    after = play(desk, 1).run.view
    assert (after.counts.sum(axis=0) == before.counts.sum(axis=0)).all()
    assert (after.counts != before.counts).any()
    assert (play(desk, 1, omega0="0").run.view.counts == after.counts).all()
    play(desk, 1, speed="25")
    assert desk.run.marks() == [(4, ["D = 0"]), (6, ["ω₀ = 0"])] and desk.run.view.time == 9


def test_a_change_before_the_first_step_gives_the_run_of_a_reset():
    changed, reset = play(opened(), 2, beta="5"), play(opened(beta="5"), 2)
    np.testing.assert_array_equal(changed.run.view.counts, reset.run.view.counts)
    assert changed.run.marks() == []


def test_python_lines_show_their_plot_as_a_script(tmp_path):
    desk = play(play(opened(sites="10"), 2), 2, beta="6")
    (tmp_path / "lines.py").write_text(Script().lines(desk.run.stages))
    (tmp_path / "window.py").write_text(
        "from matplotlib.backends.backend_agg import FigureCanvasAgg as FigureCanvas\n"
        "from matplotlib import pyplot\n"
        "def show(**options): print(pyplot.gcf().axes[0].lines[0].get_xdata()[-1])"
    )
    env = os.environ | {"MPLBACKEND": "module://window"}
    done = subprocess.run([sys.executable, tmp_path / "lines.py"], env=env, capture_output=True)
    assert (done.stdout.strip(), done.stderr) == (b"8.0", b"")


@pytest.mark.parametrize("backend", ["fast", "agents"])
def test_python_lines_keep_few_frames_of_a_run_too_large_for_memory(monkeypatch, backend):
    monkeypatch.setattr(script, "_MOST_BYTES", 16 * 10 * 6)
    desk = opened(menu=Menu(Plain, []), backend=backend, sites="10")
    play(play(desk, 13), 9, beta="3")
    names = {"Plain": Plain}
    lines = Script().lines(desk.run.stages)
    exec(lines.replace(f"from {__name__} import Plain", "").replace("plt.show()", ""), names)
    assert names["run"].sizes["time"] <= 8
    assert names["run"]["time"][-1] == pytest.approx(desk.run.view.time)
    np.testing.assert_array_equal(names["run"]["rho"][-1], desk.run.view.counts.sum(axis=0))


@pytest.mark.parametrize("file", ["kicked_in_app.py", "my 'model'\n.py"])
def test_subclass_runs_its_own_step_through_changes_and_text_stays_text(
    tmp_path, monkeypatch, file
):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / file).write_text(OWN)
    menu = Menu(rulebook.load_class(f"{tmp_path / file}:Kicked", aim.ActiveIsingModel), [])
    note = "'); raise SystemExit #\n\"<b>"
    desk = play(opened(menu=menu, sites="10"), 2)
    play(desk, 1, beta="3", speed="10", **{"Noted.note": note})
    assert desk.run.view.series[1:, 1].tolist() == [1, 1, -1]  # the same model has gone on
    play(desk, 1, D="3")
    assert "Not applied: RuntimeError: too quick" in said(desk)
    play(desk, 2, D="1", backend="fast")
    play(desk, 2, backend="agents")
    assert desk.run.view.counts.sum() == 35 - 6
    rule = assert_repeated(desk)["model"].system.rule
    assert (rule.beta, rule.note, rule.cap) == (3, note, math.inf)


def test_page_tells_of_a_value_that_a_model_sets_itself():
    class Cooling(aim.ActiveIsingModel):
        def step(self):
            super().step()
            self.beta += 1

    desk = opened(menu=Menu(Cooling, []), sites="5")
    assert not said(desk)
    assert "Cooling has set rule = Exponential(beta=4.0" in said(play(play(desk, 1), 1, D="1"))


def test_a_wrong_value_keeps_the_run_and_leaves_the_other_controls_live():
    desk = play(play(opened(), 1), 1, epsilon="1.2", beta="3")
    assert "Not applied: epsilon must lie between 0 and 1" in said(desk)
    assert desk.pending() == {"epsilon"} and desk.run.marks() == [(2, ["β = 3"])]
    desk.reset()
    assert "Reset cannot apply" in said(desk) and desk.run.view.time == 4
    assert not said(play(desk, 1, epsilon="1")) and desk.run.setup.system.epsilon == 1


@dataclass(frozen=True)
class Brittle(aim.rules.Exponential):
    most: int = 1000

    def flip_rate(self, spin, m, rho):
        return self.omega0 if rho <= self.most else 1 / 0


@BACKENDS
def test_rule_that_raises_after_a_change_is_refused_and_the_run_goes_on(backend):
    desk = play(opened(menu=Menu(aim.ActiveIsingModel, [Brittle]), backend=backend, sites="9"), 1)
    play(desk, 2, **{"Brittle.most": "1"})
    assert "Not applied" in said(desk) and "ZeroDivisionError" in said(desk)
    assert desk.run.view.time == 6 and desk.pending() == {"Brittle.most"}
    assert desk.run.marks() == []


@BACKENDS
def test_rule_that_raises_later_halts_the_run_until_the_next_change(backend):
    start = {"sites": "2", "density": "4", "initial": "aster", "speed": "1", "Brittle.most": "6"}
    desk = play(opened(menu=Menu(aim.ActiveIsingModel, [Brittle]), backend=backend, **start), 10**5)
    assert "The run has stopped" in said(desk) and "flip_rate" in said(desk)
    stopped = desk.run.view
    assert not desk.run.step() and desk.run.view is stopped is not None
    assert not said(play(desk, 1, rule="Glauber")) and desk.run.view.time > stopped.time


def test_agents_go_on_until_the_engine_has_compiled():
    engine_start.ready.clear()
    desk = play(play(opened(), 1), 1, backend="fast", beta="3")
    assert desk.can_run() and "The agents go on" in said(desk)
    assert desk.run.marks() == [(2, ["β = 3"])]
    engine_start.ready.set()
    assert desk.can_run() and not said(desk)
    assert play(desk, 1).run.marks()[-1] == (4, ["Fast engine"])


def test_a_change_does_not_wait_for_a_slow_step(monkeypatch):
    monkeypatch.setattr(sources, "_PATIENCE", 0)
    monkeypatch.setattr(runs, "_SLOW", 0)
    monkeypatch.setattr("aim_agents.app.limits._EVENTS", {"agents": math.inf})
    desk = play(play(opened(), 1), 0, speed="1e6")
    assert not desk.run.step() and 2 < desk.run.reached < 1e4
    assert play(desk, 1, speed="250").run.view.time == 12
    assert_repeated(desk)


class Plain(aim.ActiveIsingModel):
    pass


@pytest.mark.parametrize(
    ("model", "backend"), [(aim.ActiveIsingModel, "agents"), (Plain, "agents"), (Plain, "fast")]
)
def test_memory_is_flat_once_the_history_is_full(monkeypatch, model, backend):
    for module, name in ((history, "ROWS"), (history, "RECENT"), (sources, "_COLLECTED")):
        monkeypatch.setattr(module, name, 20)
    # So few particles soon fill the table of their rates.
    desk = play(opened(menu=Menu(model, []), backend=backend, sites="2", density="1.5"), 50)
    tracemalloc.start()
    try:
        sizes = []
        for steps in (50, 200):
            play(desk, steps)
            # Python's own cache of attribute names takes thousands of steps to fill.
            (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert desk.run.error is None
    assert sizes[1] - sizes[0] < 200 * 24  # less than one float kept at each step


def test_a_finished_stage_lets_go_of_its_model():
    desk = play(opened(menu=Menu(Plain, [])), 1)
    model = weakref.ref(desk.run._open[1].model)
    play(desk, 1, backend="fast")
    gc.collect()
    assert model() is None
