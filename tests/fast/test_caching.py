import subprocess
import sys

import numba

import aim_agents as aim
from fast import jit


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


def test_a_second_process_loads_the_kernel_from_disk_and_needs_no_mesa():
    aim.simulate(aim.System(3, 1), 1)
    done = python(
        "import sys, aim_agents as aim, fast.frames; aim.simulate(aim.System(3, 1), 1);"
        "print(len(fast.frames.record.stats.cache_misses), 'mesa' in sys.modules)"
    )
    assert done.stdout == "0 False\n"


def test_a_kernel_with_nowhere_to_cache_still_runs(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])

    def double(x):
        return 2 * x

    assert jit.kernel(double)(4) == 8


def test_a_users_own_fast_py_is_named(tmp_path):
    (tmp_path / "fast.py").write_text("raise SystemExit('it was run')")
    done = python("import aim_agents as aim; aim.simulate(aim.System(3, 1), 1)", cwd=tmp_path)
    assert "fast.py hides the package `fast`" in done.stderr
