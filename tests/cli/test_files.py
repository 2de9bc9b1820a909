import csv
import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image
from typer.testing import CliRunner

import aim_agents as aim
from aim_agents.cli import app
from aim_agents.sweeps import picture
from aim_agents.tables import start_files, tidy

SMALL = aim.System(sites=6, density=3)
TOML = "until = 1\nreplicas = 2\n[system]\nsites = 6\ndensity = 3\n[over]\nbeta = [1, 2]\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run():
    return aim.simulate(SMALL, 2, 0.5, seed=1, replicas=2, store="run.zarr")


def command(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stdout


def table(text):
    exact = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}  # or it rounds
    return pd.read_csv(io.StringIO(text), **exact)


@pytest.mark.parametrize("rows", [4, 25, 1000])
def test_export_holds_every_value_whatever_the_block(run, monkeypatch, rows):
    monkeypatch.setattr(tidy, "_BLOCK_ROWS", rows)
    written = table(command("export run.zarr --out -"))
    assert list(written)[:5] == ["time", "replica", "site", "rho", "m"]
    expected = run.to_dataframe(["time", "replica", "site"]).reset_index()
    pd.testing.assert_frame_equal(
        written, expected[list(written)], check_dtype=False, rtol=0, atol=0
    )


def test_export_selects(run):
    written = table(
        command("export run.zarr --out - --variable magnetization --replica 1 --time 0.6")
    )
    assert written.values.tolist() == [[0.5, 1, run["magnetization"].values[1, 1]]]


def test_export_takes_no_more_memory_for_a_longer_run(monkeypatch):
    class Sink:
        write = staticmethod(len)

    def peak(frames):
        run = xr.Dataset({"rho": (("time", "site"), np.full((frames, 1000), 1000))})
        run = run.assign_coords(time=range(frames), site=range(1000))
        tracemalloc.start()
        tidy.write(run, Sink())
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    monkeypatch.setattr(tidy, "_BLOCK_ROWS", 2000)
    assert peak(40) < 2 * peak(4)


@pytest.mark.parametrize("line", ["export run.zarr --out a.csv", "plot run.zarr --out a.gif"])
def test_a_file_is_replaced_only_when_asked(run, tmp_path, line):
    file = tmp_path / line.split()[-1]
    file.write_text("mine")
    with pytest.raises(FileExistsError):
        command(line)
    with pytest.raises(ValueError, match="replica"):
        command(f"{line} --overwrite --replica 9")
    assert file.read_text() == "mine" and len(list(tmp_path.iterdir())) == 2
    command(f"{line} --overwrite")
    assert file.stat().st_size > 100


def test_an_export_reads_back_as_a_start(run):
    command("export run.zarr")
    np.testing.assert_array_equal(
        start_files.read("run.csv").counts, start_files.read("run.zarr").counts
    )
    command("export run.zarr --last --replica 1 --out frame.csv")
    command("run --initial frame.csv --until 1 --every 1 --out next.zarr")
    for name in ("rho", "m"):
        np.testing.assert_array_equal(aim.load("next.zarr")[name][0], run[name][1, -1])


def test_text_stays_text_in_a_spreadsheet_and_a_picture():
    labels = ["=1+1", "-x", "@a", "1/2", 'a,"b"\n', r"$\nonsense$"]
    values = xr.DataArray([-1.0] * 6, {"kind": labels})
    aim.sweep(SMALL, {"beta": [1]}, 1, measure=lambda run: {"+x": values}, store="s")
    header, *rows = csv.reader(io.StringIO(command("export s --out -")))
    assert header[:4] == ["beta", "replica", "kind", "'+x"]
    assert [row[2] for row in rows] == ["'=1+1", "'-x", "'@a", "'1/2", labels[4], "'" + labels[5]]
    assert {row[3] for row in rows} == {"-1.0"}
    assert "s.png" in command("plot s")


def test_a_sweep_runs_from_its_file_and_exports(tmp_path):
    (tmp_path / "grid.toml").write_text(TOML)
    shown = command("sweep grid.toml")
    assert "±" in shown and command("sweep grid.toml") == shown
    result = aim.load("grid.sweep")
    rows = table(command("export grid.sweep --out -"))
    np.testing.assert_array_equal(
        rows["abs_magnetization"], result["abs_magnetization"].values.flat
    )
    summary = table(command("export grid.sweep --out - --summary"))
    for name in ("beta", "abs_magnetization_error", "done", "point_seed"):
        np.testing.assert_array_equal(summary[name], result[name])


def test_a_sweep_with_a_failed_point_exits_with_1(tmp_path):
    (tmp_path / "m.py").write_text("def f(run): return 1 / (run.attrs['beta'] - 1)")
    (tmp_path / "grid.toml").write_text('measure = "m.py:f"\n' + TOML)
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        command("sweep grid.toml", status=1)


def test_plot_draws_a_run_and_its_movie(run):
    command("plot run.zarr"), command("plot run.zarr --out run.gif")
    with Image.open("run.png") as still, Image.open("run.gif") as moving:
        assert still.width > 1000 and moving.n_frames == 5


def test_a_sweep_is_drawn_as_curves_or_as_a_map():
    over = {"beta": [5, 1, 2, 3, 4], "D": [1, 2, 3, 4, 5], "epsilon": [0, 0.5, 1]}
    result = aim.sweep(SMALL, over, 0, measure=lambda run: run.attrs["beta"] + 10 * run.attrs["D"])
    curves = picture.draw(result, [], {"D": 2.1}).axes[0].containers
    assert [list(each[0].get_ydata()) for each in curves] == [[21, 22, 23, 24, 25]] * 3
    ax = picture.draw(result, [], {"epsilon": 1}).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("D", "β")
    assert ax.collections[0].get_array()[0].tolist() == [11, 21, 31, 41, 51]
    with pytest.raises(ValueError, match="--at epsilon=0"):
        picture.draw(result, [], {})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export run.zarr --variable roh", "Did you mean 'rho'"),
        ("export run.zarr --summary", "for a sweep"),
        ("export run.zarr --out run.zarr/zarr.json --overwrite", "inside the store"),
        ("export none.zarr", "no store"),
        ("plot run.zarr --out a.pgn", "Unknown ending"),
        ("sweep none.toml", "no file"),
    ],
)
def test_mistakes_are_named(run, line, message):
    with pytest.raises((ValueError, OSError), match=message):
        command(line)
