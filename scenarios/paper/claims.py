"""The paper's claims, each with a verdict by a criterion that was set beforehand."""

import math
from dataclasses import dataclass

from aim_agents.analysis import Estimate

AGREES, DIFFERS, TOO_LITTLE = "agrees", "differs", "too little data"
SIGMAS = 3


@dataclass(frozen=True)
class Claim:
    """A row of the scorecard."""

    what: str
    paper: str
    ours: str
    criterion: str
    verdict: str


def equal(
    what: str, paper: float, ours: Estimate, *, resolution: float, allowance: float = 0.0
) -> Claim:
    """Ours is within three errors of the paper's value, plus an `allowance` for its own accuracy.

    Agreement counts only if our error is at most `resolution`.
    """
    known = math.isfinite(ours.value) and math.isfinite(ours.error)
    if known and abs(ours.value - paper) > SIGMAS * ours.error + allowance:
        verdict = DIFFERS
    else:
        verdict = AGREES if known and ours.error <= resolution else TOO_LITTLE
    margin = f" + {allowance:.3g}" if allowance else ""
    criterion = f"within {SIGMAS}σ{margin}; σ ≤ {resolution:.3g}"
    return Claim(what, f"{paper:.5g}", str(ours), criterion, verdict)


def between(
    what: str, paper: str, ours: Estimate, low: float = -math.inf, high: float = math.inf
) -> Claim:
    """Ours lies between the limits by three errors, or differs if it lies outside by as much."""
    least, most = ours.value - SIGMAS * ours.error, ours.value + SIGMAS * ours.error
    inside, outside = low < least and most < high, most < low or least > high
    verdict = AGREES if inside else DIFFERS if outside else TOO_LITTLE
    limits = [f"above {low:.3g}"] * math.isfinite(low) + [f"below {high:.3g}"] * math.isfinite(high)
    return Claim(what, paper, str(ours), f"{' and '.join(limits)} by {SIGMAS}σ", verdict)


def holds(what: str, paper: str, ours: str, criterion: str, outcome: bool | None) -> Claim:
    """A claim with a criterion of its own. An `outcome` of None means too little data."""
    verdict = TOO_LITTLE if outcome is None else AGREES if outcome else DIFFERS
    return Claim(what, paper, ours, criterion, verdict)
