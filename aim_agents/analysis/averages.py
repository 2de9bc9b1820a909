"""Averages over time, with errors that allow for the correlation between frames."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import fft

from aim_agents import _checks
from aim_agents.analysis._runs import require
from aim_agents.analysis.estimates import Estimate

_FEWEST_INDEPENDENT = 10
_MOST_BINS = 2**16
_BLOCK_VALUES = 2**21
Frames = TypeVar("Frames", xr.Dataset, xr.DataArray)


def time_average(series: xr.DataArray, *, after: float = 0.0) -> Estimate:
    """The mean over time and replicas, with the error that the autocorrelation implies.

    The autocovariance is summed for as long as it stays positive (Geyer's initial positive
    sequence). If each replica stays in a state of its own, this gives the error of the mean of the
    replicas. A single run with fewer than ten independent samples has the error NaN.

    Args:
        series: Values over evenly spaced `time`, and perhaps `replica`: `abs(run.magnetization)`.
        after: Earlier frames are left out, as a transient.
    """
    if not isinstance(series, xr.DataArray):
        raise TypeError(
            f"series must be a DataArray such as run.magnetization, got {type(series).__name__}"
        )
    if extra := [str(dim) for dim in series.dims if dim not in ("replica", "time")]:
        raise ValueError(
            f"series must be over time and replica alone, but it also has {extra[0]!r}. "
            f"Select or average that first, as in series.mean({extra[0]!r})."
        )
    mean, bins = binned(steady(series, after), lambda values: values)
    return Estimate(mean, _error(bins))


def binder_cumulant(run: xr.Dataset, *, after: float | None = None) -> Estimate:
    """G = 1 − ⟨m̃⁴⟩ / 3⟨m̃²⟩², for the magnetization per particle m̃.

    It is 0 for Gaussian noise and 2/3 for m̃ = ±m̃₀. It dips below zero where a run switches between
    a gas and a flock. The error is that of `time_average`, propagated to first order.

    Args:
        run: A run that recorded `magnetization`.
        after: Earlier frames are left out. The default is the middle of the run.
    """
    require(run, "magnetization")
    series = steady(run["magnetization"], after)
    second, squares = binned(series, lambda m: m**2)
    fourth, fourths = binned(series, lambda m: m**4)
    if second**3 == 0:
        return Estimate(math.nan, math.nan)
    linearized = (2 * fourth * squares / second - fourths) / (3 * second**2)
    return Estimate(1 - fourth / (3 * second**2), _error(linearized))


def steady(frames: Frames, after: float | None) -> Frames:
    """The frames from `after` on, or the second half. Nothing is read from a store yet."""
    if "time" not in frames.dims:
        frames = frames.expand_dims("time")
    times = frames["time"].values
    if times.size == 0 or frames.sizes.get("replica") == 0:
        raise ValueError("There is no frame to measure: the run, or this selection, is empty.")
    start = (times[0] + times[-1]) / 2 if after is None else _checks.real("after", after)
    if start > times[-1]:
        raise ValueError(f"after must be at most {times[-1]:g}, the last frame's time, got {after}")
    return frames.isel(time=slice(int(np.searchsorted(times, start)), None))


def binned(
    series: xr.DataArray, function: Callable[[NDArray[Any]], NDArray[Any]]
) -> tuple[float, NDArray[np.float64]]:
    """The mean of `function`, and its means in equal bins of time over (replica, bin)."""
    replicas, frames = series.sizes.get("replica", 1), series.sizes["time"]
    width = math.ceil(frames / max(16, min(_MOST_BINS, _BLOCK_VALUES // replicas)))
    step = width * max(1, _BLOCK_VALUES // (replicas * width))
    total, bins = 0.0, []
    for first in range(0, frames, step):
        block = series.isel(time=slice(first, first + step)).compute().transpose(..., "time")
        values = function(np.asarray(block.values, float).reshape(replicas, -1))
        total += float(values.sum())
        whole = values.shape[1] // width
        bins.append(values[:, : whole * width].reshape(replicas, whole, width).mean(axis=2))
    return total / (replicas * frames), np.concatenate(bins, axis=1)


def _error(values: NDArray[np.float64]) -> float:
    """The standard error of the mean of values over (replica, time)."""
    replicas, frames = values.shape
    if values.size < 2 or not np.isfinite(values).all():
        return math.nan
    if values.min() == values.max():
        return 0.0
    size = fft.next_fast_len(2 * frames, real=True)
    power = (np.abs(fft.rfft(values - values.mean(), size)) ** 2).sum(axis=0)
    covariance = fft.irfft(power, size)[:frames] / values.size
    pairs = covariance[: frames - 1 : 2] + covariance[1::2]
    ends = np.flatnonzero(pairs <= 0)
    lags = max(1, 2 * int(ends[0])) if ends.size else frames
    summed = 2 * covariance[:lags].sum() - covariance[0]
    if summed <= 0:  # frames that alternate: the error of independent ones is an upper bound
        lags, summed = 1, covariance[0]
    # Subtracting the sample's own mean has lowered each covariance by the variance of that mean.
    kept = 1 - (frames * (2 * lags - 1) - lags * (lags - 1)) / (frames * values.size)
    if replicas == 1 and _FEWEST_INDEPENDENT * summed > kept * frames * covariance[0]:
        return math.nan
    return math.sqrt(summed / (values.size * kept))
