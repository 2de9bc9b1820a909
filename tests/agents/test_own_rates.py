"""A particle's own flip_rate may read anything, and the law stays exact."""

import itertools
import math
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from validation.goodness import ALARM, p_of_counts

import aim_agents as aim

pytestmark = pytest.mark.filterwarnings("error")
SITES, HOP, FORWARD, UNTIL = 4, 0.4, 0.85, 1.5
START = ((0, 1), (1, 1), (2, -1))  # the site and the spin of each particle


def model_of(rate, bound=math.inf, **members):
    members |= {"flip_rate": rate, "max_flip_rate": bound}
    particle = type("Own", (aim.Particle,), members)
    return type("Model", (aim.ActiveIsingModel,), {"particle_class": particle})


def exact_law(rate):
    """Of three labelled particles, from a generator that shares no code with the model."""
    states = list(itertools.product(itertools.product(range(SITES), (1, -1)), repeat=3))
    number = {state: k for k, state in enumerate(states)}
    generator = np.zeros((len(states),) * 2)
    for state, k in itertools.product(states, range(3)):
        x, s = state[k]
        moves = [
            ((x, -s), rate(state, k)),
            (((x + s) % SITES, s), HOP * FORWARD),
            (((x - s) % SITES, s), HOP * (1 - FORWARD)),
        ]
        for moved, speed in moves:
            generator[number[state], number[(*state[:k], moved, *state[k + 1 :])]] += speed
    generator -= np.diag(generator.sum(axis=1))
    return number, expm(generator * UNTIL)[number[START]]


def p_value(model_class, rate, replicas=1200):
    number, law = exact_law(rate)
    model = model_class(sites=SITES, density=3 / SITES, D=HOP / 2, time_per_step=UNTIL, rng=1)
    particles, seen = list(model.agents), np.zeros(len(law))
    for k, particle in enumerate(particles):
        if hasattr(particle, "partner"):
            particle.partner = particles[k - 1]
    for _ in range(replicas):
        for particle, (x, spin) in zip(particles, START, strict=True):
            particle.cell, particle.spin = model.ring[x], spin
        model.step()
        seen[number[tuple((p.cell.coordinate[0], p.spin) for p in particles)]] += 1
    return p_of_counts(seen, law)


def push(spin, field):
    return 4.0 if spin * field < 0 else 0.1


def left_m(state, k):
    return push(state[k][1], -sum(s for x, s in state if x == (state[k][0] - 1) % SITES))


def neighbours_m(state, k):
    return push(state[k][1], sum(s for x, s in state if (x - state[k][0]) % 2))


def all_m(state, k):
    return push(state[k][1], -sum(s for _, s in state))


READS = {
    "a connection": (lambda p: push(p.spin, -p.cell.connections[(-1,)].m), left_m),
    "the ring": (lambda p: push(p.spin, -p.model.ring[p.cell.coordinate[0] - 1].m), left_m),
    "a neighbourhood": (
        lambda p: push(p.spin, sum(each.spin for each in p.cell.neighborhood.agents)),
        neighbours_m,
    ),
    "the magnetization": (lambda p: push(p.spin, -p.model.magnetization), all_m),
    "all agents": (lambda p: push(p.spin, -sum(p.model.agents.get("spin"))), all_m),
    "a partner": (
        lambda p: push(p.spin, -p.partner.spin) if p.partner else 0,
        lambda state, k: push(state[k][1], -state[k - 1][1]),
    ),
    "its own number": (
        lambda p: 0.05 if p.unique_id == 1 else 1.0,
        lambda state, k: 0.05 if k == 0 else 1.0,
    ),
}


@pytest.mark.parametrize("bound", [4.0, math.inf])
@pytest.mark.parametrize("what", READS)
def test_the_law_is_exact_when_a_rate_reads(what, bound):
    rate, exact = READS[what]
    members = {"partner": None} if what == "a partner" else {}
    assert p_value(model_of(rate, bound, **members), exact) > ALARM


def test_that_test_catches_stale_neighbours(monkeypatch):
    rate, exact = READS["a connection"]

    def stale(particle):  # asked again only when the particle itself has moved or turned
        place = particle.cell, particle.spin
        if getattr(particle, "place", None) != place:
            particle.place, particle.rate = place, rate(particle)
        return particle.rate

    assert p_value(model_of(stale, 4.0), exact) < ALARM


