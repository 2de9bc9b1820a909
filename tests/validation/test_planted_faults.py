"""The cross-check must catch each of these faults, and blame the side that has it."""

import dataclasses
from dataclasses import dataclass

import pytest

import aim_agents as aim
from aim_agents import rules
from aim_agents.validation.own_model import ModelMaker

SMALL = aim.System(3, 2)


class HastyHops(aim.ActiveIsingModel):
    def __init__(self, *, D, **options):
        super().__init__(D=1.05 * D, **options)


class HalfBias(aim.ActiveIsingModel):
    def __init__(self, *, epsilon, **options):
        super().__init__(epsilon=epsilon / 2, **options)


class Misled(aim.Particle):
    def hop(self):
        forward = self.model.rng.random() < (1 + self.model.system.epsilon) / 2
        self.cell = self.cell.connections[(1 if forward else -1,)]


class Stubborn(aim.Particle):
    def hop(self):
        forward = self.model.rng.random() < (1 + self.model.system.epsilon) / 2
        self.cell = self.cell.connections[(self.spin if forward else -self.spin,)]


class Sluggish(aim.Particle):
    max_flip_rate = 3.0

    def flip_rate(self):
        return super().flip_rate() / 3


@dataclass(frozen=True)
class SlowRate(rules.Exponential):
    def flip_rate(self, spin, m, rho):
        return super().flip_rate(spin, m, rho) / 3


@dataclass(frozen=True)
class SlowDefault(rules.Exponential):
    omega0: float = 1 / 3


class SlowKeyword(aim.ActiveIsingModel):
    def __init__(self, **options):
        super().__init__(omega0=1 / 3, **options)


class SlowGivenRule(aim.ActiveIsingModel):
    def __init__(self, *, rule=None, **options):
        super().__init__(rule=rule and dataclasses.replace(rule, omega0=1 / 3), **options)


class SlowOwnRule(aim.ActiveIsingModel):
    def __init__(self, *, beta=2, **options):
        super().__init__(rule=SlowRate(beta), **options)


def model_with(**attributes):
    return type("Subclass", (aim.ActiveIsingModel,), attributes)


def blamed(report):
    assert not report.passed
    assert "FAILED" in str(report)
    return set(report.table.comparison[~report.table.passed])


@pytest.mark.slow
def test_hops_five_percent_too_fast_are_caught_at_half_the_default_effort():
    assert "agents against fast" in blamed(aim.cross_check(aim.System(), 1, HastyHops, effort=0.5))


@dataclass(frozen=True)
class Reluctant(rules.Crowded):
    def hop_chance(self, *state):
        return 0.95 * super().hop_chance(*state)


@pytest.mark.slow
def test_a_hop_chance_five_percent_off_is_caught():
    system = aim.System(1000, 5, rule=rules.Crowded(beta=2))
    report = aim.cross_check(system, 1, model_with(rule_class=Reluctant), effort=0.5)
    assert "fast against exact" not in blamed(report)


class HastyAcross(aim.ActiveIsingModel):
    def __init__(self, *, D, **options):
        super().__init__(D=D, D_across=1.3 * D, **options)


class OneWayAcross(aim.Particle):
    def _along_or_across(self, step):
        along, across = super()._along_or_across(step)
        return along, abs(across)


class OpenSides(aim.ActiveIsingModel):
    def __init__(self, *, walls, **options):
        super().__init__(**options)


@pytest.mark.parametrize("model", [HastyAcross, model_with(particle_class=OneWayAcross), OpenSides])
def test_a_fault_in_the_hops_across_is_caught(model):
    report = aim.cross_check(aim.System(3, 4, width=3, walls="sides"), 1, model, effort=0.05)
    assert "fast against exact" not in blamed(report)


def test_a_fault_that_only_the_displacement_shows_is_caught():
    system = aim.System(1, 30, rule=rules.Exponential(beta=2))
    report = aim.cross_check(system, 1, HalfBias, effort=0.02)
    assert set(report.table.quantity[~report.table.passed]) == {"displacement"}


def test_a_sound_hop_that_hides_its_direction_is_not_blamed():
    report = aim.cross_check(aim.System(2, 3), 1, model_with(particle_class=Stubborn), effort=0.01)
    assert report and "displacement" not in set(report.table.quantity)


def test_a_model_for_the_ring_is_refused_on_a_plane():
    class Wide(aim.ActiveIsingModel):
        def __init__(self, width=3, **options):
            super().__init__(**options)

    with pytest.raises(ValueError, match="Pass width on"):
        aim.cross_check(aim.System(3, 2, width=2), model=Wide)


def test_bias_reversed_for_one_spin_is_caught():
    report = aim.cross_check(aim.System(4, 15), 2, model_with(particle_class=Misled), effort=0.06)
    assert "agents against fast" in blamed(report)


def test_fixed_number_of_attempts_is_caught():
    system = aim.System(3, 1, rule=rules.Glauber(beta=2))
    report = aim.cross_check(system, 3, method="sequential", effort=0.07)
    assert "fast against exact" in blamed(report)


def test_ignored_arrival_rule_is_caught():
    system = aim.System(5, 1.2, rule=rules.InstantAlignment())
    assert blamed(aim.cross_check(system, 4, model_with(particle_class=Stubborn), effort=0.08))


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(model_with(rule_class=SlowRate), id="rule_class"),
        pytest.param(model_with(rule_class=SlowDefault), id="default of rule_class"),
        pytest.param(model_with(particle_class=Sluggish), id="particle_class"),
        SlowKeyword,
        SlowGivenRule,
        SlowOwnRule,
    ],
)
def test_flips_three_times_too_slow_are_caught(model):
    report = aim.cross_check(
        aim.System(1, 60, D=0.1, rule=rules.Exponential(beta=0.5)), 5, model, effort=0.05
    )
    assert "fast against exact" not in blamed(report)


@pytest.mark.parametrize(
    ("model", "rule"),
    [
        (model_with(), rules.Glauber(beta=3, omega0=0.5)),
        (model_with(), rules.InstantAlignment()),
        (model_with(rule_class=rules.Glauber), rules.Glauber(beta=3, omega0=0.5)),
        (model_with(rule_class=SlowDefault), SlowDefault(beta=1)),
        (model_with(rule_class=SlowDefault), SlowDefault(beta=1, omega0=1)),
        (SlowKeyword, SlowKeyword(sites=1).system.rule),
    ],
)
def test_sound_subclass_runs_with_the_rule_of_the_system(model, rule):
    system = dataclasses.replace(SMALL, rule=rule)
    assert ModelMaker(model, system).make(system, "ordered", 0).system == system


def test_model_that_takes_no_parameters_is_told_what_it_needs():
    model = model_with(__init__=lambda self: aim.ActiveIsingModel.__init__(self))
    with pytest.raises(TypeError, match="must take the keywords sites"):
        aim.cross_check(SMALL, model=model)
