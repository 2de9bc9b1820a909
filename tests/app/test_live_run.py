"""What is behind the page: runs that change in play, their history and their lines of Python."""

import gc
import math
import os
import subprocess
import sys
import tracemalloc
import weakref
from dataclasses import dataclass

import numpy as np
import pytest
from app.driving import BACKENDS, MENU, assert_repeated, opened, play, said, script_of

import aim_agents as aim
from aim_agents import rulebook
from aim_agents.app import history, live_run, script, steppers, warm_up
from aim_agents.app.presets import PRESETS
from aim_agents.app.script import Script
from aim_agents.app.settings import Menu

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


@pytest.mark.parametrize("preset", PRESETS)
def test_python_lines_repeat_each_preset_exactly(preset):
    session = play(opened(preset, seed=""), 3)
    assert session.run.view.time > 0 and MENU.preset_of(session.texts) == preset
    assert_repeated(session)


@BACKENDS
@pytest.mark.parametrize("lattice", [{}, {"width": "3", "walls": "ends", "initial": "even"}])
def test_python_lines_repeat_a_run_with_its_changes(backend, lattice):
    session, lines = opened(backend=backend, sites="20", speed="7", **lattice), Script()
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
        lines.lines(play(session, 2, **changes).run.stages)
    assert len(session.run.stages) == 9 and session.pending() == {"sites"} and not said(session)
    assert_repeated(session, lines)


@BACKENDS
def test_a_change_acts_on_the_next_frame_and_is_marked(backend):
    session = play(opened(backend=backend), 2)
    before = session.run.view
    session.change("D", "0")
    assert session.run.marks() == [(4, ["D = 0"])]
    after = play(session, 1).run.view
    assert (after.counts.sum(axis=0) == before.counts.sum(axis=0)).all()
    assert (after.counts != before.counts).any()
    assert (play(session, 1, omega0="0").run.view.counts == after.counts).all()
    play(session, 1, speed="25")
    assert session.run.marks() == [(4, ["D = 0"]), (6, ["ω₀ = 0"])] and session.run.view.time == 9


def test_a_change_before_the_first_step_gives_the_run_of_a_reset():
    changed, reset = play(opened(), 2, beta="5"), play(opened(beta="5"), 2)
    np.testing.assert_array_equal(changed.run.view.counts, reset.run.view.counts)
    assert changed.run.marks() == []


def test_python_lines_show_their_plot_as_a_script(tmp_path):
    session = play(play(opened(sites="10"), 2), 2, beta="6")
    (tmp_path / "lines.py").write_text(script_of(session))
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
    session = opened(menu=Menu(Plain, []), backend=backend, sites="10")
    play(play(session, 13), 9, beta="3")
    names = {"Plain": Plain}
    lines = script_of(session)
    exec(lines.replace(f"from {__name__} import Plain", "").replace("plt.show()", ""), names)
    assert names["run"].sizes["time"] <= 8
    assert names["run"]["time"][-1] == pytest.approx(session.run.view.time)
    np.testing.assert_array_equal(names["run"]["rho"][-1], session.run.view.counts.sum(axis=0))


@pytest.mark.parametrize("file", ["kicked_in_app.py", "my 'model'\n.py"])
def test_subclass_runs_its_own_step_through_changes_and_text_stays_text(
    tmp_path, monkeypatch, file
):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / file).write_text(OWN)
    menu = Menu(rulebook.load_class(f"{tmp_path / file}:Kicked", aim.ActiveIsingModel), [])
    note = "'); raise SystemExit #\n\"<b>"
    session = play(opened(menu=menu, sites="10"), 2)
    play(session, 1, beta="3", speed="10", **{"Noted.note": note})
    assert session.run.view.series[1:, 1].tolist() == [1, 1, -1]  # the same model has gone on
    play(session, 1, D="3")
    assert "Not applied: RuntimeError: too quick" in said(session)
    play(session, 2, D="1", backend="fast")
    play(session, 2, backend="agents")
    assert session.run.view.counts.sum() == 35 - 6
    rule = assert_repeated(session)["model"].system.rule
    assert (rule.beta, rule.note, rule.cap) == (3, note, math.inf)


