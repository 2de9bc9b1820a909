"""A compiled local rule gives Python's very bits, and knows what it reads."""

import ctypes
import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from local import own_rules as own

import aim_agents as aim
from aim_agents import local_rulebook
from aim_agents.lattice import WALLS
from aim_agents.rules import LocalRule, LocalSite, Neighbourhood, Potts, TwoSpecies
from aim_agents.rules.local_site import World
from aim_agents.running import local_setup, plans
from fast.local.state import NOT_CACHED, STEPS

pytestmark = pytest.mark.filterwarnings("error")
FUNCTION = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 7)


def rule_of(rate, **members):
    members |= {"change_rate": rate, "max_rate": lambda self: 1e9}
    return type("Mine", (LocalRule,), members)(1)


def wandering(self, spin, to, site):
    far = site.at(-2, 1).at(site.rho % 3, -3)
    return (
        100 + far.x + 7 * far.lane + far.around(site.rho % 3).m / 9 + site.at(dx=1, dlane=1).n[to]
    )


def with_a_handler(self, spin, to, site):
    try:
        return 1 / abs(site.m)
    except ZeroDivisionError:
        return site.time


RULES = [Potts(0.7, 1.3), TwoSpecies(2, J_BA=-0.3), Neighbourhood(1.9), Neighbourhood(1, radius=4)]
RULES += [own.InAField(1), own.Oscillating(1), own.LooksAside(0), own.Turning(0), own.Shy(1)]
RULES += [own.FarSighted(1), own.Eight(0), rule_of(wandering)]


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("rule", RULES, ids=lambda rule: type(rule).__name__)
def test_the_bits_are_pythons_on_every_site(rule, walls, monkeypatch):
    plan, rng = (
        plans.make(aim.System(5, rule=rule, width=3, walls=walls), 1),
        np.random.default_rng(1),
    )
    functions, spins = local_setup.engine_for(plan).rule, plan.spins.values
    functions.cancelled = True  # so that Python answers nothing
    counts = rng.integers(1, 9, (15, functions.board.slots)).astype(np.uint32)
    world = World(plan.lattice, plan.spins, lambda k: counts[k, : len(spins)].tolist(), 0.37)
    out = np.array([0, 0.37, np.int64(counts.ctypes.data).view(float)])

    def compiled(function, *state):
        assert FUNCTION(function[0])(function[1], *state, out.ctypes.data) == 0
        return out[0]

    for x, lane, row in np.ndindex(5, 3, len(spins)):
        site = LocalSite(world, x, lane)
        for to in set(range(len(spins))) - {row}:
            expected = rule.change_rate(spins[row], spins[to], site)
            assert compiled(functions.change_rate, row, to, x, lane) == expected
        for step in range(4 * bool(functions.hop_chance[0])):
            expected = local_rulebook.hop_chance(rule, spins[row], STEPS[step], site)
            assert compiled(functions.hop_chance, row, step, x, lane) == expected


@pytest.mark.parametrize(
    ("rule", "by_site", "radius", "timed"),
    [
        (Potts(1), True, 0, False),
        (Neighbourhood(1, radius=2), False, 2, False),
        (Neighbourhood(1, radius=5), False, NOT_CACHED, False),  # it laps the lanes
        (own.InAField(1), True, NOT_CACHED, False),
        (own.Oscillating(1), False, NOT_CACHED, True),
        (own.LooksAside(0), False, NOT_CACHED, False),
        (own.Shy(1), True, 0, True),
        (own.FarSighted(1), False, 0, False),
        (rule_of(with_a_handler), False, NOT_CACHED, True),
    ],
)
def test_an_answer_is_remembered_only_if_one_box_decides_it(rule, by_site, radius, timed):
    found = local_setup.engine_for(plans.make(aim.System(20, rule=rule, width=10), 1)).rule
    assert (found.by_site, found.radius, found.timed) == (by_site, radius, timed)


def test_a_users_copy_of_a_built_in_rule_gets_the_same_run():
    @dataclass(frozen=True)
    class Copy(LocalRule):
        headings = {0: (1, 0), 1: (0, 1), 2: (-1, 0), 3: (0, -1)}
        change_rate, max_rate = Potts.change_rate, Potts.max_rate

    runs = [aim.simulate(aim.System(9, rule=k(1), width=4), 5, seed=1) for k in (Potts, Copy)]
    assert runs[0].equals(runs[1])


def test_a_rule_that_does_not_compile_says_why():
    with pytest.warns(UserWarning, match="InPython.change_rate runs in Python.*comprehension"):
        aim.simulate(aim.System(3, 1, rule=own.InPython(0)), 1)


def test_at_is_empty_beyond_a_wall_and_off_a_single_lane():
    for width, walls in itertools.product((1, 2), ("none", "all")):
        plan = plans.make(aim.System(3, rule=Neighbourhood(1), width=width, walls=walls), 1)
        site = LocalSite(World(plan.lattice, plan.spins, lambda k: (k + 1, 0), 0), 0, 0)
        left, below = 3 * (walls == "none"), 4 * (walls == "none" and width > 1)
        assert (site.at(-1).rho, site.at(0, -1).rho, site.at(-1).at(2).rho) == (left, below, 2)
        boxed = sum(site.at(i, j).m for i in (-1, 0, 1) for j in (-1, 0, 1))
        assert site.around(1).m == boxed
