"""The stores of local rules in kept/local.zip, which are of format 3, and the code that made them.

Each was stopped between two frames. See `kept_stores.py`.
"""

import math
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from storage.kept_stores import run_and_kill

import aim_agents as aim


@dataclass(frozen=True)
class Decay(aim.rules.LocalRule):
    """The first spin becomes each of two others at the rate of its site."""

    headings = {5: (1, 0), 0: (0, 0), -5: (-1, 0)}
    rates: Any = None

    def change_rate(self, spin, to, site):
        return self.rates[site.x] if spin == 5 else 0

    def max_rate(self):
        return self.rates.max()


@dataclass(frozen=True)
class Ramp(aim.rules.LocalRule):
    def change_rate(self, spin, to, site):
        return site.time

    def max_rate(self):
        return 1


OPTIONS = {"until": 1, "every": 1, "seed": 7, "initial": "ordered"}
RUNS = {
    "site clocks": OPTIONS
    | {"system": aim.System(4, 2000, 20, rule=Decay(0, rates=np.ones(4) / 2))},
    "thinning": OPTIONS | {"system": aim.System(4, 2000, 0, rule=Ramp(0))},
}
MAGNETIZATION = {"site clocks": (3 / math.e - 1) / 2, "thinning": 1 / math.e}

if __name__ == "__main__":
    aim.simulate(aim.System(1, 1), 0)  # it imports what `run_and_kill` looks for
    with tempfile.TemporaryDirectory() as folder:
        for name, options in RUNS.items():
            run_and_kill(**options, store=Path(folder, name))
        shutil.make_archive(sys.argv[1], "zip", folder)
