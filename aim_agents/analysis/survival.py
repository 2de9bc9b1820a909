"""Statistics of the times between reversals, some of which the end of the run cut short."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from aim_agents import checks
from aim_agents.analysis.error_bars import skew_of_mean, warn_if_unknown, widening
from aim_agents.analysis.estimates import Estimate

Floats = NDArray[np.float64]
_UNKNOWN = Estimate(math.nan, math.nan)
_FEW = 50  # intervals. With 20, and 30 cut short, one mean in eight is three errors too low.


@dataclass(frozen=True, eq=False)
class Reversals:
    """The reversals of a run, as `reversals` finds them.

    The time from a replica's last reversal to its end is censored: all methods use it as a lower
    bound on an interval. Leaving it out would favour short intervals.

    Attributes:
        plateau: The magnetization m̃₀ between reversals. It is NaN if the run has no flock.
        times: For each replica, the times at which it reversed.
        intervals: The times τ between reversals, over all replicas.
        unfinished: The age at the end of the run of each replica that has reversed.
    """

    plateau: float
    times: tuple[Floats, ...] = field(repr=False)
    intervals: Floats
    unfinished: Floats

    def mean(self) -> Estimate:
        """⟨τ⟩ = ∫S dt, where S(t) is the Kaplan–Meier estimate of the share that reaches age t.

        Past the greatest age seen, S falls at the rate shown by the longest quarter of intervals.
        With no complete interval the mean is NaN. With few, it errs more often low than high.
        """
        if not self.intervals.size:
            return _UNKNOWN
        if 1 < self.intervals.size < min(_FEW, 2 * self.unfinished.size):
            warnings.warn(
                f"Under {_FEW} intervals are complete, and many are cut short, so the mean may be "
                "too low by several times its error. Run for longer.",
                stacklevel=2,
            )
        ages, ended, alive, share = self._survival()
        oldest = max(ages[-1], self.unfinished.max(initial=0))
        areas = share * np.diff(ages, append=oldest)
        tail = tail_error = 0.0
        if share[-1] > 0:
            rate = self.plateau_rate(after=float(np.quantile(self.intervals, 0.75)))
            rate = rate if rate.value > 0 else self.plateau_rate(after=0)
            tail = share[-1] / rate.value
            tail_error = tail * rate.error / rate.value
        beyond, n = areas[::-1].cumsum()[::-1] + tail, self.intervals.size
        variance = (beyond**2 * ended / (alive * np.maximum(alive - ended, 1))).sum()  # Greenwood
        error = math.sqrt(variance * n / (n - 1) + tail_error**2) if n > 1 else math.nan
        skew = np.maximum(
            skew_of_mean(self.intervals), 2 / math.sqrt(n)
        )  # a few hide their long tail
        error *= float(widening(n - 1, skew))
        warn_if_unknown(mean := float(ages[0] + beyond[0]), error)
        return Estimate(mean, error)

    def distribution(self, bins: int | ArrayLike = 20) -> xr.Dataset:
        """P(τ) = −dS/dτ, as `probability` and its counting `error` over the bins' middle `age`.

        `bins` is a number of equal bins or their edges. A bin that no flock reached is NaN.
        """
        edges = self._edges(bins)
        ages, _, _, share = self._survival()
        left = np.concatenate([[1.0], share])[np.searchsorted(ages, edges, side="right")]
        events, exposure = self._tally(edges)
        density = np.where(exposure > 0, (left[:-1] - left[1:]) / np.diff(edges), np.nan)
        one = left[:-1] / np.where(exposure > 0, exposure, np.nan)
        return _binned("probability", edges, density, events, one)

    def rate(self, bins: int | ArrayLike = 20) -> xr.Dataset:
        """λ(t) = P(t)/S(t): the reversals in a bin of ages, over the time that flocks spent in it.

        Returns `rate` and its `error` over `age`. `bins` is as in `distribution`.
        """
        edges = self._edges(bins)
        events, exposure = self._tally(edges)
        one = 1 / np.where(exposure > 0, exposure, np.nan)
        return _binned("rate", edges, events * one, events, one)

    def plateau_rate(self, *, after: float | None = None) -> Estimate:
        """λ in the exponential tail of P(τ): at ages past `after` (by default the median τ).

        The default suits replicas that are many intervals long. For shorter ones, look at `rate`.
        """
        if after is None:
            after = float(np.median(self.intervals)) if self.intervals.size else 0.0
        after = checks.real("after", after)
        events = int((self.intervals > after).sum())
        exposure = float(np.maximum(self._ages - after, 0).sum())
        error = float(_counting_error(events))
        return Estimate(events / exposure, error / exposure) if events else _UNKNOWN

    @property
    def _ages(self) -> Floats:
        return np.sort(np.concatenate([self.intervals, self.unfinished]))

    def _survival(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each age at which flocks reversed, how many did, how many got there, and S after it."""
        ages, ended = np.unique(self.intervals, return_counts=True)
        seen = self._ages
        alive = (seen.size - np.searchsorted(seen, ages)).astype(float)
        return ages, ended.astype(float), alive, np.cumprod(1 - ended / alive)

    def _tally(self, edges: Floats) -> tuple[NDArray[np.intp], Floats]:
        """The reversals in each bin, its upper edge included, and the time spent in it."""
        seen = self._ages
        younger = np.searchsorted(seen, edges)
        lived = np.concatenate([[0], seen.cumsum()])[younger]
        lived += np.maximum(edges, 0) * (seen.size - younger)
        return np.diff(np.searchsorted(np.sort(self.intervals), edges, "right")), np.diff(lived)

    def _edges(self, bins: int | ArrayLike) -> Floats:
        if np.ndim(bins) == 0:
            count = checks.whole("bins", bins, low=1)
            checks.fits_in_memory(100 * count, f"Making {count:,} bins", "Lower `bins`.")
            return np.linspace(0, self.intervals.max(initial=0) or 1, count + 1)
        edges = np.asarray(bins, float)
        if edges.ndim > 1 or edges.size < 2 or not np.isfinite(edges).all():
            raise ValueError(f"bins must be a number or two or more finite edges, got {bins!r:.80}")
        if (np.diff(edges) <= 0).any():
            raise ValueError(f"The edges in bins must increase, got {bins!r:.80}")
        return edges


def _counting_error(events: ArrayLike) -> Floats:
    """√n, widened where n is small."""
    return np.sqrt(events) * widening(np.inf, 1 / np.sqrt(np.maximum(events, 1)))


def _binned(
    name: str, edges: Floats, values: Floats, events: NDArray[np.intp], one: Floats
) -> xr.Dataset:
    """A bin with no reversal gets the error of a single one, whose value would be `one`."""
    some = np.maximum(events, 1)
    error = np.where(events > 0, values / some, one) * _counting_error(some)
    variables = {
        name: ("age", values),
        "error": ("age", error, {"error_of": name}),
        "reversals": ("age", events),
    }
    return xr.Dataset(variables, {"age": (edges[1:] + edges[:-1]) / 2})
