"""What the cross-check compares. Each quantity is a whole number times a unit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import observables, rulebook
from aim_agents.lattice import RIGHT, UP, Lattice
from aim_agents.rules import LocalRule
from aim_agents.system import System, lattice_of, spins_of

DISPLACEMENT = "displacement"  # the one that is not a function of the state


def totals(counts: NDArray[Any], system: System) -> dict[str, NDArray[Any]]:
    """The whole numbers, from counts whose last axes are the spin and the lattice's."""
    lattice, spins = lattice_of(system), spins_of(system)

    def total(values: NDArray[Any]) -> NDArray[Any]:
        return values.sum(axis=tuple(range(-len(lattice.shape), 0)))

    rho, m = (observables.measure(name, counts, lattice, spins) for name in observables.PROFILES)
    lane, x = np.divmod(np.arange(lattice.size).reshape(lattice.shape), lattice.sites)
    along, across = x - origin(lattice)[1], lane - origin(lattice)[0]
    found = {
        "magnetization": total(m),
        "|magnetization|": np.abs(total(m)),
        "local order": total(np.abs(m)),
        "occupancy": total(rho > 0),
        "crowding": total(rho * rho),
        "neighbour correlation": total(m * lattice.beside(m, RIGHT)),
        "aster fraction": total(rho * observables.in_aster(rho, m, lattice)),
        "share of starting site": total(rho * ((along == 0) & (across == 0))),
        "mean position": total(rho * along),
    }
    if lattice.is_closed(RIGHT):
        found["share at the ends"] = total(rho * ((x == 0) | (x == lattice.sites - 1)))
    if rulebook.hinders_hops(system.rule):
        found["share of even sites"] = total(rho * (x % 2 == 0))
    if lattice.width > 1:
        found["correlation across"] = total(m * lattice.beside(m, UP))
        found["mean lane"] = total(rho * across)
        found["spread across"] = total(rho * np.abs(across))
    if isinstance(system.rule, LocalRule):  # it can tell places, sides and spins apart
        rows = np.moveaxis(counts, -1 - len(lattice.shape), 0)
        for spin, n in zip(spins.values, rows, strict=True):
            found[f"share of spin {spin}"] = total(n)
            found[f"position of spin {spin}"] = total(n * along)
            found[f"right neighbours of spin {spin}"] = total(n * lattice.beside(rho, RIGHT))
            if lattice.width > 1:
                found[f"lane of spin {spin}"] = total(n * across)
                found[f"upper neighbours of spin {spin}"] = total(n * lattice.beside(rho, UP))
        found["same spin on a site"] = sum(total(n * n) for n in rows)  # type: ignore[assignment]
    return found


def unit(name: str, system: System) -> float:
    """What one count is worth: most are per particle, and products are in units of ρ₀²."""
    sites, particles = lattice_of(system).size, max(system.particles, 1)
    if any(word in name for word in ("crowding", "correlation", "neighbours", "same spin")):
        return sites / particles**2
    return 1 / (sites if name == "occupancy" else particles)


def origin(lattice: Lattice) -> tuple[int, int]:
    """The lane and the site from which positions are counted: the middle, or by a side wall."""
    return 0 if lattice.is_closed(UP) else (lattice.width - 1) // 2, (lattice.sites - 1) // 2
