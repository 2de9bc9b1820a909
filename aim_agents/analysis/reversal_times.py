"""When a flock reverses: the moments at which m̃ gets from one plateau to 0.7 of the other."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from aim_agents import checks
from aim_agents.analysis.error_bars import warn_of_copies
from aim_agents.analysis.gate import ALL, SERIES, admit, population, require
from aim_agents.analysis.runs import CheckedRun, evenly_spaced
from aim_agents.analysis.survival import Floats, Reversals

THRESHOLD = 0.7
_MOST_SAMPLES = 2**21
_MOST_KURTOSIS = 1.6  # ⟨m̃⁴⟩/⟨m̃²⟩² is 1 for two sharp plateaus, 1.8 if flat, and 3 for noise
_LEAST_SIGMAS = 3  # in units of 1/√N, the magnetization of independent spins
_MOST_IN_ASTERS = 0.5
_TELLING_REVERSALS = 5  # at the same times, which two replicas never have by chance
_FEWEST_FRAMES = 4  # in an interval; frames too far apart to follow the flock give 2


def reversals(
    run: xr.Dataset,
    *,
    plateau: float | None = None,
    threshold: float = THRESHOLD,
    after: float | None = None,
) -> Reversals:
    """Find the times at which m̃, last seen beyond ±0.7 m̃₀, reaches ∓0.7 m̃₀.

    Times are interpolated between frames. All before a replica's first reversal is transient, and
    is in no interval. A run with no flock (gas, asters) gives a warning and no reversals. On any
    lattice m̃ is that of all particles, so between walls a flock's turn at a wall counts too.

    Args:
        run: It needs only `magnetization` over `time`.
        plateau: m̃₀. The default is the median of |m̃| over the later half of the run. Giving it
            skips the test for a flock. There is none if, over that half, ⟨m̃⁴⟩/⟨m̃²⟩² is above 1.6,
            m̃₀ is below 3/√N, or the aster fraction is above both 1/2 and m̃₀.
        threshold: The share of m̃₀ that m̃ must reach.
        after: Leave out the frames before this time as well.
    """
    return _find(run, plateau, threshold, after)


def reversal_intervals(run: xr.Dataset) -> Floats:
    """The times τ between reversals, over all replicas, with the transient left out.

    Their plain mean is too low in a short run: `reversals(run).mean()` corrects that. A run with
    no flock gives a warning and an empty array.
    """
    return _find(run, None, THRESHOLD, None).intervals


def _find(
    run: xr.Dataset, plateau: float | None, threshold: float, after: float | None
) -> Reversals:
    series = admit_series(run, after=ALL if after is None else after)
    threshold = checks.real("threshold", checks.positive("threshold", threshold), high=1)
    if plateau is None:
        plateau, doubt = plateau_of(series)
        if doubt:
            warnings.warn(f"No flock, so no reversals: {doubt}.", stacklevel=3)
    else:
        plateau = checks.positive("plateau", plateau)
    finders = [ReversalFinder(threshold * plateau) for _ in range(series.count)]
    found = [[np.empty(0)] for _ in finders]
    for piece in series.pieces():
        for own, finder, values in zip(found, finders, piece.read("magnetization"), strict=True):
            own.append(finder.feed(piece.times, values)[0])
    times, frames = list(map(np.concatenate, found)), sum(each.frames for each in finders)
    unfinished = [each.time - each.born for each in finders if math.isfinite(each.born)]
    histories = [each.tobytes() for each in times if each.size >= _TELLING_REVERSALS]
    if len(set(histories)) < len(histories):
        warn_of_copies()
    intervals = np.concatenate([np.empty(0), *map(np.diff, times)])
    if math.isfinite(plateau) and not evenly_spaced(series.times):
        _require_no_gap(series.times, intervals)
    if intervals.size >= 10 and frames < _FEWEST_FRAMES * intervals.size:
        warnings.warn(
            f"The flock reverses every {frames / intervals.size:.1f} frames, so some reversals "
            "may fall between them. Lower `every`.",
            stacklevel=3,
        )
    return Reversals(plateau, tuple(times), intervals, np.array(unfinished, float))


def _require_no_gap(times: Floats, intervals: Floats) -> None:
    """Uneven frames will do, unless reversals could hide between two of them."""
    steps = np.diff(times)
    typical, k = np.median(intervals) if intervals.size else steps.sum(), steps.argmax()
    if _FEWEST_FRAMES * steps[k] > typical:
        raise ValueError(
            f"The run has no frame between time {times[k]:g} and {times[k + 1]:g}, where "
            "reversals could hide. Measure the stretches on each side alone."
        )


def admit_series(run: xr.Dataset, *profiles: str, after: float = ALL) -> CheckedRun:
    """A run whose magnetization is a series in time."""
    require(run, *profiles, "magnetization")
    if "time" not in (dims := run["magnetization"].dims):
        raise ValueError(
            f"magnetization must be over time, got {dims}. Keep all frames, under that name."
        )
    names = [*profiles, *(name for name in SERIES if name in run)]
    return admit(run, *names, times="ordered", after=after, empty=True)


def plateau_of(run: CheckedRun) -> tuple[float, str]:
    """m̃₀ and no words, or NaN and the reason to think that the run has no flock."""
    step = 1 + run.times.size * run.count // (2 * _MOST_SAMPLES)
    late = run.cut(slice(run.times.size // 2, None, step))
    size = np.abs(np.asarray(late.read("magnetization"), float))
    if not size.size:
        return math.nan, "the run has no frames"
    plateau, particles, share = float(np.median(size)), population(late)[0].min(), 0.0
    if "aster_fraction" in late.source:  # of runs that were joined, only some may have recorded it
        share = float(xr.DataArray(late.read("aster_fraction", gaps=True)).mean())
    if share > max(plateau, _MOST_IN_ASTERS):
        return math.nan, f"asters hold {share:.0%} of the particles, and |m̃| is about {plateau:.2g}"
    if plateau == 0 or plateau**2 * particles < _LEAST_SIGMAS**2:
        return math.nan, f"|m̃| is about {plateau:.2g}, as for independent spins"
    if (kurtosis := np.mean(size**4) / np.mean(size**2) ** 2) > _MOST_KURTOSIS:
        return math.nan, (
            f"m̃ keeps to no plateau (⟨m̃⁴⟩/⟨m̃²⟩² is {kurtosis:.2f}, where a flock has under "
            f"{_MOST_KURTOSIS}). If flocks are still merging, run for longer"
        )
    return plateau, ""


@dataclass
class ReversalFinder:
    """Follows the magnetization of one replica through consecutive blocks of frames."""

    level: float
    sign: float = 0.0
    born: float = math.nan
    time: float = math.nan
    value: float = math.nan
    frames: int = 0  # since the first reversal

    def feed(self, times: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The new reversals, then each frame's direction and the time of its last reversal."""
        t, m = np.append(self.time, times), np.append(self.value, values)
        beyond = np.where(np.abs(m) >= self.level, np.sign(m), 0)
        beyond[0] = self.sign
        sign = beyond[np.maximum.accumulate(np.arange(m.size) * (beyond != 0))]
        turned = sign[1:] * sign[:-1] < 0
        k = np.flatnonzero(turned) + 1
        overshoot = np.nan_to_num((m[k] - sign[k] * self.level) / (m[k] - m[k - 1]))
        found = t[k] - overshoot * (t[k] - t[k - 1])
        born = np.append(self.born, found)[turned.cumsum()]
        self.sign, self.born, self.time, self.value = sign[-1], born[-1], t[-1], m[-1]
        self.frames += int(np.isfinite(born).sum())
        return found, sign[1:], born