def test_a_wrong_value_keeps_the_run_and_leaves_the_other_controls_live():
    session = play(play(opened(), 1), 1, epsilon="1.2", beta="3")
    assert "Not applied: ε must lie between 0 and 1" in said(session)
    assert session.pending() == {"epsilon"} and session.run.marks() == [(2, ["β = 3"])]
    session.reset()
    assert "Reset cannot apply" in said(session) and session.run.view.time == 4
    assert not said(play(session, 1, epsilon="1")) and session.run.setup.system.epsilon == 1


@dataclass(frozen=True)
class Brittle(aim.rules.Exponential):
    most: int = 1000

    def flip_rate(self, spin, m, rho):
        return self.omega0 if rho <= self.most else 1 / 0


@BACKENDS
def test_rule_that_raises_after_a_change_is_refused_and_the_run_goes_on(backend):
    session = play(
        opened(menu=Menu(aim.ActiveIsingModel, [Brittle]), backend=backend, sites="9"), 1
    )
    play(session, 2, **{"Brittle.most": "1"})
    assert "Not applied" in said(session) and "ZeroDivisionError" in said(session)
    assert session.run.view.time == 6 and session.pending() == {"Brittle.most"}
    assert session.run.marks() == []
    assert_repeated(session, Brittle=Brittle)  # it needs a β, though it has no control for one


@BACKENDS
def test_rule_that_raises_later_halts_the_run_until_the_next_change(backend):
    start = {"sites": "2", "density": "4", "initial": "aster", "speed": "1", "Brittle.most": "6"}
    session = play(
        opened(menu=Menu(aim.ActiveIsingModel, [Brittle]), backend=backend, **start), 10**5
    )
    assert "The run has stopped" in said(session) and "flip_rate" in said(session)
    stopped = session.run.view
    assert not session.run.step() and session.run.view is stopped is not None
    assert not said(play(session, 1, rule="Glauber")) and session.run.view.time > stopped.time


def test_agents_go_on_until_the_engine_has_compiled():
    warm_up.ready.clear()
    session = play(play(opened(), 1), 1, backend="fast", beta="3")
    assert session.can_run() and "The agents go on" in said(session)
    assert session.run.marks() == [(2, ["β = 3"])]
    warm_up.ready.set()
    assert session.can_run() and not said(session)
    assert play(session, 1).run.marks()[-1] == (4, ["Fast engine"])


def test_a_change_does_not_wait_for_a_slow_step(monkeypatch):
    monkeypatch.setattr(steppers, "_PATIENCE", 0)
    monkeypatch.setattr(live_run, "_SLOW", 0)
    monkeypatch.setattr("aim_agents.app.settings._EVENTS", {"agents": math.inf})
    session = play(play(opened(), 1), 0, speed="1e6")
    assert not session.run.step() and 2 < session.run.reached < 1e4
    assert play(session, 1, speed="250").run.view.time == 12
    assert_repeated(session)


class Plain(aim.ActiveIsingModel):
    pass


