"""Telling a user's own modules from installed libraries."""

import functools
import site
import sys
import sysconfig
from pathlib import Path

_LIBRARIES = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))


def is_users(module: str | None) -> bool:
    """Whether the module of this name is the user's own Python, and no installed library."""
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__dict__", {}).get("__file__") or ""
    return is_users_file(module, file)


def is_users_file(module: str, file: str) -> bool:
    """The same for a module that need not be imported yet."""
    ours = module.partition(".")[0] in ("aim_agents", "fast")
    if ours or not file.endswith(".py") or file.startswith(_LIBRARIES):
        return False
    # PYTHONPATH brings both kinds. Spack and Nix name a library's folder as Python does, while
    # `pip --target` may put it beside the user's scripts, and lists what it put there.
    path = Path(file)
    if {"site-packages", "dist-packages"} & set(path.parts):
        return False
    depth = module.count(".") + 1 + (path.stem == "__init__")
    return "/".join(path.parts[-depth:]) not in _installed(Path(*path.parts[:-depth]).absolute())


@functools.cache
def _installed(folder: Path) -> set[str]:
    try:
        records = [each.read_text("utf-8", "replace") for each in folder.glob("*.dist-info/RECORD")]
    except OSError:
        return set()
    return {line.rsplit(",", 2)[0] for record in records for line in record.splitlines()}
