import os

import matplotlib
import pytest
from matplotlib import pyplot as plt

matplotlib.use("agg")
os.environ["MPLBACKEND"] = "agg"  # for the processes that tests start


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
