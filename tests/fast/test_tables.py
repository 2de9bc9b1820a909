"""The engine's tables save time and change nothing, up to their very edges."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import aim_agents as aim
import fast.rule
from aim_agents import rules
from aim_agents.running import fast_setup, plans
from aim_agents.running.fast_engine import FastBackend
from fast import engine, hop_rule, state, words
from fast.compiler import SIGNATURE

# Python answers where the integer is too large, and reads what the copy does not.
PARTLY_PYTHON = "1 / rho if rho < 4 else ((n := 60) and 1 << n > 0) * (m_there % 3) / 2"


def hopping(expression):
    scope = {}
    exec(
        f"def hop_chance(self, spin, step, m, rho, m_there, rho_there): return {expression}", scope
    )
    return type("Own", (rules.Exponential,), {"hop_chance": scope["hop_chance"]})(1.5)


def run(system, until, monkeypatch, **settings):
    """The last frame, and the job, which starts with these settings."""
    new_job = engine.Engine._new_job

    def with_settings(self):
        job = new_job(self)
        for name, value in settings.items():
            job[name] = value
        return job

    plan = plans.make(system, until, until / 4, seed=1, initial="ordered")
    backend, out = FastBackend(plan), plan.empty(5)
    backend.prepare(live=1)
    batch = backend.batch(range(1))
    with monkeypatch.context() as patch:
        patch.setattr(engine.Engine, "_new_job", with_settings)
        while not batch.advance(0, 5, out):
            pass
    return (out["rho"].tolist(), out["m"].tolist()), backend.engine._idle[0][0]


def test_no_two_states_that_can_be_proven_share_a_row():
    rho, minus = np.tril_indices(words.MOST_PROVEN + 1)
    slots = (rho * words.PLUS + minus * words.UNIT) // words.UNIT % state.SLOTS
    assert len(np.unique(slots)) == len(slots)


@pytest.mark.parametrize("counts", [(0, 0), (10**9, 0), (0, 10**9), (10**9 - 1, 1), (3, 10**8)])
def test_a_word_holds_any_counts(counts):
    word = np.zeros(1, np.int64)
    words.pack(*np.array(counts, np.uint32)[:, None], out=word)
    assert 0 <= word[0] < 2**62
    assert tuple(words.counts_of(word)[0]) == counts


def test_the_bits_that_a_hop_rule_is_keyed_by_tell_densities_apart():
    rho, mask = np.random.default_rng(1).integers(10**9, size=10**5), ~hop_rule.ignores(False, True)
    rho[:2] = 0, 10**9 - 1
    assert (rho * words.MINUS & mask < (rho + 1) * words.PLUS & mask).all()


@pytest.mark.parametrize(
    "system, until, proven",
    [
        (aim.System(30, 5), 50, range(20, 151)),
        (aim.System(5, 4, width=3, walls="all"), 50, range(20, 61)),
        (aim.System(4, 480, rule=rules.Exponential(0.5)), 400, [words.MOST_PROVEN]),
        (aim.System(30, 5, rule=rules.Crowded(2)), 50, range(20, 151)),
        (aim.System(5, 4, rule=rules.Crowded(2), width=3, walls="ends"), 50, range(20, 61)),
        (aim.System(1, 40, rule=rules.Crowded(2, 1, 60), width=3), 50, range(50, 121)),
        (
            aim.System(30, 5, rule=hopping("(2 + spin * step) * (rho + m) / 6 / rho")),
            50,
            range(20, 151),
        ),
        (aim.System(30, 5, rule=hopping("(spin * m + rho_there) % 3 / 2")), 50, range(20, 151)),
        (aim.System(30, 5, rule=hopping(PARTLY_PYTHON)), 50, [-1]),
        *(
            (aim.System(sites // width, 3, rule=rule(2), width=width), 1, range(20, 100))
            for sites in (12_000, 30_000)  # they fetch ahead by two reaches
            for width in (1, 60)
            for rule in (rules.Exponential, rules.Crowded)
        ),
    ],
    ids=lambda value: str(value)[7:] if isinstance(value, aim.System) else "",
)
def test_proven_rows_give_the_run_that_checked_states_give(system, until, proven, monkeypatch):
    quick, job = run(system, until, monkeypatch, credit=10**9)
    assert job["proven"] in proven
    checked, job = run(system, until, monkeypatch, unprovable=1)
    assert job["proven"] == -1
    assert quick == checked


@dataclass(frozen=True)
class Trapped(rules.Exponential):
    """Hot, or at fault, in one state that a site of these runs never reaches."""

    rate: float = math.inf

    def flip_rate(self, spin, m, rho):
        return self.rate if m == -17 == -rho else rules.Exponential.flip_rate(self, spin, m, rho)


@pytest.mark.parametrize("rate", [math.inf, 50.0, -1.0])
def test_a_state_that_no_site_reaches_only_ends_the_proof(rate, monkeypatch):
    plain, _ = run(aim.System(100, 1.5), 5, monkeypatch)
    trapped, job = run(
        aim.System(100, 1.5, rule=Trapped(2, rate=rate)), 5, monkeypatch, credit=10**9
    )
    assert (job["proven"], trapped) == (16, plain)


@pytest.mark.parametrize(
    "expression, reads",
    [
        ("0.5", ""),
        ("0.75 + 0.25 * spin * step", ""),
        ("1 / rho", "rho"),
        ("rho_there < 6", "rho_there"),
        ("0.2 if spin * m_there < 0 else -0.0 if m > 9 else 1", "m m_there"),
        (PARTLY_PYTHON, "rho"),
    ],
)
@pytest.mark.parametrize("method", ["thinning", "heap"])
def test_chances_are_remembered_by_what_the_rule_reads(expression, reads, method, monkeypatch):
    system = aim.System(30, 5, rule=hopping(expression))
    reached = fast_setup.for_kernels(system.rule, 150)
    reached.compile()
    read = zip(
        ("m", "rho", "m_there", "rho_there"), reached._compiled_hops.function.reads[2:], strict=True
    )
    assert [name for name, yes in read if yes] == reads.split()
    compiled = aim.simulate(system, 20, seed=1, method=method)
    monkeypatch.setattr(fast.rule, "WORTH_COMPILING", math.inf)
    assert compiled.equals(aim.simulate(system, 20, seed=1, method=method))


def test_a_crowded_run_of_a_python_rule_is_that_of_its_copy_and_is_recalled(monkeypatch):
    system = aim.System(3, 3000, rule=rules.Exponential(0.8))
    compiled, asked, ask = aim.simulate(system, 3, seed=1), [], fast.rule.KernelRule._call_python
    monkeypatch.setattr(fast.rule, "WORTH_COMPILING", math.inf)
    monkeypatch.setattr(
        fast.rule.KernelRule, "_call_python", lambda *args: asked.append(args[2:4]) or ask(*args)
    )
    assert compiled.equals(aim.simulate(system, 3, seed=1))
    assert len(asked) > 1000
    reached = fast_setup.for_kernels(system.rule, system.particles)
    function, fields, *_ = reached.record((0, 0))
    out, shared = np.zeros(4), (600 + 2**21, 7)  # it has the slot of (600, 7)
    asked.clear()
    for counts in [(600, 7), (600, 7), shared, (600, 7), (499, 1), (499, 1)]:
        assert SIGNATURE(function)(fields, *counts, out.ctypes.data) == 0
        assert tuple(out) == reached.ask(*counts)
    assert asked == [(600, 7), shared, (600, 7), (499, 1), (499, 1)]
