"""Given the engine's own random numbers, a plain twin ends on the same counts as its tuned loop."""

import itertools
import math
from dataclasses import dataclass

import numba
import numpy as np
import pytest

import aim_agents as aim
from aim_agents import rules
from aim_agents.lattice import Lattice
from aim_agents.running import plans
from aim_agents.running.fast_engine import FastBackend
from fast import records, site_clocks, state, streams, thinning
from fast.plain import PlainRing


@numba.njit
def draw(held, key, what, n, mean):
    stream, out = held[0], np.zeros(n + 8)
    if what == "seed":
        streams.seed(stream, key, 0)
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
    """A replica of the engine, and a plain ring with a copy of its stream."""

    def __init__(self, system, until):
        plan = plans.make(system, until, until, seed=1)
        backend = FastBackend(plan)
        backend.prepare(live=1)
        self.engine, self.batch, self.out = backend.engine, backend.batch(range(1)), plan.empty(2)
        plus, minus = plan.starts(range(1))[0]
        self._first_plus = plus
        positions = np.repeat(np.arange(system.sites), plus + minus).tolist()
        self.ring = PlainRing(
            {+1: plus.tolist(), -1: minus.tolist()},
            positions,
            Lattice(system.sites).neighbour,
            self.engine.rule.ask,
            system.D,
            system.epsilon,
        )
        self._stream = records.zeros(streams.Stream, 1)
        self._key = np.random.SeedSequence(1).generate_state(4, np.uint64)
        self.draw("seed")

    def draw(self, what, n=1, mean=0.0):
        return draw(self._stream, self._key, what, n, mean).tolist()

    def particles(self, n):
        return [int(u * len(self.ring.positions)) for u in self.draw("uniform", n)]

    def agree(self):
        while not self.batch.advance(0, 2, self.out):
            pass
        plus, minus = np.array(self.ring.counts[+1]), np.array(self.ring.counts[-1])
        assert (plus != self._first_plus).any()
        return np.array_equal(
            [plus + minus, plus - minus], [self.out[k][0, 1] for k in ("rho", "m")]
        )


@dataclass(frozen=True)
class Bouncing(rules.Glauber):
    def spin_on_arrival(self, spin, m, rho):
        return -spin if rho >= 4 else spin


def thin(system, until, error=1.0):
    twins = Twins(system, until)
    assert twins.engine.algorithm == state.THINNING
    bound = twins.engine.bound
    twins.draw("poisson")  # for the frame at t = 0
    total = int(twins.draw("poisson", 1, system.particles * (2 * system.D + bound) * until)[0])
    sizes = (min(state.BLOCK, total - done) for done in range(0, total, state.BLOCK))
    blocks = (zip(twins.particles(n), twins.draw("uniform", n), strict=True) for n in sizes)
    assert not thinning.plain_twin(twins.ring, error * bound, itertools.chain.from_iterable(blocks))
    return twins.agree()


def keep_clocks(system, until, error=1.0):
    twins, rate = Twins(system, until), 2 * system.D * system.particles
    assert twins.engine.algorithm == state.SITE_CLOCKS
    ring, due = twins.ring, [math.inf] * system.sites
    for site in sorted(set(ring.positions)):
        (wait,), flips = twins.draw("one exponential"), sum(ring.flip_rates(site))
        due[site] = wait / flips if flips else math.inf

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
        site_clocks.plain_twin(ring, due, hops(0.0, end), flips(size), end)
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


def test_a_twin_that_is_a_thousandth_off_does_not_agree():
    assert not thin(aim.System(30, 5), 20, error=1.001)
    assert not keep_clocks(aim.System(30, 5, rule=Bouncing(1)), 20, error=1.001)