def test_classes_with_different_bounds_keep_their_own_rates_in_one_crowd():
    rates = {model_of(lambda p, r=r: r * (p.spin > 0), b): r for r, b in [(0.2, 5), (1.5, 2)]}
    model = aim.ActiveIsingModel(sites=1, density=1, D=0, rng=1)
    for kind in rates:
        kind.particle_class.create_agents(model, 400, model.ring[0], +1)
    model.step()
    for kind, rate in rates.items():
        left = model.agents_by_type[kind.particle_class].get("spin").count(+1)
        assert stats.binomtest(left, 400, math.exp(-rate)).pvalue > ALARM


def growing(particle):
    return particle.model.physical_time * (particle.spin > 0)


def test_a_bounded_rate_may_depend_on_the_time():
    model = model_of(growing, 2.0)(sites=5, density=400, D=0, initial="ordered", rng=1)
    for time in (1, 2):
        model.step()
        left = int(model.counts()[0].sum())
        assert stats.binomtest(left, 2000, math.exp(-(time**2) / 2)).pvalue > ALARM


def test_a_rate_above_the_bound_is_an_error_that_names_both():
    model = model_of(lambda p: 3.5, 2.0)(sites=2, density=5, rng=1)
    with pytest.raises(ValueError, match=r"returned 3\.5 .* above max_flip_rate = 2\.0"):
        model.step()


def test_a_bound_may_follow_the_parameters():
    def rate(particle):
        return particle.model.omega0 * (particle.spin > 0)

    own = model_of(rate, property(lambda p: p.model.omega0))
    model = own(sites=5, density=200, D=0, omega0=0, initial="ordered", rng=1)
    model.step()
    model.omega0 = 0.7
    model.step()
    assert stats.binomtest(int(model.counts()[0].sum()), 1000, math.exp(-0.7)).pvalue > ALARM


def test_a_bound_that_differs_between_particles_is_refused():
    own = model_of(lambda p: p.max_flip_rate, property(lambda p: p.unique_id - 1.0))
    with pytest.raises(ValueError, match="must be the same for all particles"):
        own(sites=2, density=3, rng=1).step()


@pytest.mark.parametrize("bound", [-1, math.nan, "high", lambda self: 2])
def test_a_bad_bound_is_refused(bound):
    with pytest.raises(ValueError, match=r"Own\.max_flip_rate must be a number"):
        model_of(lambda p: 1.0, bound)(sites=2, density=1).step()


def test_a_rate_with_no_bound_gets_one_warning_about_speed_and_time():
    with pytest.warns(UserWarning, match="no max_flip_rate.*slow.*time") as seen:
        model = model_of(lambda p: 1 + p.model.physical_time, None)(sites=2, density=3, rng=1)
        model.step()
        model.step()
    assert [each.filename for each in seen] == [__file__]


def dominoes(has_fallen, fall, bound):
    """Particle k may flip once k − 1 has, which it learns through `has_fallen`."""

    def rate(particle):
        return float(particle.spin == 1 and has_fallen(particle, particle.cell.coordinate[0]))

    def flip(particle):
        particle.spin = -1
        fall(particle, particle.cell.coordinate[0] + 1)

    class Model(model_of(rate, bound, flip=flip)):
        front = 0

        def __init__(self):
            self.marks, self.log = np.zeros(9), {}
            super().__init__(sites=8, density=1, D=0, initial=([1] * 8, [0] * 8), rng=1)

    model = Model()
    model.grid.create_property_layer("food")
    model.time_per_step = 100
    return model


def ahead(particle):
    return particle.cell.connections[(1,)]


SIGNALS = {
    "a number of the model": (
        lambda p, x: p.model.front == x,
        lambda p, x: setattr(p.model, "front", x),
    ),
    "an array": (lambda p, x: x == 0 or p.model.marks[x], lambda p, x: p.model.marks.put(x, 1)),
    "a dict": (lambda p, x: x == 0 or x in p.model.log, lambda p, x: p.model.log.update({x: p})),
    "a site's attribute": (
        lambda p, x: x == 0 or hasattr(p.cell, "mark"),
        lambda p, x: setattr(ahead(p), "mark", 1),
    ),
    "a neighbour's attribute": (
        lambda p, x: x == 0 or hasattr(p, "mark"),
        lambda p, x: setattr(ahead(p).agents[0], "mark", 1),
    ),
    "any particle's attribute": (
        lambda p, x: x == 0 or hasattr(p, "mark"),
        lambda p, x: setattr(list(p.model.agents)[x % 8], "mark", 1),
    ),
    "a property layer": (
        lambda p, x: x == 0 or getattr(p.cell, "food", 0),
        lambda p, x: p.model.grid.food.data.put(x % 8, 1),
    ),
}


