"""A user's model on the page: its parameters, its defaults, and the values that it sets itself."""

import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from app.driving import assert_repeated, opened, play, said, script_of, shown
from mesa.visualization import Slider

import aim_agents as aim
from aim_agents import rulebook
from aim_agents.app import page
from aim_agents.app.settings import Menu


class Noisy(aim.ActiveIsingModel):
    def __init__(self, noise, sites=30, beta=3, kind="a", loud=False, title="", **kwargs):
        super().__init__(sites=sites, beta=beta, **kwargs)
        self.own = noise, kind, loud, title


class Closed(aim.ActiveIsingModel):
    """As Mesa's examples are written: it passes nothing on."""

    def __init__(self, n=40, seed=None):
        super().__init__(sites=10, density=n / 10, epsilon=0.3, initial="ordered", rng=seed)


class Cooling(aim.ActiveIsingModel):
    def step(self):
        super().step()
        self.beta += 1


@dataclass(frozen=True)
class InAField(aim.rules.LocalRule):
    h: np.ndarray = None

    def change_rate(self, spin, to, site):
        return self.omega0 * np.exp(-self.beta * spin * self.h[site.x])

    def max_rate(self):
        return self.omega0 * np.exp(self.beta * abs(self.h).max())


class Fielded(aim.ActiveIsingModel):
    def __init__(self, strength=0.1, **kwargs):
        start = np.ones((2, 8), int)
        rule = InAField(1, h=strength * np.arange(8))
        super().__init__(sites=8, density=2, rule=rule, initial=start, **kwargs)


def model_of(session):
    return session.run._open[1].model


def test_model_params_get_controls_and_the_constructor_keeps_its_defaults():
    params = {
        "noise": Slider("Noise", 0.25, 0, 1, 0.05),
        "kind": {"type": "Select", "value": 2, "values": [1, 2, None]},
        "loud": {"type": "Checkbox", "value": True, "label": "Loud"},
        "title": "fixed",
        "D": {"type": "SliderFloat", "value": 4.0, "min": 1, "max": 9, "step": 0.5},
        "seed": {"type": "InputText", "value": 42},
    }
    session = play(opened(menu=Menu(Noisy, [], params)), 2)
    rows, model = shown(session), model_of(session)
    assert [rows[k]["text"] for k in ("sites", "beta", "D", "seed")] == ["30", "3", "4", "42"]
    assert (rows["model:noise"]["span"], rows["D"]["span"]) == ((0, 1, 0.05), (1, 9, 0.5))
    assert (model.own, model.system.sites, model.beta, model.D) == (
        (0.25, 2, True, "fixed"),
        30,
        3,
        4,
    )
    play(session, 1, beta="1", **{"model:noise": "0.5", "model:kind": "None"})
    assert model_of(session) is model and session.pending() == {"model:noise", "model:kind"}
    session.reset()
    model = model_of(play(session, 2))
    assert (model.own[:2], model.beta) == ((0.5, None), 1) and not said(session)
    assert "noise=0.5" in session.csv_name()
    assert_repeated(session, Noisy=Noisy)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        (None, r'needs the argument noise.*model_params=\{"noise"'),
        ({"noise": 1, "nois": 1}, "unexpected keyword argument 'nois'"),
        ({"noise": {"type": "Slider", "value": 1}}, "SliderFloat"),
        ({"noise": {"type": "SliderInt", "value": 1}}, "needs a 'min'"),
        ([1], "model_params must be a dict"),
    ],
)
def test_page_says_what_is_wrong_with_model_params(params, words):
    with pytest.raises((TypeError, ValueError), match=words):
        page(Noisy, model_params=params)


def test_a_constructor_that_passes_nothing_on_runs_and_names_what_it_cannot_take():
    session = opened(
        menu=Menu(Closed, [], {"n": Slider("n", 20, 10, 90)}), **{"model:n": "50"}, beta="4"
    )
    play(play(session, 2), 2, D="1")
    system = session.run.system
    assert (system.particles, system.epsilon, system.D, system.rule.beta) == (50, 0.3, 1, 4)
    assert play(session, 2, backend="fast").run.system == system
    assert_repeated(session, Closed=Closed)
    assert "Not applied: Closed's constructor takes no" in said(play(session, 1, backend="agents"))
    assert "takes no sites" in said(opened(menu=Menu(Closed, []), sites="11"))


