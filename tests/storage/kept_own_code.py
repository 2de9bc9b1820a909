"""The stores in kept/own_code.zip, and the user's code that they were made with.

The archive was written by commit 0cb7787, which ran this file with the archive's name. It is never
made again. Beside each run lies its `m` from an unbroken run to `LATER`.
"""

import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import aim_agents as aim

PULL, ROOM, FULL, SKIP = 0.3, 6, 3, 1
LATER = 4


@dataclass(frozen=True)
class Pulled(aim.rules.FlipRule):
    strength: float = 1.0

    def flip_rate(self, spin, m, rho):
        return aim.rules.exp(-self.beta * spin * (m / rho + self.strength * PULL))


@dataclass(frozen=True)
class Roomy(aim.rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return max(0.0, 1 - rho_there / ROOM)


class ReadsBeta(aim.Particle):
    floor = 0.1

    def flip_rate(self):
        ahead = self.cell.connections[(self.spin,)]
        return self.floor + aim.rules.exp(-self.model.beta * self.spin * ahead.m / (ahead.rho + 1))


class ReadsBetaModel(aim.ActiveIsingModel):
    particle_class = ReadsBeta

    def __init__(self, beta=1.5, **options):
        super().__init__(**options)
        self.beta = beta


def full_sites(rho, m):
    return (rho >= FULL).sum()


def late(series):
    return series[SKIP:]


def late_magnetization(run):
    return float(late(run["magnetization"]).mean())


SMALL = {"until": 2, "every": 1, "seed": 7, "record": ["m", "displacement", full_sites]}
RUNS = {
    "rule": SMALL | {"system": aim.System(6, 2, rule=Pulled(1))},
    "hop rule": SMALL | {"system": aim.System(6, 2, rule=Roomy(1), width=2)},
    "agents": SMALL | {"system": aim.System(6, 2, rule=Roomy(1), width=2), "backend": "agents"},
    "particle": SMALL | {"system": aim.System(6, 2), "backend": "agents", "model": ReadsBetaModel},
}
SWEEP = {"until": 2, "every": 1, "seed": 7, "measure": late_magnetization, "workers": 1}
SWEEPS = {
    "sweep of rules": SWEEP
    | {
        "system": aim.System(6, 2),
        "over": {"rule": [Pulled(1), Roomy(1)]},
        "record": ["magnetization", full_sites],
    },
    "sweep of particles": SWEEP
    | {
        "system": aim.System(6, 2),
        "over": {"D": [0.5, 1]},
        "backend": "agents",
        "model": ReadsBetaModel,
    },
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, options in RUNS.items():
            aim.simulate(**options, store=Path(folder, name))
            unbroken = aim.simulate(**options | {"until": LATER})
            Path(folder, f"{name}.json").write_text(str(unbroken["m"].values.tolist()))
        for name, options in SWEEPS.items():
            aim.sweep(**options, store=Path(folder, name))
        shutil.make_archive(sys.argv[1], "zip", folder)