@pytest.mark.parametrize("bound", [1.0, math.inf])
@pytest.mark.parametrize("what", SIGNALS)
def test_a_rate_follows_what_an_action_changes(what, bound):
    model = dominoes(*SIGNALS[what], bound)
    model.step()
    assert model.magnetization == -1


@pytest.mark.parametrize("bound", [1.0, math.inf])
def test_a_rate_follows_a_global(bound):
    fallen = {0}
    model = dominoes(lambda p, x: x in fallen, lambda p, x: fallen.add(x), bound)
    model.step()
    assert model.magnetization == -1


def test_anything_may_change_between_steps():
    rate = [0.0]
    model = model_of(lambda p: rate[0] * (p.spin > 0))(sites=5, D=0, initial="ordered", rng=1)
    model.step()
    rate[0] = 100.0
    model.step()
    assert model.magnetization == -1


def test_no_event_happens_at_a_rate_that_a_global_has_made_stale():
    rate = [1.0]
    model = model_of(lambda p: rate[0])(sites=20, density=2, D=0, rng=1)
    model.next_event()
    rate[0] = 0.0
    assert not model.next_event()


@pytest.mark.parametrize("way", ["attribute", "method"])
def test_live_particles_may_be_given_another_rate_between_events(way):
    own = model_of(lambda p: 0.0 if getattr(p, "frozen", False) else 1.0)
    model = (own if way == "attribute" else aim.ActiveIsingModel)(sites=2, density=20, D=0, rng=1)
    model.next_event()
    model.agents.set(*(("frozen", True) if way == "attribute" else ("flip_rate", lambda: 0.0)))
    with warnings.catch_warnings(action="ignore"):  # a plain particle has no max_flip_rate
        assert not model.next_event()


def test_a_rate_that_goes_by_the_particles_number_holds_in_a_crowd():
    own = model_of(lambda p: 0.0 if p.unique_id == 3 and p.cell.rho < 19 else 1.0)
    for seed in range(20):
        model = own(sites=2, density=10, initial=([20, 0], [0, 0]), D=0.02, rng=seed)
        zealot = list(model.agents)[2]
        for _ in range(150):
            spin, frozen = zealot.spin, zealot.cell.rho < 19
            model.next_event()
            assert zealot.spin == spin or not frozen


def test_shuffle_do_skips_a_particle_that_another_has_removed():
    def hop(particle):
        for other in particle.cell.agents:
            if other is not particle:
                other.remove()

    model = model_of(lambda p: p.unique_id, hop=hop)(sites=1, density=6, rng=1)
    model.agents.shuffle_do("hop")
    assert len(model.agents) == 1


def test_zealots_in_a_crowd_keep_their_own_rate():
    class Zealot(aim.Particle):
        max_flip_rate = 0.0

        def flip_rate(self):
            return 0.0

    model = aim.ActiveIsingModel(sites=1, density=400, D=0, beta=0, initial="ordered", rng=1)
    zealots = Zealot.create_agents(model, 50, model.ring[0], +1)
    for _ in range(3):
        model.step()
    assert set(zealots.get("spin")) == {1}
    assert abs(model.ring[0].m - 50) < 5 * math.sqrt(400)


def test_instant_flips_on_different_sites_come_in_random_order():
    model_class = model_of(lambda p: math.inf * 1 if p.spin != ahead(p).m else 0.0)
    start = {"sites": 2, "density": 1, "D": 0, "initial": ([1, 0], [0, 1])}
    ends = [model_class(rng=seed, **start).magnetization for seed in range(200)]
    assert set(ends) == {-1, 1}
    assert abs(np.mean(ends)) < 5 / math.sqrt(200)


def test_with_a_bound_an_event_asks_no_more_particles_on_a_longer_ring():
    def asked(sites):
        calls = itertools.count()
        model_class = model_of(lambda p: next(calls) * 0 + push(p.spin, ahead(p).m), 4.0)
        model = model_class(sites=sites, density=2, rng=1)
        before = next(calls)
        for _ in range(300):
            model.next_event()
        return next(calls) - before

    assert asked(400) < 2 * asked(20)


def test_a_rate_that_is_seen_to_grow_between_events_needs_a_bound():
    with pytest.raises(ValueError, match="as with the time, needs a max_flip_rate"):
        model_of(lambda p: 1 + p.model.physical_time)(sites=2, density=20, rng=1).step()


@pytest.mark.parametrize("rate", [-1.0, math.nan, None])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(ValueError, match=f"Own.flip_rate returned {rate}"):
        model_of(lambda p: rate)(sites=2, density=1)
