"""How ρ and m vary in space: their correlation, their spectrum, and the numbers in boxes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from aim_agents import checks, observables
from aim_agents.analysis.error_bars import errors, is_too_short, warn_if_unknown
from aim_agents.analysis.extent import require_open_ends
from aim_agents.analysis.gate import admit
from aim_agents.analysis.runs import Array, CheckedRun
from aim_agents.lattice import UP

_BLOCK_VALUES = 2**21
_SLOWEST_TIMES = 20  # correlation times of the longest wave. It is only a part of the error.
_FEWEST_BINS = 64  # of all replicas together, to take an error from


def correlation(
    run: xr.Dataset, variable: str = "rho", *, after: float | None = None, along: str = "site"
) -> xr.Dataset:
    """C(r) = ⟨δρ(x) δρ(x + r)⟩, where δρ is the deviation from the mean of its frame.

    The average is over sites, lanes, frames and replicas. Free particles on V sites have
    C(0) = ρ₀(1 − 1/V), and −ρ₀/V at any other distance. Errors are those of `time_average`, so
    frames must be evenly spaced. A single run gives errors only if it is long against the time in
    which its longest wave relaxes. For one moment of a quench, pass replicas at `run.sel(time=t)`.

    Args:
        run: A run that recorded the variable. Walls that close the lanes' ends are refused.
        variable: `"rho"` or `"m"`.
        after: Earlier frames are left out. The default is the middle of the run.
        along: `"site"` for r along the lanes, or `"lane"` for r across them, without side walls.

    Returns:
        `correlation` and its `error` over `distance`, up to half the way round.
    """
    late, axis, length = _admit(run, variable, after, along)

    def measure(field: Array) -> Array:
        power = (np.abs(fft.rfft(_deviations(field), axis=axis)) ** 2).mean(axis=-3 - axis)
        return fft.irfft(power, length)[..., : length // 2 + 1] / length

    distance = {"distance": np.arange(length // 2 + 1)}
    return _averaged(late, variable, axis, measure, "correlation", distance)


def structure_factor(
    run: xr.Dataset, variable: str = "rho", *, after: float | None = None, along: str = "site"
) -> xr.Dataset:
    """S(q) = ⟨|Σ ρ(x) exp(−iqx)|²⟩ / N, with the sum over all sites. Free particles have S = 1.

    On a plane the wave vector is (q, 0), or (0, q) with `along="lane"`. The arguments and the
    errors are those of `correlation`.

    Returns:
        `structure_factor` and its `error` over `q` = 2πk/L, from k = 1 to L/2.
    """
    late, axis, length = _admit(run, variable, after, along)
    particles = _particles(late)

    def measure(field: Array) -> Array:
        return np.abs(fft.rfft(field.sum(axis=-3 - axis, dtype=float))[..., 1:]) ** 2 / particles

    q = {"q": 2 * np.pi * np.arange(1, length // 2 + 1) / length}
    return _averaged(late, variable, axis, measure, "structure_factor", q)


def number_fluctuations(
    run: xr.Dataset, *, after: float | None = None, sizes: ArrayLike | None = None
) -> xr.Dataset:
    """The variance of the number n of particles in a box, over all its places, against its mean.

    Free particles have the variance ⟨n⟩(1 − ⟨n⟩/N). Fluctuations are giant if it grows faster than
    ⟨n⟩. A box is `size` sites long, and as many lanes wide as the lattice allows, up to `size`. It
    never crosses a side wall.

    Args:
        run: As in `correlation`, like `after` and the errors.
        sizes: The lengths of the boxes. By default they are the powers of 2, up to L/2.

    Returns:
        `variance`, its `error`, and the `mean`, over `size`.
    """
    late, _, length = _admit(run, "rho", after, "site")
    if sizes is None:
        sizes = 2 ** np.arange(max(1, length // 2).bit_length())
    lengths = sorted({checks.whole("each of sizes", n, low=1) for n in np.ravel(sizes).tolist()})
    if not lengths or lengths[-1] > length:
        raise ValueError(f"sizes must be lengths from 1 to sites = {length}, got {sizes!r:.80}")
    lattice = late.lattice

    def measure(rho: Array) -> Array:
        deviations, squares = _deviations(rho), []
        for size in lengths:
            boxes = _window_sums(deviations, size, wraps=True).swapaxes(-1, -2)
            boxes = _window_sums(boxes, min(size, lattice.width), not lattice.is_closed(UP))
            squares.append((boxes**2).mean(axis=(-2, -1)))
        return np.stack(squares, axis=-1)

    found = _averaged(late, "rho", -1, measure, "variance", {"size": np.array(lengths)})
    share = found["size"].values * np.minimum(lengths, lattice.width) / lattice.size
    return found.assign(mean=("size", share * np.nan_to_num(_particles(late)).mean()))


def _admit(
    run: xr.Dataset, variable: str, after: float | None, along: str
) -> tuple[CheckedRun, int, int]:
    """The frames, and the axis and the length of the direction."""
    checks.one_of("variable", variable, observables.PROFILES)
    late = admit(run, variable, walls=True, after=after, timed=False)
    require_open_ends(late, "particles pile up at them, which would pass for a fluctuation")
    lattice = late.lattice
    if checks.one_of("along", along, ("site", "lane")) == "site":
        return late, -1, lattice.sites
    if lattice.width == 1 or lattice.is_closed(UP):
        raise ValueError(
            f'along="lane" needs several lanes whose sides are joined, got width={lattice.width} '
            f"and walls={lattice.walls!r}."
        )
    return late, -2, lattice.width


def _particles(run: CheckedRun) -> Array:
    """N over (replica, 1, 1), or NaN where there are none."""
    if "rho" in run.source:
        found = run.cut(slice(1)).read("rho", lanes=True).sum(axis=(1, 2, 3))
    elif "particles" in run.attrs:
        found = np.array([run.attrs["particles"]])
    else:
        raise ValueError("The run has lost its attribute 'particles'. Pass it as it was made.")
    return np.where(found > 0, found, np.nan)[:, None, None]


def _deviations(field: Array) -> Array:
    return field - field.mean(axis=(-2, -1), keepdims=True, dtype=float)


def _window_sums(values: Array, size: int, wraps: bool) -> Array:
    """The sums of so many neighbours on the last axis, at every place where they fit."""
    if size in (1, values.shape[-1]):
        return values if size == 1 else values.sum(axis=-1, keepdims=True)
    parts = [np.zeros_like(values[..., :1]), values, values[..., : (size - 1) * wraps]]
    running = np.concatenate(parts, axis=-1).cumsum(axis=-1)
    return running[..., size:] - running[..., :-size]


def _averaged(
    run: CheckedRun,
    variable: str,
    axis: int,
    measure: Callable[[Array], Array],
    name: str,
    labels: dict[str, Any],
) -> xr.Dataset:
    """The mean and error of `measure`, which makes (replica, time, item) of a block of frames.

    Frames are added up in bins of time, so memory does not grow with their number.
    """
    ((dim, items),), replicas, frames = labels.items(), run.count, run.times.size
    room = _BLOCK_VALUES // (replicas * max(1, items.size))
    bins = min(frames, max(room, math.ceil(_FEWEST_BINS / replicas)))
    checks.fits_in_memory(
        16 * replicas * bins * items.size, f"Averaging {items.size:,} values", "Use fewer sites."
    )
    bin_of, first = np.arange(frames) * bins // frames, 0
    sums = np.zeros((bins, replicas, items.size + 1))
    for piece in run.pieces():
        field = piece.read(variable, lanes=True)
        values = np.dstack([measure(field), _longest_wave(field, axis)]).swapaxes(0, 1)
        filled, starts = np.unique(bin_of[first : first + len(values)], return_index=True)
        sums[filled] += np.add.reduceat(values, starts)
        first += len(values)
    mean = sums.sum(axis=(0, 1)) / (replicas * frames)
    sums -= mean * np.bincount(bin_of)[:, None, None]
    series, step = sums.T, max(1, _BLOCK_VALUES // (8 * replicas * bins))
    parts = [slice(k, k + step) for k in range(0, len(series), step)]
    if dim == "q":  # one wave may look fast by chance, but longer waves relax more slowly
        slow = np.concatenate([is_too_short(series[some]) for some in parts])[:-1]
        short = np.sum([np.pad(slow, (0, k + 1))[k:] for k in (1, 2, 3)], axis=0) >= 2
    else:  # a sum over all waves, whose slowest hides under the noise of the others
        short = np.full(len(series), is_too_short(series[-1], _SLOWEST_TIMES))
    error = np.concatenate([errors(series[some], short[some]) for some in parts]) * bins / frames
    warn_if_unknown(mean[:-1], error[:-1])
    variables = {name: (dim, mean[:-1]), "error": (dim, error[:-1], {"error_of": name})}
    return xr.Dataset(variables, labels, run.attrs)


def _longest_wave(field: Array, axis: int) -> Array:
    """Its power, over (replica, time)."""
    profile = field.sum(axis=-3 - axis, dtype=float)
    return (np.abs(fft.rfft(profile)[..., 1:2]) ** 2).sum(axis=-1)
