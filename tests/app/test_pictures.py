"""The pictures, read back from their SVG and PNG."""

import base64
import io
import re

import numpy as np
import pytest
from PIL import Image

from aim_agents.app import charts, map_picture, ring_picture
from aim_agents.app.history import History, binned
from aim_agents.lattice import Lattice


def path(svg, spin):
    numbers = re.findall(r"-?\d+", re.search(f'<path class="aim-{spin}" d="(.*?)"', svg)[1])
    return np.array(numbers, int)


def test_ring_has_one_dot_for_each_particle_on_its_site():
    svg = ring_picture.ring(np.array([[2, 1, 0, 0], [0, 2, 0, 1]]), tallest=3)
    plus, minus = (path(svg, spin).reshape(-1, 3)[:, :2] for spin in ("plus", "minus"))
    assert np.sign(plus).tolist() == [[0, -1], [0, -1], [1, 0]]  # site 0 is on top
    assert np.sign(minus).tolist() == [[1, 0], [1, 0], [-1, 0]]
    assert plus[2, 0] < minus[0, 0] < minus[1, 0]


def test_bars_are_as_long_as_the_counts():
    svg = ring_picture.ring(np.array([[1000, 3000], [2000, 0]]), tallest=3000)
    lengths = [np.ptp(path(svg, s).reshape(-1, 4)[:, 1::2], axis=1) for s in ("plus", "minus")]
    np.testing.assert_allclose(lengths / lengths[0][1], [[1 / 3, 1], [2 / 3, 0]], atol=0.01)


def pixels_of(address):
    file = io.BytesIO(base64.b64decode(address.partition(",")[2]))
    return np.array(Image.open(file).convert("RGBA"), int)


def test_spacetime_has_the_newest_row_on_top_and_plus_in_red():
    history = History()
    history.add(0.0, np.array([[5, 0], [0, 5]]), Lattice(2))
    view = history.add(1.0, np.array([[0, 5], [5, 0]]), Lattice(2))
    pixels = pixels_of(charts.spacetime(view, 1.0)[1])
    assert np.sign(pixels[:2, :, 0] - pixels[:2, :, 2]).tolist() == [[-1, 1], [1, -1]]
    assert pixels[:2, :, 3].all() and not pixels[2:, :, 3].any()


def test_spacetime_stays_even_in_time_when_the_speed_changes():
    history = History()
    for time in [*range(20), *range(20, 101, 8)]:
        view = history.add(time, np.array([[5], [0]] if time < 20 else [[0], [5]]), Lattice(1))
    pixels = pixels_of(charts.spacetime(view, 8)[1])[:31, 0]
    assert np.mean(pixels[:, 0] > pixels[:, 2]) == pytest.approx(0.2, abs=0.02)


def test_map_has_lane_0_at_the_bottom_a_hue_for_spin_and_walls_where_they_are():
    counts, lattice = (
        np.array([[[4, 0, 0], [0, 0, 2]], [[0, 2, 0], [0, 0, 2]]]),
        Lattice(3, 2, "ends"),
    )
    pixels = pixels_of(map_picture.lattice_map(History().add(0, counts, lattice), 4)[1])
    assert pixels[..., 3].tolist() == [[0, 0, 255], [255, 136, 0]]
    assert [tuple(each) for each in pixels[1, :2, :3]] == [charts.PLUS, charts.MINUS]
    assert np.ptp(pixels[0, 2, :3]) < 30
    assert map_picture.outline(lattice) == {"--shape": "1.5000", "--ends": "4px", "--sides": "0px"}


def test_each_change_has_a_line_and_its_words_stay_text():
    history = History()
    for time in range(100):
        view = history.add(time, np.ones((2, 1), int), Lattice(1))
    drawn = charts.order_parameters(view, 1, [(10, ["a = <b>"]), (50, ["β = 3"]), (51, ["β = 4"])])
    assert re.findall(r'aim-change" d="M(\d+)', drawn) == ["100", "500", "510"]
    assert re.findall(r'aim-change" style.*?>(.*?)</i>', drawn) == ["β = 4", "a = &lt;b&gt;"]


def test_binning_keeps_a_flat_profile_flat():
    np.testing.assert_array_equal(binned(np.full(1001, 7), 400), np.full(400, 7))


@pytest.mark.parametrize("lattice", [(1,), (2,), (401,), (5, 1, "all"), (1, 401), (401, 2)])
def test_empty_lattice_is_drawn(lattice):
    lattice = Lattice(*lattice)
    view = History().add(0.0, np.zeros((2, *lattice.shape), int), lattice)
    drawn = charts.profiles(view, 1) + charts.order_parameters(view, 1)
    drawn += charts.spacetime(view, 1)[0]
    if lattice.is_ring:
        drawn += ring_picture.ring(view.counts, 1)
    else:
        drawn += map_picture.lattice_map(view, 1)[0]
    assert drawn.count("<svg") == 4 and "nan" not in drawn
