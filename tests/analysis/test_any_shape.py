"""Every public function of a run, on every way of reshaping one: the right answer, or a refusal.

Each change says what the run then holds, as plain arrays, and what it lacks. Each function says
what it needs. If nothing that it needs is lacking, it must answer as it does for the plain arrays,
which the other tests hold against known values.
"""

import importlib
import inspect
import zlib
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

import aim_agents as aim
from aim_agents import analysis, plot
from aim_agents.analysis import runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
REPLICAS, FRAMES, SITES = 4, 64, 24
ALL = slice(None)


@cache
def original():
    """Asters, one of them on the seam, under a magnetization that reverses like a flock's."""
    system = aim.System(SITES, 20, epsilon=0.5, rule=aim.rules.Exponential(4))
    start = np.array(aim.initial.asters(SITES, [200, 120, 160]))
    run = aim.simulate(system, FRAMES / 2 - 0.5, 0.5, replicas=REPLICAS, initial=start, seed=1)
    run = run.roll(site=-1 - int((start[0] - start[1]).argmax()))
    turns = (np.arange(FRAMES) + 3 * np.arange(REPLICAS)[:, None]) // 14
    run["magnetization"][:] = np.random.default_rng(1).normal(0.8 * (-1) ** turns, 0.02)
    run["aster_fraction"] *= 0.3
    return run


def plain(replica=ALL, time=ALL, site=ALL, shift=0):
    """A part of the original, laid out as `simulate` would have."""
    run = original()
    variables = {}
    for name, variable in run.data_vars.items():
        values = variable.values[replica][:, time]
        variables[name] = variable.dims, values[..., site] if values.ndim == 3 else values
    coords = {"time": run.time.values[time] + shift, "site": np.arange(SITES)[site]}
    return xr.Dataset(variables, coords, run.attrs)


def drawn(picture):
    """The numbers in a picture, with their places."""
    found = []
    for ax in picture.axes if isinstance(picture, Figure) else [picture]:
        found += [line.get_xydata() for line in ax.lines]
        found += [[image.get_array().filled(np.nan), image.get_extent()] for image in ax.images]
        if ax.get_ylabel() == "time":
            found += [[m.get_array().filled(np.nan), m.get_coordinates()] for m in ax.collections]
    plt.close("all")
    return found


def filmed(run):
    shown = []

    def pictures(frames, names):
        shown.extend(frames[name].values for name in ("time", "site", *names))
        return iter([Image.new("P", (1, 1))])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(importlib.import_module("aim_agents.plot.movie"), "_pictures", pictures)
        plot.movie(run, "movie.gif", frames=8)
    return shown


def rows(table):
    """The table in one order, with the replicas numbered however they were labelled."""
    table = table.assign(
        replica=table.groupby(list(table.columns[: list(table).index("time")])).ngroup()
    )
    columns = [name for name in ("replica", "time", "site", "mass", "aster") if name in table]
    assert len(table)
    return table.sort_values(columns)[columns].to_numpy(float)


def by_frame(counts):
    counts = counts.sortby("time") if "time" in counts.dims else counts.expand_dims("time")
    assert counts.any()
    return counts.time.values, counts.transpose(..., "time").values.reshape(-1, counts.time.size)


def arrays(result):
    return [variable.values for variable in result.variables.values()]


