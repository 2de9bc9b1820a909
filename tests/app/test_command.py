"""`aim-agents app`, where it cannot start."""

import socket
import subprocess
import sys

WITHOUT_SOLARA = """
import importlib.metadata as metadata

def version(name):
    raise metadata.PackageNotFoundError(name)

metadata.version = version
"""


def refusal(*flags, before=""):
    script = f"{before}\nfrom aim_agents.cli import main\nmain()"
    command = [sys.executable, "-c", script, "app", "--no-open", *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    return done.stderr


def test_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} is in use" in refusal("--port", str(port))


def test_missing_extra_says_what_to_install():
    assert 'pip install ".[app]"' in refusal("--port", "0", before=WITHOUT_SOLARA)


def test_missing_rule_file_is_named(tmp_path):
    assert "No Python file" in refusal("--port", "0", "--rule", f"{tmp_path}/none.py:Rule")
