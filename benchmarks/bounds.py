"""How the proven bounds widen with the number of variables."""

import warnings

import pfail
from harness import table


def main() -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    rows = []
    for size in (2, 3, 4, 6, 10):
        names = [f"z{k}" for k in range(size)]
        variables = dict.fromkeys(names, pfail.Normal(mean=0, std=1))
        result = pfail.bounds(
            pfail.Problem(variables, f"3 * sqrt({size}) - {' - '.join(names)}"), seed=1
        )
        rows.append([size, result.lower / 1.3499e-3, result.upper / 1.3499e-3, 100 * result.cov])
    header = ["variables", "lower / Pf", "upper / Pf", "cov of the estimate, %"]
    table("A linear margin at beta = 3 in which all variables matter equally", header, rows)


if __name__ == "__main__":
    main()
