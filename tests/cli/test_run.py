import subprocess
import sys
import warnings

import numpy as np
import pytest

import aim_agents as aim
from aim_agents.cli import main

RULES = """
import math
from dataclasses import dataclass
import aim_agents as aim

@dataclass(frozen=True)
class InAField(aim.rules.FlipRule):
    field: float = 0.0

    def flip_rate(self, spin, m, rho):
        return math.exp(-self.beta * spin * self.field)
"""


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    (tmp_path / "my_rules.py").write_text(RULES)

    def call(words):
        monkeypatch.setattr(sys, "argv", ["aim-agents", *words.split()])
        with pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code or 0, "".join(capsys.readouterr())

    return call


def test_no_flags_give_a_summary_that_ends_with_the_seed(command):
    code, text = command("run")
    assert code == 0
    assert text.split()[-2] == "seed"


def test_flags_reach_the_run(command, tmp_path):
    flags = "--sites 1e1 --density 3 --beta 1 -D 2 --epsilon 0.1 --rule glauber --set omega0=2"
    assert (
        command(f"run {flags} --until 2 --every 1 --seed 5 --replicas 2 --out s --plot a/p.png")[0]
        == 0
    )
    system = aim.System(10, 3, 2, 0.1, aim.rules.Glauber(1, 2))
    assert aim.load("s").equals(aim.simulate(system, 2, 1, seed=5, replicas=2))
    assert (tmp_path / "a/p.png").read_bytes().startswith(b"\x89PNG")


def test_a_users_rule_runs_and_resumes_only_when_named_and_unchanged(command, tmp_path):
    rule = "--rule my_rules.py:InAField"
    assert command(f"run --sites 5 --until 5 --every 1 {rule} --set field=9 --out s")[0] == 0
    assert aim.load("s").magnetization[-1] == 1
    assert "Name it again" in command("resume s --until 8")[1]
    (tmp_path / "my_rules.py").write_text(RULES.replace("self.field)", "self.field)  # a remark"))
    assert command(f"resume s --until 8 {rule}")[0] == 0
    assert aim.load("s").time[-1] == 8
    (tmp_path / "my_rules.py").write_text(RULES.replace("-self.beta", "-2 * self.beta"))
    assert "rule has changed" in command(f"resume s --until 9 {rule}")[1]


def test_initial_takes_the_last_frame_of_a_store(command):
    command("run --sites 7 --density 2 --until 3 --out first")
    assert command("run --initial first --until 0 --out second")[0] == 0
    assert (aim.load("second").m[0].values == aim.load("first").m[-1].values).all()
    assert "ring of 9 sites" in command("run --initial first --sites 9")[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--epsilon 1.2", "epsilon must lie between 0 and 1, got 1.2"),
        ("--sites nan", "sites must be finite"),
        ("--until -5", "until must be at least 0"),
        ("--rule nope", "Valid: Exponential"),
        ("--rule missing.py:X", "No Python file"),
        ("--rule my_rules.py:InAFeld", "Did you mean 'InAField'"),
        ("--rule my_rules.py:InAField --set feld=1", "Did you mean 'field'"),
        ("--rule my_rules.py:InAField --set field=strong", "field"),
        ("--rule InstantAlignment --beta 3", "takes no beta"),
        ("--set omega0", "NAME=VALUE"),
        ("--initial flocks", "Did you mean 'flock'"),
        ("--plot picture.doc", ".png"),
        ("--sites 1e13", "Lower `sites`"),
    ],
)
@pytest.mark.filterwarnings("ignore:InAField runs in Python")
def test_bad_input_ends_in_a_message(command, flags, message):
    code, text = command(f"run {flags}")
    assert code == 2
    assert message in text
    assert "Traceback" not in text


def test_help_imports_no_heavy_library():
    words = [sys.executable, "-X", "importtime", "-m", "aim_agents", "run", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "xarray", "mesa", "numpy"}


def test_a_file_that_a_users_rule_keeps_open_is_written_out_at_exit(tmp_path):
    logging = "    log = open('log.txt', 'w')\n    log.write('kept')\n"
    (tmp_path / "my_rules.py").write_text(RULES + logging)
    words = [
        "-m",
        "aim_agents",
        "run",
        "--sites",
        "3",
        "--until",
        "1",
        "--rule",
        "my_rules.py:InAField",
    ]
    subprocess.run([sys.executable, *words], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "log.txt").read_text() == "kept"


def test_an_experiment_on_a_crowded_plane_from_end_to_end(command, tmp_path):
    (tmp_path / "mine.py").write_text("def peak(rho, m):\n    return rho.max(axis=1)\n")
    plane = "--D-across 0.1 --walls sides --rule crowded --set capacity=3"
    code, text = command(
        f"run --sites 5 --width 3 --density 2 {plane} --initial even --until 2 --replicas 2 --out a"
    )
    warm = aim.load("a")
    assert code == 0 and "5 × 3 sites" in text and "walls: sides" in text
    assert (warm.D_across, warm.walls, warm["rho"].max()) == (0.1, "sides", 3)
    command("export a")
    record = "--record mine.py:peak --record rho --record displacement"
    for start in ("a", "a.csv"):
        line = f"run --initial {start} {plane} --until 1e-9 --log-frames 3 {record} --out b"
        assert command(f"{line} --overwrite")[0] == 0
        np.testing.assert_array_equal(aim.load("b")["rho"][:, 0], warm["rho"][:, -1])
    assert "--record my_functions.py:peak" in command("resume b")[1]
    assert "--log-frames" in command(f"resume b --until 10 {record}")[1]
    assert command(f"resume b --until 10 --log-frames 2 {record}")[0] == 0
    cold = aim.load("b")
    np.testing.assert_allclose(cold["time"], [1e-11, 1e-10, 1e-9, 1e-4, 10])
    np.testing.assert_array_equal(cold["peak"], cold["rho"].max("site"))
    assert "peak (replica, time, peak_index)" in command("export b")[1]
    table = command("export b --variable peak --out -")[1]
    assert table.startswith("time,replica,peak_index,peak\n")
    with pytest.warns(UserWarning, match="2 replicas, but replicas = 3. The first is taken"):
        assert command("run --initial a --replicas 3 --until 0")[0] == 0


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--width 0", "width must be at least 1"),
        ("--width 2.5", "width must be a whole"),
        ("--walls end", "Did you mean 'ends'"),
        ("--D-across -1", "D_across must"),
        ("--width 1e9", "`width`"),
        ("--log-frames 0", "--log-frames must"),
        ("--log-frames 5 --every 1", "not both"),
        ("--log-frames 5 --until 0", "--until must be above 0"),
        ("--record my_rules.py:peak", "Unknown function"),
    ],
)
def test_a_bad_flag_of_a_lattice_or_an_experiment_is_named(command, flags, message):
    code, text = command(f"run {flags}")
    assert code == 2 and message in text


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_start_from_a_store_does_not_lose_its_walls_in_silence(command, tmp_path):
    aim.simulate(aim.System(4, 2, walls="ends"), 1, 1, store="a.zarr")
    (tmp_path / "s.toml").write_text('until = 1\ninitial = "a.zarr"\n[over]\nbeta = [1]')
    with pytest.warns(UserWarning, match="had walls.*add --walls ends"):
        command("run --initial a.zarr --until 1")
    with pytest.warns(UserWarning, match='had walls.*write walls = "ends" under'):
        command("sweep s.toml")
    assert command("run --initial a.zarr --until 1 --walls none")[0] == 0
