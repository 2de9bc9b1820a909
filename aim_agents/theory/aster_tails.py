"""The exponential tails of an aster in mean field, and the bias at which they cease to exist.

A tail has m = φρ, with ρ ∝ exp(−μ × distance from the core). Zero flux of particles fixes μ, and
the balance of magnetization gives ε as a function of φ. That is then inverted.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from aim_agents import rulebook
from aim_agents.system import System, require_free_hops, require_one_lane

_CROWD = 2**53  # mean field is the limit of a crowded site. On this one, φ has all of its digits.
_LEAST_PHI = 1e-4  # the terms of the balance cancel as φ → 0, and below this rounding takes over
_GRID = np.concatenate(
    [
        np.geomspace(_LEAST_PHI, 0.01, 10, endpoint=False),
        np.linspace(0.01, 0.99, 196, endpoint=False),
        1 - np.geomspace(0.01, 2 / _CROWD, 40),
    ]
)


class Tail(NamedTuple):
    """The polarization φ = |m|/ρ of an aster's tail, and its decay exponent μ per site."""

    phi: float
    mu: float


def aster_tail(system: System, *, continuum: bool = False) -> Tail:
    """(φ, μ) with F(φ) = 4Dε²φ(1 − φ²)/(1 − ε²φ²) and μ = 2 artanh εφ: the tail on the lattice.

    F = (1 − φ)W₋ − (1 + φ)W₊ is the rate at which flips polarize a crowded site, for the system's
    rule. Of several solutions this is the most polarized. It is the tail on the side of the +.
    The system's density plays no part. Near ε = 1 a real tail is so thin that particles leaking
    from the core add to it, and the measured μ is lower.

    Args:
        system: Its `D`, `epsilon` and `rule` count.
        continuum: Use the continuum equations: F(φ) = 4Dε²φ(1 − φ²) and μ = 2εφ.

    Raises:
        ValueError: If there is no solution with φ > 0 and μ > 0. See `aster_critical_bias`.
    """
    curve, epsilon = _curve(system, continuum), system.epsilon
    if epsilon == 0:
        raise ValueError("There is no aster tail at epsilon = 0: without a bias, ρ is flat.")
    reached = [phi for phi, bias in curve if bias >= epsilon]
    if not reached:
        critical = max(bias for _, bias in curve)
        none = "its sites do not order with m > 0"
        why = f"solutions end at ε_c = {critical:.6g}" if critical else none
        raise ValueError(
            f"There is no aster tail at epsilon = {epsilon:g}, D = {system.D:g} for "
            f"{system.rule!r}: {why}. Lower the temperature{' or epsilon' * bool(critical)}."
        )
    # Bisection needs no continuity, and rules may jump or be infinite.
    low = max(reached)
    high = min((phi for phi, _ in curve if phi > low), default=1.0)
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if _bias(system, middle, continuum) >= epsilon else (low, middle)
    phi = high
    if continuum:
        return Tail(phi, 2 * epsilon * phi)
    return Tail(phi, 2 * math.atanh(epsilon * phi) if epsilon * phi < 1 else math.inf)


def aster_critical_bias(system: System, *, continuum: bool = False) -> float:
    """ε_c, the largest bias at which `aster_tail` has a solution. The system's own ε is ignored.

    It is 0 if there is never one, and 1 if there always is. For `Exponential` it is
    √(ω₀(β − 1)/2D) where the tail fades continuously, and larger where it ends at a fold.
    """
    return min(1.0, max(bias for _, bias in _curve(system, continuum)))


def _curve(system: System, continuum: bool) -> list[tuple[float, float]]:
    """Points (φ, ε) on the curve of solutions, its highest among them."""
    require_one_lane(system, "The tail of an aster")
    require_free_hops(system, "The tail of an aster")
    if system.D == 0:
        raise ValueError("There is no aster tail at D = 0: nothing hops.")
    points = [(phi, _bias(system, phi, continuum)) for phi in _GRID.tolist()]
    top = max(range(len(points)), key=lambda k: points[k][1])
    if 0 < points[top][1] < 1:
        peak = minimize_scalar(
            lambda phi: -min(_bias(system, phi, continuum), 2),
            bounds=(_GRID[max(top - 1, 0)], _GRID[min(top + 1, len(_GRID) - 1)]),
            options={"xatol": 1e-10},
        )
        points.append((float(peak.x), -float(peak.fun)))
    return points


def _bias(system: System, phi: float, continuum: bool) -> float:
    """The ε at which a tail has the polarization φ, or 0 if there is none. It may exceed 1."""
    minus = max(1, round((1 - phi) / 2 * _CROWD))
    m, rule = _CROWD - 2 * minus, system.rule
    up, down = (rulebook.flip_rate(rule, spin, m, _CROWD) for spin in (-1, +1))
    if up < math.inf and any(
        rulebook.spin_on_arrival(rule, spin, m, _CROWD) != spin for spin in (-1, +1)
    ):
        raise ValueError(
            f"{type(rule).__name__}.spin_on_arrival turns particles, which the mean-field tail "
            "leaves out. Measure the tail with aim.analysis.aster_decay."
        )
    phi = m / _CROWD
    gain = ((1 - phi) * up - (1 + phi) * down) / phi
    if not gain > 0:
        return 0.0
    inverse_square = 4 * system.D * (1 - phi) * (1 + phi) / gain + (0 if continuum else phi**2)
    return inverse_square**-0.5 if inverse_square else math.inf
