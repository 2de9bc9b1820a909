"""Averages over time, with errors that allow for the correlation between frames."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import fft

from aim_agents import observables
from aim_agents.analysis.estimates import Estimate
from aim_agents.analysis.gate import ALL, SERIES, admit
from aim_agents.analysis.runs import Array, CheckedRun

_FEWEST_INDEPENDENT = 10
_MOST_BINS = 2**16
_BLOCK_VALUES = 2**21


def time_average(series: xr.DataArray, *, after: float = ALL) -> Estimate:
    """The mean over time and replicas, with the error that the autocorrelation implies.

    The autocovariance is summed for as long as it stays positive (Geyer's initial positive
    sequence). If each replica stays in a state of its own, this gives the error of the mean of the
    replicas. A single run with fewer than ten independent samples has the error NaN.

    Args:
        series: Values over evenly spaced `time`, and perhaps replicas: `abs(run.magnetization)`.
        after: Earlier frames are left out, as a transient. By default all count.
    """
    if not isinstance(series, xr.DataArray):
        raise TypeError(
            f"series must be a DataArray such as run.magnetization, got {type(series).__name__}"
        )
    if series.name in observables.PROFILES and "site" not in series.coords:
        for dim in set(series.indexes) - {"replica", "time"}:
            if series.sizes[dim] > 1 and np.array_equal(series[dim], np.arange(series.sizes[dim])):
                raise ValueError(
                    f"{series.name} is over {dim!r}, which could count sites or replicas. "
                    "Select or average it first, or rename it to 'replica'."
                )
    recorded = series.name in observables.NAMES
    name = str(series.name) if series.name in SERIES else "series"
    # A series does not carry the run's attributes, but its name shows that it once had times.
    run = series.to_dataset(name=name).assign_attrs({"every": math.nan} if recorded else {})
    mean, bins = binned(admit(run, name, after=after, timed=False), name, lambda values: values)
    return Estimate(mean, _error(bins))


def mean_of_frames(values: Array, replicas: int) -> Estimate:
    """`time_average` of values that were measured on a run's frames, replica after replica."""
    if np.isnan(values).any():
        return Estimate(math.nan, math.nan)
    return time_average(xr.DataArray(values.reshape(replicas, -1), dims=("replica", "time")))


def ratio_of_means(top: Array, bottom: Array) -> Estimate:
    """⟨top⟩/⟨bottom⟩ over (replica, time), with the error propagated to first order."""
    if not bottom.any():
        return Estimate(math.nan, math.nan)
    value = float(top.sum() / bottom.sum())
    return Estimate(value, mean_of_frames((top - value * bottom) / bottom.mean(), len(top)).error)


def binder_cumulant(run: xr.Dataset, *, after: float | None = None) -> Estimate:
    """G = 1 − ⟨m̃⁴⟩ / 3⟨m̃²⟩², for the magnetization per particle m̃.

    It is 0 for Gaussian noise and 2/3 for m̃ = ±m̃₀. It dips below zero where a run switches between
    a gas and a flock. The error is that of `time_average`, propagated to first order.

    Args:
        run: A run that recorded `magnetization`.
        after: Earlier frames are left out. The default is the middle of the run.
    """
    late = admit(run, "magnetization", after=after, timed=False)
    second, squares = binned(late, "magnetization", lambda m: m**2)
    fourth, fourths = binned(late, "magnetization", lambda m: m**4)
    if second**3 == 0:
        return Estimate(math.nan, math.nan)
    linearized = (2 * fourth * squares / second - fourths) / (3 * second**2)
    return Estimate(1 - fourth / (3 * second**2), _error(linearized))


def binned(run: CheckedRun, name: str, function: Callable[[Array], Array]) -> tuple[float, Array]:
    """The mean of `function`, and its means in equal bins of time over (replica, bin)."""
    replicas, frames = run.count, run.times.size
    width = math.ceil(frames / max(16, min(_MOST_BINS, _BLOCK_VALUES // replicas)))
    step = width * max(1, _BLOCK_VALUES // (replicas * width))
    total, bins = 0.0, []
    for first in range(0, frames, step):
        values = function(np.asarray(run.cut(slice(first, first + step)).read(name), float))
        total += float(values.sum())
        whole = values.shape[1] // width
        bins.append(values[:, : whole * width].reshape(replicas, whole, width).mean(axis=2))
    return total / (replicas * frames), np.concatenate(bins, axis=1)


def _error(values: Array) -> float:
    """NaN is `math.nan` itself, so that two estimates that are alike compare as equal."""
    return math.nan if math.isnan(error := float(errors(values))) else error


def errors(values: Array) -> Array:
    """The standard errors of the means of values over the last two axes, (replica, time)."""
    replicas, frames = values.shape[-2:]
    count, both = replicas * frames, (-2, -1)
    if count < 2:
        return np.full(values.shape[:-2], np.nan)
    size = fft.next_fast_len(2 * frames, real=True)
    with np.errstate(invalid="ignore", divide="ignore"):  # values that are not finite give NaN
        deviations = values - values.mean(axis=both, keepdims=True)
        power = (np.abs(fft.rfft(deviations, size)) ** 2).sum(axis=-2)
        covariance = fft.irfft(power, size)[..., :frames] / count
        variance, pairs = covariance[..., 0], covariance[..., :-1:2] + covariance[..., 1::2]
        positive = np.logical_and.accumulate(pairs > 0, axis=-1).sum(axis=-1)
        lags = np.where(positive < frames // 2, np.maximum(1, 2 * positive), frames)
        summed = 2 * covariance.sum(axis=-1, where=np.arange(frames) < lags[..., None]) - variance
        # For frames that alternate, the error of independent ones is an upper bound.
        lags, summed = np.where(summed > 0, lags, 1), np.where(summed > 0, summed, variance)
        # Subtracting the sample's mean has lowered each covariance by the variance of that mean.
        kept = 1 - (frames * (2 * lags - 1) - lags * (lags - 1)) / (frames * count)
        too_short = (replicas == 1) & (_FEWEST_INDEPENDENT * summed > kept * frames * variance)
        found = np.where(too_short, np.nan, np.sqrt(summed / (count * kept)))
        return np.where(np.ptp(values, axis=both) == 0, 0.0, found)
