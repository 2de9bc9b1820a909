"""The one estimator of errors. Its aim is that three errors reach the truth 99 times in 100.

`python -m scenarios.error_bars` measures how well each function of `aim.analysis` meets that aim.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from aim_agents import checks
from aim_agents.analysis.runs import Array

_ENOUGH_REPLICAS = 8
_CORRELATION_TIMES = 50  # that a series needs to show its own. Sokal and emcee ask for as many.
_FEWEST_FRAMES = 20
_COVERED = 0.99
_TELLING_CHANGES = 30  # two series that change so often are never alike by chance


def errors(values: Array, too_short: ArrayLike = False) -> Array:
    """The errors of the means over the last two axes, (replica, time). NaN if nothing tells.

    Enough replicas give it by their scatter. Of fewer, the autocorrelation gives it if they are
    long enough to show that, and otherwise their scatter does after all. The caller may know that
    they are `too_short`, for a slow part that hides under a fast one.
    """
    values = _without_copies(values)
    replicas, frames = values.shape[-2:]
    with np.errstate(invalid="ignore", divide="ignore"):  # values that are not finite give NaN
        deviations = values - values.mean(axis=(-2, -1), keepdims=True)
        means = deviations.mean(axis=-1)
        scatter = np.sqrt((means**2).sum(axis=-1) / (replicas * (replicas - 1) or np.nan))
        found = scatter * widening(replicas - 1, skew_of_mean(means))
        from_series = _from_autocorrelation(deviations)
        found = np.where(np.isnan(from_series) | too_short, found, np.fmax(from_series, scatter))
        constant = (np.ptp(values, axis=(-2, -1)) == 0) & (replicas * frames > 1)
    return np.where(constant, 0.0, found)


def is_too_short(values: Array, needed: float = _CORRELATION_TIMES) -> Array:
    """Whether series over (..., replica, time) span fewer correlation times than `needed`."""
    deviations = values - values.mean(axis=(-2, -1), keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.isnan(_from_autocorrelation(deviations, needed))


def widening(freedom: ArrayLike, skew: ArrayLike = 0.0) -> Array:
    """The factor on a standard error that rests on few samples. For many, it is 1.

    Args:
        freedom: The degrees of freedom of Student's t: one less than the number of samples.
        skew: The skewness of the estimate itself, such as 1/√n for a count of n events.
    """
    t = special.stdtrit(freedom, (1 + _COVERED) / 2)
    # Johnson, JASA 73, 536 (1978). It is the first term of a series, and fails far out in the tail.
    shift = np.abs(skew) * (2 * np.minimum(t, 4) ** 2 + 1) / 6
    return np.maximum(1, (t + shift) / 3)


def skew_of_mean(samples: Array) -> Array:
    """The skewness of the mean of independent samples, which lie along the last axis."""
    deviations = samples - samples.mean(axis=-1, keepdims=True)
    size = np.sqrt((deviations**2).sum(axis=-1, keepdims=True))
    return ((deviations / np.where(size > 0, size, 1)) ** 3).sum(axis=-1)


def jackknife(estimates: Array) -> Array:
    """The error, from estimates along the first axis that each leave out one independent batch."""
    if (count := len(estimates)) < 2:
        return np.full(estimates.shape[1:], np.nan)
    skew = skew_of_mean(np.moveaxis(estimates, 0, -1))
    return np.sqrt((count - 1) * estimates.var(axis=0)) * widening(count - 1, skew)


def warn_if_unknown(values: ArrayLike, errors: ArrayLike) -> None:
    """Say why some values have the error NaN, and what will give them one."""
    unknown = np.isfinite(values) & np.isnan(errors)
    if unknown.any():
        which = "The error is" if unknown.size == 1 else f"{unknown.sum():,} of the errors are"
        checks.warn(
            f"{which} NaN: the run is too short to tell how far its mean is from the true one. "
            "More replicas or a longer run will do."
        )


def warn_of_copies() -> None:
    """For replicas whose histories are the same."""
    checks.warn(
        "Some replicas are copies of others, as when runs of one seed are joined, and add nothing "
        "to the precision. Give each run its own seed."
    )


def _without_copies(values: Array) -> Array:
    series = values.reshape(-1, *values.shape[-2:])[0]
    telling = np.flatnonzero((np.abs(np.diff(series)) > 0).sum(axis=1) >= _TELLING_CHANGES)
    originals = {series[k].tobytes(): k for k in telling[::-1]}
    if not (copies := np.setdiff1d(telling, list(originals.values()))).size:
        return values
    warn_of_copies()
    return np.delete(values, copies, axis=-2)


def _from_autocorrelation(deviations: Array, needed: float = _CORRELATION_TIMES) -> Array:
    """The autocovariance is summed while it stays positive: Geyer's initial positive sequence."""
    replicas, frames = deviations.shape[-2:]
    if replicas >= _ENOUGH_REPLICAS or replicas * frames < _FEWEST_FRAMES:
        return np.full(deviations.shape[:-2], np.nan)
    count, size = replicas * frames, fft.next_fast_len(2 * frames, real=True)
    power = (np.abs(fft.rfft(deviations, size)) ** 2).sum(axis=-2)
    covariance = fft.irfft(power, size)[..., :frames] / count
    variance, pairs = covariance[..., 0], covariance[..., :-1:2] + covariance[..., 1::2]
    positive = np.logical_and.accumulate(pairs > 0, axis=-1).sum(axis=-1)
    lags = np.where(positive < frames // 2, np.maximum(1, 2 * positive), frames)
    summed = 2 * covariance.sum(axis=-1, where=np.arange(frames) < lags[..., None]) - variance
    # For frames that alternate, the error of independent ones is an upper bound.
    lags, summed = np.where(summed > 0, lags, 1), np.where(summed > 0, summed, variance)
    # Subtracting the sample's mean has lowered each covariance by the variance of that mean.
    summed /= 1 - (frames * (2 * lags - 1) - lags * (lags - 1)) / (frames * count)
    time = summed / variance  # the correlation time, in frames. Independent frames have 1.
    # Correlations that decay exponentially make a mean half as skewed again as independent samples.
    skew = skew_of_mean(deviations.reshape(*time.shape, count)) * 1.5 * np.sqrt(time)
    found = np.sqrt(summed / count) * widening(count / (2 * lags - 1), skew)
    return np.where(count >= needed * (time - 1), found, np.nan)
