"""Integrating the equations of hopping and flipping mean counts on a ring."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import LSODA

from aim_agents.theory.real_rates import Fields

_BAND = 5  # neighbours are two sites apart in the folded order, with two spins on each
_TOLERANCE = 1e-7
_STALL_STEPS, _STALL_TIME = 2000, 1e-3


def equations(
    forward: float,
    backward: float,
    flips: Callable[[Fields], Fields],
    turned: Callable[[Fields], Fields] | None = None,
) -> Callable[[Fields], Fields]:
    """dn/dt, for these rates of hops along and against a particle's spin."""
    from_left, from_right = np.array([[forward], [backward]]), np.array([[backward], [forward]])

    def change(n: Fields) -> Fields:
        ring = np.concatenate([n[:, -1:], n, n[:, :1]], axis=1)
        arriving = from_left * ring[:, :-2] + from_right * ring[:, 2:]
        counts = np.maximum(n, 0)  # the solver may undershoot an empty site
        lost = flips(counts) + (arriving * turned(counts) if turned else 0)
        return arriving - (forward + backward) * n + (lost[::-1] - lost)

    return change


def steps(
    change: Callable[[Fields], Fields], start: Fields, until: float
) -> Iterator[tuple[float, Callable[[float], Fields]]]:
    """After each step of the solver: the time reached, and the fields at any time of that step."""
    # In the order 0, L − 1, 1, L − 2, … a ring's Jacobian is banded, so a step costs O(L).
    sites = np.arange(start.shape[1])
    order = 2 * np.minimum(2 * sites, 2 * sites[::-1] + 1) + np.array([[0], [1]])

    def folded(n: Fields) -> NDArray[np.float64]:
        y = np.empty(n.size)
        y[order] = n
        return y

    band = min(_BAND, start.size - 1)
    solver = LSODA(
        lambda t, y: folded(change(y[order])),
        0.0,
        folded(start),
        until,
        rtol=_TOLERANCE,
        atol=_TOLERANCE * 1e-2 * (start.mean() or 1.0),
        lband=band,
        uband=band,
    )
    taken, mark = 0, 0.0
    while solver.t < until:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")  # a failure is raised below
            solver.step()
        taken += 1
        stalled = taken % _STALL_STEPS == 0 and solver.t - mark < _STALL_TIME * min(1, until)
        if solver.status == "failed" or stalled:
            raise ValueError(
                f"The mean-field equations cannot be integrated past t = {solver.t:.4g}: the "
                'rule\'s rates jump or are too steep there. Try rates="interpolated", or simulate.'
            )
        mark = solver.t if taken % _STALL_STEPS == 0 else mark
        yield solver.t, lambda t: np.maximum(solver.dense_output()(t)[order], 0)
