"""Where a store can go: on this machine, and on a disk with room."""

import shutil
import types
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import aim_agents as aim
from aim_agents import checks
from aim_agents.cli import app
from aim_agents.running import plans
from aim_agents.storage import space

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SMALL = aim.System(50, 10)


@pytest.mark.parametrize(
    "url", ["https://host.invalid/r", Path("s3://host.invalid/r"), "zip::gs://a.invalid"]
)
def test_a_url_is_refused_and_makes_no_folder(tmp_path, monkeypatch, url):
    monkeypatch.chdir(tmp_path)
    for verb in (
        lambda: aim.simulate(SMALL, 1, store=url),
        lambda: aim.sweep(SMALL, {"T": [1]}, 1, store=url),
        lambda: aim.load(url),
        lambda: aim.resume(url),
    ):
        with pytest.raises(ValueError, match="got the URL"):
            verb()
    aim.simulate(SMALL, 1, 1, store="r")
    Path("a.toml").write_text(f'until = 1\nstore = "{url}"\n[over]\nT = [1]')
    flags = ["run --out", "run --plot", "run --initial", "resume", "export r --out", "plot r --out"]
    for command in (*(f"{each} {url}.png" for each in flags), f"sweep {tmp_path}/a.toml"):
        assert "got the URL" in str(CliRunner().invoke(app, command).exception), command
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.toml", "r"]


@pytest.mark.parametrize(
    "path", ["C:/runs/a", "c:\\runs\\a", "C://a", "T=1:2/a", "run:1", "./s3:/a"]
)
def test_a_drive_letter_or_a_colon_is_no_url(path):
    assert checks.local_path("store", path) == Path(path)


@pytest.fixture
def free(monkeypatch):
    disk = types.SimpleNamespace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: disk)
    return disk


def test_a_run_that_cannot_fit_is_warned_of_before_it_starts(tmp_path, free):
    free.free = 10**6
    with pytest.raises(UserWarning, match=r"needs about .* GB more.* 1 MB free. Raise `every`"):
        aim.simulate(SMALL, 1e8, 1, store=tmp_path / "new/run")
    assert not any(tmp_path.iterdir())
    aim.simulate(SMALL, 2000, 1, store=tmp_path)  # 1.6 MB before it is compressed
    with pytest.raises(UserWarning, match="lower `until`"):
        aim.resume(tmp_path, 1e8)
    free.free = 0
    assert aim.resume(tmp_path).until == 2000
    aim.simulate(SMALL, 1000, 1, store=tmp_path, overwrite=True)


@pytest.mark.parametrize(("density", "beta"), [(0.1, 2), (10, 0), (10, 2), (10, 5)])
def test_the_estimate_is_below_the_size_on_disk_and_of_its_order(tmp_path, density, beta):
    system = aim.System(200, density, rule=aim.rules.Exponential(beta))
    aim.simulate(system, 2000, 2, seed=1, store=tmp_path)
    size = sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())
    assert size / 5 < space.run_bytes(plans.make(system, 2000, 2), 1001) < size


def test_a_sweep_that_cannot_fit_is_warned_of_as_soon_as_that_is_known(tmp_path, free):
    free.free = 10**5
    with pytest.raises(UserWarning, match="needs about"):
        aim.sweep(SMALL, {"T": [1]}, 1, replicas=10**5, store=tmp_path / "many")
    with pytest.raises(UserWarning, match="needs about 160 kB"):
        aim.sweep(
            SMALL, {"T": [1, 2]}, 1, measure=lambda run: np.ones(10**4), store=tmp_path / "big"
        )
    assert aim.sweep(SMALL, {"T": [1, 2]}, 1, store=tmp_path / "small")["done"].all()
