import itertools
import runpy

import pytest

from aim_agents.running import edits
from aim_agents.running.edits.source import Named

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


def difference(old, new, folder):
    first, second = (measure_in(text, folder) for text in (SCRIPT, SCRIPT.replace(old, new)))
    _, stored = edits.check({}, {edits.MEASURE: Named([first])}, {})
    return edits.check(stored, {edits.MEASURE: Named([second])}, {})[0]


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
    assert "measure has changed" in difference(old, new, tmp_path)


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
    assert difference(old, new, tmp_path) == ""


def test_a_measure_without_source_is_not_taken_for_checked():
    named = {edits.MEASURE: Named([eval("lambda run: run + 1")])}
    _, stored = edits.check({}, named, {})
    with pytest.warns(UserWarning, match="has no source"):
        edits.check(stored, named, {})


def test_what_a_store_keeps_is_in_the_users_own_words(tmp_path):
    entries = Named([measure_in(SCRIPT, tmp_path)]).entries
    assert entries["source of <lambda>"] == "lambda run: Callable(7)(run)"
    assert entries["value of SKIP"] == "4a44dc15364204a8"  # SHA-256 of "10", on any Python
