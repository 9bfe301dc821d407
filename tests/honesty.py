"""The one statistical test that every estimator must pass: no bias, and true error bars."""

import numpy as np
from scipy import stats

# The chance that a sound estimator fails one of these checks.
RISK = 1e-4


def faults(values, errors, intervals, exact, rounding=0.0):
    """What is wrong with repeated estimates of `exact`, which is known to `rounding` relative."""
    values, errors, (low, high) = np.array(values), np.array(errors), np.array(intervals).T
    runs, scatter, slack = len(values), values.std(ddof=1), rounding * abs(exact)
    found = []
    if abs(values.mean() - exact) > 4 * scatter / np.sqrt(runs) + slack:
        found.append(f"biased: {values.mean():.6g} for {exact:.6g}")
    covered = int(((low <= exact + slack) & (exact - slack <= high)).sum())
    if covered < stats.binom.ppf(RISK, runs, 0.95):
        found.append(f"covers {covered} of {runs}")
    # Unbiased variances have the mean of the squared deviations; both sides have a standard error.
    gaps = errors**2 - (values - values.mean()) ** 2 * runs / (runs - 1)
    if abs(gaps.mean()) > 4 * gaps.std(ddof=1) / np.sqrt(runs) + slack**2:
        found.append(f"reports {np.sqrt(np.mean(errors**2)):.3g} for a scatter of {scatter:.3g}")
    return found


def faults_of(run, exact, runs=200, rounding=0.0):
    """`run(seed)` returns a result."""
    results = [run(seed) for seed in range(runs)]
    columns = zip(*((r.pf, r.std_error, r.ci()) for r in results), strict=True)
    return faults(*columns, exact, rounding)
