import subprocess
import sys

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


def shown_at(ax, site, time):
    """The value whose colour a space-time diagram has at this place, or None."""
    if ax.images:
        values, (left, right, low, high) = ax.images[0].get_array(), ax.images[0].get_extent()
        x, y = (
            np.linspace(left, right, values.shape[1] + 1),
            np.linspace(low, high, len(values) + 1),
        )
    else:
        values, corners = ax.collections[0].get_array(), ax.collections[0].get_coordinates()
        x, y = corners[0, :, 0], corners[:, 0, 1]
    return values[np.searchsorted(y, time) - 1, np.searchsorted(x, site) - 1].tolist()


@pytest.mark.parametrize("times", [range(5, 21, 3), [0, 1, 2, 4, 8, 16], [0, 1, 2, 19, 20]])
@pytest.mark.parametrize("sites", [range(4, 20), range(0, 30, 4), [27, 28, 29, 0, 1], [0, 2, 5]])
def test_spacetime_puts_each_value_at_its_own_site_and_time(run, times, sites):
    ax = aim.plot.spacetime(run.sel(time=list(times), site=list(sites)))
    shown = [[shown_at(ax, site, time) for site in sites] for time in times]
    assert shown == run.m.values[0][np.ix_(times, sites)].tolist()


def test_what_a_run_leaves_out_is_not_drawn(run):
    part = run.sel(time=[0, 1, 2, 19, 20], site=[27, 28, 29, 0, 1])
    ax = aim.plot.spacetime(part)
    assert np.ma.is_masked(ax.collections[0].get_array())
    assert shown_at(ax, 15, 1) is shown_at(ax, 1, 10) is None
    assert aim.plot.profile(part).lines[0].get_linestyle() == "None"
    assert aim.plot.spacetime(run.where(run.time < 9)).images[0].norm.vmax > 1


def test_a_replica_goes_by_its_label(run):
    def drawn(run, replica):
        return aim.plot.profile(run, replica=replica).lines[0].get_ydata().tolist()

    first, second = run.rho.values[:, -1].tolist()
    assert drawn(run.isel(replica=[1, 0]), 1) == drawn(run.sel(replica=1), 1) == second
    renamed = run.assign_coords(replica=[7, 8])
    assert (drawn(renamed, 8), drawn(renamed, 0)) == (second, first)
    with pytest.warns(UserWarning, match="labelled 1, at position 0"):
        assert drawn(run.assign_coords(replica=[1, 2]), 1) == first


LOG = np.geomspace(1, 1e5, 21)


@pytest.mark.parametrize(
    ("times", "scale"),
    [(LOG, "log"), ([0, *LOG[1:]], "symlog"), ([*range(20), 30], "linear"), (range(21), "linear")],
)
def test_log_spaced_frames_get_a_logarithmic_axis(run, times, scale):
    run = run.assign_coords(time=list(times))
    assert aim.plot.order_parameters(run).get_xscale() == scale
    ax = aim.plot.spacetime(run)
    assert ax.get_yscale() == scale
    assert [shown_at(ax, 3, time) for time in times] == run.m.values[0, :, 3].tolist()
    if scale == "log":  # the frames touch, and are equally tall
        edges = np.log10(ax.collections[0].get_coordinates()[:, 0, 1])
        np.testing.assert_allclose(np.diff(edges), [0.25, 0] * 20 + [0.25], atol=1e-9)


def test_overview_draws_the_displacement_and_own_observables(run):
    own = run.drop_vars(run.data_vars).assign(
        displacement=7 * run.magnetization, spectrum=run.rho.rename(site="mode") - 50
    )
    figure = aim.plot.overview(own, replica=1)
    figure.canvas.draw()
    line, diagram, bar = figure.axes
    assert (line.get_ylabel(), diagram.get_xlabel(), bar.get_ylabel()) == (
        "displacement",
        "mode",
        "spectrum",
    )
    np.testing.assert_array_equal(line.lines[0].get_ydata(), own.displacement[1])
    np.testing.assert_array_equal(diagram.images[0].get_array(), own.spectrum[1])
    assert diagram.images[0].norm.vmax < 0
    assert len(aim.plot.overview(own.isel(time=3)).axes) == 2
    with pytest.raises(ValueError, match="needs magnetization"):
        aim.plot.order_parameters(own)


def test_the_title_of_a_lone_panel_fits_its_figure():
    figure = aim.plot.overview(aim.simulate(aim.System(8, walls="ends"), 1, record="displacement"))
    figure.draw_without_rendering()
    title = figure.texts[0].get_window_extent()
    assert title.x0 >= 0 and title.x1 <= figure.bbox.x1


@pytest.mark.parametrize(("last", "frames"), [(100, 20), (1000, 200), (10_000, 60)])
def test_log_times_that_were_rounded_get_a_logarithmic_axis(last, frames):
    run = aim.simulate(aim.System(5, 1), times=np.unique(np.geomspace(1, last, frames).round()))
    assert aim.plot.order_parameters(run).get_xscale() == "log"


@pytest.mark.parametrize("points", [8, 10])
@pytest.mark.parametrize("panel", [aim.plot.order_parameters, aim.plot.profile])
def test_a_legend_fits_a_figure_of_one_column(panel, points):
    with plt.rc_context({"font.size": points, "font.family": "serif"}):
        figure, ax = plt.subplots(figsize=(3.4, 2), layout="constrained")
        panel(aim.simulate(aim.System(20, 2), 5, seed=1), ax=ax)
        figure.canvas.draw()
    legend, axes = ax.get_legend().get_window_extent(), ax.get_window_extent()
    assert axes.x0 <= legend.x0 < legend.x1 <= axes.x1


def test_a_notebook_shows_the_overview_once():
    cells = ["%matplotlib inline", "import aim_agents as aim; run = aim.simulate(aim.System(5), 2)"]
    cells += ["aim.plot.overview(run)", "figure = aim.plot.overview(run)", "aim.plot.profile(run)"]
    program = f"""
from ipykernel.inprocess import InProcessKernelManager
(manager := InProcessKernelManager()).start_kernel()
(client := manager.client()).start_channels()
for cell in {cells}:
    client.execute(cell)
    messages = client.iopub_channel.get_msgs()
    shown = ["image/png" in each["content"].get("data", ()) for each in messages]
    print(sum(shown), end="")
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "00111"
