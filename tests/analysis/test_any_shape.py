"""Every public function of a run, on every way of reshaping one: the right answer, or a refusal.

Each change says what the run then holds, as plain arrays, and what it lacks. Each function says
what it needs. If nothing that it needs is lacking, it must answer as it does for the plain arrays,
which the other tests hold against known values. On a plane or between walls, each function also
says what it means, in terms of its answer on a ring.
"""

import importlib
import inspect
import json
import zlib
from dataclasses import replace
from functools import cache
from operator import itemgetter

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

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "error::RuntimeWarning",
    "ignore:.*(too short to tell|are copies of others|replicas are censored)",
)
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


def plain(replica=ALL, time=ALL, site=ALL, shift=0, scale=1, in_one=False):
    """A part of the original, laid out as `simulate` would have, or with all frames in one run."""
    run = original()
    variables, times = {}, run.time.values[time] * scale + shift
    for name, variable in run.data_vars.items():
        values = variable.values[replica][:, time]
        values = values.swapaxes(0, 1).reshape(1, -1, *values.shape[2:]) if in_one else values
        variables[name] = variable.dims, values[..., site] if values.ndim == 3 else values
    coords = {"time": times.repeat(values.shape[1] // len(times)), "site": np.arange(SITES)[site]}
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

    def animated(figure, artists, update, times):
        for row in range(len(times)):
            update(row)
            shown.extend(np.array(ax.images[0].get_array()) for ax in figure.axes)
        return iter([Image.new("P", (1, 1))])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(importlib.import_module("aim_agents.plot.movie"), "_pictures", pictures)
        patch.setattr(importlib.import_module("aim_agents.plot.movie"), "_animated", animated)
        plot.movie(run, "movie.gif", frames=8)
    return shown


def rows(table):
    """The table in one order, with the replicas numbered however they were labelled."""
    table = table.assign(
        replica=table.groupby(list(table.columns[: list(table).index("time")])).ngroup()
    )
    columns = [n for n in ("replica", "time", "lane", "site", "mass", "aster") if n in table]
    assert len(table)
    return table.sort_values(columns)[columns].to_numpy(float)


def by_frame(counts):
    counts = counts.sortby("time") if "time" in counts.dims else counts.expand_dims("time")
    assert counts.any()
    values = counts.transpose(..., "time").values.reshape(-1, counts.time.size)
    return counts.time.values, values[:, np.lexsort([values[0], counts.time.values])]


def arrays(result):
    return [variable.values for variable in result.variables.values()]


def banded(run):
    """The asters pass for bands, if m rises with ρ."""
    return analysis.band(run.assign(m=3 * run.rho - 60), smoothing=1)


AVERAGE = {"one system", "one frame a time", "even times", "no NaN"}
STRETCH = {"profiles", "neighbours", "no NaN", "lanes"}
RING = STRETCH | {"whole ring", "all lanes"}
ROUND = AVERAGE | RING | {"open ends"}
SERIES = {"one system", "one frame a time", "frames", "times", "no NaN", "no gap"}
PICTURE = {"one system", "one frame a time", "one replica dimension"}
CALLS = {
    "time_average": (lambda r: analysis.time_average(abs(r.magnetization)), AVERAGE),
    "binder_cumulant": (analysis.binder_cumulant, AVERAGE),
    "phase": (lambda r: analysis.phase(r) == "flock", AVERAGE - {"even times"} | {"open ends"}),
    "gas_density": (lambda r: analysis.gas_density(r, high=40, smoothing=3), AVERAGE | RING),
    "escape_rate": (
        lambda r: analysis.escape_rate(r, rule=aim.rules.Exponential(4)),
        AVERAGE | RING,
    ),
    "aster_profile": (lambda r: arrays(analysis.aster_profile(r, reach=2)), AVERAGE | RING),
    "aster_decay": (analysis.aster_decay, AVERAGE | RING),
    "band": (banded, ROUND | {"times"}),
    "correlation": (lambda r: arrays(analysis.correlation(r)), ROUND),
    "structure_factor": (lambda r: arrays(analysis.structure_factor(r)), ROUND),
    "number_fluctuations": (lambda r: arrays(analysis.number_fluctuations(r)), ROUND),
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
        SERIES | ROUND,
    ),
    "profile": (lambda r: drawn(plot.profile(r)), PICTURE | {"profiles"}),
    "spacetime": (lambda r: drawn(plot.spacetime(r)), PICTURE | {"profiles", "frames", "times"}),
    "order_parameters": (lambda r: drawn(plot.order_parameters(r)), PICTURE | {"times"}),
    "overview": (lambda r: drawn(plot.overview(r)), PICTURE | {"profiles", "times"}),
    "snapshot": (lambda r: drawn(plot.snapshot(r)), PICTURE | {"profiles", "a plane"}),
    "movie": (filmed, PICTURE | {"profiles", "frames", "times"}),
}
ON_A_RING = [name for name in CALLS if "a plane" not in CALLS[name][1]]
# flock_shape takes profiles, which test_flock_shapes.py reshapes.
TAKE_NO_RUN = {"Band", "Estimate", "FlockShape", "Reversals", "ordered_lifetime", "flock_shape"}
TAKE_TRACKS = {"mean_square_displacement", "tracks"}  # in tests/running/test_books.py


def joined(run, dim, **options):
    return xr.concat([run.isel(replica=k, drop=True) for k in range(REPLICAS)], dim, **options)


def halves(run, dim, end, start):
    parts = [run.isel({dim: part}) for part in (slice(start, None), slice(end))]
    return xr.concat(parts, dim, data_vars="all")


def twice(run, dim):
    both = [run.isel(replica=pair).assign_coords(replica=[0, 1]) for pair in ([0, 1], [2, 3])]
    return xr.concat(both, dim)


UNEVEN = [k for k in range(FRAMES) if k % 3]
HOLED = [*range(36), *range(54, FRAMES)]
JOINED = sorted([*range(FRAMES), 40])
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
    "along names": (lambda r: joined(r, pd.Index(list("abcd"), name="run")), {}, {}),
    "along words": (
        lambda r: joined(r, pd.Index(list("abcd"), name="kind")),
        {},
        {"one system": "kind"},
    ),
    "along integers": (
        lambda r: joined(r, pd.Index(range(4), name="field")),
        {},
        {"one system": "field"},
    ),
    "along two": (lambda r: twice(r, "run"), {}, {"one replica dimension": "run"}),
    "along beta": (lambda r: joined(r, "beta"), {}, {"one system": "beta"}),
    "along reals": (
        lambda r: joined(r, pd.Index([0.1, 0.2, 0.3, 0.4], name="noise")),
        {},
        {"one system": "noise"},
    ),
    "along lane": (lambda r: joined(r, "lane"), {}, {"anything": "lane"}),
    "overlapping times": (lambda r: halves(r, "time", 41, 40), {"time": JOINED}, {}),
    "rejoined sites": (lambda r: halves(r, "site", 7, 7), {}, {}),
    "repeated sites": (lambda r: halves(r, "site", 9, 7), {}, NO_PROFILES),
    "two runs in time": (
        lambda r: xr.concat([r.isel(replica=k, drop=True) for k in (0, 1)], "time"),
        {"replica": [0, 1], "in_one": True},
        {"one frame a time": "same time"},
    ),
    "padded": (lambda r: r.where((r.replica == 0) | (r.time < 25)), {}, {"no NaN": "NaN"}),
    "no times": (lambda r: r.drop_vars("time"), {"scale": 2}, {"times": "time"}),
    "no sites": (lambda r: r.drop_vars("site"), {}, {}),
    "renamed time": (lambda r: r.rename(time="t"), {}, {"anything": "time"}),
    "renamed site": (lambda r: r.rename(site="place"), {}, NO_PROFILES),
}


