"""What a frame records. The fast engine computes the same four things in its kernel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

PROFILES = ("rho", "m")
LONG_NAMES = {
    "rho": "density ρ",
    "m": "magnetization m",
    "magnetization": "magnetization per particle",
    "aster_fraction": "aster fraction",
}
NAMES = tuple(LONG_NAMES)
CROWD = 55_108  # the largest number whose fourth power fits in an int64


def measure(name: str, counts: NDArray[Any]) -> NDArray[Any]:
    """One observable of counts whose last two axes are (spin, site)."""
    plus, minus = counts[..., 0, :], counts[..., 1, :]
    rho, m = plus + minus, plus - minus
    if name in PROFILES:
        return rho if name == "rho" else m
    counted = m if name == "magnetization" else rho * in_aster(rho, m)
    particles = rho.sum(axis=-1)
    return counted.sum(axis=-1) / np.where(particles > 0, particles, 1)


def aster_bonds(rho: NDArray[Any], m: NDArray[Any]) -> NDArray[np.bool_]:
    """Where a site and its right neighbour both hold over 2ρ₀ particles, of opposite sign of m."""
    sign = np.sign(m) * (rho > 2 * rho.sum(axis=-1, keepdims=True) / rho.shape[-1])
    return sign * np.roll(sign, -1, axis=-1) < 0


def in_aster(rho: NDArray[Any], m: NDArray[Any]) -> NDArray[np.bool_]:
    """The sites that are part of an aster, by the paper's criterion."""
    bonds = aster_bonds(rho, m)
    return bonds | np.roll(bonds, 1, axis=-1)


def empty(
    names: tuple[str, ...], replicas: int, frames: int, sites: int
) -> dict[str, NDArray[Any]]:
    """Arrays for these observables, over (replica, time) and, for profiles, site."""
    return {
        name: np.zeros((replicas, frames, sites), np.int64)
        if name in PROFILES
        else np.zeros((replicas, frames))
        for name in names
    }


def crowded(arrays: Mapping[str, NDArray[Any]]) -> bool:
    """Whether the fourth power of a profile among these would wrap."""
    profiles = (arrays[name] for name in PROFILES if name in arrays)
    return any(max(each.max(initial=0), -each.min(initial=0)) > CROWD for each in profiles)


def for_users(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The arrays of a result. Crowded profiles become floats, which hold every count exactly."""
    if crowded(arrays):
        return {name: values.astype(float, copy=False) for name, values in arrays.items()}
    return arrays


def frame_bytes(names: tuple[str, ...], sites: int) -> int:
    """The size of one frame of one replica."""
    return sum(8 * sites if name in PROFILES else 8 for name in names)
