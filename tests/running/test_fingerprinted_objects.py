"""Whatever kind of object holds a user's number, an edit of it is seen, and nothing else is."""

import json
import os
import subprocess
import sys
import types

import pytest

from aim_agents.running.fingerprints import change, fingerprint, steady

IMPORTS = """
import collections, configparser, csv, dataclasses, datetime, enum, fractions, io, itertools
import logging, operator, os, queue, random, re, statistics, sys, tempfile, threading, types
import typing, uuid
import matplotlib.figure, matplotlib.path, networkx as nx, numpy as np, pandas as pd
import rich.console, scipy.interpolate, scipy.sparse, scipy.spatial, scipy.stats, tqdm
import aim_agents as aim
"""
# Each sets X, and an edit turns its 0.25 into 0.75.
VALUES = [
    "X = configparser.ConfigParser(); X.read_string('[a]\\np=0.25')",
    "C = configparser.ConfigParser(); C.read_string('[a]\\np=0.25'); X = C['a']",
    "X = statistics.NormalDist(0.25)",
    "X = statistics.NormalDist(0.25).cdf",
    "X = np.frompyfunc(lambda x: 0.25, 1, 1)",
    "X = np.vectorize(lambda x: 0.25)",
    "X = np.polynomial.Polynomial([0.25])",
    "X = compile('0.25', '', 'eval')",
    "import numba; X = numba.typed.List([0.25])",
    "X = re.compile('0.25')",
    "X = datetime.timedelta(0.25)",
    "X = operator.methodcaller('get', 0.25)",
    "X = {'p': 0.25}.values()",
    "X = {'p': lambda: 0.25}.get",
    "X = collections.deque([0.25])",
    "X = collections.ChainMap({'p': 0.25})",
    "X = types.SimpleNamespace(p=0.25, log=sys.stderr)",
    "X = nx.Graph([('a', 'b', {'weight': 0.25})])",
    "X = matplotlib.path.Path([(0, 0.25)])",
    "X = pd.Index([0.25])",
    "X = pd.Interval(0, 0.25)",
    "X = scipy.stats.norm(0.25)",
    "X = scipy.spatial.KDTree([[0.25], [1]])",
    "X = scipy.sparse.csr_array([[0.25]])",
    "X = scipy.interpolate.CubicSpline([0, 1], [0, 0.25])",
    "X = aim.System(4, 1, D=0.25)",
    "X = enum.Enum('Mode', {'SLOW': 0.25}, module=__name__).SLOW",
    "class X(typing.NamedTuple): p: float = 0.25",
    "class Table(dict): pass\nX = Table(); X.p = 0.25",
    "class Row(collections.deque): pass\nX = Row([0.25])",
    "class Locked: pass\nX = Locked(); X.p, X.lock = 0.25, threading.Lock()",
    "@dataclasses.dataclass(slots=True)\nclass X: p: float = 0.25",
    "@dataclasses.dataclass\nclass X: p: float = 0.25\nX.p = 1",
    "@dataclasses.dataclass(frozen=True)\nclass X(aim.rules.Exponential): h: float = 0.25",
]
LIVE = [
    "X = random.Random()",
    "X = np.random.default_rng().random",
    "X = scipy.stats.norm(); X.random_state = np.random.default_rng()",
    "X = uuid.uuid4(), datetime.datetime.now()",
    "X = os.environ",
    "X = itertools.count(os.getpid())",
    "X = logging.getLogger(str(os.getpid()))",
    "X = csv.writer(io.StringIO(str(os.getpid())))",
    "X = tempfile.NamedTemporaryFile(), tempfile.TemporaryDirectory()",
    "X = queue.Queue(os.getpid()), threading.current_thread()",
    "X = tqdm.tqdm(file=io.StringIO())",
    "X = rich.console.Console()",
    "X = matplotlib.figure.Figure().add_subplot()",
]


def fingerprint_of(text, name="use"):
    module = types.ModuleType("__main__")
    exec(f"{IMPORTS}{text}\ndef use(): return X", vars(module))
    return {"code": fingerprint(getattr(module, name))}


@pytest.mark.parametrize("text", VALUES)
def test_an_edit_of_what_an_object_holds_is_seen(text):
    assert change(fingerprint_of(text), fingerprint_of(text.replace("0.25", "0.75")))


def test_an_object_still_counts_after_it_has_filled_a_cache():
    text = "X = scipy.sparse.csr_array([[0.25]])"
    before, used = fingerprint_of(text), fingerprint_of(f"{text}; X.sum_duplicates(); X.seen = 1")
    kept = steady(before, used)
    assert kept != before
    assert not change(kept, before)
    assert change(kept, fingerprint_of(text.replace("0.25", "0.75")))


def test_no_object_differs_in_another_process():
    environment = os.environ | {"PYTHONHASHSEED": "5"}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True)
    assert not done.returncode, done.stderr
    there = json.loads(done.stdout)
    assert [text for text in VALUES + LIVE if fingerprint_of(text) != there[text]] == []


@pytest.mark.parametrize("value", ["0.25", "[0.25]", "property(lambda self: 0.25)"])
def test_what_is_put_on_the_packages_own_particle_counts(monkeypatch, value):
    monkeypatch.setattr("aim_agents.Particle.p", None, raising=False)
    text = f"aim.Particle.p = {value}\nclass X(aim.Particle):\n def hop(self): return self.p"
    before = fingerprint_of(text)
    assert not change(before, fingerprint_of(text))
    assert change(before, fingerprint_of(text.replace("0.25", "0.75")))


@pytest.mark.parametrize(("rate", "counts"), [("self.h", False), ("X(1).h", True)])
def test_the_default_of_a_stores_own_rule_counts_only_if_the_rule_builds_another(rate, counts):
    text = (
        "@dataclasses.dataclass(frozen=True)\nclass X(aim.rules.FlipRule):\n h: float = 0.25\n"
        f" def flip_rate(self, spin, m, rho): return {rate}"
    )
    old, new = (fingerprint_of(each, "X") for each in (text, text.replace("0.25", "0.75")))
    assert bool(change(old, new)) == counts


if __name__ == "__main__":
    print(json.dumps({text: fingerprint_of(text) for text in VALUES + LIVE}))
