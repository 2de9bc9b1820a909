import itertools
import runpy
import zlib

import pytest

from aim_agents.running.fingerprints import change, fingerprint, format_1

SCRIPT = """
import functools
import numpy as np
SKIP = 10
WEIGHTS = np.ones(500)
log = []
count = mean = 0
OPTIONS = {"shift": [1]}
def helper(x):
    global count
    count += 1
    x = x.mean() + OPTIONS["shift"][0]
    return x + 1
def plain(run, power=2):
    log.append(1)
    return helper(run[SKIP:] * WEIGHTS) ** power
class Callable:
    def __init__(self, n):
        self.n = n
    def __call__(self, run):
        return plain(run) * self.n
pair, replicas = [lambda run: run - 3, lambda run: Callable(7)(run)], 4
measure = functools.partial(pair[1], extra=5)
"""
NUMBERS = itertools.count()


def measure_in(text, folder):
    file = folder / f"script{next(NUMBERS)}.py"
    file.write_text(text)
    return runpy.run_path(file)["measure"]


def differences(old, new, folder):
    """What is said of the edit for a new store, and for a sweep of format 1."""
    measures = [measure_in(text, folder) for text in (SCRIPT, SCRIPT.replace(old, new))]
    return [
        compare(*({"measure": take(each)} for each in measures))
        for take, compare in ((fingerprint, change), (format_1.fingerprint, format_1.change))
    ]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SKIP = 10", "SKIP = 11"),
        ("ones", "zeros"),
        (": [1]", ": [2]"),
        ("x + 1", "x + 2"),
        ("power=2", "power=3"),
        ("* self.n", "/ self.n"),
        ("Callable(7)", "Callable(8)"),
        ("extra=5", "extra=6"),
        ("pair[1]", "pair[0]"),
    ],
)
def test_a_change_in_anything_that_a_measure_uses_is_seen(tmp_path, old, new):
    assert all(differences(old, new, tmp_path))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("], 4", "], 8"),
        ("run - 3", "run - 4"),
        ("log = []", "\n\nlog = [1]"),
        ("mean = 0", "mean = 5"),
        ("    return x + 1", "    return (x+1)  # sic"),
        ("    global", '    """Add one."""\n    global'),
    ],
)
def test_layout_comments_logs_and_the_rest_of_a_lambdas_line_do_not_count(tmp_path, old, new):
    assert old in SCRIPT
    assert differences(old, new, tmp_path) == ["", ""]


def test_functions_without_source_are_told_apart():
    a, b, c = (fingerprint(eval(f"lambda run: run + {k}")) for k in (1, 1, 2))
    assert a == b != c


def test_the_digests_that_stores_hold_stay_as_they_are(tmp_path):
    found = fingerprint(measure_in(SCRIPT, tmp_path))
    # A function's first word is of its bytecode, which differs between versions of Python.
    lasting = sorted((name, words.split()[-1]) for name, words in found.items())
    assert zlib.crc32(repr(lasting).encode()) == 2450418240
