"""Given the engine's own random numbers, a plain twin ends on the same counts as its tuned loop."""

import itertools
import math
from dataclasses import dataclass

import numba
import numpy as np
import pytest

import aim_agents as aim
import fast.rule
from aim_agents import rules
from aim_agents.running import plans
from aim_agents.running.fast_engine import FastBackend
from aim_agents.system import rate_across
from fast import records, site_clocks, state, streams, thinning
from fast.plain import PlainLattice


@numba.njit
def draw(held, key, what, n, mean):
    stream, out = held[0], np.zeros(n + 8)
    if what == "seed":
        streams.seed(stream, key, 0)
    elif what == "bits":
        streams.fill_bits(stream, out, n)
    elif what == "one uniform":
        out[0] = streams.uniform(stream)
    elif what == "uniform":
        streams.fill_uniform(stream, out, n)
    elif what == "exponential":
        streams.fill_exponential(stream, out, n)
    elif what == "one exponential":
        out[0] = streams.exponential(stream)
    else:
        out[0] = streams.poisson(stream, mean)
    return out[:n]


class Twins:
    """A replica of the engine, and a plain lattice with a copy of its stream."""

    def __init__(self, system, until):
        plan = plans.make(system, until, until, seed=1)
        backend = FastBackend(plan)
        backend.prepare(live=1)
        self.engine, self.batch, self.out = backend.engine, backend.batch(range(1)), plan.empty(2)
        self.out["displacement"] = np.zeros((1, 2))
        plus, minus = plan.starts(range(1))[0].reshape(2, -1)
        self._first_plus = plus
        self.lattice = PlainLattice(
            {+1: plus.tolist(), -1: minus.tolist()},
            np.repeat(np.arange(len(plus)), plus + minus).tolist(),
            plan.lattice.neighbour,
            self.engine.rule.ask,
            self.engine.rule.hop_chance,
            (system.D * (1 + system.epsilon), system.D * (1 - system.epsilon), rate_across(system)),
        )
        self.hops = system.particles * 2 * (system.D + rate_across(system))
        self._stream = records.zeros(streams.Stream, 1)
        self._key = np.random.SeedSequence(1).generate_state(4, np.uint64)
        self.draw("seed")

    def draw(self, what, n=1, mean=0.0):
        return draw(self._stream, self._key, what, n, mean).tolist()

    def particles(self, n):
        return [int(u * len(self.lattice.positions)) for u in self.draw("uniform", n)]

    def agree(self):
        while not self.batch.advance(0, 2, self.out):
            pass
        plus, minus = np.array(self.lattice.counts[+1]), np.array(self.lattice.counts[-1])
        assert (plus != self._first_plus).any()
        steps = self.lattice.steps / len(self.lattice.positions)
        return steps == self.out["displacement"][0, 1] and np.array_equal(
            [plus + minus, plus - minus], [self.out[k][0, 1].ravel() for k in ("rho", "m")]
        )


@dataclass(frozen=True)
class Bouncing(rules.Glauber):
    def spin_on_arrival(self, spin, m, rho):
        return -spin if rho >= 4 else spin


