import numpy as np
import pytest
from scipy.integrate import solve_ivp

import aim_agents as aim
from aim_agents.theory import coarsening_crossover, flock_coarsening

SYSTEM = aim.System(sites=10_000, D=0.5, epsilon=0.8)


@pytest.mark.parametrize("flocks", [50, 2])
def test_the_number_of_flocks_solves_the_collision_equation(flocks):
    def change(t, n):
        gap = 10_000 / n[0]
        return -n / (gap / 0.8 if gap / 0.8 < 1000 else gap**2 / (2 * 0.8**2 * 1000))

    times = np.geomspace(1, 1e5, 20)
    solved = solve_ivp(change, (0, 1e5), [flocks], t_eval=times, rtol=1e-9, atol=1e-12).y[0]
    ours = flock_coarsening(SYSTEM, times, flocks=flocks, reversal_time=1000)
    assert ours == pytest.approx(solved, rel=1e-5)


def test_at_the_crossover_a_flock_crosses_the_gap_in_one_reversal_time():
    crossover = coarsening_crossover(SYSTEM, flocks=50, reversal_time=1000)
    flocks = flock_coarsening(SYSTEM, crossover, flocks=50, reversal_time=1000)
    assert 10_000 / flocks / 0.8 == pytest.approx(1000)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="time must be at least 0"):
        flock_coarsening(SYSTEM, [-1], flocks=5, reversal_time=1)
    with pytest.raises(ValueError, match="flocks must be above 0"):
        coarsening_crossover(SYSTEM, flocks=0, reversal_time=1)
    with pytest.raises(ValueError, match="epsilon"):
        coarsening_crossover(aim.System(epsilon=0), flocks=5, reversal_time=1)
