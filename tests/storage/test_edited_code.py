"""A store goes on only with the code that it was begun with."""

import linecache
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from typing import Any

import pytest

import aim_agents as aim
from aim_agents import rulebook

MINE = '''
import argparse, collections, dataclasses, enum, functools, itertools, logging, os, types
import numpy as np, pandas as pd
from scipy.interpolate import interp1d
import aim_agents as aim
import my_neighbour, my_package.inner
BIAS = 0.11
TABLE = np.full(500, 0.12)
ARGS = argparse.Namespace(pull=0.13, until=os.getpid())
CONFIG = {"push": 0.14, "calls": 0, "out": str(os.getpid())}
SERIES, CURVE = pd.Series([0.15]), interp1d([0, 1], [0, 0.16])
HANDLERS = {"left": lambda: 0.17}
KINDS = {"a", "b", "c", "d"}
DECLARED = 0.18
LOG, ALIASED, MEMO, TALLY, hops = [], [], {}, collections.Counter(), 0
NOISE, SERIAL, LOGGER = np.random.default_rng(), itertools.count(), logging.getLogger(__name__)
UNUSED = 0.5
class Mode(enum.Enum):
    SLOW = 0.19
@dataclasses.dataclass
class Settings:
    drag: float = 0.21
    more: list = dataclasses.field(default_factory=lambda: [0.22])
class Field:
    __slots__ = ("depth",)
    def __init__(self, depth):
        self.depth = depth
    def __getitem__(self, k):
        return self.depth * 0.23
FIELD = Field(0.24)
@functools.cache
def cached(x, shift=0.25):
    return x * 0.26 + shift
def note(to):
    to.append(1)
def count():
    global hops
    hops += 1
    CONFIG["calls"] += 1
    TALLY[hops % 3] += 1
    LOG.append(MEMO.setdefault(hops, next(SERIAL) + NOISE.random()))
    LOGGER.debug("hop")
    note(ALIASED)
def chance():
    """A sum."""
    global DECLARED
    from my_lazy import LATE
    return (
        BIAS + TABLE[7] + ARGS.pull + CONFIG["push"] + SERIES[0] + CURVE(1) + len(KINDS) / 7  # all
        + sum(f() for f in HANDLERS.values()) + DECLARED + Mode.SLOW.value + Settings().drag
        + FIELD[0] + cached(1) + my_neighbour.helper() + getattr(my_neighbour, "NAMED") + LATE
        + my_package.inner.DEEP + 0 * (hops + len(LOG) + len(TALLY) + CONFIG["calls"])
    ) % 1 / 2
class Walker(aim.Particle):
    energy = 0.27
    moved = turned = 0
    trail = []
    stamina = [0.36]
    def hop(self):
        count()
        Walker.moved += 1
        type(self).turned += 1
        self.trail.append(self)
        self.stamina = list(self.stamina)
        self.stamina[0] /= 2
        self.energy *= 0.9
        if self.model.rng.random() < chance() + self.energy + self.mood:
            super().hop()
    @functools.cached_property
    def mood(self):
        return 0.28
class Ring(aim.ActiveIsingModel):
    particle_class = Walker
    tilt = 0.29
    @classmethod
    def configure(cls, tilt, bias):
        global BIAS
        cls.tilt = tilt
        BIAS = bias
'''
FILES = {
    "mine.py": MINE,
    "my_neighbour.py": "NAMED, SCALE = 0.31, 0.32\ndef helper():\n    return SCALE * 0.33\n",
    "my_lazy.py": "LATE = 0.34\n",
    "my_package/inner.py": "DEEP = 0.35\n",
}
SYSTEM = aim.System(4, 2)


@pytest.fixture
def model(tmp_path, monkeypatch):
    """Writes the user's files, with an edit, and loads them afresh."""

    def forget():
        for name in [name for name in sys.modules if name.startswith("my_")]:
            del sys.modules[name]

    def load(old="", new=""):
        assert any(old in text for text in FILES.values())
        for name, text in FILES.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text.replace(old, new))
        forget()
        linecache.clearcache()
        return rulebook.load_class(f"{tmp_path}/mine.py:Ring", aim.ActiveIsingModel)

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield load
    forget()


def run(model, store):
    return aim.simulate(SYSTEM, 2, 1, seed=1, backend="agents", model=model, store=store)


def sweep(model, store, replicas=1):
    options = {"backend": "agents", "model": model, "replicas": replicas, "workers": 1}
    return aim.sweep(SYSTEM, {"T": [1]}, 2, 1, **options, store=store)


