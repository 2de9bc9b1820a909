"""What a page remembers of its run."""

import io

import numpy as np
import pandas as pd
import pytest

from aim_agents.app.history import History
from aim_agents.lattice import Lattice


def test_csv_thins_evenly_and_keeps_the_whole_run(monkeypatch):
    monkeypatch.setattr("aim_agents.app.history.MOST_ROWS", 8)
    history = History()
    for t in range(30):
        history.add(float(t), np.array([[t], [30 - t]]), Lattice(1))
    table = pd.read_csv(io.StringIO(history.csv()))
    assert table["time"].tolist() == list(range(0, 30, 4))
    np.testing.assert_allclose(table["magnetization"], (2 * table["time"] - 30) / 30)


@pytest.mark.parametrize(("plateau", "expected"), [(400, [100, 200]), (0, [])])
def test_reversals_are_marked_in_a_flock_and_not_in_noise(plateau, expected):
    history, rng = History(), np.random.default_rng(1)
    for t in range(300):
        plus = 500 + plateau * (-1) ** (t // 100) + rng.integers(-20, 21)
        view = history.add(float(t), np.array([[plus], [1000 - plus]]), Lattice(1))
    assert np.ceil(view.reversals).tolist() == expected
