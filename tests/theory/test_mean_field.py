import math
from dataclasses import dataclass

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import linalg

import aim_agents as aim
from aim_agents.rules import Exponential, FlipRule
from aim_agents.theory import continuum_mean_field, lattice_mean_field


@dataclass(frozen=True)
class Biased(FlipRule):
    """Independent particles, for which mean field is exact."""

    def flip_rate(self, spin, m, rho):
        return 0.9 if spin > 0 else 0.2


@dataclass(frozen=True)
class Table(FlipRule):
    def flip_rate(self, spin, m, rho):
        assert rho + spin * m > 0
        return [None, 1.0, 3.0, 3.0, 3.0][rho]


@dataclass(frozen=True)
class LandsPlus(FlipRule):
    def flip_rate(self, spin, m, rho):
        return 0.0

    def spin_on_arrival(self, spin, m, rho):
        return 1


@pytest.mark.parametrize("rates", ["formula", "interpolated"])
@pytest.mark.parametrize("sites", [1, 2, 7])
def test_independent_particles_follow_the_mean_of_simulations(sites, rates):
    system, start = aim.System(sites, 40 / sites, rule=Biased(0)), np.zeros((2, sites), int)
    start[:, 0] = 30, 10
    exact = lattice_mean_field(system, 2, 1, initial=start, rates=rates)
    runs = aim.simulate(system, 2, 1, initial=start, replicas=4000, seed=1)
    for name in ("rho", "m"):  # five errors: under one false alarm in 10⁴
        error = runs[name].std("replica") / math.sqrt(4000)
        assert (abs(runs[name].mean("replica") - exact[name]) <= 5 * error + 1e-5).all()


@pytest.mark.parametrize("lattice", [True, False])
def test_a_small_wave_follows_the_linearized_equations(lattice):
    sites, beta, D, v, k = 12, 1.3, 0.5, 0.7, 2 * math.pi / 12
    wave = np.exp(1j * k * np.arange(sites))
    start = 5 + 1e-2 * np.array([wave.real, -wave.real])
    system = aim.System(sites, 10, D, v / (2 * D), Exponential(beta))
    if lattice:
        run, cells = lattice_mean_field(system, 4, initial=start), 1
        laplacian, gradient = 2 * math.cos(k) - 2, 1j * math.sin(k)
    else:
        run = continuum_mean_field(system, 4, initial=start, points_per_site=8)
        laplacian, gradient = -(k**2), 1j * k
        cells = np.sinc(1 / sites) ** 2  # constant over a site at first, and averaged over it last
    matrix = [[D * laplacian, -v * gradient], [-v * gradient, D * laplacian + 2 * (beta - 1)]]
    rho, m = cells * linalg.expm(4 * np.array(matrix)) @ [0, 2e-2]
    assert run.m[-1].values == pytest.approx((m * wave).real, abs=3e-3 * abs(m))
    assert run.rho[-1].values - 10 == pytest.approx((rho * wave).real, abs=3e-3 * abs(m))


def test_a_uniform_liquid_reaches_the_polarization_of_the_ising_model():
    start = np.outer([6, 4], np.ones(5))
    run = lattice_mean_field(aim.System(5, 10), 20, initial=start)
    assert run.magnetization[-1] == pytest.approx(0.957504, abs=1e-6)


def test_a_cold_aster_has_the_tail_of_the_stationary_solution():
    run = lattice_mean_field(aim.System(30, 10, 0.5, 0.5, Exponential(4)), 300, initial="aster")
    rho = run.rho[-1].values
    assert math.log(rho[20] / rho[21]) == pytest.approx(1.09769, abs=1e-3)
    assert run.rho.sum("site").values == pytest.approx(300)
    assert aim.analysis.phase(run) == "asters"


def test_a_run_starts_where_simulate_does_and_plots_and_measurements_take_it():
    system = aim.System(60, 10, epsilon=1)
    run = lattice_mean_field(system, 30, initial="flock", seed=3)
    assert (run.rho[0] == aim.simulate(system, 0, initial="flock", seed=3).rho[0]).all()
    assert aim.analysis.phase(run) == "flock"
    assert aim.analysis.flock_count(run, smoothing=3)[0] == 1
    assert 1 < aim.analysis.escape_rate(run).value < 2
    image = aim.plot.spacetime(run, ax=Figure().subplots()).images[0]
    assert image.get_array().shape == (101, 60)


def test_a_table_is_refused_at_real_counts_and_interpolated_on_request():
    system, start = aim.System(1, 1.5, rule=Table(0)), [[1.5], [0]]
    with pytest.raises(ValueError, match=r'Table.*flip_rate.*rates="interpolated"'):
        lattice_mean_field(system, 1, initial=start)
    run = lattice_mean_field(system, 1e-4, initial=start, rates="interpolated")
    flips = (1 * 1.0 + 2 * 3.0) / 2
    assert (run.m[-1, 0] - 1.5) / 1e-4 == pytest.approx(-2 * flips, rel=2e-3)


def test_spin_on_arrival_acts_at_the_rate_of_hops_and_only_on_the_lattice():
    system = aim.System(4, 3, D=0.5, rule=LandsPlus(0))
    run = lattice_mean_field(system, 2, initial=np.outer([0, 3], np.ones(4)))
    assert run.magnetization.values == pytest.approx(1 - 2 * np.exp(-run.time.values), abs=1e-5)
    with pytest.raises(ValueError, match="spin_on_arrival"):
        continuum_mean_field(system, 2)


def test_a_rate_that_jumps_is_refused_and_does_not_hang():
    class Contrarian(FlipRule):
        def flip_rate(self, spin, m, rho):
            return float(spin * m > 0)

    system = aim.System(1, 3, rule=Contrarian(0))
    with pytest.raises(ValueError, match="cannot be integrated"):
        lattice_mean_field(system, 10, initial="ordered")
    run = lattice_mean_field(system, 10, initial="ordered", rates="interpolated")
    assert run.m[-1, 0] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        (aim.rules.InstantAlignment(), {}, "Use a finite rule"),
        (aim.rules.Unbounded(30), {}, "at most 1e"),
        (Exponential(2), {"initial": [[1, 2], [3, 4]]}, "shape"),
        (Exponential(2), {"initial": np.full((2, 5), -1)}, "not negative"),
        (Exponential(2), {"initial": np.ones((2, 5))}, "density=2"),
        (Exponential(2), {"rates": "poisson"}, "formula, interpolated"),
        (Exponential(2), {"every": 1e-12}, "Raise `every`"),
    ],
)
def test_bad_input_is_named(rule, options, message):
    with pytest.raises(ValueError, match=message):
        lattice_mean_field(aim.System(5, 10, rule=rule), 1, seed=1, **options)


def test_an_empty_ring_and_a_run_of_no_length_are_fine():
    assert (lattice_mean_field(aim.System(3, 0), 1).rho == 0).all()
    assert lattice_mean_field(aim.System(3, 2), 0).rho.sum() == 6
