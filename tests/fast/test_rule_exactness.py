"""Whatever compiled code answers is what Python answers, in every bit and in type."""

import ctypes
import itertools
import math
import operator
import random
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from aim_agents import rules
from fast.compiler import compile_function, llvm, meanings
from fast.compiler.objects import KINDS

INTEGERS = [0, 1, -1, 2, -2, 3, -7, 15, 52, 63, 64, 65, -1075, 10**9, 2**53 - 1, -(2**53), 10**18]
FLOATS = [0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 2.0, 2.5, -3.5, 0.1, 2.675, -8.3, 710.0, -745.0]
FLOATS += [5e-324, 2.0**53, 1e19, 1.7e308, math.inf, -math.inf, math.nan]
NUMBERS = (True, False, np.True_, np.False_, *INTEGERS, *FLOATS)
NUMBERS += (*np.array(INTEGERS[:9] + INTEGERS[-3:]), *np.array(FLOATS))
COMPILED = meanings.MEANINGS | meanings.ON_OBJECTS | meanings.STAND_INS
BY_NAME = {f"{getattr(f, '__module__', 'numpy')}.{f.__name__}": f for f in COMPILED}


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings(action="ignore"):
        yield


def kind_of(x):
    """Compiled code takes this for the type that it holds a number to have."""


def share_compiled(function, states):
    """Compare the two. Give the share of states that the copy answers, or None for no copy."""
    count = len(states[0])
    names = ", ".join(f"x{at}" for at in range(count))
    scope = {"kind_of": kind_of}
    exec(f"def entry(f, {names}):\n result = f({names})\n return result, kind_of(result)", scope)
    reveal = {kind_of: lambda x: llvm.checked(llvm.from_bits(x.kind))}
    with mock.patch.dict(meanings.MEANINGS, reveal):
        compiled = compile_function(scope["entry"], (function,), count)
    if isinstance(compiled, str):
        return None
    call = ctypes.CFUNCTYPE(*[ctypes.c_int64] * (count + 3))(compiled.function.address)
    out = (ctypes.c_double * 2)()
    fields, address, by_copy = compiled.fields.ctypes.data, ctypes.addressof(out), 0
    for state in states:
        if call(fields, *state, address) == 0:
            expected = function(*state)
            assert KINDS[type(expected)] == out[1], state
            assert float(expected).hex() == out[0].hex(), state
            assert type(expected) is not int or expected == out[0], state
            by_copy += 1
    return by_copy / len(states)


def on_numbers(function, numbers, count):
    if count == 1:
        return lambda i: function(numbers[i])
    return lambda i, j: function(numbers[i], numbers[j])


NOT_ON_NUMBERS = {operator.is_, operator.contains, operator.getitem, len, range, divmod}
NOT_ON_NUMBERS |= {super, tuple, np.clip}


@pytest.mark.parametrize("name", [k for k, f in BY_NAME.items() if f not in NOT_ON_NUMBERS])
def test_each_operation_is_pythons_on_awkward_numbers_of_every_type(name):
    function, shares = BY_NAME[name], []
    for count in (1, 2):
        states = list(itertools.product(range(len(NUMBERS)), repeat=count))
        shares.append(share_compiled(on_numbers(function, NUMBERS, count), states))
    if isinstance(function, np.ufunc) and shares == [None, None]:
        assert "d" * function.nin + "->d" not in function.types or function.signature
    else:
        assert max(share or 0 for share in shares) > 0.03


def test_clip_is_numpys_on_awkward_numbers():
    numbers = (0, 3, -2, True, 0.0, -0.0, 0.5, math.inf, math.nan, np.int64(1), np.float64(-0.25))
    states = list(itertools.product(range(len(numbers)), repeat=3))
    assert share_compiled(lambda i, j, k: np.clip(numbers[i], numbers[j], numbers[k]), states) > 0.3
    pairs = list(itertools.product(range(len(numbers)), repeat=2))
    assert share_compiled(lambda i, j: np.clip(numbers[i], numbers[j], None), pairs) > 0.3
    assert share_compiled(lambda i, j: np.clip(numbers[i], None, numbers[j]), pairs) > 0.3


@pytest.mark.parametrize(
    "text",
    [
        *("x ** 2", "x ** 0.5", "x ** -1", "2 ** x", "10.0 ** x", "x ** y", "x * y + x", "x / 3"),
        *("x // y", "-x % y", "round(x, 2)", "round(round(x, 3), 2)", "math.log(x, y)"),
        *(f"math.{name}(x)" for name in ("exp", "log", "tanh", "erf", "cbrt", "sin", "log10")),
        *(f"np.{name}(x)" for name in ("exp", "log", "tanh", "cosh", "log1p", "sin", "arctan")),
        *("np.power(x, 2)", "np.power(x, 0.5)", "np.power(x, y)", "np.logaddexp(x, y)"),
        *("np.float64(x) ** 2", "np.float64(x) ** 0.5", "y ** np.float64(x)", "np.sqrt(x) // y"),
    ],
)
def test_the_last_bit_is_pythons(text):
    numbers = np.random.default_rng(1).uniform(0, 4, 5001).tolist()
    function = on_numbers(eval(f"lambda x, y: {text}"), numbers, 2)
    assert share_compiled(function, [(at, at + 1) for at in range(5000)]) > 0.85


