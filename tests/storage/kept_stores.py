"""The stores in kept/format_N.zip, and the user's code that they were made with.

Each archive was written by the first version with its format: run this file with that version
installed, and the archive's name. An archive is never made again.
"""

import contextlib
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import aim_agents as aim

CROWD = 400_000  # on a site: its flips fill most of one slice of the engine
PACE = 0.5


@dataclass(frozen=True)
class OnClocks(aim.rules.Exponential):
    def spin_on_arrival(self, spin, m, rho):
        return spin


class Slow(aim.Particle):
    def flip_rate(self):
        return PACE * super().flip_rate()


class SlowModel(aim.ActiveIsingModel):
    particle_class = Slow


def last_m(run):
    return run["m"][-1]


def free_spins(crowd, D, rule=aim.rules.Exponential, **options):
    """Four full sites of spins that flip at rate 1, whatever the others do."""
    system = aim.System(4, crowd, D, 0.5, rule(beta=0))
    return {"system": system, "initial": ([crowd] * 4, [0] * 4), "until": 1, "every": 1} | options


SMALL = {"system": aim.System(6, 2), "until": 2, "every": 1, "replicas": 2}
FINISHED = {
    "thinning": SMALL,
    "site clocks": SMALL | {"system": aim.System(6, 2, rule=aim.rules.Exponential(8))},
    "heap": SMALL | {"method": "heap"},
    "sequential": SMALL | {"method": "sequential"},
    "agents": SMALL | {"backend": "agents"},
    "own model": SMALL | {"backend": "agents", "model": SlowModel},
}
KILLED = {
    "killed thinning": free_spins(2000, 600),
    "killed in a sweep": free_spins(3 * CROWD, 0, OnClocks, replicas=2),
    "killed in a hop": free_spins(CROWD, 1e-6, OnClocks, replicas=3),
    "killed between hops": free_spins(2000, 600, OnClocks, record=["magnetization"]),
    "killed sequential": free_spins(2000, 600, method="sequential"),
    "killed heap": free_spins(500, 1, method="heap"),
    "killed agents": free_spins(500, 1, backend="agents"),
}
SWEEP = {
    "system": aim.System(4, 2, rule=OnClocks(1)),
    "over": {"beta": [1, 2]},
    "until": 1,
    "measure": last_m,
    "backend": "agents",
    "model": SlowModel,
}


def run_and_kill(**options):
    """Press Ctrl-C when every replica is between its first frame and its second."""
    ensemble = next(m for name, m in sys.modules.items() if name.endswith(".ensemble")).Ensemble
    fill = ensemble.fill

    def briefly(self, out, first, end, *more):
        if end == 1:
            return fill(self, out, first, end)
        for replicas, batch in self._all():
            batch.advance(
                first, end, {k: v[replicas.start : replicas.stop] for k, v in out.items()}
            )
        assert self.frames() == (1, 1)
        raise KeyboardInterrupt

    with mock.patch.object(ensemble, "fill", briefly), contextlib.suppress(KeyboardInterrupt):
        aim.simulate(**options)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, options in FINISHED.items():
            run = aim.simulate(**options, seed=7, store=Path(folder, name))
            Path(folder, f"{name}.json").write_text(str(run["m"].values.tolist()))
        for name, options in KILLED.items():
            run_and_kill(**options, seed=7, store=Path(folder, name))
        swept = aim.sweep(**SWEEP, seed=7, workers=1, store=Path(folder, "sweep"))
        Path(folder, "sweep.json").write_text(str(swept["m"].values.tolist()))
        shutil.make_archive(sys.argv[1], "zip", folder)
