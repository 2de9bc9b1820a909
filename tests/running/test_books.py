"""Tagged particles and counters, against a master equation of labelled particles."""

import itertools
import math
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm
from validation.goodness import ALARM, p_of_counts, p_of_mean

import aim_agents as aim
from aim_agents import rules
from aim_agents.running import fast_engine, mesa_agents

COUNTERS = ["flips", "flip_entropy", "hop_entropy"]


@dataclass(frozen=True)
class Shy(rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return (2 + spin * step * (m > 0)) / (3 + rho_there)


@dataclass(frozen=True)
class Stiff(rules.Unbounded):
    """Its bound is so high that it runs on site clocks."""

    def flip_rate(self, spin, m, rho):
        return super().flip_rate(spin, m, rho) if rho > 1 else 40.0 + 20 * spin


@dataclass(frozen=True)
class Uphill(rules.LocalRule):
    """It reads its place."""

    def change_rate(self, spin, to, site):
        return math.exp(-self.beta * spin * site.m / site.rho) * (2 + spin * (site.x == 0))

    def max_rate(self):
        return 3 * math.exp(self.beta)

    def hop_chance(self, spin, step, site, target):
        return (2 + step[0]) / (3 + target.rho + site.rho)


@dataclass(frozen=True)
class Nosy(Uphill):
    def change_rate(self, spin, to, site):
        return (2 + spin * (site.x == 0)) / (1 + site.at(1).n[to])


def labelled_chain(system):
    """The generator over states of (x, lane, spin) for each particle, and each one's gains."""
    rule, sites, width = system.rule, system.sites, system.width
    blocked = np.zeros((width, sites)) if system.obstacles is None else system.obstacles
    places = [(x, y) for x in range(sites) for y in range(width)]
    places = [(x, y) for x, y in places if not blocked.reshape(width, sites)[y, x]]
    each = [(*place, spin) for place in places for spin in (1, -1)]
    states = list(itertools.product(each, repeat=system.particles))
    number = {state: k for k, state in enumerate(states)}

    def site(state, x, y):
        spins = [s for *place, s in state if place == [x % sites, y % width]]
        n, at = {s: spins.count(s) for s in (1, -1)}, lambda dx: site(state, x + dx, y)
        return SimpleNamespace(m=sum(spins), rho=len(spins), n=n, x=x % sites, at=at)

    def rate(state, k, step):
        x, y, spin = state[k]
        here, is_local = site(state, x, y), isinstance(rule, rules.LocalRule)
        if step is None:
            if is_local:
                return rule.change_rate(spin, -spin, here)
            return rule.flip_rate(spin, here.m, here.rho)
        there = site(state, x + step[0], y + step[1])
        given = (step, here, there) if is_local else (step[0], here.m, here.rho, there.m, there.rho)
        return system.D * (1 + spin * step[0] * system.epsilon) * rule.hop_chance(spin, *given)

    steps = [None, (1, 0), (-1, 0)] + [(0, 1), (0, -1)] * (width > 1)
    names = [*COUNTERS, "site", "lane"]
    Q, gains = np.zeros((len(states),) * 2), {name: np.zeros(len(states)) for name in names}
    for state, k, step in itertools.product(states, range(system.particles), steps):
        (x, y, spin), (dx, dy) = state[k], step or (0, 0)
        moved = (x + dx) % sites, (y + dy) % width, spin if step else -spin
        if (after := (*state[:k], moved, *state[k + 1 :])) in number:
            i, forth, back = (
                number[state],
                rate(state, k, step),
                rate(after, k, step and (-dx, -dy)),
            )
            Q[i, number[after]] += forth
            Q[i, i] -= forth
            gains[COUNTERS[1 + bool(step)]][i] += forth * math.log(forth / back) / system.particles
            gains["flips"][i] += forth * (not step) / system.particles
            gains["site"][i] += forth * dx * (k == 0)
            gains["lane"][i] += forth * dy * (k == 0)
    return states, Q, gains


RING = aim.System(3, 1, D=0.8, epsilon=0.6, rule=rules.Exponential(1.2))
PLANE = aim.System(3, 0.4, 0.8, 0.6, Shy(1), width=2, obstacles=[[0, 0, 0], [0, 0, 1]])
WAYS = {
    "thinning": (RING, {}),
    "site clocks": (replace(RING, rule=Stiff(0.5)), {}),
    "heap": (RING, {"method": "heap"}),
    "hop rule, plane and obstacle": (PLANE, {}),
    "local site clocks": (replace(RING, rule=Uphill(1)), {}),
    "local thinning": (replace(PLANE, rule=Nosy(1)), {}),
    "agents": (RING, {"backend": "agents"}),
    "agents on a plane": (PLANE, {"backend": "agents"}),
    "local agents": (replace(RING, rule=Uphill(1)), {"backend": "agents"}),
}


@pytest.mark.filterwarnings("ignore:.*runs in Python")
@pytest.mark.parametrize("system, options", WAYS.values(), ids=WAYS)
@pytest.mark.slow
def test_tracks_and_counters_have_the_law_of_labelled_particles(system, options):
    start = [(0, 0, 1), (0, 0, 1), (1, 0, -1)][-system.particles :]
    counts = np.zeros((2, system.width, system.sites), int)
    for x, lane, spin in start:
        counts[int(spin < 0), lane, x] += 1
    replicas, until = 1500 if "backend" in options else 40_000, 0.7
    options = options | {"replicas": replicas, "seed": 1, "tagged": 2, "record": COUNTERS}
    run = aim.simulate(system, until, until / 2, initial=counts.squeeze(), **options)
    run["tagged_lane"] = run.get("tagged_lane", 0 * run.tagged_site)
    states, Q, gains = labelled_chain(system)
    first = np.array([sorted(state) == sorted(start) for state in states], float)
    first, size = first / first.sum(), len(states)
    both = expm(np.block([[Q, np.eye(size)], [np.zeros((size, 2 * size))]]) * until)
    transitions, spent = both[:size, :size], first @ both[:size, size:]

    # The joint law of where the first tag began, and of where both tags are.
    seen, law, cells = [], [], {}
    for i, j in np.argwhere(first[:, None] * transitions > 0):
        cell = cells.setdefault((states[i][0], *states[j][:2]), len(cells))
        law.append((cell, first[i] * transitions[i, j]))
    tracks = [run.tagged_site % system.sites, run.tagged_lane % system.width, run.tagged_spin]
    for each in np.stack(tracks, axis=-1).tolist():
        seen.append(cells[tuple(each[0][0]), *map(tuple, each[-1])])
    cell, chance = np.transpose(law)
    law = np.bincount(cell.astype(int), chance)
    assert p_of_counts(np.bincount(seen, minlength=len(law)), law) > ALARM
    change = run.isel(time=-1, particle=0) - run.isel(time=0, particle=0)
    for name, gain in gains.items():
        assert (
            p_of_mean(change[name if name in COUNTERS else f"tagged_{name}"], spent @ gain) > ALARM
        )
    assert not run[COUNTERS].isel(time=0).to_dataarray().any()


@pytest.mark.parametrize(
    "system, options",
    [
        (aim.System(40, 20, epsilon=1), {"initial": "flock"}),
        (aim.System(1, 5), {"method": "sequential"}),
        (aim.System(30, 4, rule=rules.InstantAlignment()), {}),
        (aim.System(30, 4, rule=rules.ZeroTemperatureLimit()), {"method": "heap"}),
        (aim.System(9, 2, rule=rules.InstantAlignment(), walls="ends"), {"backend": "agents"}),
        (aim.System(5, 3, rule=rules.Potts(1), width=2), {"backend": "agents"}),
        (aim.System(5, 3, rule=rules.Potts(1), width=4, walls="sides"), {}),
    ],
)
def test_all_tags_add_up_to_the_counts_and_alter_no_trajectory(system, options):
    options = options | {"seed": 3, "replicas": 2, "record": ["n", "displacement"]}
    bare = aim.simulate(system, 6, 2, **options)
    options["record"].append("flips")
    run = aim.simulate(system, 6, 2, tagged=system.particles, **options)
    xr.testing.assert_equal(run.n, bare.n)
    is_there = (run.tagged_site % system.sites == run.site) & (run.tagged_spin == run.spin)
    if system.width > 1:
        is_there = is_there & (run.tagged_lane % system.width == run.lane)
    assert (is_there.sum("particle") == run.n).all()
    moved = run.tagged_site - run.tagged_site.isel(time=0)
    np.testing.assert_allclose(moved.mean("particle"), run.displacement)
    turned = (run.tagged_spin != run.tagged_spin.isel(time=0)).mean("particle")
    assert (run.flips >= turned).all() and not run.flips.isel(time=0).any()
    if system.width == 1:  # a particle has its first spin after an even number of flips
        assert not (np.rint((run.flips - turned) * system.particles) % 2).any()


def test_free_particles_have_the_exact_mean_square_displacement_and_entropy():
    system = aim.System(50, 100, epsilon=0.8, rule=rules.Exponential(0, omega0=0.2))
    run = aim.simulate(system, 30, 3, tagged=5000, record=COUNTERS, seed=1)
    for stationary in False, True:
        found = aim.analysis.mean_square_displacement(run, stationary=stationary)
        t = found.time
        exact = t + 0.64 * (t / 0.2 - (1 - np.exp(-0.4 * t)) / 0.08)
        assert (abs(found.mean_square_displacement - exact) <= 5 * found.error).all()
        assert (found.error <= 0.03 * exact).all()
    assert run.hop_entropy[-1] / 30 == pytest.approx(0.8 * math.log(9), rel=0.02)
    assert not run.flip_entropy.any()


def test_the_particles_of_one_flock_give_no_error():
    run = aim.simulate(aim.System(30, 5), 20, 5, tagged=50, seed=1, replicas=8)
    with pytest.warns(UserWarning, match="move together"):
        assert aim.analysis.mean_square_displacement(run.isel(replica=0)).error[1:].isnull().all()
    found = aim.analysis.mean_square_displacement(run.transpose("particle", ...), after=10)
    moved = run.tagged_site.sel(time=[10, 15, 20]) - run.tagged_site.sel(time=10)
    np.testing.assert_allclose(
        found.mean_square_displacement, (moved**2).mean(["replica", "particle"])
    )
    assert found.time.values.tolist() == [0, 5, 10] and (found.error[1:] > 0).all()


@pytest.mark.parametrize("backend", ["fast", "agents"])
def test_a_hop_with_no_way_back_has_infinite_entropy_and_a_rare_way_back_has_not(backend):
    @dataclass(frozen=True)
    class Downhill(rules.Exponential):
        def hop_chance(self, spin, step, m, rho, m_there, rho_there):
            return 1.0 if step > 0 else math.exp(-70)

    options = {"backend": backend, "record": ["hop_entropy", "displacement"], "seed": 1}
    run = aim.simulate(aim.System(5, 2, epsilon=1), 3, 3, **options)
    assert run.hop_entropy.values.tolist() == [0, math.inf]
    run = aim.simulate(aim.System(5, 2, epsilon=0, rule=Downhill(1)), 3, 3, **options)
    assert run.hop_entropy[-1].item() == pytest.approx(70 * run.displacement[-1].item())


@pytest.mark.parametrize("backend", ["fast", "agents"])
@pytest.mark.parametrize(
    "rule", [rules.InstantAlignment(), rules.ZeroTemperatureLimit(), rules.Unbounded(800)]
)
def test_instant_flips_have_no_entropy(rule, backend):
    with pytest.raises(ValueError, match=r"flip_entropy has no meaning.*instant"):
        aim.simulate(aim.System(5, 4, rule=rule), 5, record="flip_entropy", backend=backend, seed=1)


def test_what_cannot_be_followed_or_counted_is_refused_by_name():
    class Mortal(aim.Particle):
        def flip(self):
            self.remove()

    class Dying(aim.ActiveIsingModel):
        particle_class = Mortal

    own = {"backend": "agents", "model": Dying, "seed": 1}
    for options, message in [
        ({"tagged": 4}, "tagged must be at most 3"),
        ({"tagged": -1}, "tagged must be at least 0"),
        ({"tagged": 1, "record": {"particle": np.add}}, "'particle', which is taken"),
        (own | {"record": "hop_entropy"}, "hop_entropy needs the rate"),
        (own | {"tagged": 3}, "tagged particle has left"),
    ]:
        with pytest.raises(ValueError, match=message):
            aim.simulate(RING, 50, **options)
    for function in aim.analysis.mean_square_displacement, aim.plot.tracks:
        with pytest.raises(ValueError, match="simulate with tagged"):
            function(aim.simulate(RING, 1))


@pytest.mark.parametrize("backend", ["fast", "agents"])
def test_a_users_function_called_flips_keeps_its_meaning(backend):
    record = [{"flips": lambda rho, m: 7}, "hop_entropy"]
    run = aim.simulate(RING, 3, record=record, tagged=1, backend=backend)
    assert (run.flips == 7).all()


@pytest.mark.filterwarnings("ignore:.*runs in Python")
@pytest.mark.parametrize(
    "way", ["hop rule, plane and obstacle", "local thinning", "agents on a plane"]
)
def test_a_store_goes_on_bit_for_bit_and_in_another_layout_from_the_same_tags(
    way, tmp_path, monkeypatch
):
    system, options = WAYS[way]
    system = replace(system, density=4)
    options = options | {"tagged": 20, "record": [*COUNTERS, "rho", "m"], "seed": 2, "replicas": 2}
    aim.simulate(system, 2, 1, store=tmp_path, **options)
    resumed = aim.resume(tmp_path, 4, rule=system.rule)
    xr.testing.assert_equal(resumed.load(), aim.simulate(system, 4, 1, **options))
    for backend in fast_engine.FastBackend, mesa_agents.AgentBackend:
        monkeypatch.setattr(backend, "layout", 99)
    if "backend" in options:  # their checkpoint holds the whole model, in any layout
        (tmp_path / "restart/checkpoint.npz").unlink()
    run = aim.resume(tmp_path, times=[4 + 1e-9, 9], rule=system.rule, salvage=True).load()
    xr.testing.assert_allclose(run.isel(time=4, drop=True), run.isel(time=5, drop=True))
    is_there = (run.tagged_site % 3 == run.site) & (run.tagged_lane % 2 == run.lane)
    assert ((is_there * run.tagged_spin).sum("particle") == run.m).all()


def test_a_replicas_tags_depend_on_its_number_alone_and_pieces_join_up():
    options = {"tagged": 2, "seed": 1, "record": ["flips", {"peak": lambda rho, m: rho.max()}]}
    run = aim.simulate(RING, 4, 1, replicas=700, **options)
    pieces = aim.stream(RING, 4, 1, replicas=400, frames=2, workers=1, **options)
    xr.testing.assert_equal(xr.concat(pieces, "time"), run.isel(replica=slice(400)))


def test_a_sweep_follows_and_counts():
    def measure(run):
        return {"lanes": "tagged_lane" in run, "tags": run.sizes["particle"]}

    found = aim.sweep(RING, {"width": [1, 2]}, 1, tagged=2, measure=measure, seed=1)
    assert found.lanes_mean.values.tolist() == [0, 1] and (found.tags_mean == 2).all()
    record = ["magnetization", "aster_fraction", "flips"]
    found = aim.sweep(RING, {"beta": [0]}, 1000, record=record, seed=1)
    assert found.flips_mean.item() == pytest.approx(1000, rel=0.1)


def test_far_travelled_tags_are_floats_so_that_their_powers_do_not_wrap():
    run = aim.simulate(aim.System(60_000, 0.001), 0, tagged=60, seed=1)
    assert run.tagged_site.dtype == float and run.rho.dtype == run.tagged_spin.dtype == int


def test_a_track_is_cut_where_it_goes_round():
    places = {"tagged_site": (("time", "particle"), [[8], [12], [-13]])}
    ax = aim.plot.tracks(xr.Dataset(places, {"time": [0, 4, 29]}, {"sites": 10}))
    gap = [np.nan, np.nan]
    expected = [[8, 0], [9.5, 1.5], gap, [-0.5, 1.5], [2, 4]]
    for time in 6.5, 16.5, 26.5:
        expected += [[-0.5, time], gap, [9.5, time]]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [*expected, [7, 29]])
    run = aim.simulate(PLANE, 2, tagged=2, seed=1)
    assert len(aim.plot.tracks(run).lines) == 2 and len(aim.plot.overview(run).axes) > 6
