import math

import pytest

import aim_agents as aim
from aim_agents import rules

SMALL = aim.System(3, 1)


@pytest.mark.parametrize("make", [aim.System, aim.ActiveIsingModel])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sites", 0),
        ("sites", 2.5),
        ("sites", True),
        ("sites", "10"),
        ("density", -1),
        ("density", math.nan),
        ("D", math.inf),
        ("D", -0.1),
        ("epsilon", 1.2),
        ("epsilon", 1j),
        ("rule", "Glauber"),
    ],
)
def test_a_bad_parameter_is_named_with_its_value(make, name, value):
    with pytest.raises((ValueError, TypeError), match=f"{name} .*{value}"):
        make(**{name: value})


@pytest.mark.parametrize("name", ["beta", "omega0"])
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "2", None])
def test_a_bad_field_of_a_rule_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=f"{name} .*{value}"):
        rules.Exponential(**{"beta": 1, name: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": -1}, "until.*-1"),
        ({"until": math.inf}, "until.*inf"),
        ({"every": 0}, "every.*0"),
        ({"seed": -3}, "seed.*-3"),
        ({"seed": 1.5}, "seed.*1.5"),
        ({"replicas": 0}, "replicas.*0"),
        ({"workers": 0}, "workers.*0"),
        ({"progress": "yes"}, "progress.*yes"),
        ({"backend": "mesa"}, "mesa.*fast, agents"),
        ({"method": "gillespie"}, "gillespie.*thinning, strips, sequential, heap"),
        ({"method": "heap", "backend": "agents"}, "heap.*fast"),
        ({"model": aim.ActiveIsingModel}, "needs backend"),
        ({"model": dict, "backend": "agents"}, "model.*dict"),
        ({"record": ["density"]}, "density.*rho, m"),
        ({"record": []}, "record must name"),
        ({"initial": "flocks"}, "Did you mean 'flock'"),
        ({"initial": 5}, "initial.*5"),
        ({"initial": ([1, 1], [1, 0])}, "length"),
        ({"initial": ([4, -1, 0], [0, 0, 0])}, r"n_plus\[1\] = -1"),
        ({"initial": ([1, 1, 0], [0, 0.5, 0.5])}, r"n_minus\[1\] = 0.5"),
        ({"initial": ([1, 1, 1], [1, 0, 0])}, "total 4.*has 3"),
    ],
)
def test_a_bad_argument_of_simulate_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        aim.simulate(SMALL, **{"until": 1} | options)


def test_a_rule_class_or_a_rule_with_no_rate_is_refused():
    with pytest.raises(TypeError, match="instance"):
        aim.System(rule=rules.Glauber)
    with pytest.raises(TypeError, match="must define flip_rate"):
        aim.System(rule=rules.FlipRule(1))


@pytest.mark.parametrize("backend", ["fast", "agents"])
@pytest.mark.parametrize(
    ("system", "options", "way_out"),
    [
        (aim.System(1e13), {}, "sites"),
        (aim.System(10, 1e13), {}, "density"),
        (aim.System(1e4), {"until": 1e9, "every": 1}, "every"),
        (SMALL, {"every": 1e-300}, "every"),
        (SMALL, {"replicas": 1e13}, "replicas"),
    ],
)
def test_what_cannot_fit_in_memory_is_refused(backend, system, options, way_out):
    with pytest.raises(ValueError, match=f"`{way_out}`"):
        aim.simulate(system, **{"until": 1} | options, backend=backend)


@pytest.mark.parametrize("rule", [rules.Unbounded(0.01), rules.InstantAlignment()])
def test_sequential_refuses_a_rule_with_no_bound(rule):
    with pytest.raises(ValueError, match="no bound"):
        aim.simulate(aim.System(3, 1, rule=rule), 1, method="sequential")


def test_sequential_refuses_a_rate_that_overflows_on_larger_sites_unless_the_system_is_tiny():
    aim.simulate(aim.System(3, 1, rule=rules.Unbounded(0.3)), 1, method="sequential")
    with pytest.raises(ValueError, match="no bound"):
        aim.simulate(aim.System(20, 5, rule=rules.Unbounded(0.3)), 0, method="sequential")


def test_asters_that_cannot_be_held_are_refused():
    with pytest.raises(ValueError, match="Lower `sites`"):
        aim.initial.asters(10**12, [10])
    with pytest.raises(ValueError, match="masses must total less"):
        aim.initial.asters(10, [10**30])


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    for verb in (aim.simulate, aim.stream, aim.evaporation_times):
        with pytest.raises(ValueError, match="NUMBA_DISABLE_JIT"):
            verb(SMALL, 1)


@pytest.mark.parametrize("verb", ["simulate", "stream", "sweep", "evaporation_times", "resume"])
def test_an_unknown_keyword_is_named_with_the_verb_that_got_it(verb):
    with pytest.raises(TypeError, match=rf"^{verb}\b.*'stor'"):
        getattr(aim, verb)(SMALL, until=1, stor="run.zarr")
