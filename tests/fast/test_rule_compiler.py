import collections
import functools
import math
import random
import re
import types
import warnings
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import aim_agents as aim
from aim_agents import rulebook, rules
from aim_agents.running import fast_setup
from fast import frames, probes
from fast.compiler import SIGNATURE, compile_rule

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


FLIP_RULES = [each for each in rulebook.BUILT_IN.values() if issubclass(each, aim.rules.FlipRule)]


def run(rule, **options):
    return aim.simulate(aim.System(20, 10, rule=rule), 5, seed=1, **options)


@pytest.mark.parametrize("rule", [*FLIP_RULES, WithFunctions])
def test_plain_rules_compile_and_give_the_run_that_python_gives(rule, monkeypatch):
    with warnings.catch_warnings(action="error"):
        compiled = run(rulebook.build(rule, {}))
    monkeypatch.setattr("fast.rule.WORTH_COMPILING", math.inf)
    assert compiled.equals(run(rulebook.build(rule, {})))


@pytest.mark.parametrize("beta", [0, 0.3, 2, 7.7, 1000])
@pytest.mark.parametrize("kind", FLIP_RULES)
def test_a_built_in_rule_gives_the_same_bits_compiled_or_not(kind, beta):
    rule = rulebook.build_with_any_of(kind, beta=beta, omega0=0.7)
    source = fast_setup.for_kernels(rule, 10**9 + 1)
    compiled, out = compile_rule(rule, source.arrivals), np.zeros(4)
    function = SIGNATURE(compiled.function.address)
    for state in probes.states(10**9):
        assert function(compiled.fields.ctypes.data, *state, out.ctypes.data) == 0
        assert tuple(out) == source.ask(*state)


def test_a_new_beta_or_a_new_rule_compiles_no_kernel():
    run(rules.Exponential(1))
    before = len(frames.record.signatures)
    for rule in (rules.Exponential(7), WithFunctions(1)):
        run(rule)
    assert len(frames.record.signatures) == before
    first, second = (compile_rule(rules.Exponential(beta), False) for beta in (1, 7))
    assert first.function is second.function


def test_a_changed_global_is_not_served_from_old_code(monkeypatch):
    def flips():
        system, start = aim.System(2, 100, D=0, rule=ReadsAGlobal(1)), ([150, 50], [0, 0])
        return aim.simulate(system, 1, seed=1, initial=start).magnetization[-1] < 1

    assert flips()
    monkeypatch.setitem(globals(), "SPEED", 0.0)
    assert not flips()


def written(expression, value=None, **scope):
    """A rule that has no source file, with a field `value`."""
    scope |= {"math": math, "np": np, "rules": rules, "dataclass": dataclass}
    exec(
        "@dataclass(frozen=True)\n"
        "class Mine(rules.Exponential):\n"
        "    value: object = None\n"
        f"    def flip_rate(self, spin, m, rho): return {expression}",
        scope := {"__name__": __name__, **scope},
    )
    return scope["Mine"](beta=1, value=value)


def states_in_python(rule):
    """Which of the states up to 70 particles the copy leaves. All must get Python's answer."""
    reached, out, left = fast_setup.for_kernels(rule, 100), np.zeros(4), []
    reached.compile()
    ask = reached.ask
    reached.ask = lambda *state: left.append(state) or ask(*state)
    function, fields, *_ = reached.record((0, 0))
    for state in STATES:
        assert SIGNATURE(function)(fields, *state, out.ctypes.data) == 0
        assert tuple(out) == ask(*state)
    return left