EDITS = [(f"0.{k}", "0.9") for k in (*range(11, 20), *range(21, 30), *range(31, 37))]
EDITS += [
    ("super().hop()", "pass"),
    ('"d"}', '"d", "e"}'),
    ("    trail =", "    flip = id\n    trail ="),
]


def test_an_edit_of_anything_that_decides_the_dynamics_is_refused(model, tmp_path):
    run(model(), tmp_path / "run")
    sweep(model(), tmp_path / "sweep")
    for edit in EDITS:
        edited = model(*edit)
        with pytest.raises(ValueError, match="the model has changed"):
            aim.resume(tmp_path / "run", 3, model=edited)
            pytest.fail(f"{edit} was missed")
        with pytest.raises(ValueError, match="the model has changed"):
            sweep(edited, tmp_path / "sweep", 2)
    with pytest.raises(ValueError, match=r"\(see BIAS\)"):
        aim.resume(tmp_path / "run", 3, model=model("0.11", "0.9"))
    assert aim.load(tmp_path / "run").until == 2


@pytest.mark.filterwarnings("error", "ignore:The run had changed")
def test_counters_logs_comments_and_what_is_not_used_do_not_count(model, tmp_path):
    used = model()
    run(used, tmp_path / "earlier")
    run(used, tmp_path / "run")
    sweep(used, tmp_path / "sweep")
    edits = [("# all", "\n# every term"), ("A sum.", "Terms."), ("UNUSED = 0.5", "UNUSED = 1")]
    for k, edit in enumerate([None, *edits], start=3):
        again = model(*edit) if edit else used
        assert aim.resume(tmp_path / "run", k, model=again).time[-1] == k
        assert sweep(again, tmp_path / "sweep", k)["done"].item() == k


def test_a_global_that_the_run_has_changed_is_not_lost_in_silence(model, tmp_path):
    run(model(), tmp_path / "run")
    with pytest.warns(UserWarning, match=r"had changed hops to \d+, and it is now 0"):
        aim.resume(tmp_path / "run", 3, model=model())


def test_an_unchanged_program_goes_on_in_another_process_and_folder(model, tmp_path):
    run(model(), tmp_path / "run")
    moved = shutil.copytree(tmp_path, tmp_path.with_name(tmp_path.name + "-moved"))
    program = MINE + "print(aim.resume('run', 3, model=Ring).until)"  # this has no source
    environment = os.environ | {"PYTHONHASHSEED": "5", "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=moved, env=environment, capture_output=True, text=True
    )
    assert done.stdout == "3.0\n", done.stderr


def test_the_code_that_runs_counts_and_not_a_file_edited_since_it_was_loaded(model, tmp_path):
    stale = model()
    edited = model("self.energy *= 0.9", "self.energy *= 0.75")
    run(stale, tmp_path / "run")
    with pytest.raises(ValueError, match="it behaves differently"):
        aim.resume(tmp_path / "run", 3, model=edited)
    assert aim.resume(tmp_path / "run", 3, model=stale).until == 3


def test_a_store_of_format_1_is_held_to_its_source(model, tmp_path):
    run(model(), tmp_path / "run")
    (tmp_path / "run/restart/code.npz").unlink()
    with pytest.raises(ValueError, match="model has changed"):
        aim.resume(tmp_path / "run", 3, model=model("class = Walker", "class = aim.Particle"))
    assert aim.resume(tmp_path / "run", 3, model=model()).until == 3


@dataclass(frozen=True)
class Shaped(aim.rules.FlipRule):
    shape: Any = None

    def flip_rate(self, spin, m, rho):
        return self.shape(m, rho)


def test_a_rule_is_refused_for_a_change_in_a_state_that_is_not_sampled(tmp_path):
    def rule(rate):
        return Shaped(1, shape=lambda m, rho: rate if rho == 25 else 1.0)

    aim.simulate(aim.System(2, 25, rule=rule(1.0)), 1, 1, store=tmp_path)
    with pytest.raises(ValueError, match=r"Shaped has changed \(see rate\)"):
        aim.resume(tmp_path, 2, rule=rule(5.0))
    assert aim.resume(tmp_path, 2, rule=rule(1.0)).until == 2


def test_a_method_put_into_the_packages_own_particle_counts(tmp_path, monkeypatch):
    run(None, tmp_path)
    monkeypatch.setattr(aim.Particle, "hop", lambda self: None)
    with pytest.raises(ValueError, match="model has changed"):
        aim.resume(tmp_path, 3)
