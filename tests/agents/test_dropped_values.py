"""What a user wrote is used, or a warning says what to write. Sound programs get no warning."""

import dataclasses
import pickle
import subprocess
import sys
from dataclasses import dataclass

import cloudpickle
import numpy as np
import pytest

import aim_agents as aim
from aim_agents import rules

pytestmark = pytest.mark.filterwarnings("error")
SMALL = {"sites": 3, "density": 1, "rng": 1}


def subclass(base, **members):
    return type("Mine", (base,), members)


def rate(self, spin, m, rho):
    return 1.0


class Slowly:
    omega0 = 0.1


@pytest.mark.parametrize(
    "rule_class",
    [
        subclass(rules.Exponential, omega0=0.1),
        subclass(rules.Exponential, omega0=0.1, __annotations__={"omega0": float}),
        dataclass(frozen=True)(subclass(rules.Exponential, omega0=0.1)),
        type("Mixed", (Slowly, rules.Exponential), {}),
    ],
)
def test_a_default_that_is_no_field(rule_class):
    with pytest.warns(UserWarning, match=r"Write `omega0: float = 0.1`") as seen:
        aim.System(rule=rule_class(beta=2))
    assert seen[0].filename == __file__
    aim.System(rule=rule_class(beta=2, omega0=0.1))


@pytest.mark.parametrize(
    "name, member, meant",
    [
        ("spin_on_arival", rate, "spin_on_arrival"),
        ("spinOnArrival", rate, "spin_on_arrival"),
        ("fliprate", rate, "flip_rate"),
        ("omega_0", 0.1, "omega0"),
        ("omega", 0.1, "omega0"),
    ],
)
def test_a_misspelt_member_of_a_rule(name, member, meant):
    with pytest.warns(UserWarning, match=f"defines {name}, .* Did you mean {meant}"):
        aim.System(rule=subclass(rules.Exponential, **{name: member})(beta=2))


def test_sound_rules_get_no_warning():
    @dataclass(frozen=True)
    class Sound(rules.Exponential):
        omega0: float = 0.1
        omega1: float = 2.0
        weights: list = dataclasses.field(default_factory=list)
        CAP = 5

        def _flip_rates(self):
            return self.omega1

        def spin_on_arrival(self, spin, m, rho):
            return spin if self._flip_rates() else -spin

    assert aim.System(rule=Sound(1, omega0=3)).rule.omega0 == 3
    assert aim.System(rule=subclass(Sound)(1)).rule.omega0 == 0.1
    assert aim.System(rule=subclass(rules.InstantAlignment)()).rule.omega0 == 1


class OwnInit(rules.Exponential):
    def __init__(self, beta, omega0=1.0, h=0.0):
        super().__init__(beta, omega0)
        self.h = h


@dataclass(frozen=True)
class WithInitVar(rules.Exponential):
    h: dataclasses.InitVar[float] = 0.0

    def __post_init__(self, h):
        object.__setattr__(self, "_h", h)


def set_from_outside():
    rule = subclass(rules.Exponential)(1)
    rule.h = 2
    return rule


@pytest.mark.parametrize("rule", [OwnInit(1, h=2), WithInitVar(1, h=2), set_from_outside()])
def test_what_a_rule_holds_outside_its_fields(rule):
    model = aim.ActiveIsingModel(rule=rule, **SMALL)
    with pytest.raises(ValueError, match="loses its h"):
        model.beta = 3
    with pytest.warns(UserWarning, match="loses its h"):
        aim.sweep(model.system, {"beta": [1]}, 1, workers=1)


def test_a_hook_with_the_wrong_arguments_gets_an_error_and_no_word_about_speed():
    wrong = subclass(rules.Exponential, flip_rate=lambda self, m, rho: 1.0)
    with pytest.raises(ValueError, match=r"flip_rate\(spin=.*TypeError"):
        aim.simulate(aim.System(rule=wrong(1)), 1)


