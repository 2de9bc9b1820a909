"""A last check by plain runs, which cover far more time than the ensembles have.

A change that is slow, and that the score does not foretell, can leave the flux steady for a while
and wrong. A second aster that forms and takes the first one's mass is an example.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from aim_agents.rare_events.flux import Flux, mean_of
from aim_agents.rare_events.weighted import WeightedEnsemble, tamed
from aim_agents.running.threads import Crew, Task

RUNS = 4  # from each ensemble
_LOOKS, _ALARM, _SIGMAS = 12, 1e-5, 5


def seen(
    ensembles: list[WeightedEnsemble], crew: Crew, flux: Flux, frames: int, affordable: float
) -> str:
    """What plain runs from the ensembles' copies show against their steady state. Else empty text.

    The ensembles have run for so many `frames`, and each plain run can have an `affordable` number.
    """
    span = min(affordable, 0.05 / flux.late.value)  # few should reach the target by then
    if span < 4 * frames:
        return ""
    runs, scores = [each.sample(RUNS) for each in ensembles], list[Any]()

    def task(k: int, more: int) -> Task:
        runs[k] = yield from ensembles[k].run_plainly(runs[k], more)

    for more in np.diff(np.rint(np.geomspace(frames, span, _LOOKS)), prepend=0):
        crew.run((task(k, more) for k in range(len(runs))), lambda: False)
        scores.append(ensembles[0].scores_of(np.concatenate(runs)))
    arrived = (np.array(scores) >= ensembles[0].target).any(axis=0)
    if (
        arrived.any()
        and special.pdtrc(arrived.sum() - 1, arrived.size * span * flux.late.value) < _ALARM
    ):
        return f"{arrived.sum()} of {arrived.size} plain runs reached it within {span:,.0f} frames"
    value, error = mean_of(tamed(np.array(scores)[-2:, ~arrived]).mean(axis=0))
    if abs(value - flux.score.value) > _SIGMAS * math.hypot(error, flux.score.error) + 1e-9:
        return f"plain runs had other scores after {span:,.0f} frames"
    return ""
