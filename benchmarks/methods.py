"""What each method costs, as a ratio to its plain alternative in the same run."""

from collections.abc import Callable
from functools import partial

import numpy as np

import pfail
from harness import example, race, table


def numpy_separable(sort_capacities: bool) -> float:
    rng = np.random.Generator(np.random.SFC64(1))
    k, modulus = rng.normal(5.725, 0.5725, 10**6), rng.normal(15, 1.5, 10**6)
    stress = np.sort((0.015 * k**2 - 0.35 * k + 3.88) * modulus + 9)
    strength = rng.normal(75, 7.5, 10**7)
    if sort_capacities:
        return np.searchsorted(np.sort(strength), stress, "right").sum() / 1e13
    return 1 - np.searchsorted(stress, strength).sum() / 1e13


def compare(label: str, ours: Callable[[], object], *others: Callable[[], object]) -> list[object]:
    """Against the fastest of `others`."""
    first, *rest = race({str(k): run for k, run in enumerate([ours, *others])}, rounds=7).values()
    return [label, first, min(rest), first / min(rest), min(rest) / first]


def main() -> None:
    column, vessel, years = example("column"), example("vessel_nozzle"), range(1, 31)
    crude = partial(pfail.monte_carlo, column, n=5 * 10**7, seed=1)
    rows = [
        compare(
            "separable, N = 1e6, M = 1e7 / NumPy's draw, sort and searchsorted",
            partial(
                pfail.separable, example("exit_cone"), capacity=["strength"], n=1e6, m=1e7, seed=1
            ),
            *(partial(numpy_separable, which) for which in (True, False)),
        ),
        compare("Latin hypercube / plain sampling, column", partial(crude, sampling="lhs"), crude),
        compare("Sobol / plain sampling, column", partial(crude, sampling="sobol"), crude),
        compare("sensitivity=True / plain run, column", partial(crude, sensitivity=True), crude),
        compare(
            "30-year curve / 30 separate runs, vessel nozzle",
            partial(pfail.lifetime, vessel, time="year", at=years, n=10**6, seed=1),
            lambda: [
                pfail.monte_carlo(vessel.replace({"year": y}), n=10**6, seed=1) for y in years
            ],
        ),
    ]
    proof = partial(pfail.bounds, column, target_cov=0.001, seed=1)
    seconds = race({"bounds": proof, "crude": crude})
    projected = seconds["crude"] / 5e7 * (1 - proof().pf) / proof().pf / 0.001**2
    rows.append(
        [
            "bounds to a cov of 0.1% / crude at its measured rate, column",
            seconds["bounds"],
            projected,
        ]
    )
    rows[-1] += [seconds["bounds"] / projected, projected / seconds["bounds"]]
    table("A / B, all threads", ["", "A, s", "B, s", "A / B", "B / A"], rows)


if __name__ == "__main__":
    main()
