"""The brush, from the pointer's moves to the script that repeats them."""

import itertools

import numpy as np
import pytest
from app.driving import BACKENDS, assert_repeated, opened, play, said, script_of

import aim_agents as aim
from aim_agents import rulebook
from aim_agents.app import brush
from aim_agents.app.settings import Menu
from aim_agents.lattice import Lattice

DRAGS = itertools.count()


def drag(session, tool, *points, steps=0):
    number = next(DRAGS)
    for start, end in zip((points[0], *points), points, strict=False):
        session.run.moves.append(brush.Move(tool, number, start, end))
        session.run.refresh()
        play(session, steps)
    return session.run.view


def test_a_drag_reverses_each_site_under_it_once_and_the_short_way_round():
    session = opened()
    before = session.run.view.counts
    after = drag(session, "reverse", (-0.04,), (0.04,), (0.0,)).counts
    under = np.isin(np.arange(80), [*range(75, 80), *range(6)])
    np.testing.assert_array_equal(after, np.where(under, before[::-1], before))
    assert (after != before).any() and session.run.marks() == [(0, ["flipped"])]


def test_on_a_map_the_brush_is_a_disc_whose_lanes_count_from_the_bottom():
    move = brush.Move("block", 0, (0.25, 0.8), (0.25, 0.8))
    lane, x = np.divmod(np.flatnonzero(brush.under(Lattice(200, 100), move)), 200)
    assert (x.mean(), lane.mean()) == pytest.approx((49.5, 79.5), abs=0.2)
    assert 10 < np.ptp(x) < 15 and 10 < np.ptp(lane) < 15


@pytest.mark.parametrize("lattice", [(1,), (3,), (3, 1, "ends"), (2, 2), (1, 900), (900, 2)])
def test_a_click_always_reaches_a_site(lattice):
    for point in np.random.default_rng(1).random((20, 2)):
        assert brush.under(Lattice(*lattice), brush.Move("block", 0, point, point)).any()


@pytest.mark.parametrize("wraps", [(True, True), (False, True), (False, False)])
def test_particles_under_an_obstacle_go_to_the_nearest_free_site(wraps):
    blocked = np.random.default_rng(1).random((7, 9)) < 0.8
    moved = brush.clear(np.eye(63, dtype=int).reshape(63, 7, 9), blocked, wraps)
    for site, counts in zip(np.ndindex(7, 9), moved, strict=True):
        away = abs(np.moveaxis(np.indices((7, 9)), 0, -1) - site)
        distance = (np.where(wraps, np.minimum(away, (7, 9) - away), away) ** 2).sum(axis=-1)
        assert counts.sum() == counts[~blocked].sum() == 1
        assert distance[counts == 1] == distance[~blocked].min()


def test_each_spin_is_reversed_into_its_own_opposite():
    rules = aim.rules.Exponential(1), aim.rules.Potts(1), aim.rules.TwoSpecies(1)
    found = [brush.opposites(rulebook.spins_of(rule)) for rule in rules]
    assert found == [[1, 0], [2, 3, 0, 1], [1, 0, 3, 2]]


@BACKENDS
@pytest.mark.parametrize(
    ("preset", "lattice"),
    [
        ("Flock", {}),
        ("Obstacle", {"width": "8", "walls": "sides"}),
        ("Potts lanes", {"width": "4"}),
    ],
)
def test_the_script_repeats_a_run_that_was_brushed(backend, preset, lattice):
    session = opened(preset, backend=backend, sites="16", density="2", tagged="True", **lattice)
    particles = session.run.view.counts.sum()
    drag(session, "reverse", (0.2, 0.5), (0.4, 0.5))  # before the first step
    drag(play(session, 2, beta="1"), "block", (0.7, 0.2), (0.8, 0.4), (0.9, 0.9), steps=1)
    drag(session, "reverse", (0.3, 0.5))
    drag(session, "erase", (0.75, 0.3))
    view = play(session, 2, D="1").run.view
    blocked = view.lattice.obstacles
    assert blocked.any() and view.counts.sum() == particles and not said(session)
    assert not view.counts.reshape(len(view.counts), -1)[:, blocked].any()
    assert not blocked[view.tags[:, 1] * 16 + view.tags[:, 0]].any()
    assert [news for _, news in session.run.marks()].count(["obstacle"]) == 1
    aim.plot.overview(assert_repeated(session)["run"])


def test_the_last_free_site_stays():
    session = opened(sites="2")
    drag(session, "block", (0.0,), (0.4,))
    assert "one free site" in said(session) and play(session, 1).run.view.counts[:, 1].sum() == 7


class Counting(aim.ActiveIsingModel):
    def step(self):
        super().step()
        self.epsilon = 1 / (1 + self.steps)


def test_a_users_model_goes_on_through_a_reversal_and_is_built_again_for_obstacles():
    session = play(opened(menu=Menu(Counting, []), sites="20"), 2)
    drag(session, "reverse", (0.1,), (0.3,), steps=1)
    assert session.run.system.epsilon == 1 / 5
    for tool in ("reverse", "block", "reverse"):
        drag(session, tool, (0.5,), (0.6,))
    assert play(session, 1).run.system.epsilon == 1 / 2 and not said(session)
    assert "reverse_particles(model" in script_of(session)
    assert_repeated(session, Counting=Counting)
