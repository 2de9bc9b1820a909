import importlib
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from PIL import Image

import aim_agents as aim
from aim_agents.analysis import Estimate
from fast.compiler import compile_hop_rule, compile_rule
from scenarios import beyond, own_rule
from scenarios.benchmarks import overheads, rivals
from scenarios.benchmarks.regimes import REGIMES
from scenarios.exercises import aster_lifetime, invent_a_rule, lone_site
from scenarios.paper import NAMES, claims, fits, page
from scenarios.paper.study import Study, perform
from scenarios.pictures import DOCS


@pytest.mark.parametrize("name", NAMES)
def test_each_figure_is_made_at_its_quick_size(name, tmp_path, monkeypatch):
    found = perform(importlib.import_module(f"scenarios.paper.{name}").run, "quick", tmp_path)
    assert found
    scorecard = (DOCS / "paper.md").read_text("utf-8").replace("\\", "").replace("&lt;", "<")
    assert [c.what for c in found if f"| [{name}](#{name}) | {c.what} |" not in scorecard] == []
    assert not any("nan" in c.ours and c.verdict != claims.TOO_LITTLE for c in found)
    monkeypatch.setattr(page, "NAMES", [name])
    page.write(tmp_path, tmp_path / "paper.md")
    assert (tmp_path / "paper.md").read_text("utf-8").count(f"| [{name}]") == len(found)
    with Image.open(tmp_path / f"images/paper/{name}.png") as image:
        assert len(image.getcolors()) > 10


@pytest.mark.parametrize("name", beyond.NAMES)
def test_the_figures_beyond_the_paper_are_made_at_their_quick_size(name, tmp_path):
    lines = importlib.import_module(f"scenarios.beyond.{name}").run(Study(name, "quick", tmp_path))
    assert lines and not any("nan" in line for line in lines)
    with Image.open(tmp_path / f"{name}.png") as image:
        assert len(image.getcolors()) > 10


def test_verdicts_follow_their_criteria():
    def equal(value, error):
        return claims.equal("", "", "", Estimate(value, error), 10)

    def all_equal(value, error):
        return claims.all_equal("", "", "", [Estimate(10, 1), Estimate(value, error)], [10, 10])

    def positive(value, error):
        return claims.between("", "", "", Estimate(value, error), low=0)

    expected = [claims.AGREES, claims.DIFFERS, claims.TOO_LITTLE, claims.TOO_LITTLE]
    for check in (equal, all_equal):
        found = [check(12, 1), check(14, 1), check(10, 2), check(10, math.nan)]
        assert [each.verdict for each in found] == expected
    found = [positive(4, 1), positive(-4, 1), positive(1, 1), positive(4, math.nan)]
    assert [each.verdict for each in found] == expected
    assert claims.together(*found).verdict == claims.DIFFERS
    assert claims.together(found[0], found[2]).verdict == claims.TOO_LITTLE


def test_fits_give_known_values_and_errors():
    assert fits.exponent(
        [1, math.e], [Estimate(1, 0.03), Estimate(math.e**2, 0.04 * math.e**2)]
    ) == (pytest.approx((2, 0.05)))
    assert fits.ratio(Estimate(2, 0.06), Estimate(-4, 0.16)) == pytest.approx((-0.5, 0.025))
    value, error = fits.limit(lambda M: 3 + 5 / M + 70 / M**2)
    assert abs(value - 3) < error < 1e-3


def test_no_two_sizes_or_scenarios_share_a_seed():
    studies = [Study(name, size, Path()) for name in "xy" for size in ("default", "full")]
    assert len({study.seed(key) for study in studies for key in (1, 2)}) == 8


def test_the_full_size_goes_on_from_what_it_kept(tmp_path):
    study, system = Study("x", "full", tmp_path), aim.System(5, 2)
    first = study.simulate(system, 2, 1).load()  # with no seed, only a kept run can come again
    assert study.simulate(system, 2, 1).equals(first)
    assert study.simulate(system, 4, 1).isel(time=slice(3)).equals(first)
    study.keep(lambda: first, "key")
    assert study.keep(lambda: 1 / 0, "key").equals(first)


def test_the_exercises_and_the_own_rule_example_give_their_answers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lone_site.main()
    aster_lifetime.main()
    invent_a_rule.main(effort=0.05)
    own_rule.main()
    text = capsys.readouterr().out
    assert max(map(float, re.findall(r"at most (\S+)σ", text))) < 5
    assert "The phase: flock" in text
    assert len(list(Path("output").glob("*.png"))) == 3


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_benchmark_gives_the_c_program_the_same_physics(tmp_path):
    regime = replace(REGIMES["gas"], sites=300)
    found = rivals.published(rivals.compile_published(tmp_path), "sequential", regime, 200, 1)
    assert found["events_per_particle_time"] == pytest.approx(1.87, abs=0.01)


def test_the_rules_that_the_benchmark_times_in_python_do_not_compile():
    assert isinstance(compile_rule(overheads.Uncompilable(2), False), str)
    assert isinstance(compile_hop_rule(overheads.PythonHops(2)), str)
