"""Whether replicas follow an exact law. Each use raises a false alarm about once in a million."""

import numpy as np
from scipy import stats

import aim_agents as aim

ALARM = 1e-6
_FEWEST = 30  # expected in a cell: enough for the χ² law to hold far into its tail


def p_of_counts(seen, law):
    """Pearson's test, with the unlikeliest cells merged. An impossible outcome gives 0."""
    if seen[law < 1e-13].any():
        return 0.0
    order = np.argsort(law)
    expected, cuts, filled = seen.sum() * law[order], [0], 0.0
    for k, each in enumerate(expected[:-1]):
        filled += each
        if filled >= _FEWEST:
            cuts, filled = [*cuts, k + 1], 0.0
    if expected[cuts[-1] :].sum() < _FEWEST:
        cuts.pop()
    assert len(cuts) > 1, "too few replicas to test anything"
    merged = np.add.reduceat(seen[order], cuts), np.add.reduceat(expected, cuts)
    return stats.chisquare(*merged).pvalue


def p_of_states(counts, equation, law):
    """Of counts over (replica, spin, ...)."""
    weights = np.random.default_rng(0).integers(2**40, size=equation.states[0].size)
    known, seen = (each.reshape(len(each), -1) @ weights for each in (equation.states, counts))
    order = np.argsort(known)
    numbers = order[np.searchsorted(known, seen, sorter=order).clip(max=len(known) - 1)]
    if (known[numbers] != seen).any():
        return 0.0
    return p_of_counts(np.bincount(numbers, minlength=len(law)), law)


def p_of_mean(samples, expected):
    """Student's test. Samples that are all alike must be just what is expected."""
    samples = np.ravel(samples)
    if np.ptp(samples) == 0:
        return float(abs(samples[0] - expected) < 1e-9)
    return stats.ttest_1samp(samples, expected).pvalue


def counts_of(frame):
    if "n" in frame:
        return frame["n"].values
    rho, m = (frame[name].values.astype(np.int64) for name in ("rho", "m"))
    return np.stack([(rho + m) // 2, (rho - m) // 2], axis=1)


def p_of_run(run, equation, initial):
    """Of the whole state's law and of any displacement's mean, over all frames after the first."""
    values = []
    for time in run.time.values[1:]:
        frame = run.sel(time=time)
        values.append(p_of_states(counts_of(frame), equation, equation.law(time, initial)))
        if "displacement" in run:
            values.append(p_of_mean(frame["displacement"], equation.displacement(time, initial)))
    return min(values) * len(values)


def p_of_simulation(system, initial, until, every, **options):
    run = aim.simulate(system, until, every, initial=initial, record=["rho", "m"], **options)
    return p_of_run(run, aim.validation.MasterEquation(system), initial)
