"""What docs/architecture.md says of the layout, beyond the import contracts."""

import ast
import collections
import importlib
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import aim_agents as aim
from aim_agents import observables

ROOT = Path(__file__).parent.parent


def test_no_file_is_marked_private_by_its_name():
    files = [*ROOT.glob("aim_agents/**/_*.py"), *ROOT.glob("fast/**/_*.py")]
    assert {file.name for file in files} == {"__init__.py", "__main__.py"}


def test_no_two_classes_share_a_name():
    files = [*ROOT.glob("aim_agents/**/*.py"), *ROOT.glob("fast/**/*.py")]
    nodes = [node for file in files for node in ast.parse(file.read_text("utf-8")).body]
    names = collections.Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_warnings_look_at_the_stack_and_nothing_reads_bytecode_or_swaps_a_class():
    signs = r"import dis\b|from dis |co_code|co_names|__class__ = |_getframe|f_back|\.stack\(\)"
    files = [f for f in ROOT.glob("aim_agents/**/*.py") if re.search(signs, f.read_text("utf-8"))]
    assert [file.name for file in files] == ["checks.py"]


def test_scenarios_use_public_names_only():
    for file in ROOT.glob("scenarios/**/*.py"):
        for module, names in re.findall(r"from (aim_agents\S*) import (.*)", file.read_text()):
            public = getattr(importlib.import_module(module), "__all__", ())
            assert module.count(".") < 2 and set(names.split(", ")) <= set(public), file


def test_a_pickle_of_the_release_loads():
    pickled = (
        b"ccopy_reg\n_reconstructor\n(caim_agents.system\nSystem\nc__builtin__\nobject\nNtR"
        b"(dVsites\nI5\nsVdensity\nF2.0\nsVD\nF0.5\nsVepsilon\nF0.7\nsVrule\n"
        b"ccopy_reg\n_reconstructor\n(caim_agents.rules\nGlauber\nc__builtin__\nobject\nNtR"
        b"(dVbeta\nF3.0\nsVomega0\nF1.0\nsbsb."
    )
    assert pickle.loads(pickled) == aim.System(5, 2, rule=aim.rules.Glauber(3))


@pytest.mark.parametrize("backend, sites", [("fast", 7), ("fast", 30_000), ("agents", 7)])
def test_an_observable_needs_only_its_entry(monkeypatch, tmp_path, backend, sites):
    entry = ("occupied sites", lambda rho, m, lattice: (rho > 0).sum(axis=-1))
    monkeypatch.setitem(observables._SERIES, "occupied", entry)
    monkeypatch.setitem(observables.LONG_NAMES, "occupied", entry[0])
    monkeypatch.setattr(observables, "NAMES", (*observables.NAMES, "occupied"))
    system, options = aim.System(sites, 1), {"seed": 1, "backend": backend}
    options["replicas"] = 20 if sites == 7 else 2
    plain = aim.simulate(system, 8, 1, **options)
    aim.simulate(system, 5, 1, record=["occupied", "magnetization"], store=tmp_path, **options)
    run = aim.resume(tmp_path, 8)
    np.testing.assert_array_equal(run["occupied"], (plain["rho"] > 0).sum("site"))
    np.testing.assert_array_equal(run["magnetization"], plain["magnetization"])
