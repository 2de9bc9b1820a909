import numpy as np
import pytest
import xarray as xr
from PIL import Image, ImageSequence

import aim_agents as aim


def rising_block(sites=40, width=20, **attrs):
    """A block of − that crosses the lanes, in a thin liquid of +."""
    m = np.ones((4, width, sites), int)
    for k in range(4):
        m[k, k * width // 4 :][: width // 4, : sites // 4] = -9
    dims = ("time", "lane", "site")
    labels = {dim: range(size) for dim, size in zip(dims, m.shape, strict=True)}
    attrs |= {"sites": sites, "width": width}
    return xr.Dataset({"rho": (dims, abs(m)), "m": (dims, m)}, labels, attrs)


def test_a_map_shows_the_frame_with_lanes_upwards():
    run = rising_block()
    image = aim.plot.snapshot(run, "m", 1.2).images[0]
    np.testing.assert_array_equal(image.get_array(), run.m[1])
    assert (image.origin, list(image.get_extent())) == ("lower", [-0.5, 39.5, -0.5, 19.5])
    assert image.norm(0) == 0.5
    image = aim.plot.snapshot(run.sel(lane=[4, 5, 7]), "rho").images[0]
    assert image.get_array().mask.all(axis=1).tolist() == [False, False, True, False]


def test_a_large_plane_is_averaged():
    values = aim.plot.snapshot(rising_block(1000, 600), "rho").images[0].get_array()
    assert values.shape == (300, 500)
    assert values.mean() == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("walls", "sites", "thick"),
    [("none", 40, set()), ("sides", 40, {"top", "bottom"}), ("ends", 9, {"left"})],
)
def test_walls_are_drawn_where_the_map_reaches_them(walls, sites, thick):
    ax = aim.plot.snapshot(rising_block(walls=walls).isel(site=slice(sites)))
    assert {side for side, spine in ax.spines.items() if spine.get_linewidth() > 2} == thick


def test_the_overview_of_a_plane_has_both_maps_and_the_means_over_lanes():
    run = rising_block(walls="all")
    figure = aim.plot.overview(run)
    images = [ax.images[0].get_array() for ax in figure.axes if ax.images]
    for image, right in zip(images, [run.rho[-1], run.m[-1], run.m.mean("lane")], strict=True):
        np.testing.assert_allclose(image, right)
    assert "width = 20,  walls = all" in figure.get_suptitle()
    assert "mean of 20 lanes" in aim.plot.profile(run).get_ylabel()
    assert "lane 3" in aim.plot.profile(run.sel(lane=3)).get_ylabel()


def test_the_movie_of_a_plane_shows_its_map(tmp_path):
    heights = []
    with Image.open(aim.plot.movie(rising_block()[["m"]], tmp_path / "a.gif")) as gif:
        for picture in ImageSequence.Iterator(gif):
            red, _, blue = np.asarray(picture.convert("RGB"), int)[:, :250].T
            heights.append(np.nonzero(blue > red + 50)[1].mean())
    assert len(heights) == 4 and heights[1] < heights[0] - 20
    np.testing.assert_allclose(np.diff(heights), heights[1] - heights[0], atol=2)
