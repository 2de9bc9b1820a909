import numpy as np
import pytest
import xarray as xr
from PIL import Image, ImageSequence

import aim_agents as aim


def moving_peak(frames, sites):
    rho = np.zeros((frames, sites), int)
    for k in range(frames):
        rho[k, (2 * k + 1) * sites // (2 * frames) :][: sites // 50] = 50
    return xr.Dataset(
        {"rho": (("time", "site"), rho)}, {"time": range(frames), "site": range(sites)}
    )


@pytest.mark.parametrize("sites", [100, 10_000])
def test_the_peak_moves_evenly_and_leaves_no_trail(tmp_path, sites):
    file = aim.plot.movie(moving_peak(10, sites), tmp_path / "a.gif", frames=5, fps=10)
    places = []
    with Image.open(file) as gif:
        for picture in ImageSequence.Iterator(gif):
            red, green, _ = np.asarray(picture.convert("RGB"), int)[150:200].T
            places.append(np.nonzero(green > red + 50)[0].mean())
            assert picture.info["duration"] == 100
    assert len(places) == 5 and places[-1] > 0.9 * 720
    np.testing.assert_allclose(np.diff(places), 0.2 * 650, rtol=0.05)


def test_bad_input_is_named(tmp_path):
    run = moving_peak(2, 100)
    for arguments, message in [
        ({"file": tmp_path / "a.mp4"}, "end in .gif"),
        ({"frames": 10**9}, "frames must lie between"),
        ({"run": run.isel(time=0)}, "single frame"),
        ({"run": run.drop_vars("rho")}, "record"),
    ]:
        with pytest.raises(ValueError, match=message):
            aim.plot.movie(**{"run": run, "file": tmp_path / "a.gif"} | arguments)


@pytest.mark.parametrize("fps", [0.7, 15, 30, 35, 50])
def test_a_movie_plays_at_its_rate(tmp_path, fps):
    with Image.open(aim.plot.movie(moving_peak(12, 100), tmp_path / "a.gif", fps=fps)) as gif:
        delays = [frame.info["duration"] for frame in ImageSequence.Iterator(gif)]
    assert sum(delays) == pytest.approx(12_000 / fps, abs=5) and min(delays) >= 20
