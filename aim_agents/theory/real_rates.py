"""A rule, which is written for whole numbers of particles, at real mean counts."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from aim_agents import rulebook
from aim_agents.rules import FlipRule

Fields = NDArray[np.float64]  # (n₊, n₋) over (spin, site)
SPINS = (1, -1)
_FASTEST = 1e10  # beyond this, the rounding of a flux is larger than the solver's tolerance
_NOTHING = 1e-30  # a mean count too small to ask the rule about


def by_formula(rule: FlipRule) -> Callable[[Fields], Fields]:
    """The flips n_s W_s out of each spin, with `flip_rate` called at the real m and ρ."""

    def flips(n: Fields) -> Fields:
        rates, m, rho = np.zeros_like(n), n[0] - n[1], n[0] + n[1]
        for row, spin in enumerate(SPINS):
            there = n[row] > _NOTHING
            states = (itertools.repeat(spin), m[there].tolist(), rho[there].tolist())
            try:
                found = np.array(list(map(rule.flip_rate, *states)), float)
                usable = bool(((found >= 0) & (found <= _FASTEST)).all())
            except Exception:
                usable = False
            if not usable:  # ask again one by one, for an error that names the state
                found = np.array(list(map(functools.partial(_at_real_counts, rule), *states)))
            rates[row, there] = found
        return n * rates

    return flips


def by_interpolation(rule: FlipRule) -> Callable[[Fields], Fields]:
    """The flips n_s W_s out of each spin, interpolated between whole counts."""

    def flips(spin: int, m: int, rho: int) -> float:
        count = (rho + spin * m) // 2
        return count and count * _finite(rule, rulebook.flip_rate(rule, spin, m, rho), m, rho)

    return _bilinear(flips)


def turned_on_arrival(rule: FlipRule) -> Callable[[Fields], Fields]:
    """The share of each spin's arrivals that land with the other, interpolated likewise."""
    return _bilinear(lambda spin, m, rho: rulebook.spin_on_arrival(rule, spin, m, rho) != spin)


def _bilinear(function: Callable[[int, int, int], float]) -> Callable[[Fields], Fields]:
    """Extend a function of (spin, m, ρ) to real counts, from the four whole states around them."""

    @functools.lru_cache(maxsize=2**16)
    def at(plus: int, minus: int) -> tuple[float, float]:
        return function(1, plus - minus, plus + minus), function(-1, plus - minus, plus + minus)

    def interpolated(n: Fields) -> Fields:
        below = np.floor(n)
        corners = [(below, 1 - (n - below)), (np.ceil(n), n - below)]
        total = np.zeros_like(n)
        for (plus, a), (minus, b) in itertools.product(corners, repeat=2):
            states = plus[0].astype(int).tolist(), minus[1].astype(int).tolist()
            total += a[0] * b[1] * np.array(list(map(at, *states)), float).T
        return total

    return interpolated


def _at_real_counts(rule: FlipRule, spin: int, m: float, rho: float) -> float:
    try:
        rate = rulebook.flip_rate(rule, spin, m, rho)  # type: ignore[arg-type]
    except ValueError as error:
        raise ValueError(
            f'{error} If the rule is for whole numbers only, use rates="interpolated".'
        ) from error
    return _finite(rule, rate, m, rho)


def _finite(rule: FlipRule, rate: float, m: float, rho: float) -> float:
    if rate > _FASTEST:
        raise ValueError(
            f"Mean field needs flip rates of at most {_FASTEST:g}, but "
            f"{type(rule).__name__}.flip_rate gives {rate:.3g} at m={m:.4g}, rho={rho:.4g}. "
            + ("Use a finite rule" if rate == math.inf else "Lower beta or the density")
            + ", or simulate."
        )
    return rate
