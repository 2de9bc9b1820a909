"""What a user wrote is used, or a warning says what to write. Sound programs get no warning."""

import dataclasses
import pickle
from dataclasses import dataclass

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

        def flip_rates(self):
            return self.omega1

        def spin_on_arrival(self, spin, m, rho):
            return spin if self.flip_rates() else -spin

    assert aim.System(rule=Sound(1, omega0=3)).rule.omega0 == 3
    assert aim.System(rule=subclass(Sound)(1)).rule.omega0 == 0.1
    assert aim.System(rule=subclass(rules.InstantAlignment)()).rule.omega0 == 1


def test_a_constructors_argument_that_is_no_field():
    class Own(rules.Exponential):
        def __init__(self, beta, h=0.0):
            super().__init__(beta)
            self.h = h

    with pytest.warns(UserWarning, match="takes h, but that is not a dataclass field"):
        model = aim.ActiveIsingModel(rule=Own(1, h=2), **SMALL)
    with pytest.raises(ValueError, match="its h is not a dataclass field"):
        model.beta = 3


@pytest.mark.parametrize(
    "members, told",
    [
        ({"particle_cls": aim.Particle}, "Did you mean particle_class"),
        ({"ruleclass": rules.Glauber}, "Did you mean rule_class"),
        ({"beta": 5}, "sets beta = 5, but runs with 2.0"),
        ({"rule": rules.Glauber(2)}, "sets rule = Glauber"),
        ({"particle_class": subclass(aim.Particle, flip_rates=rate)}, "Did you mean flip_rate"),
        ({"particle_class": subclass(aim.Particle, step=rate)}, "step is never called"),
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


@pytest.mark.parametrize("name", ["sites", "density", "rule_class"])
def test_an_assignment_that_cannot_act(name):
    with pytest.warns(UserWarning, match=f"Assigning {name} does not change"):
        setattr(aim.ActiveIsingModel(**SMALL), name, 5)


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
    assert type(aim.ActiveIsingModel(**SMALL).system) is aim.System
