"""Starting states: how many particles of each spin are on each site.

Wherever `initial=` is taken, it is counts `(n_plus, n_minus)` or one of these names.

| name | state |
|---|---|
| `"disordered"` | every particle on a random site, with a random spin |
| `"ordered"` | every particle on a random site, with spin + |
| `"aligned"` | every particle on a random site; each site takes one sign, at random |
| `"flock"` | all particles with spin +, in a Gaussian of width L/100 (at least 1) at mid-ring |
| `"aster"` | all particles in one aster at mid-ring |
| `"asters"` | equal asters, one to every 20 sites |
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aim_agents import _checks
from aim_agents.system import System

__all__ = ["NAMES", "asters", "counts"]

Counts = NDArray[np.int64]
Initial = str | ArrayLike | Sequence[ArrayLike]


def counts(system: System, initial: Initial = "disordered", seed: Any = None) -> Counts:
    """The starting state as an array `[n_plus, n_minus]` of shape (2, sites).

    `seed` is an int or a numpy Generator, for the states that are random.
    """
    return _draw(system, _checked(system, initial), np.random.default_rng(seed), 1)[0]


def asters(sites: int, masses: Sequence[int]) -> Counts:
    """Counts for evenly spaced asters: half of each mass as + on a site, half as − on the next."""
    sites = _checks.whole("sites", sites, low=1)
    masses = [_checks.whole("each of masses", mass) for mass in masses]
    if len(masses) > max(1, sites // 2):
        raise ValueError(f"masses has {len(masses)} asters, too many for {sites} sites")
    state = np.zeros((2, sites), np.int64)
    for k, mass in enumerate(masses):
        left = ((2 * k + 1) * sites // (2 * len(masses)) - 1) % sites
        state[0, left] += mass - mass // 2
        state[1, (left + 1) % sites] += mass // 2
    return state


def _scatter(system: System, rng: np.random.Generator, n: int, plus: Any, minus: Any) -> Counts:
    """n states whose particles are placed one by one, with these weights for each site."""
    weights = np.empty((2, system.sites))
    weights[0], weights[1] = plus, minus
    # numpy gives what rounding leaves over to the last entry, so that one must be allowed.
    allowed = np.flatnonzero(weights)[-1] + 1
    states = np.zeros((n, 2 * system.sites), np.int64)
    shares = weights.ravel()[:allowed] / weights.sum()
    states[:, :allowed] = rng.multinomial(system.particles, shares, size=n)
    return states.reshape(n, 2, system.sites)


def _aligned(system: System, rng: np.random.Generator, n: int) -> Counts:
    rho = _scatter(system, rng, n, 1, 0)[:, 0]
    plus = rho * rng.integers(2, size=rho.shape)
    return np.stack([plus, rho - plus], axis=1)


def _flock(system: System, rng: np.random.Generator, n: int) -> Counts:
    x = (np.arange(system.sites) - system.sites // 2) / max(1, system.sites / 100)
    return _scatter(system, rng, n, np.exp(-(x**2) / 2), 0)


def _equal_asters(system: System, number: int, n: int) -> Counts:
    each, extra = divmod(system.particles, number)
    return np.tile(asters(system.sites, [each + (k < extra) for k in range(number)]), (n, 1, 1))


_STATES: dict[str, Callable[[System, np.random.Generator, int], Counts]] = {
    "disordered": lambda system, rng, n: _scatter(system, rng, n, 1, 1),
    "ordered": lambda system, rng, n: _scatter(system, rng, n, 1, 0),
    "aligned": _aligned,
    "flock": _flock,
    "aster": lambda system, rng, n: _equal_asters(system, 1, n),
    "asters": lambda system, rng, n: _equal_asters(system, max(1, system.sites // 20), n),
}
NAMES = tuple(_STATES)


def _draw(system: System, initial: str | Counts, rng: np.random.Generator, n: int) -> Counts:
    """n starting states, of shape (n, 2, sites)."""
    if isinstance(initial, str):
        return _STATES[initial](system, rng, n)
    return np.tile(initial, (n, 1, 1))


def _checked(system: System, initial: Initial) -> str | Counts:
    """A valid name, or valid counts as one array."""
    if isinstance(initial, str):
        return _checks.one_of("initial", initial, NAMES)
    try:
        plus, minus = (np.asarray(row) for row in initial)  # type: ignore[union-attr]
    except (TypeError, ValueError):
        raise TypeError(
            f"initial must be counts (n_plus, n_minus) or one of {', '.join(NAMES)}, "
            f"got {initial!r:.80}"
        ) from None
    for name, row in (("n_plus", plus), ("n_minus", minus)):
        if row.dtype.kind not in "iuf":
            raise TypeError(f"initial counts {name} must be numbers, got {row!r:.80}")
        if row.shape != (system.sites,):
            raise ValueError(
                f"initial counts {name} must have length sites = {system.sites}, "
                f"got shape {row.shape}"
            )
        bad = np.flatnonzero(~np.isfinite(row) | (row < 0) | (row != np.floor(row)))
        if bad.size:
            raise ValueError(
                "initial counts must be whole numbers and not negative, "
                f"got {name}[{bad[0]}] = {row[bad[0]]}"
            )
    total = plus.sum(dtype=float) + minus.sum(dtype=float)
    if total != system.particles:
        raise ValueError(
            f"initial counts total {total:.0f} particles, but the system has {system.particles}. "
            f"Use density={total / system.sites:.12g}."
        )
    return np.array([plus, minus], np.int64)