def scrambled(run, rng):
    """The same run in another layout: none of this may change an answer."""
    for dim in ("time", "lane", "site"):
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


@cache
def made(make):
    return make()


def test_every_public_function_is_listed():
    listed = {name.split()[0] for name in CALLS} | TAKE_NO_RUN | TAKE_TRACKS
    assert listed == {*analysis.__all__, *plot.__all__}
    for name in aim.theory.__all__:
        arguments = inspect.signature(getattr(aim.theory, name), eval_str=True).parameters.values()
        assert not any("xarray" in str(argument.annotation) for argument in arguments)
        assert (name in OF_A_SYSTEM) == any(each.annotation is aim.System for each in arguments)


def pairs(names, changes):
    """The overview is slow, and is made of the other pictures, so it gets fewer changes."""
    enough = ("uneven", "along seed", "along two", "along beta", "no times")
    enough += ("plane", "one lane", "along width", "own fields, of the release")
    return [(n, change) for n in names for change in changes if n != "overview" or change in enough]


@pytest.mark.parametrize(("name", "change"), pairs(ON_A_RING, CHANGES))
def test_a_reshaped_run_gets_the_right_answer_or_a_refusal(name, change, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (call, needs), (reshape, left, lacks) = CALLS[name], CHANGES[change]
    rng = np.random.default_rng(zlib.crc32(f"{name} {change}".encode()))
    run = scrambled(reshape(original()), rng)
    if words := [word for lack, word in lacks.items() if lack in needs | {"anything"}]:
        with pytest.raises(ValueError, match="|".join(words)):
            call(run)
    else:
        assert_same(call(run), call(plain(**left)))


@pytest.mark.parametrize("name", [n for n in ON_A_RING if "one frame a time" in CALLS[n][1]])
def test_a_frame_that_two_joined_legs_share_counts_once(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_same(CALLS[name][0](plain(time=JOINED)), CALLS[name][0](plain()))


def test_the_overview_of_one_frame_leaves_out_the_series():
    call = CALLS["overview"][0]
    assert_same(call(original().isel(time=9)), call(plain(time=[9]))[:-1])


LANES = 3


@cache
def plane():
    """Two replicas. Their lanes are replicas of the original, and the last is shifted."""
    run, lanes = plain(replica=[0, 1]), [plain(replica=[k, k + 1]) for k in range(LANES)]
    lanes[-1] = lanes[-1].roll(site=3)
    dims = ("replica", "time", "lane", "site")
    fields = {name: (dims, np.stack([lane[name] for lane in lanes], 2)) for name in ("rho", "m")}
    run = run.assign(fields).assign_coords(lane=range(LANES))
    return run.assign_attrs(width=LANES, particles=LANES * run.particles)


def without(run, *names):
    return run.drop_attrs(deep=False).assign_attrs(
        {key: value for key, value in run.attrs.items() if key not in names}
    )


def with_own_fields(run):
    """As from a rule with the fields `width` and `walls`, and selected from a join along one."""
    own = {"width": 7, "walls": "ends"}
    fields = json.dumps(json.loads(run.rule_fields) | own)
    lattice = {f"lattice_{name}": run.attrs[name] for name in own if name in run.attrs}
    return run.assign_attrs(own | lattice, rule_fields=fields).assign_coords(width=5)


def along(name, labels, first, second):
    return xr.concat([first, second], pd.Index(labels, name=name), join="outer")


def line():
    return plain().assign_attrs(walls="ends")


def released():
    return without(plain(), "width", "walls", "D_across")


NO_LANES = {"all lanes": "lane", "lanes": "lane", "a plane": "lane"}
NO_PLANE, WALLED = {"a plane": "lane"}, {"open ends": "walls", "a plane": "lane"}
# The run, a plain one with the same answers, and each lack with the name to refuse by.
LATTICES = {
    "plane": (plane, plane, {}),
    "side walls": (lambda: plain().assign_attrs(walls="sides"), plain, NO_PLANE),
    "some lanes": (lambda: plane().isel(lane=[2, 0]), None, {"all lanes": "lane"}),
    "one lane": (lambda: plane().isel(lane=1), None, {"all lanes": "lane"} | NO_PLANE),
    "one lane, unlabelled": (lambda: plane().isel(lane=1, drop=True), None, NO_LANES),
    "mean of lanes": (lambda: plane().mean("lane", keep_attrs=True), None, NO_LANES),
    "repeated lanes": (lambda: plane().isel(lane=[0, 1, 1]), None, {"profiles": "lane"}),
    "masked": (lambda: plane().where(plane().lane >= 0), plane, {}),
    "along width": (
        lambda: along("width", [1, LANES], plain(replica=[0, 1]), plane()),
        None,
        {"one system": "width", "profiles": "width"},
    ),
    "plane from a join": (
        lambda: along("width", [1, LANES], plain(replica=[0, 1]), plane()).sel(width=LANES),
        plane,
        {},
    ),
    "ring from a join": (
        lambda: along("width", [LANES, 1], plane(), plain(replica=[0, 1])).sel(width=1),
        lambda: plain(replica=[0, 1]),
        {"profiles": "width"},
    ),
    "along walls": (
        lambda: along("walls", ["none", "ends"], plain(), line()),
        None,
        {"one system": "walls", "profiles": "walls"},
    ),
    "line from a join": (
        lambda: along("walls", ["none", "ends"], plain(), line()).sel(walls="ends"),
        line,
        WALLED,
    ),
    "over a wall": (
        lambda: line().isel(site=SEAM),
        None,
        WALLED | NO_RING | {"open ends": "site|walls"},
    ),
    "of the release": (released, plain, NO_PLANE),
    "own fields, of the release": (lambda: with_own_fields(released()), plain, NO_PLANE),
    "own fields, on a plane": (lambda: with_own_fields(plane()), plane, {}),
}


@pytest.mark.parametrize(("name", "change"), pairs(CALLS, LATTICES))
def test_any_lattice_gets_the_right_answer_or_a_refusal(name, change, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (call, needs), (make, alike, lacks) = CALLS[name], LATTICES[change]
    run = scrambled(made(make), np.random.default_rng(zlib.crc32(f"{name} {change}".encode())))
    if words := [word for lack, word in lacks.items() if lack in needs]:
        with pytest.raises(ValueError, match="|".join(words)):
            call(run)
    else:
        assert_same(call(run), call(made(alike or make)))


def totals(found):
    return found[1].sum(axis=0)


def asters(found):
    return sorted(found[:, [1, -2, -1]].tolist())


def tracks(found):
    return [asters(found[:, :-1]), np.sort(np.bincount(found[:, -1].astype(int)))]


# Of each answer, what two runs with other errors, labels or numbers of replicas have in common.
BY_LANE = {
    "aster_count": totals,
    "aster_count above": totals,
    "find_asters": asters,
    "find_asters above": asters,
    "track_asters": tracks,
    "aster_profile": itemgetter(0, 2),
    "aster_decay": itemgetter(0),
    "correlation": itemgetter(0),
    "escape_rate": itemgetter(0),
}
# These are held against known values, in test_fluctuations.py, test_bands.py and test_maps.py.
OF_THE_PLANE = {"structure_factor", "number_fluctuations", "gas_density"}
OF_THE_PLANE |= {"snapshot", "overview", "movie"}


@pytest.mark.parametrize("name", BY_LANE)
def test_a_plane_is_measured_lane_by_lane(name):
    call, common, run = CALLS[name][0], BY_LANE[name], plane().assign_attrs(D_across=0)
    rings = run.rename(lane="copy").assign_attrs(original().attrs)
    assert_same(common(call(run)), common(call(rings)))


@pytest.mark.parametrize("name", sorted(CALLS.keys() - OF_THE_PLANE - BY_LANE.keys()))
def test_a_plane_is_measured_by_the_mean_of_its_lanes(name):
    call, run = CALLS[name][0], plane()
    assert_same(call(run), call(run.mean("lane").assign_attrs(original().attrs)))


def mirrored():
    """A line and its mirror image make a ring."""
    both = xr.concat([line(), line().isel(site=slice(None, None, -1))], "site", data_vars="minimal")
    return both.assign_coords(site=range(2 * SITES)).assign_attrs(sites=2 * SITES, walls="none")


def test_the_gas_between_walls_is_that_of_the_mirrored_ring():
    assert_same(CALLS["gas_density"][0](line()), CALLS["gas_density"][0](mirrored()))


def test_flocks_at_the_two_walls_count_apart():
    options = {"low": 9, "high": 40, "smoothing": 1}
    counts = [analysis.flock_count(each, **options) for each in (line(), mirrored())]
    assert_same(2 * counts[0].values - 2, counts[1].values)


def test_no_particle_escapes_into_a_wall():
    ends = line().sel(time=slice(15.75, None)).isel(site=[0, -1]).mean(["replica", "time"])
    stopped = (0.5 * (ends.rho + 0.5 * ends.m * [-1, 1])).sum() / line().particles
    free = analysis.escape_rate(plain()).value
    assert analysis.escape_rate(line()).value == pytest.approx(free - float(stopped))


@pytest.mark.parametrize("name", [name for name in CALLS if "aster" in name])
def test_no_aster_wraps_round_a_wall(name):
    """The original has an aster on the seam. Each wall has half of it, which is none."""
    call, run = CALLS[name][0], line()
    ring = plain().assign(m=run.m.where(~run.site.isin([0, SITES - 1]), 0))
    assert_same(call(run), call(ring))
    assert str(call(run)) != str(call(plain()))


SYSTEM = aim.System(20, 2, epsilon=0.5, rule=aim.rules.Exponential(4))
COARSENING = {"flocks": 2, "reversal_time": 9}
OF_A_SYSTEM = {
    "aster_critical_bias": (aim.theory.aster_critical_bias, {"walls"}),
    "aster_tail": (aim.theory.aster_tail, {"walls"}),
    "leak_flux": (lambda s: aim.theory.leak_flux(s, 5), {"walls"}),
    "coarsening_crossover": (lambda s: aim.theory.coarsening_crossover(s, **COARSENING), set()),
    "flock_coarsening": (lambda s: aim.theory.flock_coarsening(s, 1, **COARSENING), set()),
    "flock_peak": (lambda s: aim.theory.flock_peak(s, 0, 1), set()),
    "front_slope": (lambda s: aim.theory.front_slope(s, 1, density=1), set()),
    "lattice_mean_field": (lambda s: aim.theory.lattice_mean_field(s, 0.1), set()),
    "continuum_mean_field": (lambda s: aim.theory.continuum_mean_field(s, 0.1), set()),
    "ordered_lifetime": (lambda s: analysis.ordered_lifetime(s, 1, replicas=1), {"hop_chance"}),
    "evaporation_times": (lambda s: aim.evaporation_times(s, 1, replicas=1), set()),
}


class Sticky(aim.rules.Crowded):
    """It inherits its `hop_chance`."""


OTHER_SYSTEMS = {
    "width": {"width": 2},
    "walls": {"walls": "all"},
    "hop_chance": {"rule": Sticky(4)},
}


@pytest.mark.parametrize("word", OTHER_SYSTEMS)
@pytest.mark.parametrize("name", OF_A_SYSTEM)
def test_what_is_made_for_the_ring_and_free_hops_refuses_other_systems(name, word):
    (call, allowed), system = OF_A_SYSTEM[name], replace(SYSTEM, **OTHER_SYSTEMS[word])
    if word not in allowed:
        with pytest.raises(ValueError, match=word):
            call(system)
    elif word == "walls":  # what is local does not see them
        assert call(system) == call(SYSTEM)
    else:
        assert call(system).attrs["rule"] == "Sticky"


@pytest.mark.parametrize("name", CALLS)
def test_a_store_in_any_order_is_read_a_block_at_a_time(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call, run = CALLS[name][0], plane().isel(replica=[0])
    scrambled(run, np.random.default_rng(3)).to_zarr("run.zarr", zarr_format=2, consolidated=False)
    stored = xr.open_zarr("run.zarr", chunks=None, consolidated=False)
    stored = stored.transpose("site", "replica", "lane", "time").isel(time=slice(None, None, -1))
    right, sizes, read = call(run), [], runs.CheckedRun.read

    def counted(*arguments, **options):
        sizes.append((values := read(*arguments, **options)).size)
        return values

    monkeypatch.setattr(runs, "_BLOCK_VALUES", 20 * SITES * LANES)
    monkeypatch.setattr(runs.CheckedRun, "read", counted)
    assert_same(call(stored), right)
    assert 0 < max(sizes) <= 20 * SITES * LANES
    assert name == "band" or not stored.variables["rho"]._in_memory  # `banded` reads it


@pytest.mark.parametrize("name", sorted(CALLS.keys() - {"time_average", "band"}))
def test_a_data_array_is_no_run(name):
    with pytest.raises(TypeError, match="got DataArray"):
        CALLS[name][0](original().rho)
