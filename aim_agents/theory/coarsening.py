"""How the number of flocks falls, as they collide and merge: dN_f/dt = −N_f / t_coll."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aim_agents import checks
from aim_agents.system import System, require_free_hops, require_ring


def coarsening_crossover(system: System, *, flocks: float, reversal_time: float) -> float:
    """t_c = ⟨τ⟩ − L / vN_f(0): when a flock starts to reverse before it meets the next.

    It is 0 if the flocks are that far apart from the start.

    Args:
        system: Gives L and v = 2Dε.
        flocks: Their number N_f(0) at the time from which t_c is counted.
        reversal_time: The mean time ⟨τ⟩ between reversals.
    """
    require_ring(system, "The law of coarsening")
    require_free_hops(system, "The law of coarsening")
    if system.speed == 0:
        raise ValueError(
            f"Flocks must move: D and epsilon must be above 0, got {system.D} and {system.epsilon}"
        )
    gap = system.sites / checks.positive("flocks", flocks)
    return max(0.0, checks.positive("reversal_time", reversal_time) - gap / system.speed)


def flock_coarsening(
    system: System, time: ArrayLike, *, flocks: float, reversal_time: float
) -> NDArray[Any]:
    """N_f(t) = L/ℓ, where the gap ℓ grows as ℓ₀ + vt until t_c, and ℓ² as 4v²⟨τ⟩t after it.

    These solve dN_f/dt = −N_f / t_coll with the paper's collision times, ℓ/v and ℓ²/2v²⟨τ⟩. They
    are scaling arguments: the exponent −1/2 is a prediction, the prefactor only an estimate.

    Args:
        system: Gives L and v = 2Dε.
        time: The times since there were `flocks` flocks.
        flocks: N_f(0).
        reversal_time: The mean time ⟨τ⟩ between reversals.
    """
    crossover = coarsening_crossover(system, flocks=flocks, reversal_time=reversal_time)
    times, v = np.asarray(time, float), system.speed
    if not (times >= 0).all():
        raise ValueError(f"time must be at least 0, got {times.min():g}")
    gap = system.sites / flocks + v * np.minimum(times, crossover)
    diffusing = np.maximum(times - crossover, 0)
    return system.sites / np.sqrt(gap**2 + 4 * v**2 * reversal_time * diffusing)
