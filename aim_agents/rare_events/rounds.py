"""Running the ensembles in ever longer rounds, and tuning them in between.

No decision depends on the clock, so a seed gives one answer on any machine and number of workers.
"""

import math
from collections.abc import Callable

import numpy as np

from aim_agents.rare_events.flux import Flux
from aim_agents.rare_events.weighted import FEWEST_COPIES, WeightedEnsemble
from aim_agents.running.plans import Plan
from aim_agents.running.threads import Crew, Task
from aim_agents.system import rate_across

_PRECISION, _BUDGET = 0.1, 150.0  # at effort 1: the relative error, and about the most seconds
_WITHIN_REACH, _GRACE = 0.5, 5  # with a smaller error than the first, it may take so much longer
_FEWEST_FRAMES = 32
_SMALL = 256  # sites
_MOST_COPIES, _MOST_STEPS = 64, 256  # in a bin, and in a frame
# The rarity that a copy should lose in a step. With more, rare leaps over many bins carry the flux.
# With less, most steps change nothing. This is near the optimum for an aster's exact chain.
_FALL = 0.4


def run(
    plan: Plan,
    ensembles: list[WeightedEnsemble],
    crew: Crew,
    effort: float,
    report: Callable[[float], None],
) -> tuple[Flux, int, float]:
    """Go on until the flux is good or the effort is spent.

    Gives the last flux, the frames, and how many frames of one plain run would cost as much.
    """
    frames, sums = [0], [np.zeros((2, len(ensembles)))]
    steps, copies, spent, shown = 1, FEWEST_COPIES, 0.0, 0.0
    of_step, of_frame = _costs(plan)
    # On a large lattice a score may jitter at any step, however short, and steps are dear.
    most_steps = _MOST_STEPS if plan.lattice.size <= _SMALL else max(1, of_frame / of_step)
    needed = budget = effort * _BUDGET

    def task(ensemble: WeightedEnsemble) -> Task:
        ensemble.moved, ensemble.fallen = 0, 0.0
        for _ in range(frames[-1] - frames[-2]):
            yield from ensemble.frame(steps, copies)

    def cost() -> float:
        calls = len(ensembles) * (frames[-1] - frames[-2]) * steps
        return 4e-4 * calls + sum(k.moved for k in ensembles) * (of_step + of_frame / steps)

    def tick() -> bool:
        nonlocal shown
        report(shown := max(shown, min(0.99, (spent + cost()) / needed)))
        return False

    while True:
        frames.append(max(frames[-1] + 1, round(2 ** (len(frames) / 2))))
        crew.run(map(task, ensembles), tick)
        sums.append(np.transpose([(each.arrived, each.scored) for each in ensembles]))
        spent += (last := cost())
        fall = sum(each.fallen for each in ensembles) / sum(each.moved for each in ensembles)
        steps = int(np.clip(round(steps * np.clip(fall / _FALL, 0.5, 2)), 1, most_steps))
        if len(frames) < 6:
            continue
        flux = Flux.of(frames[-5:], np.array(sums[-5:]))
        short = flux.precision / (_PRECISION / math.sqrt(effort))
        is_done = flux.is_steady and short <= 1 and frames[-1] >= _FEWEST_FRAMES
        budget = effort * _BUDGET * (_GRACE if flux.precision < _WITHIN_REACH else 1)
        if is_done or spent + last > budget:
            return flux, frames[-1], spent / (of_frame or 1)
        if not flux.drifts and flux.drift.value > -0.9:  # what is lacking is not time alone
            copies = min(_MOST_COPIES, round(copies * math.sqrt(2)))
        needed = min(budget, spent * max(2, short**2)) if not flux.drifts else budget


def _costs(plan: Plan) -> tuple[float, float]:
    """Rough guesses, for one copy: the seconds to take it up for a step, and to run a frame."""
    system, sites = plan.system, plan.lattice.size
    events = system.particles * (2 * system.D + 2 * rate_across(system) + 1) * plan.until
    if plan.backend == "agents":
        return 3e-5 + 1e-6 * sites, 2e-5 * events
    return 8e-7 + 8e-8 * sites + 1e-9 * system.particles, 7e-9 * events
