"""The accuracy of three estimators on the exit cone, and the separable variance components."""

import warnings
from functools import partial

import numpy as np

import pfail
from harness import example, table

PF = 1.72703e-4
SEEDS = 2000


def main() -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    problem = example("exit_cone")
    crude = partial(pfail.monte_carlo, problem)
    conditional = partial(pfail.conditional, problem, on="strength")
    separable = partial(pfail.separable, problem, capacity=["strength"])
    rows = []
    for label, run, exact in [
        ("crude, N = 1e3", partial(crude, n=1e3), 240.6),
        ("crude, N = 1e4", partial(crude, n=1e4), 76.1),
        ("conditional, N = 1e3", partial(conditional, n=1e3), 13.3),
        ("conditional, N = 1e4", partial(conditional, n=1e4), 4.21),
        ("separable, N = 1e3, M = 1e3", partial(separable, n=1e3, m=1e3), 100.7),
        ("separable, N = 1e3, M = 1e4", partial(separable, n=1e3, m=1e4), 34.3),
        ("separable, N = 1e4, M = 1e4", partial(separable, n=1e4, m=1e4), 31.8),
    ]:
        results = [run(seed=seed) for seed in range(SEEDS)]
        errors = np.array([result.std_error for result in results]) * 100 / PF
        scatter = float(np.std([result.pf for result in results], ddof=1)) * 100 / PF
        covered = np.mean([result.ci()[0] <= PF <= result.ci()[1] for result in results])
        warned = np.mean([bool(result.warnings) for result in results])
        reported = [errors.mean(), np.sqrt(np.mean(errors**2))]
        rows.append([label, exact, scatter, *reported, 100 * covered, 100 * warned])
    header = ["", "exact", "scatter", "mean error", "rms error", "covered", "warned"]
    table(f"cov and coverage in %, over {SEEDS} seeds", header, rows)

    rows = []
    for capacity, n, exact in [
        (["strength"], 100_000, (5.275e-7, 1.7215e-4, 2.960e-5, 0.42)),
        (["strength", "modulus"], 500, (3.184e-8, 1.7264e-4, 9.503e-5, 0.10)),
    ]:
        results = [
            pfail.separable(problem, capacity=capacity, n=n, m=1e6, seed=s) for s in range(30)
        ]
        parts = [(r.components, r.predict_cov(n=100, m=1e8)) for r in results]
        found = np.array([(c.phi, c.xi_rr, c.xi_r1r2, cov) for c, cov in parts])
        errors = found.std(axis=0, ddof=1) / np.sqrt(len(found))
        rows.append(
            [", ".join(capacity), *map("{:.3g} +/- {:.1g}".format, found.mean(axis=0), errors)]
        )
        rows.append(["  exact", *exact])
    header = ["capacity", "phi", "xi_rr", "xi_r1r2", "cov at N = 100, M = 1e8"]
    table("Variance components, mean of 30 seeds", header, rows)


if __name__ == "__main__":
    main()
