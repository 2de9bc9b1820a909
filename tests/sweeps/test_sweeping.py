import math
import threading
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.analysis.estimates import Estimate

SMALL = aim.System(sites=8, density=3)


@dataclass(frozen=True)
class InAField(aim.rules.FlipRule):
    field: float = 0.0

    def flip_rate(self, spin, m, rho):
        if self.field == 13:
            return -1.0
        return self.omega0 * math.exp(-self.beta * spin * (m / rho + self.field))


def last_m(run):
    return run["m"].isel(time=-1)


@pytest.mark.parametrize("backend", ["fast", "agents"])
def test_a_point_is_the_run_that_simulate_gives_for_its_seed(backend):
    over = {"T": [0.5, 2], "density": [2, 3]}
    result = aim.sweep(SMALL, over, 2, measure=last_m, replicas=3, seed=1, backend=backend)
    assert result["m"].dims == ("T", "density", "replica", "site")
    for T in over["T"]:
        for density in over["density"]:
            point = result.sel(T=T, density=density)
            system = replace(SMALL, density=density, rule=aim.rules.Exponential(beta=1 / T))
            run = aim.simulate(
                system, 2, seed=int(point["point_seed"]), replicas=3, backend=backend
            )
            np.testing.assert_array_equal(point["m"], last_m(run))
    assert len(np.unique(result["point_seed"])) == 4


def test_the_default_measure_and_its_errors_are_those_of_the_second_half():
    result = aim.sweep(SMALL, {"beta": [2]}, 10, replicas=5, seed=2).isel(beta=0)
    run = aim.simulate(SMALL, 10, replicas=5, seed=int(result["point_seed"])).sel(time=slice(5, 10))
    order = abs(run["magnetization"]).mean("time").values
    np.testing.assert_allclose(result["abs_magnetization"], order)
    np.testing.assert_allclose(result["aster_fraction"], run["aster_fraction"].mean("time"))
    assert result["abs_magnetization_mean"] == pytest.approx(order.mean())
    assert result["abs_magnetization_error"] == pytest.approx(order.std(ddof=1) / 5**0.5)


def test_a_point_depends_on_its_parameters_and_not_on_how_they_are_asked_for():
    def at(over, where, system=SMALL, **options):
        result = aim.sweep(system, over, 3, measure=last_m, **{"seed": 5, "replicas": 2} | options)
        return result["m"].sel(where, method="nearest").values[:2]

    first = at({"beta": [1, 2], "epsilon": [0.3, 0.7]}, {"beta": 2, "epsilon": 0.3})
    for other in (
        at({"epsilon": [0.9, 0.1 + 0.2], "beta": [2.0]}, {"beta": 2, "epsilon": 0.3}, workers=1),
        at({"T": np.array([0.5])}, {"T": 0.5}, replace(SMALL, epsilon=0.3), replicas=40, workers=3),
        at({"epsilon": xr.DataArray([0.3])}, {"epsilon": 0.3}),
    ):
        np.testing.assert_array_equal(first, other)
    assert (first != at({"epsilon": [0.3]}, {"epsilon": 0.3}, seed=6)).any()


def test_the_measure_sees_the_parameters_of_its_point():
    def seen(run):
        rule = run.attrs["rule"] == "Glauber"
        start = float(run["magnetization"][0]) == 1
        return {"b": run.attrs["beta"], "n": run.attrs["particles"], "g": rule, "o": start}

    over = {"rule": ["glauber", InAField], "sites": [10, 20.0], "initial": ["aster", "ordered"]}
    result = aim.sweep(replace(SMALL, rule=aim.rules.Exponential(beta=3)), over, 1, measure=seen)
    assert (result["b"] == 3).all() and (result["n"] == 3 * result["sites"]).all()
    assert (result["g"] == (result["rule"] == "Glauber")).all()
    assert (result["o"] == (result["initial"] == "ordered")).all()
    assert not {"sites", "rule", "particles"} & result.attrs.keys() and result.attrs["beta"] == 3


@pytest.mark.parametrize(
    ("rules", "kept"),
    [
        ([aim.rules.Glauber(5), aim.rules.Metropolis(1)], {"omega0": 1}),
        ([aim.rules.Glauber(5, 3), aim.rules.Metropolis(5, 3)], {"beta": 5, "omega0": 3}),
        (["Glauber", "ZeroTemperatureLimit"], {"omega0": 1}),
    ],
)
def test_a_field_of_swept_rules_is_an_attribute_only_if_every_point_has_it(rules, kept, tmp_path):
    system = replace(SMALL, rule=aim.rules.Crowded(2))
    for result in aim.sweep(system, {"rule": rules}, 1, store=tmp_path), aim.load(tmp_path):
        of_rule = result.attrs.keys() & {"beta", "omega0", "capacity", "rule_hinders_hops"}
        assert {name: result.attrs[name] for name in of_rule} == kept


