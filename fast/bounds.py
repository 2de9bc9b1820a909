"""Which algorithm a rule starts on, and with what bound. Both follow from the physics alone."""

import math

from fast import bands, probes
from fast.rule import KernelRule
from fast.state import HEAP, SEQUENTIAL, SITE_CLOCKS, STRIPS, THINNING

_MARGIN = 1.01  # for a maximum that lies between two probes
_HOPELESS = 1e6  # attempts for each particle and unit of time. A tiny system may stay below it.


def choose(method: str, rule: KernelRule, hops: float) -> tuple[int, float]:
    """The algorithm, and the bound on flip rates that it needs (0 if it needs none).

    `hops` is the rate at which a particle attempts them.
    """
    if method == "heap":
        return HEAP, 0.0
    if method == "sequential":
        return SEQUENTIAL, _largest_rate(rule)
    if method == "strips":
        return STRIPS, _proven(rule)
    return estimate(rule, hops)


def estimate(rule: KernelRule, hops: float) -> tuple[int, float]:
    """Those of the default method, from a sample of states."""
    means = [
        (plus * answer[0] + minus * answer[1]) / (plus + minus)
        for (plus, minus), answer in rule.answers.items()
        if answer and plus + minus
    ]
    bound = _MARGIN * max(means, default=0.0)
    # An event costs site clocks about seven of thinning's attempts. Count only the events that are
    # sure to happen: the particles may all settle in the state with the fewest flips.
    affordable = 7 * hops + 7 * min(means, default=0.0)
    if rule.arrivals or bound > affordable or bound > 1e100:
        return SITE_CLOCKS, 0.0
    return THINNING, bound


def _proven(rule: KernelRule) -> float:
    """What no site's mean flip rate can exceed. It is infinite if no useful bound is found."""
    rule.compile(always=True)
    most = (
        bands.mean_rates(rule.compiled, max(1, rule.particles)).max() if rule.compiled else math.nan
    )
    return float(most) * (1 + 1e-9) if most < _HOPELESS else math.inf


def _largest_rate(rule: KernelRule) -> float:
    """The largest W. It is infinite if W keeps growing with the crowd on a site."""

    def largest(answers: list[tuple[float, float, int, int] | None]) -> float:
        return max((max(answer[:2]) for answer in answers if answer), default=0.0)

    known = largest(list(rule.answers.values()))
    crowded, packed = (
        largest([rule.try_to_ask(*state) for state in probes.across(rho)]) for rho in (10**4, 10**8)
    )
    overflows = packed == math.inf and known > _HOPELESS  # `crowded` may have overflowed too
    return math.inf if overflows or packed > 1.1 * max(known, crowded) else _MARGIN * known
