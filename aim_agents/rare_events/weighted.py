"""One weighted ensemble (Huber and Kim, Biophys. J. 70, 97, 1996).

Copies of the system share a total weight of 1. After each step, those with rare scores are
split and those with common ones are merged, in a way that keeps the mean of every weight. What
reaches the target goes back to the start, so the steady flux into the target is 1/τ.
"""

import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks
from aim_agents import initial as starting
from aim_agents.running.plans import Plan

FEWEST_COPIES = 8
_BIN_WIDTH = math.log(2.5)  # in rarity
_WIDEST_GAP = 6  # in bins
_LIGHTEST = 1e-300
Floats = NDArray[np.float64]
Scorer = Callable[[NDArray[Any]], Floats]


class WeightedEnsemble:
    """Its copies, and sums over its history.

    Attributes:
        arrived: The weight that has reached the target.
        scored: The sum over frames of the mean score, which is `tamed`.
        best: The highest score that any copy has had in a frame.
        moved: How many copies have been taken one step further.
        fallen: The rarity that they have lost in those steps.
    """

    def __init__(self, plan: Plan, mover: Any, scores: Scorer, target: float, number: int) -> None:
        self._plan, self._mover, self.scores_of, self.target = plan, mover, scores, target
        self._rng = np.random.default_rng(plan.child(6, number))
        self._counts, self._scores = self._starts(FEWEST_COPIES)
        self._weights, self._rarities = np.full(FEWEST_COPIES, 1 / FEWEST_COPIES), np.zeros(1)
        self.arrived, self.scored, self.best = 0.0, 0.0, float(self._scores.max())
        self.moved, self.fallen = 0, 0.0

    def frame(self, steps: int, copies: int) -> Generator[None, None, None]:
        """Go to the next frame in so many `steps`, with so many `copies` for each bin."""
        for step in range(1, steps + 1):
            counts = yield from self._mover.advance(self._counts, self._plan.until / steps)
            if (changed := (counts != self._counts).reshape(len(counts), -1).any(axis=1)).any():
                self._scores[changed] = self.scores_of(counts[changed])
            self._counts, self.moved = counts, self.moved + len(counts)
            going_on = self._recycle() if step == steps else True
            self._resample(copies, going_on)

    def sample(self, n: int) -> NDArray[Any]:
        """The counts of so many copies, drawn by their weights."""
        return self._rng.choice(self._counts, n, p=self._weights / self._weights.sum())

    def run_plainly(self, counts: NDArray[Any], frames: int) -> Generator[None, None, NDArray[Any]]:
        """What these counts are so many frames later, with no resampling."""
        return self._mover.advance(counts, frames * self._plan.until)

    def _recycle(self) -> NDArray[np.bool_]:
        """Send the copies that are at the target back to the start. Says which are not."""
        self.best = max(self.best, self._scores.max())
        if (there := self._scores >= self.target).any():
            self.arrived += self._weights[there].sum()
            self._counts[there], self._scores[there] = self._starts(int(there.sum()))
        self.scored += self._weights @ tamed(self._scores)
        return ~there

    def _resample(self, copies: int, going_on: Any) -> None:
        order, rarities = by_rarity(np.minimum(self._scores, self.target), self._weights)
        losses = np.zeros(len(order)) + self._rarities
        losses[order] -= rarities
        self.fallen += losses.sum(where=going_on)
        kept, self._weights = resampled(rarities, self._weights[order], copies, self._rng)
        size = 4 * self._counts[0].nbytes * len(kept)
        checks.fits_in_memory(size, f"{len(kept):,} copies of the system", "Use a smaller lattice.")
        self._rarities, kept = rarities[kept], order[kept]
        self._counts, self._scores = self._counts.take(kept, axis=0), self._scores[kept]

    def _starts(self, n: int) -> tuple[NDArray[Any], Floats]:
        start = self._plan.initial
        if isinstance(start, str):
            counts = starting.draw(self._plan.system, start, self._rng, n)
        else:
            counts = start.counts[self._rng.integers(len(start.counts), size=n)]
        scores = self.scores_of(counts := counts.astype(np.int32))
        if scores.max() >= self.target:
            raise ValueError(
                f"The start is already at the target: it has the score {scores.max():g}, and the "
                f"target is {self.target:g}. The score must rise towards the event."
                + " Give counts, if only some draws of this state do so."
                * isinstance(start, str)
            )
        return counts, scores


def tamed(scores: Floats) -> Floats:
    """Scores on a scale on which the largest do not outweigh all others."""
    return np.arcsinh(np.nan_to_num(scores))


def by_rarity(scores: Floats, weights: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The copies from the highest score down, and the rarity of each in that order.

    That is −ln of the weight of all whose score is at least as high. So only the order of the
    scores matters, and there are as many bins as the event is rare.
    """
    order = np.argsort(-scores, kind="stable")
    ranked = scores[order]
    lasts = np.append(np.flatnonzero(ranked[1:] != ranked[:-1]), len(order) - 1)  # of equal scores
    ahead = weights[order].cumsum()[lasts].clip(_LIGHTEST, 1)
    return order, -np.log(ahead).repeat(np.diff(lasts, prepend=-1))


def resampled(
    rarities: Floats, weights: Floats, copies: int, rng: np.random.Generator
) -> tuple[NDArray[np.intp], Floats]:
    """Which copies go on, and their new weights. They come from the rarest down.

    Each bin keeps its weight, shared equally among so many `copies`. One from which the next is
    hard to reach also gets those of the empty bins between them.
    """
    bins = (rarities / _BIN_WIDTH).astype(int)
    firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    totals, sizes = np.add.reduceat(weights, firsts), np.diff(firsts, append=len(weights))
    gaps = np.minimum(-np.diff(bins[firsts]), _WIDEST_GAP)
    numbers = copies * np.append(gaps[:1] if gaps.size else 1, gaps)
    # Systematic resampling: a bin's copies share a stretch of marks, which are 1 apart.
    ends = (weights / totals.repeat(sizes) * numbers.repeat(sizes)).cumsum()
    marks = np.arange(numbers.sum()) + rng.random(len(firsts)).repeat(numbers)
    bounds = firsts.repeat(numbers), (firsts + sizes - 1).repeat(numbers)
    return np.searchsorted(ends, marks).clip(*bounds), (totals / numbers).repeat(numbers)
