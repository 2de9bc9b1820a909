"""What a measure may return, pooled replicas, and when two labels are the same."""

import functools
import inspect
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import aim_agents as aim
from aim_agents import analysis
from aim_agents.analysis import Estimate
from aim_agents.cli import app
from aim_agents.storage.labels import meant
from aim_agents.sweeps import picture, toml_file

SMALL = aim.System(sites=8, density=3)
OF_A_RUN = [
    name
    for name in analysis.__all__
    if next(iter(inspect.signature(getattr(analysis, name)).parameters)) == "run"
]


def over_beta(measure, betas=(1, 2), **options):
    return aim.sweep(SMALL, {"beta": betas}, 1, measure=measure, seed=1, **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("name", OF_A_RUN)
def test_every_measurement_of_a_run_serves_as_a_measure(name, pooled, tmp_path):
    measure = getattr(analysis, name)
    if name == "flock_profiles":
        measure = functools.partial(measure, ages=[5, 10])
    options = {
        "measure": measure,
        "pooled": pooled,
        "replicas": 2,
        "seed": 1,
        "store": tmp_path / "s",
    }
    over, start = {"beta": [2, 5]}, "aster" if "aster" in name else "flock"
    found = aim.sweep(aim.System(50, 3, epsilon=1), over, 60, 1, initial=start, tagged=3, **options)
    assert found.done.values.tolist() == [2, 2], found.failure.values
    assert len(found.data_vars) > 2
    xr.testing.assert_identical(found, aim.load(tmp_path / "s"))
    found.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")


def test_a_pool_is_the_run_with_all_replicas_and_more_replicas_run_it_again(tmp_path):
    system = aim.System(20, 2, rule=aim.rules.Exponential(1))
    options = {"measure": analysis.binder_cumulant, "pooled": True, "seed": 1, "store": tmp_path}
    for replicas in 8, 12, 8:
        found = aim.sweep(system, {"beta": [1]}, 20, replicas=replicas, **options).isel(beta=0)
        run = aim.simulate(system, 20, replicas=replicas, seed=int(found.point_seed))
        assert (found.value_mean, found.value_error) == analysis.binder_cumulant(run)
        assert found.done == replicas and "replica" not in found.dims
    assert aim.load(tmp_path).done == 12 and len(list(tmp_path.glob("results/*"))) == 2
    with pytest.raises(ValueError, match="pooled was True"):
        aim.sweep(system, {"beta": [1]}, 20, **options | {"pooled": False})


def test_one_replica_keeps_the_error_that_its_measure_states():
    def measure(run):
        over_q = xr.Dataset({"s": ("q", [1, 2]), "error": ("q", [3, 4], {"error_of": "s"})})
        return {"e": Estimate(run.replica, 0.25), "x": run.replica, "x_error": 7, "in": over_q}

    one, two = over_beta(measure), over_beta(measure, replicas=2)
    assert (one.e_error == 0.25).all() and (one.x_error == 7).all()
    assert one.in_s_error.values.tolist() == [[3, 4]] * 2
    np.testing.assert_allclose([two.e_error, two.x_error], 0.5)


@pytest.mark.parametrize("betas", [(1, 2), (2, 1)])
def test_text_none_and_labels_are_lined_up(betas, tmp_path):
    def measure(run):
        first = run.beta == 1
        return {
            "word": "gas" if first else None,
            "array": None if first else run.rho[-1],
            "never": None,
            "series": pd.Series({"a": 1, "b": 2} if first else {"c": 4, "b": 3}),
            "table": pd.DataFrame({"u": [1], "v": [2]} if first else {"v": [3]}),
            "mixed": pd.DataFrame({"kind": ["x"], "size": [1]}),
            "masked": np.ma.masked_equal([1, 2], run.beta),
            "third": Fraction(1, 3),
            "at": xr.DataArray([5, 6], {"t": [0.1 + 0.2, 1] if first else [0.3, 2]}),
        }

    over_beta(measure, betas, store=tmp_path, workers=1)
    found = aim.load(tmp_path).sel(beta=[1, 2]).isel(replica=0)
    assert found.word.values.tolist() == ["gas", ""] and "word_mean" not in found
    assert found.array.notnull().all("site").values.tolist() == [False, True]
    assert found.never.isnull().all() and (found.third == 1 / 3).all()
    assert (found.mixed_kind == "x").all() and found.t.values.tolist() == [0.3, 1, 2]
    nan = np.nan
    for values, expected in [
        (found.series.sel(series_index=["a", "b", "c"]), [[1, 2, nan], [nan, 3, 4]]),
        (found.table.sel(table_index=0, table_index1=["u", "v"]), [[1, 2], [nan, 3]]),
        (found.masked, [[nan, 2], [1, nan]]),
        (found.at, [[5, 6, nan], [5, nan, 6]]),
    ]:
        np.testing.assert_array_equal(values, expected)


def test_a_recorded_function_is_lined_up_by_its_labels_too(tmp_path):
    def sides(rho, m):
        return pd.Series({"left": rho[0], "right": rho[-1]}).sort_values()

    aim.simulate(SMALL, 3, 1, record=[sides, "rho"], seed=1, store=tmp_path)
    run = aim.resume(tmp_path, 30, record=[sides])
    ends = run.rho.isel(site=[0, -1]).values
    assert (run.sides.values == ends).all() or (run.sides.values == ends[:, ::-1]).all()
    with pytest.raises(ValueError, match=r"labels at t = .* that it did not have"):
        aim.simulate(SMALL, 30, record={"f": lambda rho, m: pd.Series({rho.max(): 1})}, seed=1)


def profile(rho, m):
    return rho.mean(axis=0)


def histogram(rho, m):
    return np.bincount(rho.clip(max=7), minlength=8)


@pytest.mark.parametrize(
    "name, values, function, dim",
    [("width", [8, 2], profile, "site"), ("sites", [8, 5], histogram, "histogram_index")],
)
def test_a_length_that_is_that_of_the_lattice_by_chance_changes_no_dimension(
    name, values, function, dim, tmp_path
):
    options = {"record": [function], "seed": 1}
    found = aim.sweep(
        SMALL, {name: values}, 1, measure=lambda run: run[function.__name__].sum(dim), **options
    )
    assert (found.done == 1).all()
    for some in values[:1], values:
        assert (aim.sweep(SMALL, {name: some}, 1, store=tmp_path, **options).done == 1).all()
    assert aim.load(tmp_path)[function.__name__].notnull().all()


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(-500, 500), st.integers(1, 30), st.integers(2, 300), st.integers(-6, 3))
def test_a_range_means_its_decimals(first, step, count, power):
    decimals = [float(f"{first + k * step}e{power}") for k in range(count)]
    size = float(f"{step}e{power}")
    for noisy in (
        np.arange(decimals[0], decimals[-1] + size / 2, size),
        np.linspace(decimals[0], decimals[-1], count),
    ):
        assert meant(noisy.tolist()) == meant(decimals) == decimals


