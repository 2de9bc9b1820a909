import numpy as np
import pytest
import xarray as xr

import aim_agents as aim
from aim_agents.analysis import correlation, fluctuations, number_fluctuations, structure_factor

SITES, DENSITY = 16, 3


@pytest.fixture(scope="module")
def free():
    """Frames so close that the longest wave keeps its shape over dozens of them."""
    system = aim.System(SITES, DENSITY, D=1, rule=aim.rules.Exponential(0))
    return aim.simulate(system, 150, 0.25, replicas=100, seed=1, record=["rho", "m"])


def exact(name, found):
    if name == "correlation":
        return DENSITY * ((found.distance == 0) - 1 / SITES)
    return found["mean"] * (1 - found["size"] / SITES) if name == "variance" else 1 + 0 * found.q


CASES = [
    (correlation, "rho", "correlation"),
    (correlation, "m", "correlation"),
    (structure_factor, "rho", "structure_factor"),
    (structure_factor, "m", "structure_factor"),
    (lambda run, _, **options: number_fluctuations(run, **options), "rho", "variance"),
]


@pytest.mark.parametrize(("measure", "variable", "name"), CASES)
def test_free_particles_have_the_exact_values_within_errors_of_the_right_size(
    free, measure, variable, name
):
    found = measure(free, variable, after=0)
    assert (abs(found[name] - exact(name, found)) < 4.5 * found.error).all()
    assert found.error.max() < 0.02 * found[name].max()
    pairs = [measure(free.isel(replica=[k, k + 1]), variable, after=0) for k in range(0, 100, 2)]
    pairs = xr.concat(pairs, "pair")
    # The scatter of 50 values is known to 10%. Frames taken as independent would give up to 5.
    ratios = pairs[name].std("pair", ddof=1) / pairs.error.median("pair")
    assert ratios.min() > 0.55 and ratios.max() < 1.5
    assert ratios.mean() == pytest.approx(1, abs=0.3)


def test_coarse_bins_of_time_keep_the_mean_and_the_size_of_the_error(free, monkeypatch):
    fine = structure_factor(free.isel(replica=slice(40)))
    monkeypatch.setattr(fluctuations, "_BLOCK_VALUES", 1)
    coarse = structure_factor(free.isel(replica=slice(40)))
    np.testing.assert_allclose(coarse.structure_factor, fine.structure_factor)
    assert float((coarse.error / fine.error).mean()) == pytest.approx(1.05, abs=0.2)


def test_one_moment_has_the_error_of_its_replicas(free):
    moment = free.isel(time=-1)
    mean, error = aim.analysis.Estimate.of_mean(moment.rho.var("site"))
    found = correlation(moment).sel(distance=0)
    assert (found.correlation, found.error) == pytest.approx((mean, error))
    assert correlation(moment.isel(replica=0)).error.isnull().all()


@pytest.mark.parametrize("walls", ["none", "sides"])
def test_a_plane_agrees_with_plain_sums(walls):
    rho = np.random.default_rng(1).poisson(3, (5, 12))
    run = xr.Dataset({"rho": (("lane", "site"), rho)}, attrs={"walls": walls})
    delta, places = rho - rho.mean(), np.indices(rho.shape)
    for axis, along in [(1, "site")] + [(0, "lane")] * (walls == "none"):
        found = correlation(run, along=along)
        right = [(delta * np.roll(delta, r, axis)).mean() for r in found.distance.values]
        np.testing.assert_allclose(found.correlation, right, atol=1e-12)
        found = structure_factor(run, along=along)
        right = [abs((rho * np.exp(1j * q * places[axis])).sum()) ** 2 for q in found.q.values]
        np.testing.assert_allclose(found.structure_factor * rho.sum(), right)
    found = number_fluctuations(run, sizes=[1, 3, 5, 7, 12])
    for size, variance, mean in zip(
        *(found[k].values for k in ("size", "variance", "mean")), strict=True
    ):
        lanes = min(size, 5)
        corners = np.ndindex(5 if walls == "none" else 6 - lanes, 12)
        boxes = np.array([np.roll(rho, (-y, -x), (0, 1))[:lanes, :size].sum() for y, x in corners])
        assert mean == pytest.approx(rho.mean() * size * lanes)
        assert variance == pytest.approx(((boxes - mean) ** 2).mean(), abs=1e-9)


def test_a_run_of_m_alone_takes_n_from_its_attributes(free):
    part = free.isel(replica=0)
    assert structure_factor(part[["m"]], "m").equals(structure_factor(part, "m"))
    with pytest.raises(ValueError, match="particles"):
        structure_factor(part[["m"]].drop_attrs(), "m")


def test_bad_input_is_named(free):
    for call, message in [
        (lambda: correlation(free, "magnetization"), "variable"),
        (lambda: correlation(free, along="lane"), "width=1"),
        (lambda: structure_factor(free, along="y"), "along"),
        (lambda: number_fluctuations(free, sizes=[17]), "sizes"),
        (lambda: number_fluctuations(free, sizes=[2.5]), "sizes"),
        (lambda: number_fluctuations(free, sizes=[]), "sizes"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
