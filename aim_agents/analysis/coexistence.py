"""Telling the flocks from the gas, by two thresholds on the smoothed density."""

import math
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from aim_agents import checks
from aim_agents.analysis.averages import ratio_of_means, stated
from aim_agents.analysis.estimates import Estimate
from aim_agents.analysis.gate import admit
from aim_agents.analysis.runs import Array, CheckedRun
from aim_agents.lattice import LEFT

_ROUNDS, _SAMPLE = 4, 32  # the threshold settles in so many rounds, on so many frames
_FINE = 10  # sites, in a stretch that shows a gas which a wider smoothing would blur
_LEAST_SIGMAS = 5  # for a lack or an excess of particles, against a Poisson gas
_SKEW = (_LEAST_SIGMAS**2 - 1) / 6  # particles, by which such an excess lies further out
_LEAST_HOLE = 0.1  # of the sites: a gas near the transition has smaller ones
_MOST_MISSED = 0.25  # of the frames
_LEAST_FLOCKS = 0.1  # of the frames. A run with a flock in fewer is taken for a gas.


def flock_count(
    run: xr.Dataset, *, low: float = 2.0, high: float = 8.0, smoothing: int = 50
) -> xr.DataArray:
    """The number of flocks in each frame of each replica.

    A flock is a stretch of the ring where the smoothed density stays above `low` and somewhere
    exceeds `high`. A ring that is above `low` all the way round has none. The defaults are the
    paper's, for β = 2, where the gas has a density of about 1.35. On a strip the density is the
    mean over the lanes. A wall ends a flock.

    Args:
        run: A run that recorded `rho`.
        low: A density above that of the gas.
        high: A density that the noise of the gas does not reach.
        smoothing: The number of sites in the moving average.
    """
    low = checks.real("low", low)
    high, smoothing = checks.real("high", high, low), checks.whole("smoothing", smoothing, 1)

    frames = admit(run, "rho", times="any", walls=True, pooled=False, timed=False)

    def count(rho: NDArray[Any]) -> NDArray[Any]:
        inside = _in_flock(smoothed(rho, smoothing, frames.wraps), low, high, frames.wraps)
        first = inside & ~frames.lattice.beside(inside, LEFT)
        return first.sum(axis=1) * ~inside.all(axis=1)

    return frames.per_frame(count, "rho").rename("flocks")


def gas_density(
    run: xr.Dataset, *, after: float | None = None, high: float | None = None, smoothing: int = 50
) -> Estimate:
    """ρ_g: the mean density outside the flocks, averaged over time and replicas.

    Flocks are found as in `flock_count`, with ρ_g itself as the lower threshold, so that their
    protrusions and tails are left out too. Only frames with a flock count. A run with one in under
    a tenth of its frames gives about ρ₀, with a warning if it is far from uniform. The gas must
    have had time to fill the ring. Asters are too narrow to survive the smoothing, and count as
    gas. A wall ends a flock.

    On several lanes, ρ is their mean. A band leaves little gas, where that threshold would pick the
    thinnest parts. So it is 1.25ρ_g there, and only the middle half of the gas counts.

    Args:
        run: A run that recorded `rho`, on a ring several times longer than `smoothing`.
        after: Earlier frames are left out. The default is the middle of the run.
        high: The smoothed density that makes a stretch a flock. The default is 2ρ₀ on one lane,
            and ρ₀(1 + 1/√width) on more, as the noise of their mean is that much less. It is
            never within the noise of the gas. Lower it for a flatter flock.
        smoothing: The number of sites in the moving average.
    """
    late = admit(run, "rho", walls=True, after=after, timed=False)
    high = None if high is None else checks.real("high", high)
    smoothing = checks.whole("smoothing", smoothing, 1)

    def measured(frames: CheckedRun, gas: float) -> tuple[Array, ...]:
        found = frames.measured(lambda rho: _gas_in(late, rho, gas, high, smoothing), "rho")
        particles, sites, flock, hole, dilute = np.moveaxis(found, 2, 0)
        counts = flock if flock.mean() >= _LEAST_FLOCKS else 1
        return particles * counts, sites * counts, flock, hole, dilute

    # One threshold for all frames: a frame's own would go with its noise, and bias the result.
    some, gas = late.cut(slice(None, None, math.ceil(late.times.size / _SAMPLE))), math.inf
    for _ in range(_ROUNDS):
        particles, sites, *_ = measured(some, gas)
        gas = particles.sum() / sites.sum() if sites.any() else gas
    particles, sites, flock, hole, dilute = measured(late, gas)
    if dilute.mean() > _MOST_MISSED:
        checks.warn(
            "So few particles are averaged that small flocks cannot be told from the noise of the "
            "gas, and count as gas. Raise `smoothing`, or choose `high`."
        )
    if flock.mean() >= _LEAST_FLOCKS:
        missed, outcome = sites == 0, "beside a gas. They are left out"
    else:
        missed = hole * (1 - flock)
        outcome = "and all counts as gas, though a part has under half the mean density"
    if missed.mean() > _MOST_MISSED:
        checks.warn(
            f"In {missed.mean():.0%} of the frames no flock is found {outcome}. "
            "Lower `smoothing` or `high`, or use `band`."
        )
    return stated(ratio_of_means(particles, sites))