def test_a_model_that_is_sent_to_another_process_keeps_the_default_beta():
    model = subclass(
        aim.ActiveIsingModel, rule_class=dataclass(frozen=True)(subclass(rules.Glauber))
    )
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(sites=2).beta)"
    said = subprocess.check_output([sys.executable, "-c", code], input=cloudpickle.dumps(model))
    assert float(said) == 2


def test_a_model_that_does_not_pass_the_rule_on():
    class Model(aim.ActiveIsingModel):
        def __init__(self, rule=None, **options):
            super().__init__(beta=0, **options)

    with pytest.warns(UserWarning, match=r"Model runs with rule = Exponential\(beta=0"):
        aim.simulate(aim.System(3, 1), 1, backend="agents", model=Model)


@pytest.mark.parametrize(
    ("instead", "message"),
    [
        ({"initial": "disordered"}, "makes its own start"),
        ({"density": 10, "initial": "ordered"}, "runs with density = 10"),
        ({"rng": 42}, "does not use the seed"),
        ({"rng": None}, "does not use the seed"),
    ],
)
def test_a_model_that_does_not_pass_its_start_or_its_seed_on(instead, message):
    class Model(aim.ActiveIsingModel):
        def __init__(self, **options):
            super().__init__(**options | instead)

    for experiment in aim.simulate, aim.evaporation_times:
        with pytest.raises(UserWarning, match=message):
            experiment(aim.System(3, 1), 1, backend="agents", model=Model, replicas=2)


def test_a_model_may_wrap_its_seed_and_change_its_start():
    class Model(aim.ActiveIsingModel):
        def __init__(self, rng, **options):
            super().__init__(rng=np.random.default_rng(rng), **options)
            self.particle_class(self, self.ring[0], +1)

    assert aim.simulate(aim.System(3, 1), 1, backend="agents", model=Model).rho[0].sum() == 4


def test_a_swept_class_that_loses_its_own_default():
    @dataclass(frozen=True)
    class Cold(rules.Exponential):
        beta: float = 5.0

    with pytest.warns(UserWarning, match="the system's beta = 2, and not its default 5.0"):
        aim.sweep(aim.System(3, 1), {"rule": [Cold]}, 1)
    for over in {"rule": [Cold()]}, {"rule": [Cold], "T": [1]}:
        aim.sweep(aim.System(3, 1), over, 1)


def test_a_program_may_step_its_own_particles_but_the_engine_does_not():
    steps = subclass(aim.Particle, step=lambda self: self.hop())
    members = {"particle_class": steps, "step": lambda self: self.agents.shuffle_do("step")}
    model = subclass(aim.ActiveIsingModel, **members)(**SMALL)
    model.step()
    with pytest.warns(UserWarning, match="behaviour of its own"):
        aim.simulate(model.system, 1)


@pytest.mark.parametrize(
    "members, told",
    [
        ({"particle_cls": aim.Particle}, "Did you mean particle_class"),
        ({"ruleclass": rules.Glauber}, "Did you mean rule_class"),
        ({"beta": 5}, "sets beta = 5, but runs with 2.0"),
        ({"rule": rules.Glauber(2)}, "sets rule = Glauber"),
        ({"particle_class": subclass(aim.Particle, flip_rates=rate)}, "Did you mean flip_rate"),
        ({"particle_class": subclass(aim.Particle, step=rate)}, "step is not called"),
        ({"particle_class": subclass(aim.Particle, spin_on_arrival=rate)}, "belongs on a rule"),
        ({"flip_rate": rate}, "belongs on a rule or a particle"),
        ({"time_per_step": 0.1}, "sets time_per_step = 0.1, but runs with 1.0"),
        ({"initial": "ordered"}, "sets initial = 'ordered'"),
    ],
)
def test_a_member_of_a_model_that_nothing_reads(members, told):
    with pytest.warns(UserWarning, match=told):
        subclass(aim.ActiveIsingModel, **members)(**SMALL)


