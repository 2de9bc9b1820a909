"""What a frame records. To add a number to that, write its function and list it in `_SERIES`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents.lattice import LEFT, RIGHT, Lattice
from aim_agents.spins import USUAL, Spins

__all__: list[str] = []


def aster_bonds(rho: NDArray[Any], m: NDArray[Any], lattice: Lattice) -> NDArray[np.bool_]:
    """Where a site and its right neighbour both hold over 2ρ₀ particles, of opposite sign of m."""
    sign = np.sign(m) * (rho > 2 * rho.sum(axis=_axes(lattice), keepdims=True) / lattice.free_size)
    return sign * lattice.beside(sign, RIGHT) < 0


def in_aster(rho: NDArray[Any], m: NDArray[Any], lattice: Lattice) -> NDArray[np.bool_]:
    """The sites that are part of an aster, by the paper's criterion."""
    bonds = aster_bonds(rho, m, lattice)
    return bonds | lattice.beside(bonds, LEFT)


def _axes(lattice: Lattice) -> tuple[int, ...]:
    return tuple(range(-len(lattice.shape), 0))


def _per_particle(counted: NDArray[Any], rho: NDArray[Any], lattice: Lattice) -> NDArray[Any]:
    particles = rho.sum(axis=_axes(lattice))
    return counted.sum(axis=_axes(lattice)) / np.where(particles > 0, particles, 1)


def _magnetization(rho: NDArray[Any], m: NDArray[Any], lattice: Lattice) -> NDArray[Any]:
    return _per_particle(m, rho, lattice)


def _aster_fraction(rho: NDArray[Any], m: NDArray[Any], lattice: Lattice) -> NDArray[Any]:
    return _per_particle(rho * in_aster(rho, m, lattice), rho, lattice)


# A long name, and a function of ρ and m whose last axes are the lattice's. The fast engine has its
# own quick copies of these two, and gives ρ and m to any other.
_SERIES: dict[str, tuple[str, Callable[[NDArray[Any], NDArray[Any], Lattice], NDArray[Any]]]] = {
    "magnetization": ("magnetization per particle", _magnetization),
    "aster_fraction": ("aster fraction", _aster_fraction),
}
PROFILES = ("rho", "m")
BY_DEFAULT = (*PROFILES, "magnetization", "aster_fraction")
LONG_NAMES = {"rho": "density ρ", "m": "net spin m"} | {k: v[0] for k, v in _SERIES.items()}
LONG_NAMES["displacement"] = "displacement per particle"  # the back ends count it, hop by hop
NAMES = tuple(LONG_NAMES)
# Recorded by default with other spins than the usual. A user's function may have such a name.
OF_SPINS = {"n": "particles of the spin", "polarization": "polarization"}
# So may it have one of these. The back ends count them event by event, from t = 0 on.
COUNTERS = {
    "flips": "flips per particle",
    "flip_entropy": "entropy of flips per particle",
    "hop_entropy": "entropy of hops per particle",
}
LONG_NAMES |= OF_SPINS | COUNTERS
TRACKS = {"tagged_site": "site", "tagged_lane": "lane", "tagged_spin": "spin"}  # for `tagged=`
CROWD = 55_108  # the largest number whose fourth power fits in an int64


def of_profiles(name: str, rho: NDArray[Any], m: NDArray[Any], lattice: Lattice) -> NDArray[Any]:
    """One observable of ρ and m."""
    return {"rho": rho, "m": m}[name] if name in PROFILES else _SERIES[name][1](rho, m, lattice)


def measure(name: str, counts: NDArray[Any], lattice: Lattice, spins: Spins = USUAL) -> Any:
    """One observable of counts whose last axes are the spin and the lattice's."""
    if name == "n":
        return counts
    rows = np.moveaxis(counts, -1 - len(lattice.shape), 0)
    if spins is USUAL:  # the agents measure after every step, and this is quicker
        rho, m = rows[0] + rows[1], rows[0] - rows[1]
    else:
        rho, m = _net(rows, [1] * len(rows)), _net(rows, spins.along)
    if name != "polarization":
        return of_profiles(name, rho, m, lattice)
    across = _net(rows, [dlane for _, dlane in spins.headings])
    return np.hypot(_per_particle(m, rho, lattice), _per_particle(across, rho, lattice))


def _net(rows: NDArray[Any], signs: Sequence[int]) -> NDArray[Any]:
    total = np.zeros(rows.shape[1:], np.result_type(rows, np.int64))
    for row, sign in zip(rows, signs, strict=True):
        if sign:
            (np.add if sign > 0 else np.subtract)(total, row, out=total)
    return total


def usual_counts(rho: NDArray[Any], m: NDArray[Any]) -> NDArray[Any]:
    """n₊ and n₋ of one frame."""
    return np.array([rho + m, rho - m]) >> 1


def empty(
    names: tuple[str, ...], replicas: int, frames: int, lattice: Lattice, spins: int, tagged: int
) -> dict[str, NDArray[Any]]:
    """Arrays for these observables, over (replica, time) and, for counts, their own axes."""
    shapes = dict.fromkeys(PROFILES, lattice.shape) | {"n": (spins, *lattice.shape)}
    shapes |= dict.fromkeys(TRACKS, (tagged,))
    return {
        name: np.zeros((replicas, frames, *shapes.get(name, ())), int if name in shapes else float)
        for name in names
    }


def crowded(arrays: Mapping[str, NDArray[Any]]) -> set[str]:
    """The names of the integers whose fourth power would wrap. Profiles all go together."""
    whole = {name: each for name, each in arrays.items() if each.dtype.kind == "i"}
    large = {k for k, v in whole.items() if max(v.max(initial=0), -v.min(initial=0)) > CROWD}
    return large | (whole.keys() - TRACKS if large - TRACKS.keys() else set())


def for_users(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The arrays of a result. Large integers become floats, which hold every count exactly."""
    return arrays | {name: arrays[name].astype(float) for name in crowded(arrays)}
