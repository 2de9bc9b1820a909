"""The rows of the scorecard, and the criteria that all of them share.

No criterion has a margin. A statement that is only approximate will differ once it is measured
well, and `differences.py` then says so.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from aim_agents.analysis import Estimate

AGREES, DIFFERS, TOO_LITTLE = "agrees", "differs", "too little data"
NUMBER, WORDS, OURS = "number", "words", "ours"
SIGMAS = 3


@dataclass(frozen=True)
class Claim:
    """A row. Its `kind` says whether the paper has it as a number, in words, or not at all."""

    kind: str
    what: str
    ours: str
    criterion: str
    verdict: str


def holds(kind: str, what: str, ours: str, criterion: str, outcome: bool | None) -> Claim:
    """A claim with a criterion of its own. An `outcome` of None means too little data."""
    verdict = TOO_LITTLE if outcome is None else AGREES if outcome else DIFFERS
    return Claim(kind, what, ours, criterion, verdict)


def equal(kind: str, what: str, name: str, ours: Estimate, value: float) -> Claim:
    """Ours is within three errors of the value, and is sharp enough for that to count."""
    outcome = False if abs(ours.value - value) > SIGMAS * ours.error else _sharp(ours, value)
    return holds(kind, what, f"{name}: {ours}", f"= {value:.5g}", outcome)


def all_equal(
    kind: str, what: str, name: str, ours: Sequence[Estimate], values: Sequence[float]
) -> Claim:
    """The same for many independent points at once, by χ² at the false-alarm rate of 3σ."""
    measured, errors = np.transpose(ours)
    chi2 = float((((measured - values) / errors) ** 2).sum())
    most = stats.chi2.isf(2 * stats.norm.sf(SIGMAS), len(ours))
    outcome = False if chi2 > most else all(map(_sharp, ours, values)) or None
    least, greatest = np.sort(measured / values)[[0, -1]]
    found = f"{name}: {least:.3f} to {greatest:.3f}, χ² = {chi2:.0f} for {len(ours)} points"
    return holds(kind, what, found, f"χ² < {most:.0f}", outcome)


def between(
    kind: str, what: str, name: str, ours: Estimate, low: float = -math.inf, high: float = math.inf
) -> Claim:
    """Ours lies between the limits by three errors, or differs if it lies outside by as much."""
    least, most = ours.value - SIGMAS * ours.error, ours.value + SIGMAS * ours.error
    inside, outside = low < least and most < high, most < low or least > high
    limits = [f"> {low:.3g}"] * math.isfinite(low) + [f"< {high:.3g}"] * math.isfinite(high)
    outcome = True if inside else False if outside else None
    return holds(kind, what, f"{name}: {ours}", " and ".join(limits), outcome)


def together(*parts: Claim) -> Claim:
    """One row for a statement that takes several measurements. The worst verdict counts."""
    ours = "; ".join(part.ours for part in parts)
    criterion = "; ".join(dict.fromkeys(part.criterion for part in parts))
    verdict = max((part.verdict for part in parts), key=[AGREES, TOO_LITTLE, DIFFERS].index)
    return replace(parts[0], ours=ours, criterion=criterion, verdict=verdict)


def _sharp(ours: Estimate, value: float) -> bool | None:
    """True if three errors are under a third of the value, or of 1 where that is zero."""
    return bool(math.isfinite(ours.value) and 3 * SIGMAS * ours.error <= (abs(value) or 1)) or None
