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


def p_of_run(run, equation, initial):
    """The p-value of the whole state's law, over all frames after the first."""
    number = {counts.tobytes(): k for k, counts in enumerate(equation.states)}
    values = []
    for time in run.time.values[1:]:
        rho, m = (run[name].sel(time=time).values.astype(np.int64) for name in ("rho", "m"))
        counts = np.stack([(rho + m) // 2, (rho - m) // 2], axis=1)
        seen = np.bincount([number[each.tobytes()] for each in counts], minlength=len(number))
        values.append(p_of_counts(seen, equation.law(time, initial)))
    return min(values) * len(values)


def p_of_simulation(system, initial, until, every, **options):
    run = aim.simulate(system, until, every, initial=initial, record=["rho", "m"], **options)
    return p_of_run(run, aim.validation.MasterEquation(system), initial)