LEAVES = "spin m rho m rho a b self.beta self.count self.on self.scale 0 1 2 -3 15 0.5 -0.0 1e300"
SHAPES = [
    *(f"({{}} {sign} {{}})" for sign in "+ - * / + - * / // % < <= == != and or".split()),  # noqa: SIM905
    *(f"(int({{}}) {sign} int({{}}))" for sign in "&|^"),
    *(f"{name}({{}})" for name in ("-", "abs", "int", "float", "round", "bool", "~int", "halved")),
    *(f"{name}({{}})" for name in ("rules.exp", "math.tanh", "math.floor", "math.sqrt")),
    *(f"{name}({{}})" for name in ("np.exp", "np.sign", "np.abs", "self.doubled")),
    *(f"{name}({{}}, {{}})" for name in ("min", "max", "np.maximum", "math.copysign")),
    *("({} ** min({}, 70))", "({} ** 2)", "(2 ** min(15 - {}, 70))", "(not {})", "round({}, 1)"),
    *("(int({}) << min({}, 70))", "(int({}) >> 3)", "({} if {} else {})", "({} < {} <= {})"),
    *(
        "({}, {}, 2.5)[{} > 0]",
        "[{}, 1][spin]",
        "self.mixed[min({}, 3)]",
        "GRID[spin, int({}) % 4]",
    ),
    *("({} in (1, 2.0, m))", "({} not in range(2, 9, 3))", "halved(by={}, x={})"),
    *("divmod({}, {})[1]", "(self.nothing or {})", "({} if self.nothing is None else {})"),
]
STATEMENTS = [
    "a = {}",
    "a, b = b, {}",
    "b += {}",
    "if {}:\n  c = {}\nelif {}:\n  return {}\nelse:\n  a = {}",
    "if {}:\n  c = {}\nif {}:\n  b = c",
    "for k in range(min(rho, 5), spin, -2):\n  if {}:\n    continue\n  a = a * k + {}",
    "for k in self.mixed:\n  if {}:\n    break\n  b -= k\nelse:\n  a = {}",
    "for k, j in (1, m), (b, 0.5):\n  a += k * j - {}",
    "k = 0\nwhile k < 3 and {}:\n  k += 1\n  for j in GRID[1]:\n    if j > b:\n      return {}",
    "if {} > 3:\n  raise ValueError(f'{{m}}')",
    "assert {} != 1, 'no'",
    "try:\n  a = {}\nexcept ArithmeticError:\n  a = 7",
]
SCOPE = {"rules": rules, "math": math, "np": np, "GRID": np.arange(6.0).reshape(2, 3) / 7}
SCOPE["halved"] = lambda x, by=2: x / by


class Fields:
    beta, count, on, scale, nothing, mixed = 1.7, 12, True, np.float64(0.3), None, (1, 0.25, False)

    def doubled(self, x):
        return 2 * x


def filled(shape, chance, depth):
    def expression():
        if depth == 0 or chance.random() < 0.2:
            return f"({chance.choice(LEAVES.split())})"
        return filled(chance.choice(SHAPES), chance, depth - 1)

    return shape.format(*(expression() for _ in range(shape.count("{}"))))


def generated_rule(chance):
    lines = ["a, b = m / rho, spin * m"]
    lines += [filled(each, chance, 1) for each in chance.sample(STATEMENTS, chance.randrange(3))]
    body = "\n".join([*lines, filled("return {}", chance, 3)])
    return "def rule(self, spin, m, rho):\n " + body.replace("\n", "\n ")


def generated_state(chance):
    rho = chance.randint(1, chance.choice([5, 20, 70, 2000, 10**9, 10**9]))
    return (
        chance.choice([1, -1]),
        chance.choice([rho, rho % 2, 2 * chance.randint(0, rho) - rho]),
        rho,
    )


def test_generated_rules_are_pythons_and_mostly_run_compiled():
    shares = []

    @settings(max_examples=150, derandomize=True, deadline=None, database=None)
    @given(st.integers(0, 2**32))
    def check(seed):
        chance, scope = random.Random(seed), dict(SCOPE)
        exec(source := generated_rule(chance), scope)
        note(source)
        rule = scope["rule"].__get__(Fields())
        shares.append(share_compiled(rule, [generated_state(chance) for _ in range(100)]))

    check()
    assert None not in shares
    assert np.mean(shares) > 0.5


def test_a_method_of_six_integers_compiles():
    class Crowded:
        capacity = 10

        def hop_chance(self, spin, step, m, rho, m_there, rho_there):
            return max(0, 1 - rho_there / self.capacity) if step == spin else m * m_there / rho**2

    states = list(itertools.product([1, -1], [1, 0], [-3, 1], [3, 10**6], [0, 2], [2, 9, 10, 11]))
    assert share_compiled(Crowded().hop_chance, states) == 1


def test_the_comparison_catches_an_operation_that_is_off_by_one_bit(monkeypatch):
    def by_reciprocal(a, b):
        return llvm.Number(a.value * llvm.divide(1.0, b.value), llvm.FLOAT)

    monkeypatch.setitem(meanings.MEANINGS, operator.truediv, by_reciprocal)
    with pytest.raises(AssertionError):
        share_compiled(lambda a: a / 10, [(a,) for a in range(10)])