@pytest.mark.parametrize(
    ("model", "backend"), [(aim.ActiveIsingModel, "agents"), (Plain, "agents"), (Plain, "fast")]
)
def test_memory_is_flat_once_the_history_is_full(monkeypatch, model, backend):
    for module, name in ((history, "ROWS"), (history, "RECENT"), (steppers, "_COLLECTED")):
        monkeypatch.setattr(module, name, 20)
    # So few particles soon fill the table of their rates.
    session = play(opened(menu=Menu(model, []), backend=backend, sites="2", density="1.5"), 50)
    tracemalloc.start()
    try:
        sizes = []
        for steps in (50, 200):
            play(session, steps)
            # Python's own cache of attribute names takes thousands of steps to fill.
            (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert session.run.error is None
    assert sizes[1] - sizes[0] < 200 * 24  # less than one float kept at each step


def test_a_finished_stage_lets_go_of_its_model():
    session = play(opened(menu=Menu(Plain, [])), 1)
    model = weakref.ref(session.run._open[1].model)
    play(session, 1, backend="fast")
    gc.collect()
    assert model() is None


def test_a_whole_drag_gets_one_mark_with_its_last_value():
    session = play(opened(), 1)
    for drag, betas in enumerate(("3456", "5432")):
        for beta in betas:
            session.change("beta", beta, drag)
            play(session, 1)
    assert session.run.marks() == [(2, ["β = 6"]), (10, ["β = 2"])]


def test_a_preset_that_cannot_start_leaves_the_menu_and_the_controls():
    session = play(opened(), 1, seed="abc")
    assert not session.load("Asters") and "Asters cannot start: Seed must" in said(session)
    session.change("seed", "2")
    assert not said(session) and session.controls()["preset"] == "Flock"


def test_the_message_on_size_goes_when_its_advice_is_followed():
    session = play(opened("Travelling band"), 1, backend="agents")
    assert "Not applied: Too large for the agents" in said(session)
    play(session, 1, sites="20")
    assert [kind for kind, _ in session.messages()] == ["info"] and "Press Reset" in said(session)
    session.reset()
    assert not said(session) and session.run.setup.backend == "agents"


def test_a_rule_with_other_spins_waits_for_reset_while_the_rest_stays_live():
    session = play(play(opened(), 1), 1, rule="TwoSpecies", beta="1")
    assert "cannot take the new Rule" in said(session) and session.pending() == {"rule"}
    assert session.run.system.rule == aim.rules.Exponential(1)
    session.reset()
    assert play(session, 1).run.view.counts.shape == (4, 80)
    assert session.run.history.csv().startswith("time,magnetization,polarization\n")


@BACKENDS
def test_python_lines_repeat_local_rules_and_hops_across(backend):
    lattice = {"sites": "6", "width": "5", "backend": backend}
    potts = play(opened("Potts lanes", **lattice), 2)
    assert_repeated(play(play(potts, 2, beta="0.5"), 2, D_across=""))
    usual = play(play(opened(**lattice), 2), 2, rule="Gradient", D_across="2")
    assert usual.run.system.D_across == 2
    assert_repeated(play(usual, 2, rule="Neighbourhood"))


@BACKENDS
def test_tags_stay_on_their_particles_through_changes_and_alter_no_run(backend):
    tagged, plain = (play(opened(backend=backend, tagged=on), 3) for on in ("True", "False"))
    np.testing.assert_array_equal(tagged.run.view.counts, plain.run.view.counts)
    plain.change("tagged", "True")
    plain.run.refresh()  # they show at once, also in a pause
    for session in (tagged, plain):
        tags, other = session.run.view.tags, {"agents": "fast", "fast": "agents"}[backend]
        assert len(tags) == 5 and session.run.view.counts[tags[:, 2], tags[:, 0]].all()
        play(play(session, 1, D="0", omega0="0"), 1, backend=other)
        np.testing.assert_array_equal(session.run.view.tags, tags)
        assert_repeated(session)


def test_page_says_when_the_engine_holds_up_a_frame(monkeypatch):
    session, heard = opened(backend="fast"), []
    monkeypatch.setattr("aim_agents.app.session._STALLED", -1)
    monkeypatch.setattr(steppers.BackendStepper, "time", lambda _: heard.append(said(session)) or 0)
    session.reset()
    session.run.refresh()
    assert "compiles" in heard[0] and not said(session)


def test_csv_is_named_by_its_run():
    name = play(opened("Traffic jam", sites="8", width="4"), 2).csv_name()
    assert name == (
        "Crowded_L=8x4_density=2_D=1_epsilon=0.9_beta=2.5_omega0=1_capacity=5_seed=1_t=1.6.csv"
    )
