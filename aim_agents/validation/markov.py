"""Linear algebra on a Markov chain. `rates[i, j]` is the rate from i to j, with no diagonal."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

Vector = NDArray[np.float64]
_TOLERANCE = 1e-6
_ALWAYS_DENSE, _MOST_DENSE = 500, 4000  # states


def evolve(rates: sparse.csr_array, law: Vector, time: float) -> Vector:
    """The law after `time`."""
    law = np.maximum(_advance(rates, law, time, np.zeros(len(law)))[:-1], 0)
    return law / law.sum()


def accumulate(rates: sparse.csr_array, law: Vector, time: float, gains: Vector) -> float:
    """The mean of a sum that grows, in each state, at that state's rate in `gains`."""
    most = float(np.abs(gains).max()) * time
    return float(most * _advance(rates, law, time, gains / most)[-1]) if most else 0.0


def _advance(rates: sparse.csr_array, law: Vector, time: float, gains: Vector) -> Vector:
    """The law after `time`, followed by the integral of its product with `gains`."""
    escape, law = rates.sum(axis=1), np.append(law, 0.0)
    generator = sparse.block_array(
        [[rates.T - sparse.diags_array(escape), None], [gains[None], np.zeros((1, 1))]]
    ).tocsc()
    # A Taylor series costs a product for each jump of the fastest state.
    if float(escape.max()) * time < 100 + min(len(law), 2000):
        return linalg.expm_multiply(generator * time, law)
    before = None
    for steps in (8, 16, 64, 256, 1024):
        after = _implicit_steps(generator * (time / steps), law, steps)
        if not abs(after[:-1].sum() - 1) < _TOLERANCE:
            break
        if before is not None and np.abs(after - before).sum() < _TOLERANCE / 10:
            return after
        before = after
    raise ValueError(
        f"Rounding ruins the law at time = {time:g}: the system makes too many jumps by then. "
        "Lower `time`, or ask for the stationary law."
    )


def time_spent(rates: sparse.csr_array, inside: NDArray[Any], start: Vector) -> Vector:
    """The mean time in each of the states `inside` before leaving them, which must be certain.

    `start` holds the starting weights of those states.
    """
    rows = rates[inside]
    within, outside = rows[:, inside], np.ones(rates.shape[0])
    outside[inside] = 0
    escape, leak, weight = rows.sum(axis=1), rows @ outside, start.sum()
    if not weight:
        return np.zeros(len(inside))
    # Counting visits in place of time makes the equations blind to the spread of the rates.
    jumps = sparse.diags_array(1 / escape) @ within
    if len(inside) > _ALWAYS_DENSE:
        matrix = (sparse.eye_array(len(inside)) - jumps.T).tocsc()
        for solve in (_iterate, _factor):
            visits, jumps_left = solve(matrix, start / weight)
            if _is_accurate(matrix, start / weight, visits, jumps_left, escape):
                return weight * np.maximum(visits, 0) / escape
    if len(inside) > _MOST_DENSE:
        raise ValueError(
            f"Rounding ruins the solution: some of the {len(inside):,} states are left too rarely. "
            f"Lower `sites` or `density`: up to {_MOST_DENSE:,} states are solved without loss."
        )
    return _eliminate(jumps.toarray(), leak / escape, start.copy()) / escape


def _is_accurate(
    matrix: sparse.csc_array, start: Vector, visits: Vector, jumps_left: Vector, escape: Vector
) -> bool:
    """A small residual is not enough: it may hide a trap that is seldom entered and hard to leave.

    So each state's residual is weighed by the mean number of jumps that are left from there.
    """
    if not (np.abs(matrix.T @ jumps_left - 1).max() < 0.1 and jumps_left.max() < 1e12):
        return False
    residual = np.abs(matrix @ visits - start) + 1e-16 * np.abs(visits)
    return residual @ jumps_left / escape.min() < _TOLERANCE * (visits / escape).sum()


def _iterate(matrix: sparse.csc_array, start: Vector) -> tuple[Vector, Vector]:
    """Enough for a chain that mixes well, and much cheaper than factors, which fill in."""
    solve = functools.partial(linalg.gmres, restart=100, maxiter=5)
    return solve(matrix, start, rtol=1e-12)[0], solve(matrix.T, np.ones(len(start)), atol=0.05)[0]


def _factor(matrix: sparse.csc_array, start: Vector) -> tuple[Vector, Vector]:
    try:
        factors = _factors(matrix)
    except RuntimeError:  # singular, by rounding
        return np.zeros_like(start), np.zeros_like(start)
    return factors.solve(start), factors.solve(np.ones(len(start)), trans="T")


def _factors(matrix: sparse.csc_array) -> Any:
    return linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})


def _eliminate(jumps: Vector, leak: Vector, start: Vector) -> Vector:
    """Visits by Grassmann–Taksar–Heyman elimination, which never subtracts: no digit is lost."""
    visits, away = np.zeros(len(start)), np.zeros(len(start))
    with np.errstate(all="ignore"):
        for k in reversed(range(len(start))):
            away[k] = leak[k] + jumps[k, :k].sum()
            sources, onward = np.flatnonzero(jumps[:k, k]), jumps[k, :k] / away[k]
            jumps[sources, :k] += np.outer(jumps[sources, k], onward)
            leak[sources] += jumps[sources, k] * (leak[k] / away[k])
            start[:k] += start[k] * onward
        for k in range(len(start)):
            visits[k] = (start[k] + visits[:k] @ jumps[:k, k]) / away[k]
    if not np.isfinite(visits).all():
        raise ValueError("Some states last too long for a float. Lower `density` or `beta`.")
    return visits


def _implicit_steps(step: sparse.csc_array, law: Vector, steps: int) -> Vector:
    """exp(step)^steps · law, by a rational function of `step` that damps any fast rate."""
    one = sparse.eye_array(len(law), format="csc")
    terms = [(residue, _solver(step - pole * one)) for pole, residue in _pade_fractions()]
    for _ in range(steps):
        law = np.sum([2 * (r * solve(law.astype(complex))).real for r, solve in terms], axis=0)
    return law


def _solver(matrix: sparse.csc_array) -> Callable[[Any], Any]:
    """Solves by iteration, which fast flips do not slow down. Once that fails, by factors."""
    diagonal = matrix.diagonal()
    scaled = matrix @ sparse.diags_array(1 / diagonal)
    factors = _factors(matrix) if len(diagonal) <= _ALWAYS_DENSE else None

    def solve(vector: Any) -> Any:
        nonlocal factors
        if factors is None:
            found, failed = linalg.gmres(scaled, vector, rtol=1e-12, restart=25, maxiter=20)
            if not failed:
                return found / diagonal
            factors = _factors(matrix)
        return factors.solve(vector)

    return solve


@functools.cache
def _pade_fractions() -> list[tuple[complex, complex]]:
    """Poles and residues of the (5, 6) Padé approximant of eᶻ: one of each conjugate pair."""
    top, bottom = (
        np.polynomial.Polynomial(
            [math.comb(order, k) / math.perm(11, k) * sign**k for k in range(order + 1)]
        )
        for order, sign in ((5, 1), (6, -1))
    )
    poles = [pole for pole in bottom.roots().astype(complex).tolist() if pole.imag > 0]
    residues = [top(pole) / bottom.deriv()(pole) for pole in poles]
    at_zero = sum(2 * (-r / pole).real for pole, r in zip(poles, residues, strict=True))
    return [(pole, r / at_zero) for pole, r in zip(poles, residues, strict=True)]
