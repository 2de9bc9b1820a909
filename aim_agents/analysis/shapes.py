"""The peak, the protrusion and the polarization of a flock, from its mean profiles."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its parts are slow to import, and load when first used
import xarray as xr
from numpy.polynomial import polynomial

from aim_agents import checks
from aim_agents.analysis.error_bars import jackknife, warn_if_unknown
from aim_agents.analysis.estimates import Estimate
from aim_agents.analysis.gate import admit_profiles
from aim_agents.analysis.survival import Floats

_SUMS = ("batch_rho", "batch_m", "batch_flocks", "batch_travel", "batch_elapsed")
_BY_AGE = ("height", "peak", "variance", "polarization", "protrusion", "front", "front_slope")
_SMOOTHING = 1.5  # sites
_MARGIN = 7  # sites: the smoothing reaches no further
_BAND = 0.1  # in ln ρ: densities this close count as one level
_SLOPE_SPAN = 1.5  # the slope at ρ is measured from 1.5ρ down to ρ/1.5


class FlockShape(NamedTuple):
    """What `flock_shape` measures. Anything that the profiles do not show is NaN.

    Attributes:
        peak_speed: v_p, the speed of the density's maximum.
        front_speed: v_ℓ, the speed of the front, at the ages that have a protrusion.
        protrusion_density: ρ_ℓ, averaged over those ages.
        polarization: m/ρ in the peak.
        by_age: The peak's `height`, its place `peak` and its `variance`; the `polarization`; the
            `protrusion`'s density; the place of the `front` and the `front_slope` −∂ρ/∂x there.
            Places count from the rear edge. Each has its error, such as `variance_error`.
    """

    peak_speed: Estimate
    front_speed: Estimate
    protrusion_density: Estimate
    polarization: Estimate
    by_age: xr.Dataset


def flock_shape(profiles: xr.Dataset, *, front_density: float | None = None) -> FlockShape:
    """Fit a Gaussian to the upper half of the peak, and find the level stretch ahead of it.

    The polarization is m/ρ over that upper half. Speeds are those of the Gaussian and of the front.
    They need two ages that `flock_profiles` had next to each other, and frames between which a
    flock moves under 0.4 L. Errors come from leaving out each batch of flocks in turn.

    Args:
        profiles: From `flock_profiles`. To use fewer ages, pass `profiles.sel(age=slice(a, b))`.
        front_density: The front is where ρ falls to this. The default is ρ_ℓ/2, as in the paper.
    """
    if not isinstance(profiles, xr.Dataset):
        raise TypeError(f"profiles must come from flock_profiles, got {type(profiles).__name__}")
    if any(name not in profiles for name in _SUMS):
        raise ValueError("profiles must come from flock_profiles(run, ages), with all variables.")
    if front_density is not None:
        front_density = checks.positive("front_density", front_density)
    profiles = admit_profiles(profiles, *_SUMS)
    ages, x = profiles["age"].values, profiles["x"].values
    if "age_step" in profiles:  # a rear edge was followed only from the age before
        follows = abs(profiles["age_step"] / (profiles["age"] - profiles["age"].shift(age=1)) - 1)
        profiles["batch_elapsed"] = profiles["batch_elapsed"].where(follows < 1e-6, 0)
    batches = [np.concatenate(_by_batch(profiles[name])) for name in _SUMS]
    totals = [each.sum(axis=0) for each in batches]
    if x.size != profiles.attrs.get("sites", x.size) or x[0] != -(x.size // 10):
        _require_whole_flock(x, *(total[totals[2] > 0] for total in totals[:2]))
    table, overall = _measure(ages, x, totals, None, front_density)
    filled = batches[2] > 0
    used, levels = np.flatnonzero(filled.any(axis=1)), table[_BY_AGE.index("protrusion")]
    tables, overalls = np.empty((used.size, *table.shape)), np.empty((used.size, overall.size))
    for k, batch in enumerate(used):
        rest = [total - each[batch] for total, each in zip(totals, batches, strict=True)]
        tables[k], overalls[k] = _measure(ages, x, rest, levels, front_density)
    errors = np.full(table.shape, np.nan)
    for k, has_flocks in enumerate(filled[used].T):
        errors[:, k] = jackknife(tables[has_flocks, :, k])
    by_age = xr.Dataset({"flocks": ("age", totals[2])}, {"age": ages}, profiles.attrs)
    for name, value, error in zip(_BY_AGE, table, errors, strict=True):
        by_age[name], by_age[f"{name}_error"] = ("age", value), ("age", error)
    peak, front, liquid, order = map(Estimate, overall.tolist(), jackknife(overalls).tolist())
    warn_if_unknown(*np.transpose([peak, front, liquid, order]))
    return FlockShape(peak, front, liquid, order, by_age)


def _by_batch(sums: xr.DataArray) -> Floats:
    """Over (run, batch, age) and any x. The batches of runs that were joined all count."""
    tail = [dim for dim in ("batch", "age", "x") if dim in sums.dims]
    values = sums.transpose(*sorted(map(str, set(sums.dims) - set(tail))), *tail).values
    return values.reshape(-1, *values.shape[-len(tail) :])


def _require_whole_flock(x: Floats, rho: Floats, m: Floats) -> None:
    """A part of the ring will do if it holds the rear edge, and has gas at both ends."""
    ends = (x < x[0] + _MARGIN) | (x > x[-1] - _MARGIN)
    gas = (2 * m < rho) & (2 * rho < rho.max(axis=1, keepdims=True))
    if not (x[0] < 0 < x[-1] and gas[:, ends].all()):
        raise ValueError(
            f"The profiles are cut to x from {x[0]:g} to {x[-1]:g}, which leaves out a part of "
            "the flock. Keep all of x, or the gas on both sides."
        )


def _measure(
    ages: Floats, x: Floats, sums: list[Floats], levels: Floats | None, front_density: float | None
) -> tuple[Floats, Floats]:
    """The values by age, and those over all ages. `levels` says where to seek each protrusion."""
    rho, m, flocks, travel, elapsed = sums
    table = np.full((len(_BY_AGE), ages.size), np.nan)
    height, peak, variance, order, liquid, front, slope = table
    ahead = {}
    for k in np.flatnonzero(flocks):
        density, along = rho[k] / flocks[k], m[k] / flocks[k]
        height[k], peak[k], variance[k] = _gaussian(x, density)
        top = density >= density.max() / 2
        order[k] = along[top].sum() / density[top].sum()
        smooth, smooth_m = scipy.ndimage.gaussian_filter1d([density, along], _SMOOTHING, axis=1)
        start = int(smooth.argmax())
        ahead[k] = x[start:], smooth[start:]
        ordered = np.logical_and.accumulate(smooth_m[start:] > 0.75 * order[k] * smooth[start:])
        liquid[k] = _level(smooth[start:][ordered], None if levels is None else levels[k])
    protrusion = _average(liquid, flocks)
    level = front_density or protrusion / 2
    for k, fall in ahead.items():
        high, front[k], low = (_crossing(*fall, level * _SLOPE_SPAN**n) for n in (1, 0, -1))
        slope[k] = 2 * level * math.log(_SLOPE_SPAN) / (low - high)
    edge_speed = (travel / np.where(elapsed > 0, elapsed, np.nan))[1:]
    speeds = [
        _average(edge_speed + np.diff(place) / np.diff(ages), elapsed[1:])
        for place in (peak, np.where(np.isfinite(liquid), front, np.nan))
    ]
    return table, np.array([*speeds, protrusion, _average(order, flocks)])


def _gaussian(x: Floats, rho: Floats) -> tuple[float, float, float]:
    """The height, place and variance of a Gaussian through the upper half of the peak."""
    start, top = x[rho.argmax()], rho >= rho.max() / 2
    for _ in range(3):  # a window set by the fit does not favour the sites that noise has raised
        if top.sum() < 3:
            return math.nan, math.nan, math.nan
        c, b, a = polynomial.polyfit(x[top] - start, np.log(rho[top]), 2, w=np.sqrt(rho[top]))
        if a >= 0 or not x[top][0] <= start - b / (2 * a) <= x[top][-1]:
            return math.nan, math.nan, math.nan
        place = start - b / (2 * a)
        top = (-a * (x - place) ** 2 <= math.log(2)) & (rho > 0)
    return math.exp(c - b * b / (4 * a)), place, -1 / (2 * a)


def _level(rho: Floats, guess: float | None) -> float:
    """The density at which a falling profile lingers: well below its top, or all the way."""
    logs = np.log(rho[rho > 0])
    if not logs.size:
        return math.nan
    if guess is None and np.mean(np.abs(logs - np.median(logs)) < 2.5 * _BAND) > 0.8:
        guess = math.exp(np.median(logs))
    if guess is None:
        grid = np.arange(logs.min() - 3 * _BAND, logs.max() - 2 * _BAND, _BAND / 4)
        counts = np.histogram(logs, np.append(grid, grid[-1] + _BAND / 4))[0]
        crowd = scipy.ndimage.gaussian_filter1d(counts.astype(float), 4)
        found, about = scipy.signal.find_peaks(crowd, prominence=0)
        found = found[about["prominences"] > crowd[found] / 2]
        guess = math.exp(grid[found[crowd[found].argmax()]]) if found.size else math.nan
    level = math.log(guess)
    for _ in range(30):  # climb to the nearest mode
        level = _average(logs, np.exp(-(((logs - level) / _BAND) ** 2) / 2))
    return math.exp(level)


def _crossing(x: Floats, rho: Floats, level: float) -> float:
    """Where the profile first falls through the level."""
    k = int(np.argmax(rho < level))
    return float(np.interp(level, rho[[k, k - 1]], x[[k, k - 1]])) if k else math.nan


def _average(values: Floats, weights: Floats) -> float:
    known = np.isfinite(values) & (weights > 0)
    return float(np.average(values[known], weights=weights[known])) if known.any() else math.nan
