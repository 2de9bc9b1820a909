import dataclasses
import math

import cloudpickle
import pytest

import aim_agents as aim
from aim_agents import rulebook, rules


@pytest.mark.parametrize(
    ("rule", "state", "rate"),
    [
        (rules.Exponential(2, omega0=3), (1, 2, 4), 3 / math.e),
        (rules.Unbounded(0.5), (-1, 2, 4), math.e),
        (rules.Unbounded(1), (-1, 5000, 10_000), math.inf),
        (rules.Unbounded(1, omega0=0), (-1, 5000, 10_000), 0),
        (rules.Glauber(2), (1, 2, 4), 1 / (1 + math.e)),
        (rules.Glauber(1000), (1, 9, 9), 0),
        (rules.Metropolis(2), (1, 2, 4), 1 / math.e),
        (rules.Metropolis(1000), (-1, 7, 9), 1),
        (rules.InstantAlignment(), (1, 0, 2), math.inf),
        (rules.InstantAlignment(), (1, 1, 3), 0),
        (rules.ZeroTemperatureLimit(omega0=3), (1, 0, 2), 3),
        (rules.ZeroTemperatureLimit(), (-1, 1, 3), math.inf),
    ],
)
def test_rates_are_those_of_the_equations(rule, state, rate):
    assert rule.flip_rate(*state) == pytest.approx(rate)


def test_instant_alignment_lands_with_the_sign_of_an_occupied_site():
    land = rules.InstantAlignment().spin_on_arrival
    assert [land(1, -1, 1), land(-1, 3, 3), land(-1, 0, 0)] == [-1, 1, -1]


def test_zero_temperature_rules_take_no_beta():
    with pytest.raises(TypeError, match="beta"):
        rules.InstantAlignment(beta=2)
    with pytest.raises(ValueError, match="takes no beta"):
        rulebook.build(rules.ZeroTemperatureLimit, {"beta": 2})


def test_names_are_found_in_any_case_and_unknown_ones_get_the_valid_ones():
    assert rulebook.find("instant-alignment") is rules.InstantAlignment
    with pytest.raises(ValueError, match=r"Did you mean 'Glauber'.*Metropolis"):
        rulebook.find("glober")


def system_with(**members):
    return aim.System(4, 2, rule=type("Own", (rules.Exponential,), members)(1))


def test_arguments_that_are_named_in_another_order_do_not_pass_in_silence():
    with pytest.raises(ValueError, match=r"hop_chance takes \(spin, step, rho, m, "):
        system_with(hop_chance=lambda self, spin, step, rho, m, rho_there, m_there: 1)
    for hook in ("flip_rate", "spin_on_arrival"):
        with pytest.warns(UserWarning, match=rf"{hook} takes .* is given \(spin, m, rho\)"):
            system_with(**{hook: lambda self, spin, rho, m: 1})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name, member", [("hop_chance", 0.5), ("hop_rate", lambda self, rho: 0)])
def test_a_member_that_only_seems_to_hinder_hops_gets_a_warning(name, member):
    system = system_with(**{name: member})
    with pytest.warns(UserWarning, match=f"Own.{name} is never used, so every hop succeeds"):
        aim.simulate(system, 0, backend="agents")
    aim.simulate(system, 0, backend="agents", model=aim.ActiveIsingModel)  # which may read it


@pytest.mark.filterwarnings("error")
def test_a_rule_that_was_sent_to_a_worker_keeps_its_fields_without_a_warning():
    @dataclasses.dataclass(frozen=True)
    class Noisy(rules.Exponential):
        noise: float = 0.1

    sent = cloudpickle.loads(cloudpickle.dumps(Noisy))  # its default is now an equal float
    assert aim.System(rule=sent(2, noise=0.5)).rule.noise == 0.5
