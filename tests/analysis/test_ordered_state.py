import math

import numpy as np
import pytest

import aim_agents as aim
from aim_agents.analysis import ordered_lifetime
from aim_agents.analysis.ordered_state import _lowest_sum


class Decays(aim.rules.FlipRule):
    def flip_rate(self, spin, m, rho):
        return self.omega0 * (spin > 0)


LONE = aim.System(1, 1, rule=Decays(0, omega0=0.01))


@pytest.mark.filterwarnings("error")
def test_censoring_does_not_bias_the_mean_of_an_exponential_lifetime():
    result = ordered_lifetime(LONE, until=70, replicas=300, seed=1)
    assert result.ended.mean() == pytest.approx(1 - math.exp(-0.7), abs=0.12)
    assert (result.lifetime[~result.ended] == 70).all()
    assert result.mean_lifetime == pytest.approx(100, abs=4 * float(result.error))
    assert result.error == pytest.approx(100 / math.sqrt(150), rel=0.5)


def test_lifetimes_that_are_not_exponential_get_their_own_error_or_a_warning():
    system = aim.System(1, 400, rule=Decays(0, omega0=0.05))  # it ends at about t = 20
    whole = ordered_lifetime(system, 1000, replicas=100, seed=1)
    assert whole.error == pytest.approx(whole.lifetime.std(ddof=1) / 10)
    with pytest.warns(UserWarning, match="not exponential"):
        ordered_lifetime(system, float(whole.lifetime.median()), replicas=100, seed=1)


def test_a_run_stops_when_the_order_ends():
    result = ordered_lifetime(aim.System(100, 3, epsilon=1), until=1e12, replicas=2, seed=1)
    assert result.ended.all()


def test_a_replica_depends_on_the_seed_and_its_number_alone():
    few = ordered_lifetime(LONE, 500, replicas=3, seed=2, workers=1)
    more = ordered_lifetime(LONE, 500, replicas=6, seed=2, workers=2)
    assert few.lifetime.equals(more.lifetime[:3])
    assert len(set(more.lifetime.values)) > 2


def test_order_that_never_ends_has_no_mean():
    result = ordered_lifetime(aim.System(5, 2, rule=Decays(0, omega0=0)), 10, replicas=2, seed=1)
    assert not result.ended.any()
    assert math.isnan(result.mean_lifetime)


def test_a_counter_flock_is_found_across_the_seam():
    frames = np.random.default_rng(1).integers(-5, 5, (100, 7))
    by_hand = [min(np.roll(m, k)[:n].sum() for k in range(7) for n in range(8)) for m in frames]
    assert _lowest_sum(frames).tolist() == by_hand


@pytest.mark.parametrize("options", [{"replicas": 0}, {"nucleus": 0}, {"every": -1}])
def test_bad_input_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ordered_lifetime(LONE, 10, **options)
