"""The pictures, read back from their SVG and PNG."""

import base64
import io
import re

import numpy as np
import pytest
from PIL import Image

from aim_agents.app import pictures
from aim_agents.app.history import History, binned
from aim_agents.lattice import Lattice
from aim_agents.rulebook import spins_of
from aim_agents.rules import Potts


def view_of(counts, *lattice, **more):
    counts = np.array(counts)
    return History().add(0.0, counts, Lattice(counts.shape[-1], *lattice, **more))


def path(svg, spin):
    numbers = re.findall(r"-?\d+", re.search(f'<path class="aim-spin{spin}" d="(.*?)"', svg)[1])
    return np.array(numbers, int)


def test_ring_has_one_dot_for_each_particle_on_its_site():
    svg = pictures.ring(view_of([[2, 1, 0, 0], [0, 2, 0, 1]]), tallest=3).drawing
    plus, minus = (path(svg, spin).reshape(-1, 3)[:, :2] for spin in (0, 1))
    assert np.sign(plus).tolist() == [[0, -1], [0, -1], [1, 0]]  # site 0 is on top
    assert np.sign(minus).tolist() == [[1, 0], [1, 0], [-1, 0]]
    assert plus[2, 0] < minus[0, 0] < minus[1, 0]


def test_bars_are_as_long_as_the_counts():
    svg = pictures.ring(view_of([[1000, 3000], [2000, 0]]), tallest=3000).drawing
    lengths = [np.ptp(path(svg, s).reshape(-1, 4)[:, 1::2], axis=1) for s in (0, 1)]
    np.testing.assert_allclose(lengths / lengths[0][1], [[1 / 3, 1], [2 / 3, 0]], atol=0.01)


def pixels_of(address):
    file = io.BytesIO(base64.b64decode(address.partition(",")[2]))
    return np.array(Image.open(file).convert("RGBA"), int)


def test_spacetime_has_the_newest_row_on_top_and_plus_in_red():
    history = History()
    history.add(0.0, np.array([[5, 0], [0, 5]]), Lattice(2))
    view = history.add(1.0, np.array([[0, 5], [5, 0]]), Lattice(2))
    pixels = pixels_of(pictures.spacetime(view, 1.0).picture)
    assert np.sign(pixels[:2, :, 0] - pixels[:2, :, 2]).tolist() == [[-1, 1], [1, -1]]
    assert pixels[:2, :, 3].all() and not pixels[2:, :, 3].any()


def test_spacetime_stays_even_in_time_when_the_speed_changes():
    history = History()
    for time in [*range(20), *range(20, 101, 8)]:
        view = history.add(time, np.array([[5], [0]] if time < 20 else [[0], [5]]), Lattice(1))
    pixels = pixels_of(pictures.spacetime(view, 8).picture)[:31, 0]
    assert np.mean(pixels[:, 0] > pixels[:, 2]) == pytest.approx(0.2, abs=0.02)


def test_map_has_lane_0_at_the_bottom_a_hue_for_spin_and_walls_where_they_are():
    counts, lattice = (
        np.array([[[4, 0, 0], [0, 0, 2]], [[0, 2, 0], [0, 0, 2]]]),
        Lattice(3, 2, "ends"),
    )
    panel = pictures.lattice_map(History().add(0, counts, lattice), 4)
    pixels = pixels_of(panel.picture)
    assert pixels[..., 3].tolist() == [[0, 0, 255], [255, 136, 0]]
    assert colours(pixels[1, :2]) == pictures.COLOURS[:2]
    assert np.ptp(pixels[0, 2, :3]) < 30
    assert panel.style == "--shape:1.5000;--ends:4px;--sides:0px"


def test_each_change_has_a_line_and_its_words_stay_text():
    history = History()
    for time in range(100):
        view = history.add(time, np.ones((2, 1), int), Lattice(1))
    changes = [(10, ["a = <b>"]), (50, ["β = 3"]), (51, ["β = 4"])]
    drawn = pictures.order_parameters(view, 1, changes).drawing
    assert re.findall(r'aim-change" d="M(\d+)', drawn) == ["100", "500", "510"]
    assert re.findall(r'aim-change" style.*?>(.*?)</i>', drawn) == ["β = 4", "a = &lt;b&gt;"]


def test_binning_keeps_a_flat_profile_flat():
    np.testing.assert_array_equal(binned(np.full(1001, 7), 400), np.full(400, 7))


@pytest.mark.parametrize("lattice", [(1,), (2,), (401,), (5, 1, "all"), (1, 401), (401, 2)])
def test_empty_lattice_is_drawn(lattice):
    lattice = Lattice(*lattice)
    view = History().add(0.0, np.zeros((2, *lattice.shape), int), lattice)
    panels = [pictures.Pictures().snapshot(view), pictures.Pictures().profile(view)]
    panels += [pictures.order_parameters(view, 1), pictures.spacetime(view, 1)]
    drawn = "".join(panel.drawing for panel in panels)
    assert drawn.count("<svg") == 4 and "nan" not in drawn


def colours(pixels):
    return tuple(bytes(each[:3].tolist()).hex() for each in pixels)


def test_map_gives_each_spin_and_the_obstacles_a_colour():
    counts = np.eye(4, 6, dtype=int).reshape(4, 2, 3)
    view = History(spins_of(Potts(1))).add(0, counts, Lattice(3, 2, mask=bytes([0] * 5 + [1])))
    pixels = pixels_of(pictures.lattice_map(view, 1).picture)[::-1].reshape(6, 4)
    assert colours(pixels[:4]) == pictures.COLOURS[:4] and colours(pixels[5:]) == ("555555",)
    assert pixels[:, 3].tolist() == [255] * 4 + [0, 255]


@pytest.mark.parametrize(("walls", "top"), [("ends", "10"), ("none", "500")])
def test_a_pile_at_a_wall_does_not_flatten_the_profile(walls, top):
    drawn = pictures.Pictures().profile(view_of([[10] * 19 + [500], [0] * 20], 1, walls)).drawing
    assert re.findall(r'aim-y" .*?>(.*?)<', drawn)[-1] == top
    assert ("a pile reaches 500" in drawn) == (walls == "ends")


def test_a_track_breaks_where_it_goes_round_the_ring():
    history = History()
    for time, site in enumerate([7, 9, 1, 2]):
        view = history.add(time, np.ones((2, 10), int), Lattice(10), np.array([[site, 0, 0]]))
    track = re.search(r'aim-track" d="(.*?)"', pictures.spacetime(view, 1).drawing)[1]
    assert re.findall(r"[ML]\d+", track) == ["M750", "L950", "M150", "L250"]
