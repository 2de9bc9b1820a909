import numpy as np
import pytest
from matplotlib import pyplot as plt

import aim_agents as aim


@pytest.fixture(scope="module")
def run():
    return aim.simulate(aim.System(30, 4), 20, 1, seed=1, replicas=2, initial="ordered")


@pytest.mark.parametrize("draw", [aim.plot.profile, aim.plot.spacetime, aim.plot.order_parameters])
def test_each_plot_draws_on_the_given_axes_and_labels_them(run, draw):
    ax = plt.subplots()[1]
    assert draw(run, ax=ax) is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_profile_shows_the_frame_and_replica_that_were_asked_for(run):
    lines = aim.plot.profile(run, 4.2, replica=1).lines
    np.testing.assert_array_equal(lines[0].get_ydata(), run.rho[1, 4])
    np.testing.assert_array_equal(lines[1].get_ydata(), run.m[1, 4])


def test_spacetime_is_centred_on_zero(run):
    image = aim.plot.spacetime(run).images[0]
    np.testing.assert_array_equal(image.get_array(), run.m[0])
    assert image.norm(0) == 0.5


def test_a_missing_variable_or_replica_is_named(run):
    with pytest.raises(ValueError, match=r"needs m.*record"):
        aim.plot.spacetime(run[["magnetization"]])
    with pytest.raises(ValueError, match="replica must be below 2"):
        aim.plot.profile(run, replica=2)


@pytest.mark.parametrize(("record", "panels"), [(None, 4), (["magnetization"], 1), (["rho"], 3)])
def test_overview_draws_what_was_recorded_even_of_an_empty_ring(record, panels):
    figure = aim.plot.overview(aim.simulate(aim.System(1, 0), 0, record=record))
    figure.canvas.draw()
    assert len(figure.axes) == panels
