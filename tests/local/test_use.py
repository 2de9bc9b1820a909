"""Local rules work with the rest of the library, or are refused by name."""

import copy
import dataclasses
import math
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from local import own_rules as own
from matplotlib import pyplot as plt
from PIL import Image
from storage import kept_local
from typer.testing import CliRunner

import aim_agents as aim
from aim_agents.cli import app
from aim_agents.rules import LocalRule, Neighbourhood, Potts, TwoSpecies
from aim_agents.running import fast_engine, provenance

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*too short to tell")
POTTS = aim.System(5, 3, rule=Potts(0.5), width=3)
WAYS = ["fast", "agents", "solver"]


def rule_of(rate=lambda self, spin, to, site: 1.0, bound=2, **members):
    members = {"change_rate": rate, "max_rate": lambda self: bound} | members
    return type("Mine", (LocalRule,), members)(1)


def run_on(way, rule, until=3, initial="ordered"):
    system = aim.System(3, 2 / 3, rule=rule)
    if way == "solver":
        return aim.validation.MasterEquation(system).law(until, initial)
    return aim.simulate(system, until, backend=way, initial=initial, seed=1, replicas=5)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (lambda r, s, to, site: 2.5, r"spin=1, to=-1, LocalSite\(x=.*2\.5.*above max_rate\(\) = 2"),
        (lambda r, s, to, site: math.inf, r"returned inf.*above max_rate"),
        (lambda r, s, to, site: 1 + site.time, r"at t = [1-8].*above max_rate"),
        (lambda r, s, to, site: -1, "returned -1"),
        (lambda r, s, to, site: site.n[0], "there is no spin 0, only 1, -1"),
        (lambda r, s, to, site: own.FIELD[0, 3 * site.x] ** 2, "IndexError: index 6 is out of"),
        (lambda r, s, to, site: site.around(-1).rho, "a radius must lie between 0"),
    ],
)
def test_a_bad_answer_is_named_with_its_state(way, rate, words):
    with pytest.raises(ValueError, match=words):
        run_on(way, rule_of(rate), until=9)


@pytest.mark.parametrize("way", WAYS)
def test_only_states_and_times_that_are_reached_count(way):
    def rate(self, spin, to, site):
        return 9 if site.rho > 1 or site.time > 3 else 2 * (1 + 1e-14)

    rule = rule_of(rate, hop_chance=lambda self, spin, step, site, target: not target.rho)
    run_on(way, rule, initial=([1, 1, 0], [0, 0, 0]))


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"max_rate": LocalRule.max_rate}, r"must define max_rate\(self\)"),
        (
            {"change_rate": LocalRule.change_rate},
            r"must define change_rate\(self, spin, to, site\)",
        ),
        ({"max_rate": 3.0}, "max_rate must be a method"),
        ({"bound": math.inf}, "must be a finite number"),
        ({"headings": {1: (1, 0)}}, "2 to 8 spins"),
        ({"headings": {"up": (1, 0), 1: (0, 0)}}, "must be an int"),
        ({"headings": {0: (1, 1), 1: (0, 0)}}, r"headings\[0\] must be"),
        (
            {"headings": {0: (1, 0), 1: (0, 1)}},
            "across the lanes, but the system has a single lane",
        ),
        ({"change_rate": lambda self, to, spin, site: 1}, "Write them in that order"),
    ],
)
def test_a_bad_rule_is_refused_by_name(members, words):
    with pytest.raises((ValueError, TypeError), match=words):
        aim.System(rule=rule_of(**members))


@pytest.mark.parametrize(
    "use",
    [
        aim.theory.aster_tail,
        lambda system: aim.theory.lattice_mean_field(system, 1),
        lambda system: aim.evaporation_times(system, 1),
        lambda system: aim.simulate(system, 1, method="heap"),
        lambda system: aim.analysis.escape_rate(aim.simulate(system, 1)),
        lambda system: aim.analysis.phase(aim.simulate(system, 1)),
    ],
)
def test_what_assumes_the_papers_kind_of_rule_refuses(use):
    with pytest.raises(ValueError, match=r"assumes a FlipRule.*TwoSpecies is a LocalRule"):
        use(aim.System(5, 2, rule=TwoSpecies(1)))


def test_measurements_of_rho_and_m_still_work():
    run = aim.simulate(POTTS, 20, replicas=2, seed=1)
    assert 0 < aim.analysis.time_average(run.polarization) < 1
    assert aim.analysis.structure_factor(run)["structure_factor"].notnull().all()
    assert aim.analysis.phase(aim.simulate(aim.System(40, rule=Neighbourhood(0)), 9)) == "gas"