AVERAGE = {"one system", "one frame a time", "even times", "no NaN"}
RING = {"profiles", "neighbours", "whole ring", "no NaN"}
STRETCH = RING - {"whole ring"}
SERIES = {"one system", "one frame a time", "frames", "times", "no NaN", "no gap"}
PICTURE = {"one system", "one frame a time", "one replica dimension"}
CALLS = {
    "time_average": (lambda r: analysis.time_average(abs(r.magnetization)), AVERAGE),
    "binder_cumulant": (analysis.binder_cumulant, AVERAGE),
    "phase": (lambda r: analysis.phase(r) == "flock", AVERAGE - {"even times"}),
    "gas_density": (lambda r: analysis.gas_density(r, smoothing=3), AVERAGE | RING),
    "escape_rate": (analysis.escape_rate, AVERAGE | RING),
    "aster_profile": (lambda r: arrays(analysis.aster_profile(r, reach=2)), AVERAGE | RING),
    "aster_decay": (analysis.aster_decay, AVERAGE | RING),
    "flock_count": (lambda r: by_frame(analysis.flock_count(r, low=9, high=40, smoothing=2)), RING),
    "aster_count": (lambda r: by_frame(analysis.aster_count(r)), RING),
    "aster_count above": (lambda r: by_frame(analysis.aster_count(r, threshold=30)), STRETCH),
    "find_asters": (lambda r: rows(analysis.find_asters(r, reach=3)), RING | {"times"}),
    "find_asters above": (
        lambda r: rows(analysis.find_asters(r, threshold=30)),
        STRETCH | {"times"},
    ),
    "track_asters": (
        lambda r: rows(analysis.track_asters(r)),
        RING | {"times", "one frame a time"},
    ),
    "reversals": (lambda r: list(vars(analysis.reversals(r)).values()), SERIES),
    "reversal_intervals": (analysis.reversal_intervals, SERIES),
    "flock_profiles": (
        lambda r: arrays(analysis.flock_profiles(r, [1, 3], intruder=999)),
        SERIES | AVERAGE | RING,
    ),
    "profile": (lambda r: drawn(plot.profile(r)), PICTURE | {"profiles"}),
    "spacetime": (lambda r: drawn(plot.spacetime(r)), PICTURE | {"profiles", "frames", "times"}),
    "order_parameters": (lambda r: drawn(plot.order_parameters(r)), PICTURE | {"times"}),
    "overview": (lambda r: drawn(plot.overview(r)), PICTURE | {"profiles", "times"}),
    "movie": (filmed, PICTURE | {"profiles", "frames", "times"}),
}
# flock_shape takes profiles, which test_flock_shapes.py reshapes.
TAKE_NO_RUN = {"Estimate", "FlockShape", "Reversals", "ordered_lifetime", "flock_shape"}


def joined(run, dim, **options):
    return xr.concat([run.isel(replica=k, drop=True) for k in range(REPLICAS)], dim, **options)


def halves(run, dim, end, start):
    parts = [run.isel({dim: part}) for part in (slice(start, None), slice(end))]
    return xr.concat(parts, dim, data_vars="all")


def twice(run, dim):
    pairs = [run.isel(replica=pair).assign_coords(replica=[0, 1]) for pair in ([0, 1], [2, 3])]
    return xr.concat(pairs, dim)


UNEVEN = [k for k in range(FRAMES) if k % 3]
HOLED = [*range(36), *range(54, FRAMES)]
SEAM = [*range(10), *range(20, SITES)]
NO_RING = {"whole ring": "site", "neighbours": "site"}
NO_PROFILES = {"profiles": "site"}
# The change, the arguments of `plain` for what is left, and each lack with the name to refuse by.
CHANGES = {
    "none": (lambda r: r, {}, {}),
    "late": (lambda r: r.sel(time=slice(5, None)), {"time": slice(10, None)}, {}),
    "shifted": (lambda r: r.assign_coords(time=r.time - 20), {"shift": -20}, {}),
    "thinned times": (lambda r: r.thin(time=2), {"time": slice(None, None, 2)}, {}),
    "uneven": (lambda r: r.isel(time=UNEVEN), {"time": UNEVEN}, {"even times": "time"}),
    "holed": (
        lambda r: r.isel(time=HOLED),
        {"time": HOLED},
        {"even times": "time", "no gap": "time"},
    ),
    "one frame": (lambda r: r.isel(time=9), {"time": [9]}, {"frames": "time|single frame"}),
    "one replica": (lambda r: r.sel(replica=2), {"replica": [2]}, {}),
    "stretch": (lambda r: r.sel(site=slice(3, 20)), {"site": slice(3, 21)}, {"whole ring": "site"}),
    "over the seam": (lambda r: r.isel(site=SEAM), {"site": SEAM}, {"whole ring": "site"}),
    "thinned sites": (lambda r: r.thin(site=2), {"site": slice(None, None, 2)}, NO_RING),
    "one site": (lambda r: r.isel(site=3), {}, NO_PROFILES),
    "along replica": (lambda r: joined(r, "replica"), {}, {}),
    "along seed": (lambda r: joined(r, "seed"), {}, {}),
    "along names": (lambda r: joined(r, pd.Index(list("abcd"), name="frame")), {}, {}),
    "along two": (lambda r: twice(r, "run"), {}, {"one replica dimension": "run"}),
    "along beta": (lambda r: joined(r, "beta"), {}, {"one system": "beta"}),
    "along reals": (
        lambda r: joined(r, pd.Index([0.1, 0.2, 0.3, 0.4], name="noise")),
        {},
        {"one system": "noise"},
    ),
    "along lane": (lambda r: joined(r, "lane"), {}, {"anything": "lane"}),
    "overlapping times": (lambda r: halves(r, "time", 41, 40), {}, {}),
    "rejoined sites": (lambda r: halves(r, "site", 7, 7), {}, {}),
    "repeated sites": (lambda r: halves(r, "site", 9, 7), {}, NO_PROFILES),
    "two runs in time": (
        lambda r: xr.concat([r.isel(replica=k, drop=True) for k in (0, 1)], "time"),
        {},
        {"one frame a time": "same time"},
    ),
    "padded": (lambda r: r.where((r.replica == 0) | (r.time < 25)), {}, {"no NaN": "NaN"}),
    "no times": (lambda r: r.drop_vars("time"), {}, {"times": "time"}),
    "no sites": (lambda r: r.drop_vars("site"), {}, {}),
    "renamed time": (lambda r: r.rename(time="t"), {}, {"anything": "time"}),
    "renamed site": (lambda r: r.rename(site="place"), {}, NO_PROFILES),
}


