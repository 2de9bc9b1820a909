"""A check of a sound system fails for at most 1 seed in 1000, and in practice far fewer."""

import dataclasses
import math
from dataclasses import dataclass

import pytest
from typer.testing import CliRunner
from validation.hop_rules import Everything

import aim_agents as aim
import fast.rule
from aim_agents import rules
from aim_agents.cli import app
from aim_agents.validation import trial_design
from scenarios import calibration

SMALL = aim.System(3, 2)


@dataclass(frozen=True)
class InAField(rules.FlipRule):
    field: float = 0.0

    def flip_rate(self, spin, m, rho):
        return self.omega0 * math.exp(-self.beta * spin * (m / rho + self.field))


@pytest.fixture(scope="module")
def report():
    return aim.cross_check(aim.System(10**12, 10), seed=1, effort=0.02)


def test_huge_system_is_checked_on_a_smaller_ring_and_says_so(report):
    assert report.passed is True
    assert "smaller ring" in str(report)
    assert "16 sites at density 10" in " ".join(report.notes)


def test_report_shows_values_errors_p_and_power(report):
    table, text = report.table, str(report)
    assert table.groupby(["trial", "comparison", "quantity"]).time.nunique().eq(4).all()
    assert table.p.between(0, 1).all()
    assert (table.visible > 0).all()
    assert report.false_alarm_rate <= 1e-3
    for shown in (text, report._repr_html_()):
        for word in ("|magnetization|", "occupancy", "neighbour correlation", "aster fraction"):
            assert shown.count(word) == 5
        assert shown.count("displacement") == 4
        assert all(word in shown for word in ("±", "p ≤", "visible", "1 in 1000", "PASSED"))
    assert max(map(len, text.splitlines())) <= 100


def test_users_text_stays_text_in_a_notebook(report):
    page = dataclasses.replace(report, notes=("<script>x</script>",))._repr_html_()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


def test_seed_repeats_the_report_and_effort_sharpens_it():
    first = aim.cross_check(SMALL, effort=0.005)
    assert aim.cross_check(SMALL, first.seed, effort=0.005).table.equals(first.table)
    sharper = aim.cross_check(SMALL, 2, effort=0.02)
    ratio = (first.table.visible / sharper.table.visible).median()
    assert 1.6 < ratio < 2.6
    assert "smaller ring" not in str(first)


@pytest.mark.parametrize(
    "system",
    [
        aim.System(4, 0),
        aim.System(1, 30),
        aim.System(10**6, 1e-6),
        aim.System(2, 1e12),
        aim.System(3, 2, D=0),
        aim.System(3, 2, D=1e9),
        aim.System(3, 2, D=0, rule=rules.Exponential(beta=2, omega0=0)),
        aim.System(2, 20, D=0, rule=rules.Glauber(beta=30)),
        aim.System(3, 2, D=0, rule=rules.ZeroTemperatureLimit()),
        aim.System(3, 8, epsilon=1, rule=rules.InstantAlignment()),
        aim.System(3, 40, rule=rules.Unbounded(beta=8)),
        aim.System(3, 2, rule=InAField(beta=1, field=0.3)),
        aim.System(3, 2, walls="ends", rule=rules.Crowded(beta=1, capacity=1)),
        aim.System(1, 2, width=2, walls="all", rule=Everything(beta=1)),
        aim.System(1, 1, width=10**6, D=0, D_across=2),
        aim.System(10**5, 3, width=10**4, walls="sides"),
    ],
    ids=lambda s: f"L={s.sites}x{s.width} N={s.particles} D={s.D} {s.rule}",
)
def test_sound_systems_pass_at_the_edges(system):
    report = aim.cross_check(system, seed=3, effort=0.003)
    assert report, report
    assert report.table.notna().all(axis=None)


@pytest.mark.parametrize("density", [1e-3, 0.5, 10, 1e4])
@pytest.mark.parametrize("width", [1, 2, 1000])
def test_smaller_lattice_keeps_its_kind_and_runs_the_compiled_rule(density, width):
    ring = trial_design.affordable_ring(aim.System(10**6, density, width=width, walls="all"))
    assert ring.walls == "all" and ring.width >= min(width, 3) and ring.sites * ring.width <= 100
    assert fast.rule.WORTH_COMPILING <= ring.particles <= 400


def test_particles_that_exclude_each_other_are_not_checked_in_a_jam():
    ring = trial_design.affordable_ring(aim.System(10**6, 0.5, rule=rules.Crowded(1, capacity=1)))
    assert ring.density == 0.5 and ring.particles >= fast.rule.WORTH_COMPILING


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"effort": 0}, ValueError, "effort must be above 0"),
        ({"effort": 1e9}, ValueError, "effort must lie between"),
        ({"seed": -1}, ValueError, "seed"),
        ({"method": "haep"}, ValueError, "Did you mean 'heap'"),
        ({"model": rules.Glauber}, TypeError, "model must be a subclass"),
        ({"system": "flock"}, TypeError, "system must be a System"),
    ],
)
def test_bad_input_is_named(options, error, words):
    with pytest.raises(error, match=words):
        aim.cross_check(**{"system": SMALL} | options)


def test_command_exits_with_the_verdict(tmp_path):
    file = tmp_path / "slow.py"
    file.write_text(
        "import aim_agents as aim\n"
        "class Still(aim.Particle):\n"
        "    def hop(self): pass\n"
        "class Broken(aim.ActiveIsingModel):\n"
        "    particle_class = Still\n"
    )
    flags = ["check", "--sites", "3", "--density", "2", "--seed", "4", "--effort", "0.005"]
    sound = CliRunner().invoke(app, [*flags, "--rule", "Glauber", "--method", "heap"])
    assert (sound.exit_code, "PASSED" in sound.output) == (0, True)
    broken = CliRunner().invoke(app, [*flags, "--model", f"{file}:Broken"])
    assert (broken.exit_code, "FAILED" in broken.output) == (1, True)


def test_calibration_scenario_tells_a_sound_stand_in_from_a_faulty_one():
    stand_ins = [SMALL, dataclasses.replace(SMALL, D=1.5)]
    sound, faulty = zip(*calibration.stand_in_checks(SMALL, stand_ins, 0.03, seeds=3), strict=True)
    for tables, expected in ((sound, True), (faulty, False)):
        alarms = calibration.pd.DataFrame([calibration.false_alarms(tables)])
        assert calibration.is_calibrated(alarms) == expected
