"""The work behind the stored checkpoints and pickles of format 1.

Run with commit 3caf5f5 installed, `python writer.py FOLDER` writes them. The tests repeat the same
work with today's code. A checkpoint knows a function by its bytecode, which differs between versions
of Python; these files were written by 3.11.

That commit finds a call by the exact bits of its point, and NumPy's last bits depend on the processor.
So the black box's checkpoint was written twice: with AVX-512, and with AVX2 (renamed to `_avx2.db`).
"""

import math
import pickle
import sys
from pathlib import Path

from scipy import stats

import pfail

CALLS = []


def stress(F, A, t):
    CALLS.append(F)
    return F / A * (1 + 0.01 * t)


def costly():
    variables = {
        "R": pfail.LogNormal(mean=300, std=30),
        "F": pfail.Gumbel(mean=2000, std=300),
        "A": pfail.Gamma(mean=10, cov=0.05),
    }
    return pfail.Problem(
        variables,
        "R - stress",
        constants={"t": 1},
        definitions={"stress": pfail.BlackBox(stress)},
        correlation={("F", "A"): 0.3},
    )


# Their points are fixed by the seed, so that every stored call must be reused.
PLAIN = {
    "random": lambda **o: pfail.monte_carlo(costly(), n=40, **o),
    "lhs": lambda **o: pfail.monte_carlo(costly(), n=40, sampling="lhs", antithetic=True, **o),
    "sobol": lambda **o: pfail.monte_carlo(costly(), n=32, sampling="sobol", **o),
    "conditional": lambda **o: pfail.conditional(costly(), on="R", n=48, sampling="lhs", **o),
    "separable": lambda **o: pfail.separable(costly(), capacity=["R"], n=56, m=1000, **o),
    "stratified": lambda **o: pfail.stratified(costly(), on="F", n=[8, 8, 8], **o),
    "lifetime": lambda **o: pfail.lifetime(costly(), time="t", at=[1, 20], n=16, **o),
    "study": lambda **o: pfail.study(
        costly(), {"t": [2, 3]}, method="conditional", on="R", n=16, **o
    ).results[1],
}
ADAPTIVE = {
    "estimate": lambda **o: pfail.estimate(costly(), max_calls=150, **o),
    "subset": lambda **o: pfail.subset(costly(), n=50, **o),
}


def chain():
    """The first release's `estimate` found three quarters of this one's failure probability."""
    links = {f"R{k}": pfail.LogNormal(mean=300, std=30) for k in range(16)}
    return pfail.Problem(
        {**links, "S": pfail.Normal(mean=150, std=10)}, f"min({', '.join(links)}) - S"
    )


def chain_study(**options):
    return pfail.study(chain(), {"S.mean": [150]}, method="estimate", **options)


def problems():
    variables = {
        "a": pfail.Normal(mean=1, std=0.1),
        "b": pfail.LogNormal(mean="2 * a", cov=0.1),
        "c": pfail.Weibull(shape=2, scale=1).truncated(0.1, 3),
        "d": pfail.Beta(a=2, b=3),
        "e": pfail.Empirical([0.1, 0.2, 0.4]),
        "f": stats.poisson(0.5),
        "g": pfail.Gumbel(mean=1, std=0.2),
        "h": pfail.Uniform(low=0, high=1),
        "i": pfail.Exponential(mean=0.1),
        "j": pfail.Frechet(shape=9, scale=0.1),
        "k": pfail.GumbelMin(mean=0, std=0.1),
        "l": pfail.Gamma(shape=2, scale=0.1),
    }
    modes = {"m1": "7.5 - a - b - c - d - e - f", "m2": "3 - g - h - i - j - k - l"}
    unit = {"x": pfail.Normal(mean=0, std=1)}
    return {
        "formulas": pfail.Problem(variables, modes, system="series", correlation={("a", "g"): 0.4}),
        "function": pfail.Problem(unit, lambda x: 2 - math.fabs(x)),
        "black box": pfail.Problem(unit, pfail.BlackBox(lambda x: 2 - x, vectorized=True)),
    }


def main(folder):
    found = {}
    for name, work in {**PLAIN, **ADAPTIVE}.items():
        found[name] = work(seed=1, checkpoint=folder / "format_1_black_box.db")
    chain_study(seed=0, checkpoint=folder / "format_1_adaptive.db")
    pickled = problems()
    counts = {name: pfail.monte_carlo(p, n=10_000, seed=1).pf for name, p in pickled.items()}
    everything = {"problems": pickled, "pf": counts, "results": found}
    (folder / "format_1_objects.pickle").write_bytes(pickle.dumps(everything))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
