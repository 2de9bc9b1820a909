"""`method="strips"`: the same attempts as one serial run, whatever the cores."""

import gc
import math
import threading
import time
from dataclasses import dataclass

import numba
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import aim_agents as aim
from aim_agents import rules
from aim_agents.running import plans
from aim_agents.running.fast_engine import FastBackend
from aim_agents.system import rate_across
from fast import records, state, streams
from fast.plain import PlainLattice
from fast.strips import loops, windows


@pytest.fixture
def narrow(monkeypatch):
    """Strips that are little wider than their borders."""
    monkeypatch.setattr(windows, "ROWS", {"ring": 64, "plane": 16})


@numba.njit
def words_of(held, key, number, attempts, is_border):
    """The random words of a piece, in the blocks that its kernel draws them in."""
    stream, bits, waits = held[0], np.zeros(attempts + 8, np.uint64), np.zeros(state.BLOCK + 8)
    streams.seed(stream, key, number)
    block = state.BLOCK if is_border else state.LONG_BLOCK
    for done in range(0, attempts, block):
        streams.fill_bits(stream, bits[done:], min(block, attempts - done))
        if is_border:
            streams.fill_exponential(stream, waits, min(block, attempts - done))
    return bits[:attempts]


@numba.njit
def luck_of(word):
    return streams.mix(word)


class Twins:
    """Before each window of the engine, a plain lattice is given the same attempts."""

    def __init__(self, monkeypatch, system, initial="disordered"):
        self.system, self.initial = system, initial
        self.deferred = self.attempts = self.joined = self.windows = 0
        finish, open_window, merged = loops.finish, windows.StripEngine.open_window, windows._merged

        def opening(*given):
            self.window, duration = open_window(*given)
            self.before, self.times = self.window.positions.copy(), {}
            return self.window, duration

        def finishing(job, window, lists, *rest):
            self.times |= {word: time for each in lists for time, word in each[:-1].tolist()}
            return finish(job, window, lists, *rest)

        def merging(lists):
            self.joined += len(lists) > 1
            return merged(lists)

        monkeypatch.setattr(windows.StripEngine, "open_window", opening)
        monkeypatch.setattr(loops, "finish", finishing)
        monkeypatch.setattr(windows, "_merged", merging)

    def agree(self, until):
        system, record = self.system, ["rho", "m", "displacement"]
        plan = plans.make(
            system, until, until, seed=1, method="strips", initial=self.initial, record=record
        )
        backend, out, self.window = FastBackend(plan), plan.empty(2), None
        backend.prepare(live=1)
        engine, batch = backend.engine, backend.batch(range(1))
        plus, minus = plan.starts(range(1))[0].reshape(2, -1)
        hops = system.D * (1 + system.epsilon), system.D * (1 - system.epsilon), rate_across(system)
        counts, rule = {+1: plus.tolist(), -1: minus.tolist()}, engine.rule
        lattice = PlainLattice(counts, [], plan.lattice.neighbour, rule.ask, rule.hop_chance, hops)
        while not batch.advance(0, 2, out):
            if self.window:
                lattice.positions = engine.grid.site(self.before.astype(int)).tolist()
                pieces = map(self.attempts_of, range(len(self.window.pieces)))
                windows.plain_twin(lattice, engine.bound, pieces)
                after = engine.grid.site(self.window.positions.astype(int))
                if sorted(lattice.positions) != sorted(after.tolist()):
                    return False
                self.deferred, self.windows, self.window = (
                    self.deferred + len(self.times),
                    self.windows + 1,
                    None,
                )
        plus, minus = np.array(counts[+1]), np.array(counts[-1])
        return lattice.steps / system.particles == out["displacement"][0, 1] and np.array_equal(
            [plus + minus, plus - minus], [out[name][0, 1].ravel() for name in ("rho", "m")]
        )

    def attempts_of(self, number):
        """All of a piece. One that was not listed gets any time between those that were."""
        window, n = self.window, self.system.particles
        count = window.pieces["attempts"][number]
        lowest, end = window.lowest_words[number : number + 2].tolist()
        bits = words_of(
            records.zeros(streams.Stream, 1), window.key, number, count, number % 2 == 0
        )
        words = [lowest + (each * (end - lowest) >> 64) for each in bits.tolist()]
        known = {k: self.times[word] for k, word in enumerate(words) if word in self.times}
        times = np.interp(range(count), [-1, *known, count], [0, *known.values(), 1])
        assert (np.diff(times) > 0).all()
        self.attempts += count
        luck = [luck_of(np.uint64(word)) / 2**64 for word in words]
        return [
            (t, w * n >> 64, w * n % 2**64 / 2**64, v)
            for t, w, v in zip(times, words, luck, strict=True)
        ]


