"""A job is held against all limits on memory, and not only against the machine's."""

import subprocess
import sys

import pytest

import aim_agents as aim
from aim_agents import memory

GB = 10**9
GROUPS = {
    "0::/jobs/7": {
        "jobs/7/memory.max": "max",
        "jobs/memory.max": GB,
        "jobs/memory.current": GB,
        "jobs/memory.stat": f"anon 5\ninactive_file {GB // 5}",
    },
    "3:cpu:/\n2:memory:/not/mounted": {
        "memory/memory.limit_in_bytes": GB // 2,
        "memory/memory.usage_in_bytes": 3 * GB // 10,
    },
}


@pytest.mark.parametrize("own", GROUPS)
def test_the_limit_of_a_container_or_a_batch_job_counts(tmp_path, monkeypatch, own):
    for name, text in (GROUPS[own] | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    with pytest.raises(ValueError, match="200 MB is free"):
        aim.simulate(aim.System(10_000, 1), 3000, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_ulimit_counts(flag):
    code = "from aim_agents import memory; print(memory.free())"
    command = ["sh", "-c", f'ulimit {flag} 1500000; exec "$0" -c "$1"', sys.executable, code]
    assert 0 < float(subprocess.check_output(command)) < 1_500_000 * 1024