@pytest.mark.parametrize("backend", ["fast", "agents"])
@pytest.mark.parametrize("rule", [Potts(0.5), own.InAField(1, h=own.FIELD / 3), own.Oscillating(1)])
def test_a_resumed_run_equals_an_unbroken_one_on_any_number_of_workers(tmp_path, rule, backend):
    options = {"every": 0.5, "seed": 1, "replicas": 3, "backend": backend}
    system = dataclasses.replace(POTTS, rule=rule)
    aim.simulate(system, 1, store=tmp_path, workers=2, **options)
    resumed = aim.resume(tmp_path, 2, rule=None if type(rule) is Potts else type(rule))
    xr.testing.assert_equal(resumed, aim.simulate(system, 2, workers=1, **options))


def test_a_large_array_is_kept_whole_and_one_changed_item_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(provenance.plain_fields, "__defaults__", (4,))
    h, system = own.FIELD.copy(), dataclasses.replace(POTTS, rule=own.InAField(1))
    assert "array (3, 5) of float64" in aim.simulate(system, 1, store=tmp_path).rule_fields
    aim.resume(tmp_path, 2, rule=own.InAField)
    h[1, 2] += 1e-9
    with pytest.raises(ValueError, match=r"has changed.*'h'"):
        aim.resume(tmp_path, 3, rule=own.InAField(1, h=h))


def test_a_sweep_can_go_over_samples_of_a_random_field():
    @dataclasses.dataclass(frozen=True)
    class Sampled(LocalRule):
        sample: int = 0
        change_rate, max_rate = own.InAField.change_rate, own.InAField.max_rate

        def __post_init__(self):
            object.__setattr__(self, "h", np.full((3, 5), self.sample - 0.5))

    system, measure = dataclasses.replace(POTTS, rule=Sampled(1)), lambda run: run.m[50:].mean()
    swept = aim.sweep(system, {"sample": [-1, 2]}, 9, measure=measure, workers=1, seed=1)
    assert swept["m_mean"][0] < -2 < 2 < swept["m_mean"][1]


def test_two_easy_slips_are_pointed_out():
    with pytest.warns(UserWarning, match="Did you mean headings"):
        aim.System(rule=rule_of(heading={0: (1, 0), 1: (0, 0)}))
    with pytest.raises(ValueError, match="step is a pair"):
        run_on("agents", rule_of(hop_chance=lambda self, spin, step, site, target: step == 1))


def test_what_a_local_rule_reads_from_outside_is_checked(tmp_path, monkeypatch):
    rule = rule_of(lambda self, spin, to, site: float(os.environ["RATE"]))
    monkeypatch.setenv("RATE", "1")
    aim.simulate(aim.System(3, 1, rule=rule), 1, backend="agents", store=tmp_path)
    monkeypatch.setenv("RATE", "2")
    with pytest.raises(ValueError, match="behaves differently"):
        aim.resume(tmp_path, 2, rule=rule)


@pytest.mark.parametrize("upgraded", [False, True])
@pytest.mark.parametrize("name", kept_local.RUNS)
def test_stores_of_format_3_go_on_from_between_two_frames(tmp_path, monkeypatch, name, upgraded):
    shutil.unpack_archive(Path(kept_local.__file__).with_name("kept") / "local.zip", tmp_path)
    options = kept_local.RUNS[name]
    if upgraded:
        monkeypatch.setattr(fast_engine.FastBackend, "layout", 99)
    run = aim.resume(tmp_path / name, rule=type(options["system"].rule))
    if "reseeded_after" not in run.attrs:
        xr.testing.assert_equal(run, aim.simulate(**options))
    exact = kept_local.MAGNETIZATION[name]
    assert abs(run.magnetization[-1] - exact) < 5 / math.sqrt(options["system"].particles)


