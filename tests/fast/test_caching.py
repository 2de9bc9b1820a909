import subprocess
import sys

import numba
import pytest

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


@pytest.mark.parametrize("suffix", [".nbc", ".nbi"])
@pytest.mark.parametrize("harm", ["emptied", "cut", "zeroed", "a folder"])
def test_a_damaged_cache_costs_one_compilation(tmp_path, monkeypatch, suffix, harm):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def compilations():
        def double(x):
            return 2 * x

        compiled = jit.kernel(double)
        assert compiled(4) == 8
        return len(compiled.stats.cache_misses)

    assert [compilations(), compilations()] == [1, 0]
    (file,) = tmp_path.rglob(f"*{suffix}")
    data, half = file.read_bytes(), file.stat().st_size // 2
    file.unlink()
    harmed = {
        "emptied": b"",
        "cut": data[:half],
        "zeroed": data[:20] + bytes(half) + data[20 + half :],
    }
    file.write_bytes(harmed[harm]) if harm in harmed else file.mkdir()
    assert [compilations(), compilations()] == [1, harm == "a folder"]
