"""The starting states that have a name. To add one, write its function and list it in `_STATES`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks
from aim_agents.lattice import RIGHT, WALL, Lattice
from aim_agents.spins import USUAL
from aim_agents.system import System, lattice_of, spins_of

Counts = NDArray[np.int64]
_STRETCH = 2**16
_DENSER = 5  # a band or a droplet, against its surroundings
_GOLDEN = 0.6180339887498949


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


def _stretches(lattice: Lattice) -> list[Any]:
    """The free sites, a few at a time: a large lattice then needs no second copy."""
    if lattice.mask:
        free = np.flatnonzero(~lattice.obstacles)
        return [free[k : k + _STRETCH] for k in range(0, len(free), _STRETCH)]
    return [slice(k, min(k + _STRETCH, lattice.size)) for k in range(0, lattice.size, _STRETCH)]


def _scatter(system: System, rng: np.random.Generator, n: int, weights: Any = 1.0) -> Counts:
    """n states of + particles, each placed on a site with odds in proportion to `weights`."""
    lattice = lattice_of(system)
    weights, stretches = np.broadcast_to(weights, lattice.shape).flat, _stretches(lattice)
    sums = np.array([weights[stretch].sum(dtype=float) for stretch in stretches])
    totals = rng.multinomial(system.particles, sums / sums.sum(), size=n)
    states = np.zeros((n, 2, lattice.size), np.int64)
    for stretch, weight, total in zip(stretches, sums, totals.T, strict=True):
        states[:, 0, stretch] = rng.multinomial(total, weights[stretch].astype(float) / weight)
    return states


def _turned(system: System, states: Counts, turn: Callable[..., Any], where: Any = True) -> Counts:
    """The states, with `turn(plus)` of the + particles made − on the sites `where`."""
    lattice = lattice_of(system)
    where = np.broadcast_to(where, lattice.shape).flat
    for stretch in _stretches(lattice):
        states[:, 1, stretch] = turn(states[:, 0, stretch]) * where[stretch]
        states[:, 0, stretch] -= states[:, 1, stretch]
    return states


def _disordered(system: System, rng: np.random.Generator, n: int) -> Counts:
    return _turned(system, _scatter(system, rng, n), lambda plus: rng.binomial(plus, 0.5))


def _aligned(system: System, rng: np.random.Generator, n: int) -> Counts:
    def all_or_none(plus: Counts) -> Counts:
        return plus * rng.integers(2, size=plus.shape, dtype=np.int8)

    return _turned(system, _scatter(system, rng, n), all_or_none)


def _even(system: System, rng: np.random.Generator, n: int) -> Counts:
    lattice, sites = lattice_of(system), system.sites
    each, extra = divmod(system.particles, lattice.free_size)
    states = np.zeros((n, 2, lattice.size), np.int64)
    if lattice.mask:  # the lanes differ, so the fuller sites are spaced along all of them in turn
        fuller = np.diff(np.arange(lattice.free_size + 1) * extra // lattice.free_size)
        states[:, 0, ~lattice.obstacles] = each + fuller
    for stretch in [] if lattice.mask else _stretches(lattice):
        lane, x = np.divmod(np.arange(stretch.start, stretch.stop), sites)
        in_lane = (lane + 1) * extra // system.width - lane * extra // system.width
        # Each lane is shifted against the last, or the fuller sites would line up in stripes.
        shift = (lane * _GOLDEN % 1 * sites).astype(np.int64)
        states[:, 0, stretch] = each + ((x * in_lane + shift) % sites + in_lane >= sites)
    return _turned(system, states, lambda plus: rng.binomial(plus, 0.5))


def _flock(system: System, rng: np.random.Generator, n: int) -> Counts:
    x = (np.arange(system.sites) - system.sites // 2) / max(1, system.sites / 100)
    return _scatter(system, rng, n, np.exp(-np.minimum(x**2 / 2, 200)))


def _band(system: System, rng: np.random.Generator, n: int) -> Counts:
    inside = np.zeros(system.sites, bool)
    inside[system.sites // 3 :][: max(1, round(system.sites / 3))] = True
    states = _scatter(system, rng, n, np.where(inside, _DENSER, 1))
    return _turned(system, states, lambda plus: rng.binomial(plus, 0.5), ~inside)


def _droplet(
    system: System,
    rng: np.random.Generator,
    n: int,
    radius: float | None = None,
    contrast: float = _DENSER,
) -> Counts:
    if radius is None:
        radius = min(system.sites / 20, system.width / 4 if system.width > 1 else np.inf)
    x, y = (np.arange(size) - size // 2 for size in (system.sites, system.width))
    inside = (x**2 <= radius**2 - y[:, None] ** 2).reshape(lattice_of(system).shape)
    kind = np.uint8 if contrast == _DENSER else np.float64  # the named state needs less memory
    states = _scatter(system, rng, n, np.where(inside, kind(contrast), kind(1)))
    return _turned(system, states, np.copy, inside)


def _equal_asters(system: System, in_a_lane: int, n: int) -> Counts:
    each, extra = divmod(system.particles, in_a_lane * system.width)
    states = np.zeros((n, 2, system.width, system.sites), np.int64)
    for lane in range(system.width):
        masses = [each + (k * system.width + lane < extra) for k in range(in_a_lane)]
        states[:, :, lane] = asters(system.sites, masses)
    if not (lattice := lattice_of(system)).mask:
        return states
    # An aster needs two free sites side by side, and goes to the nearest such pair.
    right = lattice.neighbour(np.arange(lattice.size), RIGHT)
    if not (pairs := (~lattice.obstacles & (right != WALL)).reshape(lattice.shape)).any():
        raise ValueError("An aster needs two free sites side by side, and obstacles leave none.")
    plus = moved_onto(pairs, states[0, 0].reshape(lattice.shape))
    minus = moved_onto(pairs, np.roll(states[0, 1], -1, axis=-1).reshape(lattice.shape))
    states[:, 0], states[:, 1] = plus, np.roll(minus, 1, axis=-1)
    return states


def moved_onto(allowed: NDArray[np.bool_], counts: Counts) -> Counts:
    """The counts of one spin, with each particle on the nearest site that is `allowed`."""
    from scipy import ndimage  # it is slow to import

    nearest = ndimage.distance_transform_edt(~allowed, return_distances=False, return_indices=True)
    moved = np.zeros_like(counts)
    np.add.at(moved, tuple(nearest), counts)
    return moved


# Each makes n states. The sites may lie flat, by their numbers.
_STATES: dict[str, Callable[..., Counts]] = {
    "disordered": _disordered,
    "ordered": _scatter,
    "aligned": _aligned,
    "flock": _flock,
    "aster": lambda system, rng, n: _equal_asters(system, 1, n),
    "asters": lambda system, rng, n: _equal_asters(system, max(1, system.sites // 20), n),
    "even": _even,
    "band": _band,
    "droplet": _droplet,
}
NAMES = tuple(_STATES)


def draw(system: System, name: str, rng: np.random.Generator, n: int, *own: Any) -> NDArray[Any]:
    """n starting states, each like the result of `counts`, but perhaps of a narrower type."""
    states = _STATES[name](system, rng, n, *own).reshape(n, 2, -1)
    if spins_of(system) != USUAL:
        states = _with_other_spins(system, name, states, rng)
    return states.reshape(n, -1, *lattice_of(system).shape)


def _with_other_spins(system: System, name: str, usual: Counts, rng: np.random.Generator) -> Any:
    """Random spins come from all. Else + is the first, and − the first to head against it."""
    spins, minus = spins_of(system), spins_of(system).against_first
    narrow = np.min_scalar_type(2 * int(usual.max(initial=0)))
    states = np.zeros((len(usual), len(spins), usual.shape[2]), narrow)
    if name in ("disordered", "even"):
        for some in _stretches(lattice_of(system)):
            drawn = rng.multinomial(usual[:, :, some].sum(axis=1), [1 / len(spins)] * len(spins))
            states[:, :, some] = drawn.swapaxes(1, 2)
    elif name in ("ordered", "flock"):
        states[:, 0] = usual[:, 0]
    elif minus is None:
        raise ValueError(
            f"The starting state {name!r} needs a spin that heads against the first, and "
            f"{type(system.rule).__name__} has none. Give counts, or another name."
        )
    else:
        states[:, [0, minus]] = usual
    return states
