"""Starting states: how many particles of each spin are on each site.

Wherever `initial=` is taken, it is counts `(n_plus, n_minus)` or one of `NAMES`: `"disordered"`,
`"ordered"` (all +), `"aligned"` (each site with one sign), `"flock"`, `"aster"` or `"asters"`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aim_agents.groundwork import checks
from aim_agents.lattice import RIGHT, Lattice
from aim_agents.system import System, lattice_of

__all__ = ["NAMES", "asters", "counts"]

Counts = NDArray[np.int64]
Initial = str | ArrayLike | Sequence[ArrayLike]
_STRETCH = 2**16


def counts(system: System, initial: Initial = "disordered", seed: Any = None) -> Counts:
    """The starting state as an array `[n_plus, n_minus]`: (2, sites), or (2, width, sites).

    `seed` is an int or a numpy Generator, for the states that are random.
    """
    lattice = lattice_of(system)
    checks.fits_in_memory(48 * lattice.size, f"A {lattice}", "Lower `sites`.")
    rng = np.random.default_rng(checks.generator_or_seed("seed", seed))
    return draw(system, checked(system, initial), rng, 1)[0].copy()


def asters(sites: int, masses: Sequence[int]) -> Counts:
    """Counts for evenly spaced asters: half of each mass as + on a site, half as − on the next."""
    sites = checks.whole("sites", sites, low=1)
    checks.fits_in_memory(16 * sites, f"A ring of {sites:,} sites", "Lower `sites`.")
    masses = [checks.whole("each of masses", mass) for mass in masses]
    if sum(masses) >= 2**63:
        raise ValueError(f"masses must total less than 2⁶³, got {sum(masses):,}")
    if len(masses) > max(1, sites // 2):
        raise ValueError(f"masses has {len(masses)} asters, too many for {sites} sites")
    state = np.zeros((2, sites), np.int64)
    for k, mass in enumerate(masses):
        left = ((2 * k + 1) * sites // (2 * len(masses)) - 1) % sites
        state[0, left] += mass - mass // 2
        state[1, Lattice(sites).neighbour(left, RIGHT)] += mass // 2
    return state


def _scatter(system: System, rng: np.random.Generator, n: int, weights: Any = 1.0) -> Counts:
    """n states of + particles, each placed on a site with odds in proportion to `weights`."""
    lattice = lattice_of(system)
    weights = np.broadcast_to(weights, lattice.shape).reshape(-1)
    # Stretch by stretch, so that a large lattice needs no second copy of itself.
    stretches = [slice(k, k + _STRETCH) for k in range(0, lattice.size, _STRETCH)]
    sums = np.array([weights[stretch].sum() for stretch in stretches])
    totals = rng.multinomial(system.particles, sums / sums.sum(), size=n)
    states = np.zeros((n, 2, lattice.size), np.int64)
    for stretch, weight, total in zip(stretches, sums, totals.T, strict=True):
        states[:, 0, stretch] = rng.multinomial(total, weights[stretch] / weight)
    return states.reshape(n, 2, *lattice.shape)


def _turned(states: Counts, minus: Counts) -> Counts:
    states[:, 1] = minus
    states[:, 0] -= minus
    return states


def _disordered(system: System, rng: np.random.Generator, n: int) -> Counts:
    states = _scatter(system, rng, n)
    return _turned(states, rng.binomial(states[:, 0], 0.5))


def _aligned(system: System, rng: np.random.Generator, n: int) -> Counts:
    states = _scatter(system, rng, n)
    return _turned(states, states[:, 0] * rng.integers(2, size=states[:, 0].shape, dtype=np.int8))


def _flock(system: System, rng: np.random.Generator, n: int) -> Counts:
    x = (np.arange(system.sites) - system.sites // 2) / max(1, system.sites / 100)
    return _scatter(system, rng, n, np.exp(-np.minimum(x**2 / 2, 200)))


def _equal_asters(system: System, number: int, n: int) -> Counts:
    each, extra = divmod(system.particles, number)
    return np.tile(asters(system.sites, [each + (k < extra) for k in range(number)]), (n, 1, 1))


_STATES: dict[str, Callable[[System, np.random.Generator, int], Counts]] = {
    "disordered": _disordered,
    "ordered": _scatter,
    "aligned": _aligned,
    "flock": _flock,
    "aster": lambda system, rng, n: _equal_asters(system, 1, n),
    "asters": lambda system, rng, n: _equal_asters(system, max(1, system.sites // 20), n),
}
NAMES = tuple(_STATES)


def draw(system: System, initial: str | Counts, rng: np.random.Generator, n: int) -> Counts:
    """n starting states, each like the result of `counts`."""
    if isinstance(initial, str):
        return _STATES[initial](system, rng, n)
    return np.broadcast_to(initial, (n, *initial.shape))


def checked(system: System, initial: Initial) -> str | Counts:
    """A valid name, or valid counts as one array."""
    if isinstance(initial, str):
        return checks.one_of("initial", initial, NAMES)
    try:
        plus, minus = (np.asarray(row) for row in initial)  # type: ignore[union-attr]
    except (TypeError, ValueError):
        raise TypeError(
            f"initial must be counts (n_plus, n_minus) or one of {', '.join(NAMES)}, "
            f"got {initial!r:.80}"
        ) from None
    lattice = lattice_of(system)
    for name, row in (("n_plus", plus), ("n_minus", minus)):
        if row.dtype.kind not in "iuf":
            raise TypeError(f"initial counts {name} must be numbers, got {row!r:.80}")
        if row.shape != lattice.shape:
            right = f"length sites = {system.sites}"
            right = right if system.width == 1 else f"the shape (width, sites) = {lattice.shape}"
            hint = ". Its axes are swapped" if row.shape == lattice.shape[::-1] else ""
            raise ValueError(
                f"initial counts {name} must have {right}, got shape {row.shape}{hint}"
            )
        bad = np.argwhere(~np.isfinite(row) | (row < 0) | (row != np.floor(row)))
        if bad.size:
            raise ValueError(
                "initial counts must be whole numbers and not negative, "
                f"got {name}{bad[0].tolist()} = {row[*bad[0]]}"
            )
    total = plus.sum(dtype=float) + minus.sum(dtype=float)
    if total != system.particles:
        raise ValueError(
            f"initial counts total {total:.0f} particles, but the system has {system.particles}. "
            f"Use density={total / lattice.size:.12g}."
        )
    return np.array([plus, minus], np.int64)
