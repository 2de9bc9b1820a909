import pytest

from aim_agents.theory import critical_fluctuation, reduced_reversal


@pytest.mark.parametrize(("D", "reference"), [(0.3, 7.4), (0.5, 4.5), (2, 6.9)])
def test_critical_fluctuation_matches_an_independent_integration(D, reference):
    assert critical_fluctuation(D=D) == pytest.approx(reference, abs=0.15)


@pytest.mark.parametrize("start", ["gap", "inside"])
def test_the_liquid_reverses_just_above_the_critical_size_and_never_just_below(start):
    critical = critical_fluctuation(D=1, start=start)
    below, above = (reduced_reversal(f * critical, 100, D=1, start=start) for f in (0.99, 1.01))
    assert above.m.sel(site=30).min() < 0 < below.m.sel(site=30).min()


def test_the_start_is_a_liquid_and_a_fully_ordered_fluctuation():
    start = reduced_reversal(6, 0, start="wide").isel(time=0)
    assert start.rho[58:63].values == pytest.approx([1, 1, 3, 3, 0])
    assert start.m[58:63].values == pytest.approx([0.957504, 0.957504, -3, -3, 0])


@pytest.mark.parametrize("options", [{"beta": 1}, {"epsilon": 0}, {"D": -1}, {"start": "left"}])
def test_bad_input_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        critical_fluctuation(**options)
