import math
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.analysis import escape_rate
from aim_agents.running import provenance


class Steady(aim.rules.FlipRule):
    def flip_rate(self, spin, m, rho):
        assert rho + spin * m > 0
        return [0.25][0 * rho]


def test_a_pair_on_one_site_has_the_escape_rate_of_its_boltzmann_law():
    system = aim.System(1, 2, D=0.5, rule=aim.rules.Exponential(beta=1, omega0=3))
    rate = escape_rate(aim.simulate(system, 5000, 0.5, seed=1), after=10)
    assert rate.value == pytest.approx(1 + 3 * 2 / (1 + math.e), abs=4 * rate.error)
    assert rate.error < 0.03


def test_the_gas_has_the_rate_that_counting_events_gives():
    run = aim.simulate(aim.System(1000, 10, rule=aim.rules.Exponential(1)), 100, seed=1)
    assert escape_rate(run).value == pytest.approx(1.87, abs=0.015)


def test_a_rule_with_other_fields_than_the_runs_comes_with_a_warning():
    run = aim.simulate(aim.System(5, 2, rule=Steady(49)), 1, seed=1)
    with pytest.warns(UserWarning, match="its omega0 was 1.0, but rule has 3.0"):
        escape_rate(run, rule=Steady(49, 3))
    with warnings.catch_warnings(action="error"):
        escape_rate(run.assign_coords(T=1 / 49), rule=Steady(49))


def test_a_users_rule_must_be_handed_in_and_is_asked_about_whole_counts():
    run = aim.simulate(aim.System(5, 2, D=2, rule=Steady(0)), 1, seed=1)
    assert escape_rate(run, rule=Steady(0)) == (4.25, 0)
    with pytest.raises(ValueError, match="rule=Steady"):
        escape_rate(run)
    with pytest.raises(ValueError, match="the run's own"):
        escape_rate(run, rule=aim.rules.Glauber(1))


@dataclass(frozen=True)
class Picky(aim.rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return (3 * spin + 5 * step + 7 * m + rho + 2 * m_there + 4 * rho_there) % 11 / 10


def frame_of(system):
    plus, minus = aim.initial.counts(system, seed=1)
    dims = ("lane", "site")[-plus.ndim :]
    fields = {"rho": (dims, plus + minus), "m": (dims, plus - minus)}
    return xr.Dataset(fields, attrs=provenance.describe(system))


@pytest.mark.parametrize("rule", [aim.rules.Exponential(1), aim.rules.Crowded(1, 1, 4), Picky(1)])
@pytest.mark.parametrize("walls", ["none", "ends", "sides", "all"])
@pytest.mark.parametrize(("sites", "width"), [(1, 1), (5, 1), (1, 2), (4, 3)])
def test_only_the_hops_that_happen_are_events(sites, width, walls, rule):
    run = frame_of(aim.System(sites, 3, 0.5, 0.4, rule, width, 0.3, walls))
    rho, m, total = run.rho.values.reshape(width, sites), run.m.values.reshape(width, sites), 0
    for (y, x), spin in ((at, spin) for at in np.ndindex(width, sites) for spin in (1, -1)):
        if not (own := (rho[y, x] + spin * m[y, x]) // 2):
            continue
        total += own * rule.flip_rate(spin, m[y, x], rho[y, x])
        for dy, dx in [(0, 1), (0, -1)] + [(1, 0), (-1, 0)] * (width > 1):
            to = (y + dy) % width, (x + dx) % sites
            if to != (y + dy, x + dx) and walls in ("all", "ends" if dx else "sides"):
                continue
            there = m[to] - spin * (to == (y, x)), rho[to] - (to == (y, x))
            chance = rule.hop_chance(spin, dx, m[y, x], rho[y, x], *there)
            total += own * chance * (0.5 * (1 + 0.4 * spin * dx) if dx else 0.3)
    own_rule = rule if isinstance(rule, Picky) else None
    assert escape_rate(run, rule=own_rule).value == pytest.approx(total / rho.sum())


def test_a_join_along_d_does_not_guess_the_rate_across():
    runs = [frame_of(aim.System(4, 3, D, width=3)) for D in (1, 2)]
    both = xr.concat(runs, pd.Index([1, 2], name="D"))
    assert escape_rate(both.sel(D=1)) == escape_rate(runs[0])
    with pytest.raises(ValueError, match="D_across"):
        escape_rate(both.sel(D=2))


def test_a_parameter_along_time_is_that_of_the_frames_that_are_read():
    cold = aim.simulate(aim.System(20, 5, rule=aim.rules.Exponential(6)), 10, 1, seed=1)
    warm = aim.simulate(aim.System(20, 5), 10, 1, seed=1).assign_coords(T=0.5)
    later = cold.assign_coords(time=cold.time + 11, T=1 / 6)
    both = xr.concat([warm, later], "time", coords="different", compat="equals")
    assert escape_rate(both, after=11).value == pytest.approx(escape_rate(cold, after=0).value)
    with pytest.raises(ValueError, match="T changes"):
        escape_rate(both, after=5)
    assert "β" not in aim.plot.overview(both).get_suptitle()


def test_the_run_of_an_own_model_gets_a_warning():
    class Mine(aim.ActiveIsingModel):
        pass

    run = aim.simulate(aim.System(5, 2), 2, 1, replicas=2, backend="agents", model=Mine, seed=1)
    with pytest.warns(UserWarning, match="your model Mine, but this is the rate of its rule alone"):
        escape_rate(run)