def test_results_of_unequal_length_are_padded_and_labelled():
    def measure(run):
        k = run.attrs["replica"]
        return {"rho": run["rho"][-1], "list": range(k), "e": Estimate(k, 9), "some": k or None}

    with pytest.warns(UserWarning, match="list_mean leaves those out"):
        result = aim.sweep(SMALL, {"sites": [2, 4]}, 1, measure=measure, replicas=3)
    assert (result["rho"].count("site") == result["sites"]).all()
    np.testing.assert_array_equal(result["list"][0], [[np.nan] * 2, [0, np.nan], [0, 1]])
    assert (result["e_mean"] == 1).all() and (result["some_mean"] == 1.5).all()
    np.testing.assert_allclose(result["some_error"], 0.5)


def test_a_mean_over_only_some_replicas_comes_with_a_warning():
    with pytest.warns(UserWarning, match="value_mean leaves those out"):
        aim.sweep(SMALL, {"D": [1]}, 1, measure=lambda run: run.replica or np.nan, replicas=3)


def test_a_failing_point_or_replica_is_reported_and_loses_no_other():
    def measure(run):
        return 1 / (0 if run.attrs["field"] == 1 and run.attrs["replica"] == 7 else 1)

    system = replace(SMALL, rule=InAField(beta=1))
    with pytest.warns(UserWarning, match=r"(?s)2 of 3 points failed.*field=13: .*flip_rate"):
        result = aim.sweep(system, {"field": [0, 13, 1]}, 1, measure=measure, replicas=40)
    assert result["done"].values.tolist() == [40, 0, 39]
    np.testing.assert_array_equal(result["value_mean"], [1, np.nan, 1])
    assert "ZeroDivisionError" in result["failure"].values[2]
    assert "test_sweeping.py, line" in result["failure"].values[2]


def test_a_result_of_another_shape_fails_only_its_point():
    def measure(run):
        return [1, 2] if run.attrs["beta"] == 3 else 1

    with pytest.warns(UserWarning, match="one meaning"):
        result = aim.sweep(SMALL, {"beta": [1, 2, 3]}, 1, measure=measure, workers=1)
    assert result["done"].values.tolist() == [1, 1, 0]


def test_one_point_uses_several_threads_through_its_replicas():
    meeting = threading.Barrier(3, timeout=60)
    result = aim.sweep(
        SMALL, {"beta": [1]}, 1, measure=lambda run: meeting.wait(), replicas=3, workers=3
    )
    assert sorted(result["value"].values.ravel()) == [0, 1, 2]


def test_progress_is_shown(capsys):
    aim.sweep(SMALL, {"beta": [1]}, 1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": {"densty": [1]}}, "Did you mean 'density'"),
        ({"over": {}}, "over must map"),
        ({"over": {"beta": 2}}, "must be a list"),
        ({"over": {"beta": []}}, "got none"),
        ({"over": {"beta": [2, 2.0]}}, "twice"),
        ({"over": {"beta": [1, math.nan]}}, "beta must be finite"),
        ({"over": {"beta": [1], "T": [1]}}, "both T and beta"),
        ({"over": {"T": [0]}}, "ZeroTemperatureLimit"),
        ({"over": {"epsilon": [0.5, 1.2]}}, "epsilon must lie between 0 and 1, got 1.2"),
        ({"over": {"rule": ["InstantAlignment"], "beta": [1]}}, "takes no beta"),
        ({"over": {"beta": range(10**15)}}, "100,000 values"),
        ({"over": {"beta": range(1000), "D": range(1000)}}, "up to 100,000 points"),
        ({"replicas": 10**15}, "Lower `replicas`"),
        ({"record": ["rho"]}, "default measure needs"),
        ({"measure": "order"}, "measure must be a function"),
        ({"measure": lambda run: None}, "Every point.*returned None"),
        ({"measure": lambda run: 1j}, "real numbers"),
        ({"measure": lambda run: {"beta": 1}}, "a name of the sweep"),
        ({"measure": lambda run: {"a": 1, "a_mean": 1}}, "the mean of a"),
        ({"client": 3}, "Dask Client"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        aim.sweep(**{"system": SMALL, "over": {"beta": [1]}, "until": 1} | options)
