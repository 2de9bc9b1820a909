"""What holds in every run, whatever the size, the parameters and the rule."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aim_agents as aim
from aim_agents import observables, rules
from aim_agents.lattice import Lattice

betas, omegas = st.sampled_from([0, 1000]) | st.floats(0, 12), st.just(0) | st.floats(0, 3)
any_rule = st.one_of(
    *(
        st.builds(rule, betas, omegas)
        for rule in (rules.Exponential, rules.Unbounded, rules.Glauber, rules.Metropolis)
    ),
    st.builds(rules.InstantAlignment),
    st.builds(rules.ZeroTemperatureLimit, omegas),
)
bounded_rule = st.builds(rules.Exponential, st.floats(0, 3), omegas) | st.builds(
    rules.Glauber, betas, omegas
)


@pytest.mark.parametrize(
    ("backend", "method"),
    [("fast", "thinning"), ("fast", "heap"), ("fast", "sequential"), ("agents", "thinning")],
)
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    sites=st.integers(1, 12),
    density=st.floats(0, 6),
    D=st.floats(0, 2),
    epsilon=st.floats(0, 1),
    initial=st.sampled_from(aim.initial.NAMES),
    seed=st.integers(0, 2**70),
    data=st.data(),
)
def test_runs_conserve_particles_and_repeat(
    backend, method, sites, density, D, epsilon, initial, seed, data
):
    rule = data.draw(bounded_rule if method == "sequential" else any_rule)
    system = aim.System(sites, density, D, epsilon, rule)
    options = {"seed": seed, "initial": initial, "backend": backend, "method": method}
    run = aim.simulate(system, 1.5, 0.5, replicas=3, workers=2, **options)
    rho, m = run.rho.values, run.m.values
    assert (rho.sum(axis=-1) == system.particles).all()
    assert (np.abs(m) <= rho).all()
    assert ((rho - m) % 2 == 0).all()
    counts = np.stack([(rho + m) // 2, (rho - m) // 2], axis=-2)
    for name in ("magnetization", "aster_fraction"):
        assert run[name].values == pytest.approx(
            observables.measure(name, counts, Lattice(counts.shape[-1]))
        )
    if D == 0:
        assert (rho == rho[:, :1]).all()
    if isinstance(rule, rules.InstantAlignment):
        assert (np.abs(m) == rho).all()
    again = aim.simulate(system, 1.5, 0.5, replicas=2, workers=1, **options)
    assert again.equals(run.isel(replica=[0, 1]))
