"""The pictures, read back from their SVG and PNG."""

import base64
import io
import re

import numpy as np
import pytest
from PIL import Image

from aim_agents.app import charts, ring_picture
from aim_agents.app.history import History, binned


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


def test_spacetime_has_the_newest_row_on_top_and_plus_in_red():
    history = History()
    history.add(0.0, np.array([[5, 0], [0, 5]]))
    _, address, _ = charts.spacetime(history.add(1.0, np.array([[0, 5], [5, 0]])), 1.0)
    file = io.BytesIO(base64.b64decode(address.partition(",")[2]))
    pixels = np.array(Image.open(file).convert("RGBA"), int)
    assert np.sign(pixels[:2, :, 0] - pixels[:2, :, 2]).tolist() == [[-1, 1], [1, -1]]
    assert pixels[:2, :, 3].all() and not pixels[2:, :, 3].any()


def test_binning_keeps_a_flat_profile_flat():
    np.testing.assert_array_equal(binned(np.full(1001, 7), 400), np.full(400, 7))


@pytest.mark.parametrize("sites", [1, 2, 401])
def test_empty_ring_is_drawn(sites):
    view = History().add(0.0, np.zeros((2, sites), int))
    drawn = charts.profiles(view, 1) + charts.order_parameters(view, 1)
    drawn += charts.spacetime(view, 1)[0] + ring_picture.ring(view.counts, 1)
    assert drawn.count("<svg") == 4 and "nan" not in drawn
