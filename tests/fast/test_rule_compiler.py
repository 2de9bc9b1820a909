import math
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import aim_agents as aim
from aim_agents import _rulebook, rules
from aim_agents.backends import fast_engine
from fast import frames, probes
from fast.rule_compiler import SIGNATURE, compile_rule

SPEED = 1.0


def half(x):
    return x / 2


@dataclass(frozen=True)
class WithFunctions(rules.FlipRule):
    power: int = 2
    on: bool = True

    def flip_rate(self, spin, m, rho):
        return (
            half(aim.rules.exp(-self.beta * spin * m / rho)) ** self.power
            if self.on
            else np.cos(0.0)
        )


class ReadsAGlobal(rules.FlipRule):
    def flip_rate(self, spin, m, rho):
        return SPEED if rho == 150 else 0.0  # no probe has 150 particles


class Wraps(rules.FlipRule):
    def flip_rate(self, spin, m, rho):
        return 1 / (1 + abs(rho**9) / 1e20)


def run(rule, **options):
    return aim.simulate(aim.System(20, 10, rule=rule), 5, seed=1, **options)


@pytest.mark.parametrize("rule", [*_rulebook.BUILT_IN.values(), WithFunctions])
def test_plain_rules_compile_and_give_the_run_that_python_gives(rule, monkeypatch):
    with warnings.catch_warnings(action="error"):
        compiled = run(_rulebook.build(rule, {}))
    monkeypatch.setattr("fast.rule.WORTH_COMPILING", math.inf)
    assert compiled.equals(run(_rulebook.build(rule, {})))


@pytest.mark.parametrize("beta", [0, 0.3, 2, 7.7, 1000])
@pytest.mark.parametrize("kind", _rulebook.BUILT_IN.values())
def test_a_built_in_rule_gives_the_same_bits_compiled_or_not(kind, beta):
    rule = _rulebook.build_with_any_of(kind, beta=beta, omega0=0.7)
    source = fast_engine._for_kernels(rule, 10**9 + 1)
    compiled, out = compile_rule(rule, source.arrivals), np.zeros(4)
    function = SIGNATURE(compiled.function.address)
    for state in probes.states(10**9):
        assert function(compiled.fields.ctypes.data, *state, out.ctypes.data) == 0
        assert tuple(out) == source.ask(*state)


def test_a_new_beta_or_a_new_rule_compiles_no_kernel():
    for rule in (rules.Exponential(1), rules.Exponential(7), WithFunctions(1)):
        run(rule)
    assert len(frames.run.signatures) == 1
    first, second = (compile_rule(rules.Exponential(beta), False) for beta in (1, 7))
    assert first.function is second.function


def test_a_changed_global_is_not_served_from_old_code(monkeypatch):
    def flips():
        system, start = aim.System(2, 100, D=0, rule=ReadsAGlobal(1)), ([150, 50], [0, 0])
        return aim.simulate(system, 1, seed=1, initial=start).magnetization[-1] < 1

    assert flips()
    monkeypatch.setitem(globals(), "SPEED", 0.0)
    assert not flips()


def test_a_copy_whose_integers_wrap_is_not_used():
    with pytest.warns(UserWarning, match="Wraps runs in Python.*differs"):
        run(Wraps(1))


def test_the_user_is_told_why_a_rule_stays_in_python_and_where_that_costs():
    class Super(rules.Exponential):
        def flip_rate(self, spin, m, rho):
            return super().flip_rate(spin, m, rho)

    with pytest.warns(UserWarning, match="(?i)numba says.*super.*thousands of particles"):
        run(Super(1))