def test_tiny_numbers_that_are_meant_stay():
    for labels in [1e-20, 1e-10, 1.0], [0.0, 1e-16, 0.1], [-1e-300, 3e300]:
        assert meant(labels) == labels


@dataclass(frozen=True)
class Tilted(aim.rules.Exponential):
    tilt: float = 0.0
    label: str = ""


def test_rounding_refuses_no_sweep_doubles_no_point_and_renames_none(tmp_path):
    over = {"epsilon": np.arange(0.3, -0.01, -0.1)}, {"epsilon": np.arange(0.2, 1.01, 0.1)}
    for each in *over, {"sites": np.geomspace(8, 64, 4)}:
        assert (aim.sweep(SMALL, each, 1).done == 1).all()
    system, tilts = replace(SMALL, rule=Tilted(1)), np.arange(-0.3, 0.31, 0.1)
    aim.sweep(system, {"tilt": [-0.2, 0, 0.1]}, 1, seed=1, store=tmp_path)
    grown = aim.sweep(system, {"tilt": tilts}, 1, store=tmp_path)
    xr.testing.assert_equal(grown.sel(tilt=tilts), aim.sweep(system, {"tilt": tilts}, 1, seed=1))
    assert len(list(tmp_path.glob("results/*"))) == aim.load(tmp_path).sizes["tilt"] == 7
    assert aim.load(tmp_path).sel(tilt=[-0.2, 0, 0.1]).done.all()


def test_a_stored_sweep_grows_along_the_rate_across(tmp_path):
    strip = replace(SMALL, width=2)
    first = aim.sweep(strip, {"beta": [1, 2]}, 1, store=tmp_path)
    grown = aim.sweep(strip, {"beta": [1, 2], "D_across": [0.1, 0.5]}, 1, store=tmp_path)
    xr.testing.assert_equal(grown.sel(D_across=0.5, drop=True), first)
    xr.testing.assert_equal(aim.load(tmp_path), grown)
    xr.testing.assert_equal(aim.sweep(strip, {"beta": [1, 2]}, 1, store=tmp_path), first)
    assert len(list(tmp_path.glob("results/*"))) == 4


@pytest.mark.parametrize("pooled", ["true", "false"])
def test_the_commands_make_a_phase_diagram_and_its_table(tmp_path, monkeypatch, pooled):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(
        f'until = 100\nseed = 1\nreplicas = 3\nmeasure = "phase"\npooled = {pooled}\n'
        "[system]\nsites = 100\n[over]\nbeta = [0.2, 6]\ndensity = [5, 10]\n"
    )
    for words in "sweep a.toml", "plot a.sweep", "export a.sweep --summary":
        result = CliRunner().invoke(app, words.split(), catch_exceptions=False)
        assert result.exit_code == 0 and ("gas" in result.output) == words.startswith("sweep")
    assert pd.read_csv("a.csv")["value"].tolist() == ["gas", "gas", "asters", "asters"]
    ax = picture.draw(aim.load("a.sweep"), [], {}).axes[0]
    assert [text.get_text() for text in ax.get_legend().texts] == ["asters", "gas"]
    assert ax.collections[0].get_offsets().tolist() == [[5, 6], [10, 6]]


def test_users_text_in_a_picture_stays_text(tmp_path):
    formula = r"$\nothing{x}$"
    over = {"label": [formula], "beta": [1, 2]}
    found = aim.sweep(replace(SMALL, rule=Tilted(1)), over, 1, measure=lambda r: {formula: formula})
    picture.draw(found, [], {}).savefig(tmp_path / "a.png")


@pytest.mark.parametrize("key", ["a", '"a,="', "'a'", r'"\""'])
@pytest.mark.parametrize("form", ["[{}]", "{} = 1", "x = {{ {} = 1 }}"])
def test_keys_that_are_nested_too_deeply_are_refused(tmp_path, key, form):
    (tmp_path / "a.toml").write_text(form.format(".".join([key] * 2000)))
    with pytest.raises(ValueError, match="nested too deeply"):
        toml_file.read(tmp_path / "a.toml")
