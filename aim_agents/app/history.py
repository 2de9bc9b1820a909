"""What a page remembers of its run. None of it grows beyond a fixed size."""

import threading
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from aim_agents import observables
from aim_agents.analysis.reversal_times import THRESHOLD, ReversalFinder, admit_series, plateau_of
from aim_agents.initial import Counts
from aim_agents.lattice import Lattice
from aim_agents.spins import USUAL, Spins

ROWS, COLUMNS = 200, 400  # of the space-time diagram
RECENT = 1000  # frames in the chart against time
MOST_ROWS = 20_000  # of the CSV
TAGS = 5  # particles that are followed
NO_TAGS = np.zeros((0, 3), int)
_FEWEST = 40  # frames, to tell a plateau from noise
_GRACE = 100  # frames that a plateau is trusted for: a reversal under way hides it for a while


@dataclass(frozen=True, eq=False)
class View:
    """One moment of a history. It never changes, so it can be drawn while the run goes on.

    Attributes:
        counts: The last frame, on its `lattice`, with a row for each of the `spins`.
        tags: The site in the lane, the lane and the spin's row of each tagged particle.
        rows: For the last frames, oldest first, and each of up to `COLUMNS` columns: the row of the
            commonest spin, and its lead over the next. For the usual spins that lead is |m|.
        tracks: The site and the lane of the tagged particles in those frames, or NaN.
        series: The values of `series_of(spins)` in the last frames, one frame a row.
        reversals: The times of the reversals among those frames.
    """

    counts: Counts
    lattice: Lattice
    spins: Spins
    tags: NDArray[Any]
    rows: NDArray[Any]
    tracks: NDArray[Any]
    series: NDArray[Any]
    reversals: NDArray[Any]

    @property
    def time(self) -> float:
        """The time of the last frame."""
        return float(self.series[-1, 0])


class History:
    """The last frames in full, and the order parameters of the whole run, thinned as it grows."""

    def __init__(self, spins: Spins = USUAL) -> None:
        self._spins, self._names = spins, series_of(spins)
        self._rows: deque[NDArray[Any]] = deque(maxlen=ROWS)
        self._tracks: deque[NDArray[Any]] = deque(maxlen=ROWS)
        self._recent = np.empty((0, len(self._names)))
        self._whole = np.empty((MOST_ROWS, len(self._names)))
        self._frames, self._kept, self._stride = 0, 0, 1
        self._plateau, self._trusted_until = 0.0, 0
        self._lock = threading.Lock()  # another thread asks for the CSV

    def add(self, time: float, counts: Counts, lattice: Lattice, tags: Any = NO_TAGS) -> View:
        """Record a frame."""
        spins = self._spins
        row = [time, *(observables.measure(k, counts, lattice, spins) for k in self._names[1:])]
        self._rows.append(np.array(leading(along(counts)), np.float32))
        self._tracks.append(np.vstack([tags[:, :2], np.full((TAGS - len(tags), 2), np.nan)]))
        self._recent = np.vstack([self._recent[1 - RECENT :], row])
        if self._frames % self._stride == 0:
            with self._lock:
                if self._kept == MOST_ROWS:
                    self._kept, self._stride = MOST_ROWS // 2, 2 * self._stride
                    self._whole[: self._kept] = self._whole[::2]
                self._whole[self._kept] = row
                self._kept += 1
        self._frames += 1
        past = np.array(self._rows), np.array(self._tracks), self._recent, self._reversals(counts)
        return View(counts, lattice, spins, tags, *past)

    def csv(self) -> str:
        """The order parameters from t = 0, of every frame or of every 2nd, 4th, 8th …."""
        with self._lock:
            rows = [",".join(map(repr, row)) for row in self._whole[: self._kept].tolist()]
        return "\n".join([",".join(self._names), *rows, ""])

    def _reversals(self, counts: Counts) -> NDArray[Any]:
        """Those that `analysis.reversals` finds in the recent frames, without its warnings."""
        times, magnetization, asters = self._recent.T
        if self._spins == USUAL and self._frames >= _FEWEST and self._frames % 10 == 0:
            series = {"magnetization": ("time", magnetization), "aster_fraction": ("time", asters)}
            run = xr.Dataset(series, attrs={"particles": counts.sum()})
            plateau, doubt = plateau_of(admit_series(run))
            if not doubt:
                self._plateau, self._trusted_until = plateau, self._frames + _GRACE
        if self._frames > self._trusted_until:
            return np.empty(0)
        # The m of a small aster swings widely, and that is no reversal.
        return ReversalFinder(THRESHOLD * self._plateau).feed(
            times, magnetization * (asters < 0.9)
        )[0]


def series_of(spins: Spins) -> tuple[str, str, str]:
    """The columns of the CSV."""
    return "time", "magnetization", "aster_fraction" if spins == USUAL else "polarization"


def leading(counts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The row of the commonest spin, and by how much it leads the next."""
    second, first = np.sort(counts, axis=0)[-2:]
    return counts.argmax(axis=0), first - second


def along(counts: Counts) -> NDArray[Any]:
    """The counts along the lanes: their mean over lanes, in at most `COLUMNS` columns."""
    return binned(counts.mean(axis=1) if counts.ndim == 3 else counts, COLUMNS)


def binned(values: NDArray[Any], most: int) -> NDArray[Any]:
    """Means over at most `most` nearly equal stretches of the last axis."""
    sites = values.shape[-1]
    edges = np.arange(min(most, sites)) * sites // min(most, sites)
    return np.add.reduceat(values, edges, axis=-1) / np.diff(edges, append=sites)
