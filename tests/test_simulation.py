import itertools

import pytest
import xarray as xr

import aim_agents as aim


@pytest.mark.parametrize("way", [{}, {"backend": "agents"}, {"method": "sequential"}])
def test_stream_gives_the_run_of_simulate_in_pieces(way):
    options = {"system": aim.System(8, 3), "until": 5, "every": 0.5, "seed": 1, "replicas": 3}
    pieces = list(aim.stream(**options, **way, frames=4))
    assert [piece.sizes["time"] for piece in pieces] == [4, 4, 3]
    xr.testing.assert_identical(xr.concat(pieces, "time"), aim.simulate(**options, **way))


def test_stream_computes_only_what_is_asked_for():
    pieces = aim.stream(aim.System(8, 3), until=1e12, every=1, frames=2)
    assert [piece.time[-1] for piece in itertools.islice(pieces, 2)] == [1, 3]


def test_frames_end_at_until_by_default_and_before_it_otherwise():
    assert aim.simulate(aim.System(3, 1), 7).time[[1, -1]].values.tolist() == [0.07, 7]
    assert aim.simulate(aim.System(3, 1), 7, 3).time.values.tolist() == [0, 3, 6]


def test_progress_shows_a_bar_only_when_asked_or_in_a_terminal(capsys):
    aim.simulate(aim.System(3, 1), 1)
    assert capsys.readouterr().err == ""
    aim.simulate(aim.System(3, 1), 1, progress=True)
    assert "100%" in capsys.readouterr().err