STATES = [(plus, rho - plus) for rho in range(71) for plus in {0, rho // 3, rho}]
Pair = collections.namedtuple("Pair", "low high")


class Louder(float):
    def __mul__(self, other):
        return 2 * float(self) * other


class Backwards(tuple):
    def __getitem__(self, at):
        return super().__getitem__(-1 - at)


class Settings:
    __slots__ = ("gain",)
    floor = 0.25

    def __init__(self):
        self.gain = 3

    @property
    def half(self):
        return self.gain / 2

    @staticmethod
    def squared(x, *, plus=1):
        return x * x + plus

    @classmethod
    def raised(cls, x):
        return x + cls.floor


class Lazy:
    @functools.cached_property
    def table(self):
        return np.linspace(0, 3, 30)


class Indirect:
    gain = 1

    def __getattribute__(self, name):
        return 2


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1.0 if rho <= 15 else max(0.01, 2 ** (15 - rho))", None),
        ("1 + (-1) ** rho + m % 3 + (m // 7) ** 2 + round(rho / 2)", None),
        ("np.exp(-self.beta * spin * np.tanh(m / rho))", None),
        ("(np.abs(m) > 1) * 2 + 1", None),
        ("min(rho, self.value)", 10**18),
        ("rho if self.value is None else min(rho, self.value)", None),
        ("float('inf') if m == 0 else self.value * 2", np.float64(0.1)),
        ("self.value[spin]", (1, 0.5, 3)),
        ("self.value[min(rho, len(self.value) - 1)]", [0.1, 0.2, 0.3]),
        ("self.value[spin, rho % self.value.shape[1]]", np.arange(6).reshape(2, 3)),
        ("self.value[spin > 0][rho % 2]", ((1.0, 2.0), (3.0, 4.0))),
        ("self.value[min(rho, 39)] + (rho in self.value)", list(range(40))),
        ("self.value.gain * rho", types.SimpleNamespace(gain=2)),
        ("self.value.half + self.value.squared(m) + self.value.floor", Settings()),
        ("self.value.table[rho % 30]", Lazy()),
        ("self.value(m)", math.cosh),
        ("np.clip(1 - rho / 30, 0, 1)", None),
        ("rho if self.value == 'many' else 2 + (self.value != 'few')", "many"),
        ("rho if self.value == 'many' else 2 + (self.value != 'few')", "few"),
        ("self.value['J'] * rho + self.value['h'][spin]", {"J": 0.5, "h": (1, 2, 3)}),
        ("rules.Exponential.flip_rate(self, spin, m, rho) / 3", None),
        ("super().flip_rate(spin, m, rho=rho) / 3", None),
        ("super(Mine, self).flip_rate(-spin, m, rho)", None),
        ("super(rules.Glauber, self.value).spin_on_arrival(spin, m, rho) + 1", rules.Glauber(1)),
        ("super().flip_rate(*(spin, m), rho) + max(1, *self.value)", (2, 3)),
        ("math.atan2(*self.value) + len(tuple(self.value))", np.arange(1, 3)),
    ],
)
def test_ordinary_rules_never_ask_python(expression, value):
    assert states_in_python(written(expression, value)) == []


@pytest.mark.parametrize(
    ("expression", "first"),
    [("1 / (1 + rho**9)", 60), ("1 / (1 << rho)", 53), ("(rho * 10**15 + 1) % 7", 10)],
)
def test_python_answers_for_just_the_states_whose_integers_are_too_large(expression, first):
    assert states_in_python(written(expression)) == [each for each in STATES if sum(each) >= first]


@pytest.mark.parametrize(
    ("expression", "value", "reason"),
    [
        ("self.value * rho", np.float32(0.1), "float32"),
        ("abs(self.value * np.int8(rho))", np.int8(1), "int8"),
        ("self.value * rho", Fraction(1, 3), "Fraction"),
        ("float(self.value * rho)", Decimal("0.1"), "`float`|Decimal"),
        ("self.value * rho", Louder(1), "Louder"),
        ("self.value % rho", 2**53 + 1, "too large"),
        ("self.value % rho", 10**400, "too large"),
        ("self.value[spin] * 3", np.full(3, 0.1, np.float32), "array of float32"),
        ("self.value[spin] % 2", np.full(3, 2**53 + 1), "too large"),
        ("self.value[spin]", Backwards((1, 2, 3)), "Backwards"),
        ("self.value[spin]", {1.0: 1.0, -1.0: 2.0}, "dict"),
        ("self.value[[0, 1]][1][0]", np.eye(2), "index"),
        ("self.value.gain", Indirect(), "gain"),
        ("self.value.high", Pair(0.5, 2), "high"),
        ("self.value.raised(rho)", Settings(), "raised"),
        ("self.value(rho)", functools.cache(math.sqrt), "sqrt"),
        ("math.gamma(rho)", None, "gamma"),
        ("self.value['J'] * rho", collections.defaultdict(int), "dict"),
        ("1 + (self.value == 'a')", np.str_("a"), "str"),
        ("self.value.table[0] if rho > 1000 else 1", Lazy(), "table"),
        ("super().omega0", None, "omega0"),
        ("super(Mine, Mine).flip_rate(self, spin, m, rho)", None, "`super` with"),
        ("super().flip_rate(spin, m, **self.value)", {"rho": 3}, "dict"),
        ("np.round(rho / 3)", None, "`round` through numpy"),
        ("sum(0.1 for _ in range(rho))", None, "comprehension"),
        ("1.0 if rho == 1 else self.flip_rate(spin, m, rho - 1) / 2", None, "within itself"),
    ],
    ids=lambda each: f"{each!s:.30}" if isinstance(each, str) else "",
)
def test_what_has_no_exact_translation_stays_in_python(expression, value, reason):
    rule = written(expression, value)
    assert re.search(reason, compile_rule(rule, False))
    assert states_in_python(rule) == STATES


def test_a_name_means_what_it_is_bound_to_now(monkeypatch):
    assert states_in_python(written("max(m, 1) + abs(rho)", max=math.atan2, abs=lambda x: 4)) == []
    rule = written("math.exp(m / rho)")
    assert states_in_python(rule) == []
    monkeypatch.setattr(math, "exp", math.cosh)
    assert states_in_python(rule) == []
    object.__setattr__(rule, "flip_rate", rules.Glauber(2).flip_rate)
    assert states_in_python(rule) == []