@dataclass(frozen=True)
class Choosy(rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return (spin + 3 * step + 5 * m + 7 * rho + 2 * m_there + 4 * rho_there) % 11 / 10


def thin(system, until, error=1.0):
    twins = Twins(system, until)
    assert twins.engine.algorithm == state.THINNING
    bound, n, each = twins.engine.bound, system.particles, 2 if twins.lattice.hop_chance else 1
    rate = (twins.hops + n * bound) * state.CELLS / (state.CELLS - state.KINDS - 1)
    twins.draw("poisson")  # for the frame at t = 0
    total = int(twins.draw("poisson", 1, rate * until)[0])
    words = draw(twins._stream, twins._key, "bits", each * total, 0.0).view(np.uint64).tolist()
    attempts = (
        (first * n >> 64, first * n % 2**64 / 2**64, second / 2**64)
        for first, second in zip(words[::each], words[each - 1 :: each], strict=True)
    )
    assert not thinning.plain_twin(twins.lattice, error * bound, attempts)
    return twins.agree()


def keep_clocks(system, until, error=1.0):
    twins = Twins(system, until)
    assert twins.engine.algorithm == state.SITE_CLOCKS
    lattice, due, rate = twins.lattice, [math.inf] * system.sites * system.width, twins.hops
    for site in sorted(set(lattice.positions)):
        (wait,), flips = twins.draw("one exponential"), sum(lattice.flip_rates(site))
        due[site] = wait / flips if flips else math.inf
    chances = (twins.draw("one uniform")[0] for _ in itertools.count())

    def flips(size):
        while True:
            pairs = zip(twins.draw("uniform", size), twins.draw("exponential", size), strict=True)
            yield from reversed(list(pairs))

    def hops(now, end):
        while True:
            size = int(min(state.BLOCK, 8 + 1.2 * rate * (end - now)))
            rows = [twins.particles(size), twins.draw("uniform", size)]
            rows += [twins.draw("exponential", size) for _ in range(3)]
            for particle, u, gap, leaving, landing in zip(*rows, strict=True):
                if (now := now + error * gap / rate) >= end:
                    return
                yield now, particle, u, leaving, landing

    for end in (0, until):
        size = state.BLOCK if system.particles * end > state.BLOCK else 16
        site_clocks.plain_twin(lattice, due, hops(0.0, end), flips(size), chances, end)
    return twins.agree()


# One site and two, the seam, states that share a slot of the memo, and looking ahead.
RINGS = [(1, 40, 20), (2, 20, 20), (30, 5, 20), (3, 4000, 0.5), (6000, 3, 0.5)]


@pytest.mark.parametrize("sites, density, until", RINGS)
@pytest.mark.parametrize("rule", [rules.Exponential(1.5), rules.Glauber(0.5, 2)], ids=str)
def test_thinning(rule, sites, density, until):
    assert thin(aim.System(sites, density, 0.5, 0.6, rule), until)


@pytest.mark.parametrize("sites, density, until", RINGS)
@pytest.mark.parametrize(
    "rule", [rules.Exponential(6), rules.ZeroTemperatureLimit(), Bouncing(1)], ids=str
)
def test_site_clocks(rule, sites, density, until):
    assert keep_clocks(aim.System(sites, density, 0.5, 0.6, rule), until)


# One site in a lane, two lanes, each kind of wall, and looking ahead.
LATTICES = [
    (1, 1, "none", 120, 5),
    (1, 3, "sides", 40, 5),
    (2, 2, "none", 30, 5),
    (7, 1, "ends", 15, 5),
    (5, 4, "ends", 6, 5),
    (6, 5, "all", 4, 5),
    (90, 60, "none", 3, 0.2),
]


@pytest.mark.parametrize("sites, width, walls, density, until", LATTICES)
@pytest.mark.parametrize("rule", [rules.Exponential, Choosy])
@pytest.mark.parametrize("agree, beta", [(thin, 1.5), (keep_clocks, 9)])
def test_lattices_and_hop_rules(agree, beta, rule, sites, width, walls, density, until):
    assert agree(aim.System(sites, density, 0.5, 0.6, rule(beta), width, 0.3, walls), until)


@pytest.mark.parametrize("agree, beta", [(thin, 1.5), (keep_clocks, 9)])
def test_a_hop_rule_in_python(agree, beta, monkeypatch):
    monkeypatch.setattr(fast.rule, "WORTH_COMPILING", math.inf)
    assert agree(aim.System(5, 8, 0.5, 0.6, Choosy(beta), width=3), 10)


def test_a_twin_that_is_a_thousandth_off_does_not_agree():
    assert not thin(aim.System(30, 5), 20, error=1.001)
    assert not keep_clocks(aim.System(30, 5, rule=Bouncing(1)), 20, error=1.001)
