import os
import signal

import matplotlib
import pytest
from matplotlib import pyplot as plt

matplotlib.use("agg")
os.environ["MPLBACKEND"] = "agg"  # for the processes that tests start


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True, scope="session")
def hear_ctrl_c():
    """A job that a shell starts in the background ignores SIGINT, and so would its children."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
