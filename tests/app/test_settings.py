"""What the controls offer, and how their text is read."""

import math
from dataclasses import dataclass, field

import pytest

import aim_agents as aim
from aim_agents.app import page
from aim_agents.app.fields import equation_of, fields_of
from aim_agents.app.session import Session
from aim_agents.app.settings import Menu

MENU = Menu(aim.ActiveIsingModel, [])


def read(**texts):
    return MENU.read(MENU.opening() | texts)


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ({"seed": "1.5"}, "Seed must be a whole number, got '1.5'"),
        ({"seed": "-1"}, "Seed must be at least 0"),
        ({"sites": ""}, r"L \(sites\) must be a whole number"),
        ({"sites": "2,5"}, r"L \(sites\) must be a whole number"),
        ({"sites": "1,000"}, "could mean 1000 or 1.000"),
        ({"beta": "1,2,5"}, "β must be a number"),
        ({"epsilon": "1.2"}, "ε must lie between 0 and 1"),
        ({"beta": "nan"}, "β must be finite"),
        ({"omega0": "-1"}, "ω₀ must"),
        ({"width": "0"}, "Lanes must be at least 1"),
        ({"rule": "Potts"}, "single lane. Raise Lanes"),
        ({"rule": "Potts", "width": "2", "beta": "8"}, "Lower β, or use the fast engine"),
        ({"speed": "0"}, "Speed must lie between"),
        ({"D": "1e12"}, "Lower D"),
        ({"rule": "Crowded", "Crowded.capacity": "0"}, "capacity must be above 0"),
        ({"sites": "1e9"}, "1,000,000,000 sites.*fast engine"),
        ({"width": "100"}, "8,000 sites.*Lower L or Lanes, or use the fast engine"),
        ({"density": "1e9", "backend": "fast"}, "particles.*aim.simulate"),
    ],
)
def test_bad_choices_are_refused_by_name(texts, words):
    with pytest.raises(ValueError, match=words):
        read(**texts)


@pytest.mark.parametrize(("text", "value"), [("2,5", 2.5), (" 0,125 ", 0.125), ("2.5e0", 2.5)])
def test_a_comma_is_a_decimal_point(text, value):
    assert read(beta=text).system.rule.beta == value


def test_a_speed_out_of_reach_shortens_the_step():
    assert read(speed="10").time_per_step == 0.4
    assert read(speed="1e6").time_per_step < 10 < read(speed="1e6", backend="fast").time_per_step


@pytest.mark.parametrize("given", [{"model": int}, {"rules": [aim.rules.Glauber(2)]}, {"rules": 3}])
def test_page_refuses_what_is_no_model_or_rule(given):
    with pytest.raises(TypeError, match=next(iter(given))):
        page(**given)


@dataclass(frozen=True)
class Many(aim.rules.FlipRule):
    whole: int = 3
    real: float = 0
    small: float = 0.002
    endless: float = math.inf
    on: bool = True
    table: tuple = (1, 2)
    shape: object = math.tanh
    needed: float = field(kw_only=True)

    def flip_rate(self, spin, m, rho):
        return self.omega0


def test_fields_get_controls_of_their_kind():
    session = Session(Menu(aim.ActiveIsingModel, [Many]))
    rows = {row["key"].removeprefix("Many."): row for row in session.controls()["rows"]}
    spans = {"whole": (0, 15, 1), "real": (-1, 1, 0.01), "small": (0, 0.008, 0.0001)}
    assert {name: rows[name]["span"] for name in spans} == spans
    kinds = {"endless": "slider", "needed": "slider", "on": "check", "table": "entry"}
    assert {name: rows[name]["kind"] for name in kinds} == kinds
    assert not {"shape", "beta"} & rows.keys() and math.isfinite(rows["endless"]["value"])
    session.change("Many.table", "(4,)")
    session.change("Many.on", "False")
    rule = session.run.setup.system.rule
    assert (rule.table, rule.on, rule.shape) == ((4,), False, math.tanh)
    assert "return self.omega0" in equation_of(Many)


def test_beta_keeps_its_slider_if_only_hops_depend_on_it():
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return math.exp(-vars(self)["beta"] * rho_there)

    assert "beta" in [f.name for f in fields_of(type("Shy", (Many,), {"hop_chance": hop_chance}))]


def test_own_rule_does_not_replace_a_built_in_of_its_name():
    own = type("Glauber", (aim.rules.Metropolis,), {})
    menu = Menu(aim.ActiveIsingModel, [own])
    assert menu.rules["Glauber"] is aim.rules.Glauber
    assert type(menu.read(menu.opening()).system.rule) is own
