from pathlib import Path

import pytest

import aim_agents as aim
from aim_agents.sweeps import toml_file

GOOD = "until = 5\n[system]\nsites = 8\nT = 0.25\n[over]\ndensity = [1, 2]\n"


def read(folder, text, encoding="utf-8"):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return toml_file.read(folder / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_common_encoding_is_read(tmp_path, encoding):
    assert read(tmp_path, ("# température\n" + GOOD).replace("\n", "\r\n"), encoding) == {
        "until": 5,
        "system": aim.System(sites=8, rule=aim.rules.Exponential(beta=4)),
        "over": {"density": [1, 2]},
    }


def test_the_example_runs():
    arguments = toml_file.read(Path(__file__).parents[2] / "scenarios" / "sweep.toml")
    result = aim.sweep(**arguments | {"until": 0.1, "replicas": 1, "system": aim.System(sites=5)})
    assert result["T"].values.tolist() == [k / 10 for k in range(2, 11)] and result["done"].all()


def test_a_range_can_be_logarithmic(tmp_path):
    text = "until = 1\n[over]\nsites = {from = 10, to = 1000, points = 5, log = true}"
    assert read(tmp_path, text)["over"] == {"sites": [10, 32, 100, 316, 1000]}


def test_users_files_are_found_beside_the_file(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import aim_agents as aim\n"
        "class Still(aim.rules.FlipRule):\n"
        "    def flip_rate(self, spin, m, rho): return 0.0\n"
        "def total(run): return run['m'][-1].sum()\n"
    )
    (tmp_path / "start.csv").write_text("site,n_plus,n_minus\n0,5,1\n1,0,1\n")
    text = 'until = 1\nmeasure = "mine.py:total"\ninitial = "start.csv"\nstore = "s"\n'
    text += '[system]\nrule = "mine.py:Still"\n[over]\nD = [1, 2]'
    for _ in range(2):
        aim.sweep(**read(tmp_path, text))
    assert aim.load(tmp_path / "s")["m"].values.tolist() == [[3], [3]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("until", "untill", "Unknown key 'untill'. Did you mean 'until'"),
        ("sites", "site", r"under \[system\]: 'site'. Did you mean 'sites'"),
        ("density", "Density", r"under \[over\]: 'Density'. Did you mean 'density'"),
        ("[over]", "[overr]", "Did you mean 'over'"),
        ("[1, 2]", "{from = 1, to = 2, point = 3}", "Did you mean 'points'"),
        ("[1, 2]", "{from = 1, to = 2, points = 1e12}", "points of density must lie between"),
        ("[1, 2]", "{from = 0, to = 2, points = 3, log = true}", "above 0"),
        ("[1, 2]", "3", "must be a list"),
        ("[1, 2]", "[1, 2]\nreplicas = 2", "Move it above"),
        ("[1, 2]", "[" * 5000, "nested too deeply"),
        ("until = 5", "sites = 5", r"belongs under \[system\]"),
        ("until = 5", "", "until = 1000"),
        ("until = 5", 'until = 5\nmeasure = "none.py:f"', "No Python file"),
        ("0.25", "0,25", "not valid TOML.*line 4"),
        ("0.25", "[1, 2]", r"Move a list to \[over\]"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=f"s.toml: .*{message}"):
        read(tmp_path, GOOD.replace(old, new))