def scrambled(run, rng):
    """The same run in another layout: none of this may change an answer."""
    for dim in ("time", "site"):
        if dim in run.indexes:
            places = np.arange(run.sizes[dim])
            orders = [places, places[::-1], np.roll(places, 5), rng.permutation(places)]
            run = run.isel({dim: orders[rng.integers(4)]})
    run = run.transpose(*rng.permutation(list(run.dims)).tolist())
    if run.rho.dtype.kind == "i":
        kind = rng.choice(["int32", "int64", "float64"])
        run = run.assign(rho=run.rho.astype(kind), m=run.m.astype(kind))
    reloaded = {k: v if isinstance(v, str) else np.array(v)[()] for k, v in run.attrs.items()}
    return run.assign_attrs(reloaded, seed="1") if rng.integers(2) else run


def assert_same(got, right):
    if isinstance(right, list | tuple):
        for pair in zip(got, right, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_allclose(got, right, rtol=1e-9, atol=1e-12)
        assert np.shape(got) == np.shape(right)


def test_every_public_function_is_listed():
    assert {name.split()[0] for name in CALLS} | TAKE_NO_RUN == {*analysis.__all__, *plot.__all__}
    for name in aim.theory.__all__:
        arguments = inspect.signature(getattr(aim.theory, name)).parameters.values()
        assert not any("xarray" in str(argument.annotation) for argument in arguments)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", CALLS)
def test_a_reshaped_run_gets_the_right_answer_or_a_refusal(name, change, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (call, needs), (reshape, left, lacks) = CALLS[name], CHANGES[change]
    rng = np.random.default_rng(zlib.crc32(f"{name} {change}".encode()))
    run = scrambled(reshape(original()), rng)
    if words := [word for lack, word in lacks.items() if lack in needs | {"anything"}]:
        with pytest.raises(ValueError, match="|".join(words)):
            call(run)
    elif change == "two runs in time":  # frame by frame, so as many as in both
        got, right = call(run), call(plain(replica=[0, 1]))
        assert np.sum(got[1]) == np.sum(right[1]) if "count" in name else len(got) == len(right)
    elif change == "overlapping times" and not needs & {"one frame a time"}:
        assert_same(call(run), call(plain(time=sorted([*range(FRAMES), 40]))))
    elif change == "no times":
        got, right = call(run), call(plain())
        assert_same(*((got[1], right[1]) if "count" in name else (got, right)))
    elif (name, change) == ("overview", "one frame"):
        assert_same(call(run), call(plain(**left))[:-1])
    else:
        assert_same(call(run), call(plain(**left)))


@pytest.mark.parametrize("name", CALLS)
def test_a_store_in_any_order_is_read_a_block_at_a_time(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call, run = CALLS[name][0], original().isel(replica=[0])
    scrambled(run, np.random.default_rng(3)).to_zarr("run.zarr", zarr_format=2, consolidated=False)
    stored = xr.open_zarr("run.zarr", chunks=None, consolidated=False)
    stored = stored.transpose("site", "replica", "time").isel(time=slice(None, None, -1))
    right, sizes, read = call(run), [], runs.Run.read

    def counted(*arguments, **options):
        sizes.append((values := read(*arguments, **options)).size)
        return values

    monkeypatch.setattr(runs, "_BLOCK_VALUES", 20 * SITES)
    monkeypatch.setattr(runs.Run, "read", counted)
    assert_same(call(stored), right)
    assert 0 < max(sizes) <= 20 * SITES
    assert not stored.variables["rho"]._in_memory


@pytest.mark.parametrize("name", sorted(CALLS.keys() - {"time_average"}))
def test_a_data_array_is_no_run(name):
    with pytest.raises(TypeError, match="got DataArray"):
        CALLS[name][0](original().rho)