def _gas_in(run: CheckedRun, rho: Array, gas: float, high: float | None, smoothing: int) -> Array:
    """For each frame: the gas's particles and sites, and whether it has a flock, a hole, noise."""
    width, mean = run.lattice.width, rho.mean(axis=1, keepdims=True)
    averaged, least = smoothing * width, (1 + width**-0.5) * mean
    thin = np.minimum(gas, mean)
    noise = thin + _LEAST_SIGMAS * np.sqrt(thin / averaged) + _SKEW / averaged
    peak = np.maximum(least, noise if gas < math.inf else 0) if high is None else high
    low = np.minimum(1.25 * gas if width > 1 else gas, mean)
    flock = _in_flock(smoothed(rho, smoothing, run.wraps), low, peak, run.wraps)
    if width > 1:
        where = middle(~flock, run.wraps)
    else:  # the window that ends a flock was chosen for being thin, so it is left out too
        where = smoothed(flock * 1.0, min(smoothing // 2 * 2 + 3, rho.shape[1]), run.wraps) == 0
    dilute = ((noise > least) & (mean > 0))[:, 0] & (high is None)
    found = (rho * where).sum(axis=1), where.sum(axis=1), flock.any(axis=1), _has_hole(rho, run)
    return np.stack([*found, dilute], axis=1)


def _has_hole(rho: NDArray[Any], run: CheckedRun) -> NDArray[np.bool_]:
    """Whether a good part of each frame is below half its mean density, beyond all noise."""
    sites, mean = min(_FINE, rho.shape[-1]), rho.mean(axis=1, keepdims=True)
    lack = mean - smoothed(rho, sites, run.wraps)
    thin = (2 * lack > mean) & (lack**2 * sites * run.lattice.width > _LEAST_SIGMAS**2 * mean)
    return thin.mean(axis=1) > _LEAST_HOLE


def smoothed(rho: NDArray[Any], width: int, wraps: bool) -> NDArray[np.float64]:
    """The moving average over so many sites. A wall is a mirror to it."""
    if width > (sites := rho.shape[-1]):
        raise ValueError(f"smoothing must be at most the ring's {sites} sites, got {width}")
    # Rounded, so that a running sum's last bit does not decide a tie with a threshold.
    mode = "wrap" if wraps else "reflect"
    return scipy.ndimage.uniform_filter1d(rho, width, output=float, mode=mode).round(9)


def middle(inside: NDArray[np.bool_], wraps: bool) -> NDArray[np.bool_]:
    """The sites, on the last axis, that are at least half as deep `inside` as the deepest."""
    length, laps = inside.shape[-1], 1 + wraps
    places, depths = np.arange(1, laps * length + 1), []
    for way in (1, -1):
        last_outside = np.maximum.accumulate(~np.tile(inside[..., ::way], laps) * places, axis=-1)
        depths.append((places - last_outside)[..., -length:][..., ::way])
    depth = np.minimum(*depths)
    everywhere = inside.all(axis=-1, keepdims=True)
    return inside & (everywhere | (2 * depth >= depth.max(axis=-1, keepdims=True)))


def _in_flock(smooth: NDArray[np.float64], low: Any, high: Any, wraps: bool) -> NDArray[np.bool_]:
    """Which sites, over (frame, site), are in a stretch above `low` that somewhere tops `high`."""
    labels, count = scipy.ndimage.label(smooth > low, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    tall = np.zeros(count + 1, bool)
    tall[labels[smooth > high]] = True
    seam = labels[:, [0, -1]]
    seam = seam[seam.all(axis=1) & wraps]
    tall[seam] = tall[seam].any(axis=1, keepdims=True)
    tall[0] = False
    return tall[labels]