@dataclass(frozen=True)
class Choosy(rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return (spin + 3 * step + 5 * m + 7 * rho + 2 * m_there + 4 * rho_there) % 11 / 10


def blocked(*shape):
    return np.random.default_rng(1).random(shape) < 0.1


RING = {"sites": 256, "density": 8, "rule": rules.Exponential(1.5)}
PLANE = {"sites": 12, "width": 64, "density": 3, "D": 1, "rule": rules.Exponential(1.5)}


@pytest.mark.parametrize(
    "values",
    [
        RING,
        RING | {"walls": "ends", "obstacles": blocked(256), "rule": rules.Glauber(1)},
        PLANE | {"width": 48, "D_across": 3},
        PLANE | {"walls": "all", "obstacles": blocked(64, 12), "D_across": 3},
        pytest.param(RING | {"rule": Choosy(1.5)}, marks=pytest.mark.slow),
        pytest.param(
            PLANE | {"sites": 1, "density": 9, "rule": rules.Crowded(1)}, marks=pytest.mark.slow
        ),
    ],
)
def test_twin_agrees_where_most_attempts_are_deferred(monkeypatch, narrow, values):
    twins = Twins(monkeypatch, aim.System(**values))
    assert twins.agree(until=9 if "width" not in values else 1.5)
    assert twins.windows > 2 and 0.5 < twins.deferred / twins.attempts < 0.99


@pytest.mark.parametrize("values", [RING | {"sites": 2000}, PLANE | {"width": 200}])
def test_twin_agrees_where_the_hot_loop_makes_most_attempts(monkeypatch, values):
    monkeypatch.setattr(windows, "ROWS", {"ring": 500, "plane": 50})
    twins = Twins(monkeypatch, aim.System(**values))
    assert twins.agree(until=4 if "width" not in values else 1)
    assert twins.deferred < 0.4 * twins.attempts and not twins.joined


@pytest.mark.parametrize("lattice", [(1, 1), (2, 1), (5, 1), (2, 2), (3, 9)])
def test_twin_agrees_on_a_lattice_that_is_too_small_to_cut(monkeypatch, lattice):
    assert Twins(monkeypatch, aim.System(lattice[0], 9, width=lattice[1])).agree(until=5)


def test_a_peak_on_a_border_joins_the_borders_and_stays_exact(monkeypatch, narrow):
    counts = np.zeros((2, 256), int)
    counts[0, 80:140], counts[0, 127], counts[1, ::3] = 60, 900, 1
    twins = Twins(monkeypatch, aim.System(256, counts.sum() / 256, epsilon=1), counts)
    assert twins.agree(until=4) and twins.joined


@pytest.mark.parametrize("values", [RING | {"sites": 2048}, PLANE | {"sites": 40, "width": 128}])
def test_twin_agrees_in_a_thin_gas_and_sees_borders_that_mark_nothing(monkeypatch, narrow, values):
    """At a high density, a strip's own marks soon cover those of the borders."""
    system = aim.System(**values | {"density": 0.5})
    with monkeypatch.context() as patch:
        assert Twins(patch, system).agree(until=9 if system.width == 1 else 3)
    run_strip = loops.run_strip

    def unmarked(job, window, scratch, number):
        window.depths[number // 2] = 0
        return run_strip(job, window, scratch, number)

    monkeypatch.setattr(loops, "run_strip", unmarked)
    assert not Twins(monkeypatch, system).agree(until=9 if system.width == 1 else 3)


def test_a_particle_that_may_cross_a_whole_border_is_seen(monkeypatch, narrow):
    monkeypatch.setattr(windows, "_margin", lambda mean: 2)
    with pytest.raises(RuntimeError, match="crossed a whole border"):
        aim.simulate(aim.System(**RING), 20, 20, seed=1, method="strips")


@pytest.mark.parametrize("mean", [0, 1e-3, 0.1, 0.4, 3])
def test_margin_keeps_the_risk_and_wastes_at_most_a_row(mean):
    margin = windows._margin(mean)
    assert 2 * stats.poisson.sf(margin, mean) < windows.RISK
    assert margin == 1 or 2 * stats.poisson.sf(margin - 2, mean) > windows.RISK


@numba.njit
def gammas(held, n):
    streams.seed(held[0], np.arange(4).astype(np.uint64), n)
    return [streams.gamma(held[0], n) for _ in range(50_000)]


@pytest.mark.parametrize("n", [1, 2, 3, 40, 10**6])
def test_gamma_has_its_law(n):
    assert (
        stats.kstest(gammas(records.zeros(streams.Stream, 1), n), stats.gamma(n).cdf).pvalue > 1e-4
    )


@pytest.mark.parametrize("values", [RING, PLANE])
def test_listed_times_are_uniform_in_the_window(monkeypatch, narrow, values):
    """Where every attempt of a strip waits, as on a border, nothing favours any time."""
    times, finish = [], loops.finish
    monkeypatch.setattr(loops, "finish", lambda *given: times.append(given[2]) or finish(*given))
    run_strip = loops.run_strip

    def all_marked(job, window, scratch, number):
        window.depths[number // 2, 0] = 1000
        return run_strip(job, window, scratch, number)

    monkeypatch.setattr(loops, "run_strip", all_marked)
    aim.simulate(
        aim.System(**values | {"density": 0.1}), 100, 0.5, seed=1, method="strips", workers=1
    )
    for role in (1, 2):
        drawn = np.concatenate([lists[role]["time"][:-1] for lists in times])
        assert len(drawn) > 1000 and stats.kstest(drawn, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("values", [RING | {"sites": 128}, PLANE | {"sites": 4, "width": 32}])
def test_each_row_has_the_statistics_of_the_default_method(narrow, values):
    """Some 500 comparisons, each at 5σ. The rows of the borders are among them."""
    system, sums = aim.System(**values), {}
    for method in ("thinning", "strips"):
        options = {"replicas": 600, "method": method, "initial": "ordered", "workers": 1}
        run = aim.simulate(
            system, times=[3 if system.width == 1 else 0.6], seed=len(sums), **options
        )
        rho, m, across = run.rho[:, 0], run.m[:, 0], "lane" if system.width > 1 else "site"
        sums[method] = xr.concat([rho, m, m**2, m * m.roll({across: 1})], "moment")
        sums[method] = sums[method].mean("site") if system.width > 1 else sums[method]
    difference = sums["strips"].mean("replica") - sums["thinning"].mean("replica")
    error = np.sqrt(sum(each.var("replica") for each in sums.values()) / 600)
    assert abs(difference / error).max() < 5 and 0.8 < (difference / error).std() < 1.25


@pytest.mark.parametrize("values", [RING | {"sites": 2000}, PLANE | {"width": 300}])
def test_result_does_not_depend_on_workers_or_on_other_replicas(narrow, values):
    def run(**options):
        return aim.simulate(aim.System(**values), 6, 2, seed=1, method="strips", **options)

    one = run(workers=1)
    for workers in (2, 7):
        xr.testing.assert_identical(run(workers=workers), one)
    several = run(workers=5, replicas=3)
    assert (several.m[0] == one.m).all() and (several.m[1] != one.m).any()


def test_a_store_resumes_bit_for_bit_from_between_two_frames(tmp_path, monkeypatch):
    system, window, calls = aim.System(20_000, 1), windows.StripEngine.window, []
    whole = aim.simulate(system, 40, 20, seed=1, method="strips", record=["m", "displacement"])

    def failing(*given):
        time.sleep(0.06)  # long enough for a checkpoint
        if len(calls) == 9:
            raise RuntimeError("the power fails")
        calls.append(window(*given))

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="power"):
        patch.setattr(windows.StripEngine, "window", failing)
        options = {
            "store": tmp_path / "s",
            "checkpoint_seconds": 0.01,
            "record": ["m", "displacement"],
        }
        aim.simulate(system, 40, 20, seed=1, method="strips", **options)
    monkeypatch.setattr(windows.StripEngine, "window", lambda *given: calls.append(window(*given)))
    xr.testing.assert_equal(aim.resume(tmp_path / "s", workers=3).load(), whole)
    assert len(calls) <= 2 * math.ceil(20 / 3) + 1  # it did not go back to the last frame


def test_a_cancelled_window_ends_after_the_strip_in_hand(monkeypatch, narrow):
    plan = plans.make(aim.System(**RING | {"sites": 4096}), 9, 9, seed=1, method="strips")
    backend, run_strip, calls = FastBackend(plan, workers=3), loops.run_strip, []
    backend.prepare(live=1)

    def cancelling(*given):
        calls.append(backend.cancel())
        return run_strip(*given)

    monkeypatch.setattr(loops, "run_strip", cancelling)
    with pytest.raises(InterruptedError):
        backend.batch(range(1)).advance(0, 2, plan.empty(2))
    assert len(calls) <= 3


def test_no_helper_outlives_its_run(narrow):
    aim.simulate(aim.System(**RING), 3, 3, method="strips", workers=4)
    for helper in [each for each in threading.enumerate() if each.name.startswith("strips")]:
        gc.collect()
        helper.join(10)
        assert not helper.is_alive()


@dataclass(frozen=True)
class InPython(rules.FlipRule):
    def flip_rate(self, spin, m, rho):
        return len(str(rho))


@dataclass(frozen=True)
class HopsInPython(rules.Exponential):
    def hop_chance(self, spin, step, m, rho, m_there, rho_there):
        return 1 / len(str(rho))


@pytest.mark.parametrize(
    ("rule", "options", "words"),
    [
        (rules.Unbounded(1), {}, "proven bound.*Unbounded"),
        (rules.ZeroTemperatureLimit(), {}, "proven bound"),
        (rules.Exponential(30), {}, "proven bound"),
        (rules.InstantAlignment(), {}, "spin_on_arrival"),
        (InPython(1), {}, "InPython.flip_rate is not: it uses"),
        (HopsInPython(1), {}, "HopsInPython.hop_chance is not"),
        (rules.Neighbourhood(1), {}, "LocalRule"),
        (rules.Exponential(1), {"tagged": 2}, "tagged"),
        (rules.Exponential(1), {"record": ["flips"]}, "flips"),
        (rules.Exponential(1), {"backend": "agents"}, "agents"),
    ],
)
def test_what_it_cannot_do_is_refused_before_a_store_is_made(tmp_path, rule, options, words):
    with pytest.raises(ValueError, match=f"strips.*{words}"):
        aim.simulate(
            aim.System(50, 5, rule=rule), 1, method="strips", store=tmp_path / "s", **options
        )
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize("rule", [rules.Exponential(5), rules.Glauber(2), rules.Metropolis(2)])
def test_the_proven_bound_holds_and_is_near_the_greatest_rate(rule):
    backend = FastBackend(plans.make(aim.System(10**5, rule=rule), 1, method="strips"))
    backend.prepare(live=1)
    states = [(k, rho - k) for rho in (1, 2, 3, 10, 999) for k in range(rho + 1)]
    most = max(np.dot(each, backend.engine.rule.ask(*each)[:2]) / sum(each) for each in states)
    assert most <= backend.engine.bound < 1.15 * most


def test_it_warns_where_most_attempts_would_fail():
    with pytest.warns(UserWarning, match="default method may be faster"):
        aim.simulate(aim.System(50, 5, rule=rules.Exponential(9)), 0.1, 0.1, method="strips")


@pytest.mark.parametrize(
    "values", [{"density": 0}, {"D": 0}, {"D": 0, "rule": rules.Exponential(1, 0)}]
)
def test_nothing_to_do_is_no_error(values):
    run = aim.simulate(aim.System(20_000, **{"density": 1} | values), 3, 3, method="strips", seed=1)
    assert (run.rho[0] == run.rho[1]).all()
