"""A band of ordered liquid that travels through a gas: the two densities, and its speed."""

import math
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

from aim_agents import checks
from aim_agents.analysis.averages import ratio_of_means
from aim_agents.analysis.coexistence import middle, smoothed
from aim_agents.analysis.error_bars import warn_if_unknown
from aim_agents.analysis.estimates import Estimate
from aim_agents.analysis.gate import admit
from aim_agents.analysis.parameters import drift
from aim_agents.analysis.runs import Array, CheckedRun

_ROUNDS = 4  # of moving the threshold to midway between the two densities
_MODES = 8  # the strongest of so many waves is followed. It is the first, if there is one band
_LEAST_ORDER = 0.25  # m/ρ of the liquid, less that of the gas
_LEAST_SIGMAS = 5  # for the liquid's m, against independent spins
_LEAST_SHARE = 0.8  # of the frames, that must show a band
_MOST_LAPS = 0.4  # between frames
_UNKNOWN = Estimate(math.nan, math.nan)


class Band(NamedTuple):
    """What `band` measures.

    Attributes:
        gas_density: ρ_g, away from the band's edges.
        liquid_density: ρ_ℓ, likewise.
        speed: That of the band's centre, in the direction of its spins.
    """

    gas_density: Estimate
    liquid_density: Estimate
    speed: Estimate


def band(run: xr.Dataset, *, after: float | None = None, smoothing: int = 10) -> Band:
    """The densities of the gas and of the liquid, and the speed of the band, or of several.

    In each frame, ρ is averaged over the lanes, and split midway between the two densities. Each is
    then the mean over the middle half of its phase's longest stretch, and over other sites as far
    from an edge. The speed comes from the phase of ρ's strongest long wave. Errors are those of
    `time_average`, and know nothing of a drift: the liquid's density settles slowly.

    A frame shows a band if the dense part is ordered and the rest is not. If under 80% do, as in a
    gas, a liquid or a jam, there is a warning and all is NaN.

    Args:
        run: A run that recorded `rho` and `m`. Walls that close the lanes' ends are refused.
        after: Earlier frames are left out. The default is the middle of the run.
        smoothing: The number of sites in the moving average that finds the edges.
    """
    late = admit(run, "rho", "m", after=after)
    smoothing = checks.whole("smoothing", smoothing, low=1)
    rows = [_levels(piece, smoothing) for piece in late.pieces()]
    gas, liquid, way, waves, carried = (np.concatenate(each, 1) for each in zip(*rows, strict=True))
    seen = way != 0
    if seen.mean() < _LEAST_SHARE:
        warnings.warn(
            f"No band: only {seen.mean():.0%} of the frames have an ordered liquid in a gas.",
            stacklevel=2,
        )
        return Band(_UNKNOWN, _UNKNOWN, _UNKNOWN)
    gas_density, liquid_density = (ratio_of_means(each * seen, seen) for each in (gas, liquid))
    found = Band(gas_density, liquid_density, _speed(late, way, waves, carried))
    warn_if_unknown(*np.transpose(found))
    return found


def _levels(run: CheckedRun, smoothing: int) -> tuple[Array, ...]:
    """Over (replica, time): ρ_g, ρ_ℓ, the band's direction or 0, and the long waves of ρ and m."""
    rho, m = run.read("rho"), run.read("m")
    smooth = smoothed(rho, smoothing, wraps=True)
    threshold = rho.mean(axis=-1, keepdims=True)
    for _ in range(_ROUNDS):
        dense = smooth > threshold.round(9)  # as `smooth` is, so that a tie stays one
        threshold = (_mean(smooth, dense) + _mean(smooth, ~dense))[..., None] / 2
    outside, inside = middle(~dense, wraps=True), middle(dense, wraps=True)
    gas, liquid, gas_m, liquid_m = (_mean(f, at) for f in (rho, m) for at in (outside, inside))
    way, sites = np.sign(liquid_m), inside.sum(axis=-1) * run.lattice.width
    ordered = way * (liquid_m * gas - gas_m * liquid) >= _LEAST_ORDER * gas * liquid
    clear = liquid_m**2 * sites > _LEAST_SIGMAS**2 * liquid
    waves, carried = (fft.rfft(each)[..., 1 : _MODES + 1].copy() for each in (rho, m))
    return gas, liquid, way * (ordered & clear & (liquid > gas)), waves, carried


def _mean(values: Array, where: Array) -> Array:
    return (values * where).sum(axis=-1) / np.maximum(1, where.sum(axis=-1))


def _speed(run: CheckedRun, way: Array, waves: Array, carried: Array) -> Estimate:
    steady = way[:, 1:] * way[:, :-1] > 0
    if not steady.any():
        return _UNKNOWN
    turns = waves[:, :-1] * waves[:, 1:].conj()
    mode = np.abs(turns).argmax(axis=-1)[..., None]
    turn, wave, m = (
        np.take_along_axis(each, mode, -1)[..., 0] for each in (turns, waves[:, 1:], carried[:, 1:])
    )
    wavelength, step = run.sites.size / (mode[..., 0] + 1), run.times[1] - run.times[0]
    laps = way[:, 1:] * np.angle(turn) / (2 * np.pi)
    # A phase counts no whole laps. By continuity a wave moves at v m/ρ, or less if hops can fail.
    most = drift(run.attrs) * step * np.abs(m[steady] / wave[steady]) / wavelength[steady]
    if max(np.median(most), np.quantile(np.abs(laps[steady]), 0.9)) > _MOST_LAPS:
        warnings.warn(
            "The band goes too far between frames to give a speed. Lower `every`.", stacklevel=3
        )
        return _UNKNOWN
    return ratio_of_means(steady * laps * wavelength / step, steady)
