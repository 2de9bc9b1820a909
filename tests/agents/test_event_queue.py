import math
import random

import pytest

from aim_agents.mesa_support.event_queue import EventQueue


@pytest.mark.parametrize("sites", [1, 3, 65, 2000])
@pytest.mark.parametrize("silent", [0, 0.5, 0.99])
def test_the_earliest_event_is_found_among_ties_and_silent_sites(sites, silent):
    dice, times = random.Random(1), [math.inf] * sites
    queue, now = EventQueue(times), 0.0
    for _ in range(1500):
        time, site = queue.earliest()
        assert time == times[site] == min(times)
        now = now if time == math.inf else time
        for each in (site, dice.randrange(sites), dice.randrange(sites)):
            wait = dice.choice([0, 1, dice.expovariate(1), dice.expovariate(100)])
            times[each] = math.inf if dice.random() < silent else now + wait
            queue.set(each, times[each])
