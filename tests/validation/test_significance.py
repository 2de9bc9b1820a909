import numpy as np
import pytest
from scipy import stats

from aim_agents.validation.significance import Tally, compare


def coins(heads, n):
    return Tally.of(np.array([0, 1]), [n - heads, heads])


@pytest.mark.parametrize(("n", "chance"), [(8, 0.5), (50, 1e-3), (3000, 1e-5), (400, 0.3)])
@pytest.mark.parametrize("alarm", [0.1, 1e-3, 1e-6])
def test_false_alarm_rate_holds_exactly_even_for_rare_events(n, chance, alarm):
    law = Tally.of(np.array([0, 1]), [1 - chance, chance], exact=True)
    alarms = [k for k in range(min(n, 400) + 1) if compare(coins(k, n), law, alarm).p <= alarm]
    assert stats.binom.pmf(alarms, n, chance).sum() + stats.binom.sf(400, n, chance) <= alarm


@pytest.mark.parametrize(("n", "m", "heads"), [(8, 240, 3), (60, 1800, 20), (100, 100, 90)])
def test_two_sample_p_is_never_below_that_of_the_permutation_test(n, m, heads):
    law = stats.hypergeom(n + m, heads, n)
    for k in range(min(n, heads) + 1):
        tail = law.sf(k - 1) if k > law.mean() else law.cdf(k)
        assert compare(coins(k, n), coins(heads - k, m), 1e-3).p >= min(1, 2 * tail) * (1 - 1e-9)


def test_visible_difference_is_seen_nine_times_in_ten():
    n, alarm, law = 4000, 1e-5, Tally.of(np.array([0, 1]), [0.5, 0.5], exact=True)
    visible = compare(coins(n // 2, n), law, alarm).visible
    first = next(k for k in range(n // 2, n) if compare(coins(k, n), law, alarm).p <= alarm)
    assert stats.binom.sf(first - 1, n, 0.5 + visible) == pytest.approx(0.9, abs=0.02)


def test_constants_agree_if_equal_and_only_then():
    zeros, ones = Tally.of(np.zeros(3000, int)), Tally.of(np.ones(10, int))
    same = compare(Tally.of(np.zeros(100, int)), zeros, 1e-5)
    assert same.p == 1
    assert 0 < same.visible < 1
    assert compare(ones, zeros, 1e-5).p < 1e-10
