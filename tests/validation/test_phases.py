"""The agents against the engine, on rings that are in each of the three phases."""

import numpy as np
import pytest

import aim_agents as aim
from aim_agents.validation import quantities
from aim_agents.validation.significance import Tally, compare

ALARM = 1e-5  # for each test, over all its comparisons


@pytest.mark.parametrize(
    ("beta", "epsilon", "initial", "order", "asters"),
    [
        pytest.param(1, 0.7, "disordered", (0, 0.4), (0, 0.1), id="gas"),
        pytest.param(2, 1, "flock", (0.6, 1), (0, 0.1), id="flock"),
        pytest.param(5, 0.7, "aster", (0, 0.4), (0.5, 1), id="aster"),
    ],
)
def test_agents_and_engine_agree_in_each_phase(beta, epsilon, initial, order, asters):
    system = aim.System(24, 5, 0.5, epsilon, aim.rules.Exponential(beta))
    slow, quick = (
        aim.simulate(system, 8, 2, seed=1, initial=initial, backend=backend, replicas=replicas)
        for backend, replicas in (("agents", 60), ("fast", 3000))
    )
    last = quick.isel(time=-1)
    assert order[0] <= np.abs(last.magnetization).mean() <= order[1]
    assert asters[0] <= last.aster_fraction.mean() <= asters[1]
    agents, fast = (
        quantities.totals(np.stack([run.rho + run.m, run.rho - run.m], 2) // 2, system)
        for run in (slow, quick)
    )
    p = {
        (name, k): compare(Tally.of(agents[name][:, k]), Tally.of(fast[name][:, k]), ALARM).p
        for name in agents
        for k in range(1, 5)
    }
    assert min(p.values()) > ALARM / len(p), min(p, key=p.get)
