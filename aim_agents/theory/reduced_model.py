"""The reduced model of a reversal: a fluctuation meets an ordered liquid, in lattice mean field."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from aim_agents import checks
from aim_agents.rules import Exponential
from aim_agents.running import plans
from aim_agents.system import System
from aim_agents.theory import integration, real_rates
from aim_agents.theory.flocks import polarization
from aim_agents.theory.mean_field import solve
from aim_agents.theory.real_rates import Fields

_SITES, _EDGE, _DISTANCE = 80, 60, 30
_STARTS = {"edge": [_EDGE], "wide": [_EDGE, _EDGE + 1], "gap": [_EDGE + 3], "inside": [_EDGE - 1]}
_LARGEST, _PRECISION = 1024, 0.005


def reduced_reversal(
    delta_m: float,
    until: float,
    every: float | None = None,
    *,
    beta: float = 2.0,
    D: float = 0.5,
    epsilon: float = 1.0,
    start: str = "edge",
) -> xr.Dataset:
    """The mean-field evolution of δm left-movers that meet a liquid with ρ = 1 and m = α(β).

    The liquid fills sites 0 to 59, and sites 60 to 79 are empty. The two end sites are held as
    they start, so that the liquid keeps coming and nothing goes round the ring.

    Args:
        delta_m: The size δm of the fluctuation, in units of the liquid's density.
        until: As in `simulate`, like `every`.
        beta: That of the `Exponential` rule, above 1. `D` and `epsilon` are as in `System`.
        start: Where the fluctuation is. `"edge"`: on site 60, next to the liquid. `"wide"`: shared
            by sites 60 and 61. `"gap"`: on site 63. `"inside"`: added to the liquid on site 59.

    Returns:
        The variables of `simulate`.
    """
    change, state = _model(beta, D, epsilon, start)
    counts = state(checks.real("delta_m", delta_m, high=1e6))
    system = System(_SITES, counts.sum() / _SITES, D, epsilon, Exponential(beta))
    run = solve(plans.make(system, until, every, seed=0), change, counts)
    return run.assign_attrs(method="reduced", delta_m=delta_m, start=start)


def critical_fluctuation(
    *, beta: float = 2.0, D: float = 0.5, epsilon: float = 1.0, start: str = "edge"
) -> float:
    """δm*: the least δm with which `reduced_reversal` turns m negative 30 sites into the liquid.

    It is found by bisection, to 0.5%. It is infinite if 1024 is too little. A fluctuation that is
    still held in an aster at t = (300 + 5δm)/v, when far more liquid than δm has come, has failed.
    """
    change, state = _model(beta, D, epsilon, start)
    speed, alpha = 2 * D * epsilon, polarization(beta)
    if speed == 0:
        raise ValueError(f"D and epsilon must be above 0 for a flock, got {D} and {epsilon}")

    def propagates(delta_m: float) -> bool:
        for time, fields in integration.steps(change, state(delta_m), (300 + 5 * delta_m) / speed):
            plus, minus = fields(time)[:, : _EDGE + 5]
            if minus[_EDGE - _DISTANCE] > plus[_EDGE - _DISTANCE]:
                return True
            if (plus - minus >= alpha / 2 * (plus + minus)).all():  # the order has healed
                break
        return False

    low, high = 0.0, 8.0
    while not propagates(high):
        if high >= _LARGEST:
            return math.inf
        low, high = high, 2 * high
    while high - low > 2 * _PRECISION * max(low, _PRECISION):
        middle = (low + high) / 2
        low, high = (low, middle) if propagates(middle) else (middle, high)
    return (low + high) / 2


def _model(
    beta: float, D: float, epsilon: float, start: str
) -> tuple[Callable[[Fields], Fields], Callable[[float], Fields]]:
    """The equations, and the starting state for a δm."""
    system = System(_SITES, 1, D, epsilon, Exponential(beta))
    sites = _STARTS[checks.one_of("start", start, _STARTS)]
    if beta <= 1:
        raise ValueError(f"beta must be above 1 for an ordered liquid to exist, got {beta}")
    alpha, free = polarization(beta), np.pad(np.ones(_SITES - 2), 1)
    flips = real_rates.by_formula(system.rule)
    on_ring = integration.equations(D * (1 + epsilon), D * (1 - epsilon), flips)

    def state(delta_m: float) -> Fields:
        counts = np.outer([1 + alpha, 1 - alpha], np.arange(_SITES) < _EDGE) / 2
        counts[1, sites] += delta_m / len(sites)
        return counts

    return lambda n: free * on_ring(n), state