def test_a_keyword_beside_a_rule():
    with pytest.warns(UserWarning, match=r"beta=5 is not used.*rule=Glauber\(beta=5\)"):
        assert aim.ActiveIsingModel(rule=rules.Glauber(2), beta=5, **SMALL).beta == 2
    with pytest.warns(UserWarning, match="InstantAlignment takes no beta"):
        subclass(aim.ActiveIsingModel, rule_class=rules.InstantAlignment)(beta=5, **SMALL)
    aim.ActiveIsingModel(rule=rules.Glauber(2), beta=2, **SMALL)


@pytest.mark.parametrize("name", ["sites", "density", "rule_class", "particle_class", "h"])
def test_an_assignment_that_cannot_act(name):
    with_h = dataclasses.make_dataclass("H", [("h", float, 0)], bases=(rules.Glauber,), frozen=True)
    model = aim.ActiveIsingModel(rule=with_h(1), **SMALL)
    setattr(model, name, 5)
    with pytest.warns(UserWarning, match=f"Assigning {name} does not change"):
        model.step()
    model.step()


def test_a_system_of_another_density():
    with pytest.warns(UserWarning, match="adds and removes no particles"):
        aim.ActiveIsingModel(**SMALL).system = aim.System(3)


class KeepsBefore(aim.ActiveIsingModel):
    def __init__(self, beta=1.0, **options):
        self.beta = beta
        super().__init__(beta=beta, **options)


class KeepsAfter(aim.ActiveIsingModel):
    def __init__(self, beta=1.0, **options):
        super().__init__(beta=beta, **options)
        self.beta, self.sites = beta, options["sites"]


@pytest.mark.parametrize("model_class", [KeepsBefore, KeepsAfter])
def test_a_model_may_keep_its_argument(model_class):
    model = model_class(beta=3, **SMALL)
    assert model.beta == model.system.rule.beta == 3
    model.beta += 1
    assert model.beta == model.system.rule.beta == 4
    model.rule = rules.Glauber(5)
    assert model.beta == 5
    system, options = aim.System(3, 2, rule=rules.Exponential(4)), {"seed": 1, "backend": "agents"}
    own = aim.simulate(system, 5, model=model_class, **options)
    assert own.m.equals(aim.simulate(system, 5, **options).m)


def test_a_constructor_that_keeps_another_value_than_it_passes_on():
    class Model(aim.ActiveIsingModel):
        def __init__(self, **options):
            super().__init__(**options)
            self.D = 3

    with pytest.warns(UserWarning, match="sets D = 3, but runs with 0.5"):
        assert Model(**SMALL).system.D == 0.5


class Still(aim.Particle):
    def hop(self):
        pass


class StillModel(aim.ActiveIsingModel):
    particle_class = Still


@pytest.mark.parametrize(
    "use",
    [
        lambda system: aim.simulate(system, 1),
        lambda system: aim.simulate(system, 1, backend="agents"),
        lambda system: aim.simulate(dataclasses.replace(system, sites=9), 1),
        lambda system: aim.simulate(pickle.loads(pickle.dumps(system)), 1),
        lambda system: next(iter(aim.stream(system, 1, 1))),
        lambda system: aim.sweep(system, {"beta": [1]}, 1, workers=1),
        lambda system: aim.evaporation_times(system, replicas=1, until=1),
        aim.validation.MasterEquation,
    ],
)
def test_a_system_without_the_particles_of_its_model(use):
    model = StillModel(**SMALL)
    model.beta = 1
    assert model.system == aim.System(3, 1, rule=rules.Exponential(1)) == model.system
    with pytest.warns(UserWarning, match="behaviour of its own, Still"):
        use(model.system)


def test_a_system_with_its_model_or_from_a_plain_one_gets_no_warning():
    run = aim.simulate(StillModel(**SMALL).system, 5, backend="agents", model=StillModel)
    assert (run.rho == run.rho[0]).all()
    aim.sweep(StillModel(**SMALL).system, {"D": [1]}, 1, backend="agents", model=StillModel)
    assert type(aim.ActiveIsingModel(**SMALL).system) is aim.System