def test_a_run_starts_from_a_run_a_store_or_a_table_by_its_spins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--rule potts --beta 0.5 --sites 5 --width 3 --density 3 --until 2 --replicas 2"
    for command in (f"run {flags} --out a.zarr", "export a.zarr", "plot a.zarr"):
        assert CliRunner().invoke(app, command, catch_exceptions=False).exit_code == 0
    run = aim.load("a.zarr")
    end = run["n"].isel(time=-1, drop=True)
    for initial in (run, run.isel(spin=[2, 0, 3, 1]), "a.zarr", "a.csv"):
        assert aim.simulate(POTTS, 0, initial=initial)["n"].isel(time=0, drop=True).equals(end)
    shuffled = end.isel(replica=0, spin=[3, 1, 0, 2]).T
    assert (aim.simulate(POTTS, 0, initial=shuffled)["n"][0] == end[0]).all()
    usual = dataclasses.replace(POTTS, rule=Neighbourhood(1))
    with pytest.raises(ValueError, match="has the spins 0, 1, 2, 3, but Neighbourhood has"):
        aim.simulate(usual, 0, initial=run)
    with pytest.raises(ValueError, match="did not record n"):
        aim.simulate(usual, 0, initial=run[["rho", "m"]])
    with pytest.raises(ValueError, match="has the spins 1, -1, but Potts has"):
        aim.simulate(POTTS, 0, initial=aim.simulate(usual, 0))


def test_a_stored_sweep_over_local_rules_grows_and_agrees_with_simulate(tmp_path):
    system, over = dataclasses.replace(POTTS, rule=aim.rules.Glauber(1)), {"beta": [0.5]}
    over["rule"] = ["Potts", own.InAField(1), "Glauber"]
    for replicas in (1, 2):
        swept = aim.sweep(system, over, 2, replicas=replicas, store=tmp_path, seed=1)
    point = swept.sel(rule="Potts", beta=0.5)
    run = aim.simulate(POTTS, 2, replicas=2, seed=int(point.point_seed))
    np.testing.assert_allclose(point.polarization, run.polarization[:, 50:].mean("time"))
    assert (swept.done == 2).all()


def test_a_function_keeps_the_name_n_and_gets_counts_if_it_asks():
    record = {"n": lambda rho, m: rho.max(), "polarization": lambda rho, m, n: n[1].sum()}
    run = aim.simulate(aim.System(5, 2), 2, record=["rho", "m", record], seed=1)
    assert (run["n"] == run.rho.max("site")).all()
    assert (2 * run.polarization == (run.rho - run.m).sum("site")).all()
    with pytest.raises(ValueError, match="has the name of 'n'"):
        aim.simulate(POTTS, 1, record=["n", record])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_a_model_with_more_spins_is_an_ordinary_model(clone):
    model = aim.ActiveIsingModel(sites=3, width=2, density=2, rule=Potts(0.3), rng=1)
    aim.Particle(model, model.grid[1, 1], 0).spin = 3
    model.beta = 0.5
    twin = clone(model)
    model.step(), twin.step()
    assert (model.counts() == twin.counts()).all() and model.counts().shape == (4, 2, 3)
    assert sum(site.m for site in twin.ring) == round(13 * model.magnetization)
    with pytest.raises(ValueError, match="spin must be one of 0, 1, 2, 3, got -1"):
        aim.Particle(model, model.ring[0], -1)
    with pytest.raises(ValueError, match="other headings"):
        model.rule = aim.rules.Glauber(1)


def test_a_model_can_change_between_the_two_kinds_of_rule():
    model = aim.ActiveIsingModel(sites=3, density=9, omega0=0, initial="ordered", rng=1)
    model.rule = rule_of(lambda self, spin, to, site: 40 * (spin > 0), bound=40)
    model.step()
    model.rule = aim.rules.Exponential(0, omega0=0)
    model.step()
    assert model.magnetization == -1


def test_pictures_give_each_spin_its_colour(tmp_path):
    start = np.zeros((4, 2, 4), int)
    start[range(4), :, range(4)] = 3
    run = aim.simulate(aim.System(4, 3, 0, rule=Potts(1, 0), width=2), 2, 1, initial=start)
    for draw in aim.plot.snapshot, aim.plot.spacetime:
        ax = draw(run.isel(spin=[3, 2, 1, 0]))
        legend = {
            each.get_label(): each.get_facecolor()[:3] for each in ax.get_legend().legend_handles
        }
        colours = [legend[name] for name in ("0 →", "1 ↑", "2 ←", "3 ↓")]
        np.testing.assert_allclose(ax.images[0].get_array()[0], colours, atol=1e-9)
        assert len(set(colours)) == 4
    assert len(aim.plot.profile(run).lines) == 5 and len(aim.plot.order_parameters(run).lines) == 3
    assert len(aim.plot.overview(run).axes) == 5
    for each in run, run.mean("lane"):
        with Image.open(aim.plot.movie(each, tmp_path / "a.gif")) as gif:
            assert gif.n_frames == 3
    plt.close("all")
