"""What the cross-check compares. Each quantity is a whole number times a unit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import observables
from aim_agents.lattice import Lattice
from aim_agents.system import System


def totals(rho: NDArray[Any], m: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """The whole numbers, from profiles whose last axis is the site."""
    rho, m, sites = rho.astype(np.int64), m.astype(np.int64), rho.shape[-1]
    return {
        "magnetization": m.sum(axis=-1),
        "|magnetization|": np.abs(m.sum(axis=-1)),
        "local order": np.abs(m).sum(axis=-1),
        "occupancy": (rho > 0).sum(axis=-1),
        "crowding": (rho * rho).sum(axis=-1),
        "neighbour correlation": (m * np.roll(m, 1, axis=-1)).sum(axis=-1),
        "aster fraction": (rho * observables.in_aster(rho, m, Lattice(rho.shape[-1]))).sum(axis=-1),
        "share of middle site": rho[..., middle(sites)],
        "mean position": rho @ (np.arange(sites) - middle(sites)),
    }


def unit(name: str, system: System) -> float:
    """What one count is worth: most are per particle, and products are in units of ρ₀²."""
    particles = max(system.particles, 1)
    if name in ("crowding", "neighbour correlation"):
        return system.sites / particles**2
    return 1 / (system.sites if name == "occupancy" else particles)


def middle(sites: int) -> int:
    """The site from which positions are counted."""
    return (sites - 1) // 2
