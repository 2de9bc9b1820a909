"""Averages over time, with errors that allow for the correlation between frames."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from aim_agents import observables
from aim_agents.analysis import error_bars
from aim_agents.analysis.estimates import Estimate
from aim_agents.analysis.gate import ALL, SERIES, admit
from aim_agents.analysis.runs import Array, CheckedRun

_POWERS = np.array([2, 4, 6, 8])
_JACKKNIFE_BLOCKS = 16
_MOST_BINS = 2**16
_BLOCK_VALUES = 2**21


def time_average(series: xr.DataArray, *, after: float = ALL) -> Estimate:
    """The mean over time and replicas, with an error that allows for correlated frames.

    With eight replicas or more, the error comes from the scatter of their means. With fewer, it
    comes from the autocorrelation, if the frames span 50 correlation times. If they do not, it is
    the replicas' scatter again, or NaN with a warning for a single run. An error that rests on few
    samples is widened by Student's t, so that three errors reach the truth 99 times in 100.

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
    return stated(_estimate(float(mean), bins))


def mean_of_frames(values: Array) -> Estimate:
    """The mean of values over (replica, time)."""
    return _estimate(float(values.mean()), values)


def ratio_of_means(top: Array, bottom: Array) -> Estimate:
    """⟨top⟩/⟨bottom⟩ over (replica, time), with the error propagated to first order."""
    if not bottom.any():
        return Estimate(math.nan, math.nan)
    value = float(top.sum() / bottom.sum())
    seen = bottom.any(axis=1)  # a replica that adds nothing says nothing of the scatter
    return _estimate(value, (top - value * bottom)[seen] / bottom[seen].mean())


def binder_cumulant(run: xr.Dataset, *, after: float | None = None) -> Estimate:
    """G = 1 − ⟨m̃⁴⟩ / 3⟨m̃²⟩², for the magnetization per particle m̃.

    It is 0 for Gaussian noise and 2/3 for m̃ = ±m̃₀. It dips below zero where a run switches between
    a gas and a flock. The error is that of `time_average`, propagated to first order. From n
    independent samples the plain ratio is too high by about 2/n, which a jackknife takes off.

    Args:
        run: A run that recorded `magnetization`.
        after: Earlier frames are left out. The default is the middle of the run.
    """
    late = admit(run, "magnetization", after=after, timed=False)
    moments, bins = binned(late, "magnetization", lambda m: np.stack([m**k for k in _POWERS]))
    if moments[0] ** 4 == 0:
        return Estimate(math.nan, math.nan)
    value, (second, fourth) = float(_binder(*moments[:2])), moments[:2]
    linearized = (2 * fourth * bins[0] / second - bins[1]) / (3 * second**2)
    if not (found := stated(_estimate(value, linearized))).error > 0:
        return found
    # A short run seldom meets the tails, and then finds both a high G and a small error. So the
    # tails are taken to be at least those of two Gaussian peaks.
    seen = _variance_of_binder(moments)
    least = _variance_of_binder(_moments_of_two_peaks(value - 2 * found.error))
    error = found.error * math.sqrt(least / seen if least > seen > 0 else 1)
    return Estimate(min(2 / 3, value - _bias_of_binder(bins[:2])), error)


def _bias_of_binder(bins: Array) -> float:
    """By a jackknife, from m̃² and m̃⁴ over (replica, bin)."""
    parts = min(bins.shape[-1], math.ceil(_JACKKNIFE_BLOCKS / bins.shape[1]))
    blocks = np.hstack([each.mean(axis=-1) for each in np.array_split(bins, parts, axis=-1)])
    mean, count = blocks.mean(axis=1, keepdims=True), blocks.shape[1]
    with np.errstate(invalid="ignore", divide="ignore"):
        without_one = _binder(*(count * mean - blocks) / (count - 1))
    bias = float((count - 1) * (without_one.mean() - _binder(*mean[:, 0])))
    return bias if math.isfinite(bias) else 0.0


def _binder(second: Array, fourth: Array) -> Array:
    return 1 - fourth / (3 * second**2)


def _variance_of_binder(moments: Array) -> float:
    """n times the variance of G from n independent samples, given the moments of `_POWERS`."""
    _, fourth, sixth, eighth = moments / moments[0] ** (_POWERS / 2)
    return float(4 * fourth**3 - fourth**2 - 4 * fourth * sixth + eighth) / 9


def _moments_of_two_peaks(cumulant: float) -> Array:
    """Those of two Gaussian peaks at ±m̃₀ that have this G. They merge into one at G = 0."""
    share = math.sqrt(1.5 * min(2 / 3, cumulant)) if cumulant > 0 else 0.0  # m̃₀²/⟨m̃²⟩
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    m = math.sqrt(share) + math.sqrt(1 - share) * nodes
    return m ** _POWERS[:, None] @ weights / weights.sum()


def binned(run: CheckedRun, name: str, function: Callable[[Array], Array]) -> tuple[Any, Array]:
    """The mean of `function`, and its means in equal bins of time over (..., replica, bin)."""
    replicas, frames = run.count, run.times.size
    width = math.ceil(frames / max(16, min(_MOST_BINS, _BLOCK_VALUES // replicas)))
    step = width * max(1, _BLOCK_VALUES // (replicas * width))
    total, bins = 0.0, []
    for first in range(0, frames, step):
        values = function(np.asarray(run.cut(slice(first, first + step)).read(name), float))
        total += values.sum(axis=(-2, -1))
        whole = values.shape[-1] // width
        shape = *values.shape[:-1], whole, width
        bins.append(values[..., : whole * width].reshape(shape).mean(axis=-1))
    return total / (replicas * frames), np.concatenate(bins, axis=-1)


def _estimate(value: float, values: Array) -> Estimate:
    """The value, with the error of the mean of `values` over (replica, time)."""
    error = float(error_bars.errors(values))
    return Estimate(value, math.nan if math.isnan(error) else error)  # so that two compare equal


def stated(estimate: Estimate) -> Estimate:
    """The estimate, on its way to the user: with a warning if it has no error."""
    error_bars.warn_if_unknown(*estimate)
    return estimate
