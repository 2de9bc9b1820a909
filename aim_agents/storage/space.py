"""Telling in good time that a store will not fit on its disk."""

import math
import shutil
import warnings
from pathlib import Path

from aim_agents import checks, observables
from aim_agents.running.plans import Plan

_SERIES_BYTES = 2  # of the 8 of a number that is no count, once compressed


def run_bytes(plan: Plan, frames: int) -> float:
    """A low estimate of what so many frames and a checkpoint take on disk.

    No compression beats the entropy of the counts, which is taken to be that of a gas.
    """
    sites, particles = plan.lattice.size, plan.system.particles
    bits = math.log2(1 + 2 * math.pi * math.e * particles / sites) / 2
    each = (
        math.prod(plan.sizes(k).values())
        * (bits / 8 if k in observables.PROFILES else _SERIES_BYTES)
        for k in plan.record
    )
    return plan.count * (frames * sum(each) + 4 * particles + 16 * sites)


def warn_if_short(path: Path, size: float, way_out: str, replacing: bool = False) -> bool:
    """Warn if `size` more bytes do not fit at `path`, and say whether that was so."""
    try:
        free = shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free
        if size > free and replacing:
            free += sum(file.stat().st_size for file in path.rglob("*"))
    except OSError:  # some network file systems cannot tell
        return False
    if size > free:
        warnings.warn(
            f"The store {path} needs about {checks.in_bytes(size)} more, and its disk has "
            f"{checks.in_bytes(free)} free. {way_out}, or choose another disk.",
            stacklevel=4,
        )
    return size > free
