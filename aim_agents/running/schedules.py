"""The times of a run's frames: `until` and `every`, or any `times`."""

from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks

Times = NDArray[np.float64]
_DEFAULT_INTERVALS = 100
_MOST_FRAMES = 2**50


def checked(until: Any, every: Any, times: Any) -> tuple[float, float | Times]:
    """The time at which to stop, and either the time between frames or the time of each."""
    if times is not None:
        if beside := [k for k, v in {"until": until, "every": every}.items() if v is not None]:
            raise ValueError(
                f"times gives every frame, so it replaces until and every. Leave out {beside[0]}."
            )
        times = _increasing(times)
        return float(times[-1]), times
    if until is None:
        raise TypeError("A run needs `until`, the time at which to stop, or `times`.")
    until = checks.real("until", until)
    if every is None:
        every = until / _DEFAULT_INTERVALS or 1.0
    every = checks.positive("every", every)
    if until / every > _MOST_FRAMES:
        raise ValueError(
            f"until = {until:g} and every = {every:g} make too many frames. Raise `every`."
        )
    return until, every


def extended(had: Times, times: Any) -> Times:
    """The frames that a run `had`, and those of `times` that come later. Others must be its own."""
    times = _increasing(times)
    early = times[times <= had[-1] * (1 + 1e-12)]
    nearest = had[np.searchsorted(had, early * (1 - 1e-12)).clip(max=len(had) - 1)]
    for time in early[~np.isclose(early, nearest, rtol=2e-12, atol=0)][:1]:
        raise ValueError(
            f"times must come after the run's last frame, at {had[-1]:g}, or be among its frames, "
            f"got {time:g}"
        )
    return np.concatenate([had, times[len(early) :]])


def _increasing(given: Any) -> Times:
    wrong = TypeError(f"times must be a list of numbers, got {given!r:.80}")
    if not isinstance(given, Sized) or getattr(given, "ndim", 1) != 1:
        raise wrong
    checks.fits_in_memory(64 * len(given), f"A list of {len(given):,} times", "Give fewer `times`.")
    try:
        times = np.asarray(given)
    except ValueError:
        raise wrong from None
    if times.ndim != 1 or times.dtype.kind not in "iuf":
        raise wrong
    if not len(times):
        raise ValueError("times must have at least one time, got none")
    times = times.astype(float)
    for k in np.flatnonzero(~np.isfinite(times) | (times < 0))[:1]:
        raise ValueError(f"times must be finite and not negative, got times[{k}] = {times[k]:g}")
    for k in np.flatnonzero(np.diff(times) <= 0)[:1]:
        fault = "is repeated" if times[k] == times[k + 1] else f"comes after {times[k]:g}"
        raise ValueError(
            f"times must increase, but times[{k + 1}] = {times[k + 1]:g} {fault}. "
            "np.unique sorts them and drops repeats."
        )
    return times