def test_a_loop_may_be_as_long_as_the_site_is_full():
    class Harmonic(rules.FlipRule):
        def term(self, k):
            return 1 / k

        def flip_rate(self, spin, m, rho):
            total = 0
            for k in range(1, rho + 1):
                term = self.term
                total += term(k) if k % 2 else 0
            return total

    assert states_in_python(Harmonic(1)) == []


def test_a_python_that_is_too_new_gives_the_same_run_and_no_warning(monkeypatch):
    compiled = run(rules.Glauber(1))
    monkeypatch.setattr("fast.compiler.bytecode.NEWEST_PYTHON", (3, 10))
    assert states_in_python(rules.Glauber(1)) == STATES
    with warnings.catch_warnings(action="error"):
        assert run(rules.Glauber(1)).equals(compiled)


def test_super_follows_the_order_of_the_classes_of_the_instance():
    class Base(rules.Exponential):
        gain = property(lambda self: self.beta + 1)
        shifted = staticmethod(lambda x: x + 2)

    class Left(Base):
        def flip_rate(self, *state):
            return 1 + super().flip_rate(*state)

    class Right(Base):
        def flip_rate(self, spin, m, rho):
            parent = super()
            return parent.shifted(rho) * super().gain * (parent.flip_rate(spin, m, rho) if m else 1)

    class Both(Left, Right):
        gain = shifted = None

    class Swapped(Base):
        def flip_rate(self, spin, m, rho):
            self = other if m > 0 else self
            return super().flip_rate(spin, m, rho)

    other = Swapped(3)
    for kind in Left, Right, Both, Swapped:
        assert states_in_python(kind(0.5)) == []


def test_a_function_called_super_gets_the_arguments_that_python_gives_it():
    fake = written("super().flip_rate(spin, m, rho)", super=lambda a=None, b=None: b or other)
    other = rules.Glauber(3)
    assert states_in_python(fake) == []


def test_a_decorator_is_part_of_the_rule():
    def doubled(method):
        return functools.wraps(method)(lambda self, s, m, n: 2 * method(self, s, m, n))

    class Decorated(rules.FlipRule):
        flip_rate = doubled(rules.Glauber.flip_rate)

    assert states_in_python(Decorated(1)) == []


def test_changes_between_runs_are_all_seen():
    table, gain = np.ones(3), 1

    def helper(x, power=1):
        return gain * x**power

    rule = written("table[spin] * helper(rho)", table=table, helper=helper)
    assert states_in_python(rule) == []
    table[1] = 5
    assert states_in_python(rule) == []
    gain = 0.5
    assert states_in_python(rule) == []
    helper.__defaults__ = (2,)
    assert states_in_python(rule) == []


def test_a_negative_power_gives_the_exact_decay():
    rule = written("1.0 if rho <= 15 else max(0.01, 2 ** (15 - rho))")
    start = np.full(1000, 18), np.zeros(1000, int)
    found = aim.simulate(aim.System(1000, 18, D=0, rule=rule), 8, 8, seed=1, initial=start)
    assert float(found.magnetization[-1]) == pytest.approx(math.exp(-2), abs=5 / 18_000**0.5)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("1 / (rho - 150) ** 2", "raised ZeroDivisionError"),
        ("1 / (1 + math.exp(1000 * (rho == 150)))", "raised OverflowError"),
        ("min(1, math.log(abs(rho - 150)))", "raised ValueError"),
        ("(1, 2)[2 * (rho == 150)]", "raised IndexError"),
        ("1 << abs(rho - 150) % 60 - (rho == 150)", "raised ValueError"),
        ("(abs(rho - 150) - 1) ** 0.5", r"returned \(.*j\)"),
        ("abs(rho - 150) - 1", "returned -1"),
        ("math.nan if rho == 150 else 1", "returned nan"),
        ("1 if rho != 150 else None", "returned None"),
    ],
)
@pytest.mark.filterwarnings("ignore:Mine runs in Python")
def test_an_error_on_a_state_that_no_probe_visits_is_pythons(expression, message):
    system = aim.System(2, 100, D=0, rule=written(expression))
    with pytest.raises(ValueError, match=rf"rho=150\) {message}"):
        aim.simulate(system, 1, seed=1, initial=([150, 50], [0, 0]))


def test_a_variable_that_a_path_leaves_unset_is_pythons_error():
    class Forgetful(rules.FlipRule):
        def flip_rate(self, spin, m, rho):
            if rho != 150:
                rate = 1.0
            return rate

    assert states_in_python(Forgetful(1)) == []
    with pytest.raises(ValueError, match="UnboundLocalError"):
        aim.simulate(aim.System(1, 150, rule=Forgetful(1)), 1)


def test_a_rule_that_is_not_pure_is_not_compiled():
    with pytest.warns(UserWarning, match="runs in Python.*random"):
        run(written("random.random()", random=random))


def test_the_user_is_told_why_a_rule_stays_in_python_and_where_that_costs():
    with pytest.warns(UserWarning, match=r"`gamma`, in line \d+ of flip_rate.*thousands of"):
        run(written("1 / math.gamma(rho)"))