def test_a_rule_and_a_start_that_the_constructor_makes_are_kept():
    menu = Menu(Fielded, [], {"strength": Slider("strength", 0.1, 0.0, 1.0)})
    session = opened(menu=menu, beta="0.5", **{"model:strength": "0.2"})
    assert (session.run.view.counts == 1).all()
    rule = play(play(session, 1), 1, omega0="2").run.system.rule
    assert (rule.beta, rule.omega0, rule.h[1]) == (0.5, 2, 0.2) and not said(session)
    assert "site.time counts from t = 4" in play(session, 1, backend="fast").words(None)["facts"]
    assert_repeated(session, Fielded=Fielded, InAField=InAField)


def test_controls_follow_a_model_and_each_changes_only_its_own_value():
    session = play(opened(menu=Menu(Cooling, []), sites="5"), 2)
    assert shown(session)["beta"]["text"] == "4"
    assert play(session, 1, omega0="2").run.system.rule == aim.rules.Exponential(5, 2)
    session.change("beta", "2")  # the text that it had all along
    assert shown(session)["beta"]["text"] == "2" and play(session, 1).run.system.rule.beta == 3
    assert play(session, 1, rule="Glauber").run.system.rule == aim.rules.Glauber(4, 2)
    assert play(session, 1, backend="fast").run.system.rule.beta == 4
    assert [news[0] for _, news in session.run.marks()] == [
        "ω₀ = 2",
        "β = 2",
        "Glauber",
        "Fast engine",
    ]
    assert_repeated(session, Cooling=Cooling)
    session.reset()
    assert shown(session)["beta"]["text"] == "2"


def test_the_script_finds_a_rule_in_another_folder_and_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rules").mkdir()
    (tmp_path / "rules" / "beside_it.py").write_text("from aim_agents.rules import Glauber")
    (tmp_path / "rules" / "mine.py").write_text(
        "import beside_it\nclass Mine(beside_it.Glauber): 0"
    )
    session = play(
        opened(menu=Menu(aim.ActiveIsingModel, [rulebook.find("rules/mine.py:Mine")])), 2
    )
    lines = script_of(session).partition("aim.plot")[0] + "print(run.magnetization[-1].item())"
    done = subprocess.run([sys.executable, "-c", lines], cwd=os.sep, capture_output=True, text=True)
    assert (done.stderr, float(done.stdout)) == ("", session.run.view.series[-1, 1])


class Renaming(aim.ActiveIsingModel):
    def __init__(self, width=30, temperature=0.5, **kwargs):
        super().__init__(sites=width, beta=1 / temperature, **kwargs)


def test_a_width_that_is_not_the_lanes_stays_the_models_own():
    session = opened(menu=Menu(Renaming, [], {"width": Slider("Width", 40, 10, 90, 1)}))
    assert model_of(play(session, 1)).counts().shape == (2, 40)
    session.change("model:width", "60")
    session.reset()
    assert model_of(play(session, 1)).counts().shape == (2, 60)
    assert "_L=60_" in session.csv_name()
    session.change("width", "3")
    session.reset()
    session.run.refresh()
    assert "means something else by width" in session.run.error


def test_a_models_own_parameter_wins_at_reset_over_the_control_that_it_decides():
    session = opened(menu=Menu(Renaming, [], {"temperature": Slider("T", 0.5, 0.1, 2, 0.1)}))
    session.change("beta", "5")
    session.change("D", "2")
    session.change("model:temperature", "0.25")
    session.reset()
    model = model_of(play(session, 1))
    assert (model.beta, model.D, shown(session)["beta"]["text"]) == (4, 2, "4")
    assert "_beta=4_" in session.csv_name()
