"""Mean-field predictions for a flock: its polarization, its peak and the slope of its front."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq

from aim_agents import checks
from aim_agents.rules import Exponential
from aim_agents.system import System, require_free_hops, require_ring


def polarization(beta: float) -> float:
    """α = tanh βα: the mean-field m/ρ of the ordered liquid. It is 0 up to β = 1."""
    beta = checks.real("beta", beta)
    if beta <= 1:
        return 0.0
    # Dividing by α removes the root at 0, which the other one approaches as β falls to 1.
    return float(brentq(lambda a: math.tanh(beta * a) / a - 1, 2.0**-60, 1, xtol=1e-16))


def flock_peak(system: System, x: ArrayLike, age: ArrayLike) -> NDArray[np.float64]:
    """ρ = N exp(−(x − vαt)²/4Dt) / √(4πDt): a flock that started from a point, drifting right.

    This is the peak on an endless line, with all N particles in it. The paper's normalization,
    √(2πDt), is a misprint.

    Args:
        system: One with the `Exponential` rule.
        x: The distance from where the flock started.
        age: The time t since then. It broadcasts against `x`.
    """
    t = _ages(system, age)
    if type(system.rule) is not Exponential:
        raise ValueError(f"The peak's speed is known for the Exponential rule, got {system.rule!r}")
    behind = system.speed * polarization(system.rule.beta) * t - np.asarray(x, float)
    spread = 4 * system.D * t
    return system.particles * np.exp(-(behind**2) / spread) / np.sqrt(np.pi * spread)


def front_slope(system: System, age: ArrayLike, *, density: float) -> NDArray[np.float64]:
    """k = ρ √((ln(N/ρ) − ½ ln 4πDt) / Dt): how steeply the Gaussian peak falls through ρ.

    It is NaN once the peak is lower than ρ = `density`. The paper's 2πDt is a misprint.
    """
    t, density = _ages(system, age), checks.positive("density", density)
    top = system.particles / np.sqrt(4 * np.pi * system.D * t)
    return density * np.sqrt(np.log(np.where(top >= density, top / density, np.nan)) / system.D / t)


def _ages(system: System, age: ArrayLike) -> NDArray[np.float64]:
    require_ring(system, "The Gaussian peak of a flock")
    require_free_hops(system, "The Gaussian peak of a flock")
    checks.positive("D", system.D)
    t = np.asarray(age, float)
    if (bad := t[~(np.isfinite(t) & (t > 0))]).size:
        raise ValueError(f"age must be finite and above 0, got {bad[0]}")
    return t
