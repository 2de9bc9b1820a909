"""Bands hold what the rule really says, and a run with them is the run without."""

import math
import random

import numpy as np
import pytest

import aim_agents as aim
from aim_agents import rules
from aim_agents.running import plans
from aim_agents.running.fast_engine import FastBackend
from fast import bands, state
from fast.compiler import compile_rule, ranges

LEAVES = "spin (m/rho) (m/rho) (spin*m/rho) (abs(m)/rho) (m*m/rho/rho) m rho self.beta 0 1 -3 0.5"
LEAVES += " 1e-300 1e90"
OPERATORS, TESTS = "+ - * / + - * / ** // %", "< <= > >= == !="
FUNCTIONS = "abs int round exp - np.exp np.tanh np.abs np.square np.sign math.exp math.tanh"
FUNCTIONS += " math.cosh math.sinh math.sqrt math.log math.log1p math.floor math.ceil math.cos"
SHAPES = [
    *(f"({{}} {operator} {{}})" for operator in OPERATORS.split()),
    *(f"({{}} if {{}} {test} {{}} else {{}})" for test in TESTS.split()),
    *(f"{name}({{}})" for name in FUNCTIONS.split()),
    *(f"({{}} ** {power})" for power in (2, 3, -2, 0.5)),
    *(f"{name}({{}}, {{}})" for name in ("min", "max", "np.minimum", "np.maximum")),
]


def flipping(expression):
    scope = {"math": math, "np": np, "exp": rules.exp}
    exec(f"def flip_rate(self, spin, m, rho): return {expression}", scope)
    return type("Own", (rules.Exponential,), {"flip_rate": scope["flip_rate"]})(1.5)


def generated(chance, depth):
    if not depth or chance.random() < 0.2:
        return chance.choice(LEAVES.split())
    return chance.choice(SHAPES).format(*(generated(chance, depth - 1) for _ in range(4)))


def is_bounded(rule, chance, most=10**9, shares=16):
    """Whether bounds were found. If so, they are held against Python, at their edges too."""
    low = np.arange(shares + 1) / shares
    found = ranges.rates(compile_rule(rule, False), low, np.minimum(low + 1 / shares, 1), most)
    if found is None or np.isnan([each[:2] for each in found]).any():
        return False
    for rho in (1, 2, 3, shares, 3 * shares, 1000, 10**6 + 3, most):
        edges = [rho * k // shares - off for k in range(1, shares + 1) for off in (0, 1)]
        for minus in {0, 1, *(max(each, 0) for each in edges), chance.randint(0, rho)}:
            at = minus * shares // rho
            for spin, present, rate in (+1, rho - minus, found[0]), (-1, minus, found[1]):
                if present:
                    answer = rule.flip_rate(spin, rho - 2 * minus, rho)
                    assert max(rate.low[at], 0) <= answer <= rate.high[at]
    return True


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_rates_of_generated_rules_lie_within_their_bounds():
    chance = random.Random(1)
    made = [f"{chance.choice(['abs', '5+'])}({generated(chance, 3)})" for _ in range(150)]
    assert sum(is_bounded(flipping(each), chance) for each in made) > 40


def test_bounds_that_overlook_a_turn_at_zero_are_caught(monkeypatch):
    rule = flipping("math.cosh(m / rho + 0.03)")
    assert is_bounded(rule, random.Random(1))
    monkeypatch.setattr(ranges, "_ends", lambda x: x[:2] if type(x) is ranges.Interval else (x,))
    with pytest.raises(AssertionError):
        is_bounded(rule, random.Random(1))


def run(system, until, initial="disordered"):
    """The frames and the steps, and whether the run had bands."""
    record = ["rho", "m", "displacement"]
    plan = plans.make(system, until, until / 3, seed=1, initial=initial, record=record)
    backend, out = FastBackend(plan), plan.empty(4)
    backend.prepare(live=1)
    assert backend.engine.algorithm == state.THINNING
    batch = backend.batch(range(1))
    while not batch.advance(0, 4, out):
        pass
    loops = backend.engine._idle[0]["loops"]["attempts"][0]
    return [each.tolist() for each in out.values()], loops[state.BANDS] != 0


@pytest.mark.parametrize(
    "system, until, banded",
    [
        (aim.System(30, 1000, rule=rules.Exponential(0.8)), 30, True),
        (aim.System(60, 450, epsilon=0.5, rule=rules.Exponential(5)), 30, True),
        (aim.System(1, bands.MOST_CROWDED, rule=rules.Exponential(2)), 1, True),
        (aim.System(1, bands.MOST_CROWDED + 1, rule=rules.Exponential(2)), 1, False),
        (aim.System(8, 700, rule=rules.Exponential(1.9), width=5, walls="all"), 10, True),
        (aim.System(30, 1000, rule=rules.Crowded(2, 1, 1500)), 20, True),
        (aim.System(30, 1000, rule=flipping("0.2 if spin * m > 0 else 1")), 20, True),
        (aim.System(30, 1000, rule=flipping("1 - np.tanh(spin * (m / rho + 0.1))")), 20, True),
        (aim.System(30, 1000, rule=rules.Glauber(2)), 1, False),
        (aim.System(30, 1000, rule=flipping("1 + m % 2")), 1, False),
        (aim.System(30, 1000, rule=flipping("1 + (rho > 1000)")), 1, False),
        # Hot, or at fault, in a range that lies between the probes and is narrower than a share.
        (aim.System(30, 1000, rule=flipping("9 if 0.91 < m / rho < 0.91001 else 1")), 1, False),
        (aim.System(30, 1000, rule=flipping("-1 if 0.91 < m / rho < 0.91001 else 1")), 1, False),
        (aim.System(10, 1000), 1, False),
    ],
)
def test_a_run_with_bands_is_the_run_without(system, until, banded, monkeypatch):
    frames, had_bands = run(system, until)
    assert had_bands == banded
    monkeypatch.setattr(bands, "table", lambda *given: None)
    assert run(system, until) == (frames, False)


def test_a_site_of_minus_alone_may_outgrow_the_bands(monkeypatch):
    counts = np.array([[0, 0], [bands.MOST_CROWDED - 3, bands.MOST_CROWDED - 3]])
    system = aim.System(2, bands.MOST_CROWDED - 3, rule=flipping("0.0 if spin * m > 0 else 1"))
    frames, had_bands = run(system, 1, counts)
    assert had_bands
    assert np.max(frames[0]) > bands.MOST_CROWDED
    monkeypatch.setattr(bands, "table", lambda *given: None)
    assert run(system, 1, counts) == (frames, False)


def test_bands_that_are_one_share_off_give_another_run(monkeypatch):
    system, table = aim.System(30, 1000, rule=rules.Exponential(0.8)), bands.table
    right = run(system, 3)
    monkeypatch.setattr(bands, "table", lambda *given: np.roll(table(*given), 1, axis=1))
    assert run(system, 3) != right


def test_threads_share_one_table_of_bands(monkeypatch):
    system, table, made = aim.System(30, 1000, rule=rules.Exponential(0.8)), bands.table, []
    monkeypatch.setattr(bands, "table", lambda *given: made.append(1) or table(*given))
    together = aim.simulate(system, 100, 100, seed=1, replicas=4, workers=4)
    assert len(made) == 1
    assert together.equals(aim.simulate(system, 100, 100, seed=1, replicas=4, workers=1))
