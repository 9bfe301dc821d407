"""The cost of each kind of variable and function, many correlated variables, and two threads."""

import math
import time
import warnings
from functools import partial

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

import pfail
from harness import example, race, table
from overhead import nanoseconds, summed
from pfail.graph.nodes import apply, column
from pfail.graph.program import Program

_SIGMA = math.sqrt(math.log1p(0.2**2))
_FUNCTIONS = "sqrt cbrt exp expm1 log log10 log1p sin cos tan asin acos atan sinh cosh tanh erf"


def variables() -> None:
    laws = {
        "normal": pfail.Normal(mean=1, std=0.2),
        "gamma": pfail.Gamma(mean=1, std=0.2),
        "beta": pfail.Beta(mean=1, std=0.2, low=0, high=3),
        "Gumbel": pfail.Gumbel(mean=1, std=0.2),
    }
    screened = nanoseconds({name: summed(law, 30, 33) for name, law in laws.items()})
    tapes = {name: partial(summed(law, 4, 33).sample, 2**14, seed=1) for name, law in laws.items()}
    exact = race(tapes, 300)
    rows = [
        [n, screened[n] / 30, screened[n] / screened["normal"], exact[n] / exact["normal"]]
        for n in laws
    ]
    table("A variable", ["", "ns in a crude run", "to a normal", "the same in sample()"], rows)


def functions() -> None:
    x, rows = np.random.default_rng(1).uniform(0.05, 0.95, (2, 2**14)), []
    # Twenty in one tape, each on its own argument, make the cost of a call small.
    for name in [*_FUNCTIONS.split(), "atan2", "hypot", "pow"]:
        count = 2 if name in ("atan2", "hypot", "pow") else 1
        arguments = [(column(0) * (1 - k / 99), column(1))[:count] for k in range(1, 21)]
        tape = Program(("count", apply(name, *own)) for own in arguments).tape
        own = name.replace("a", "arc", 1) if name[0] == "a" else name.replace("pow", "power")
        theirs, out = getattr(np, own, special.erf), np.empty(2**14)
        seconds = race(
            {"pfail": partial(tape.evaluate, x, 1), "NumPy": partial(theirs, *x[:count], out)}, 30
        )
        ours = seconds["pfail"] / 20
        rows.append([name, 1e9 * ours / 2**14, ours / seconds["NumPy"]])
    table("A function", ["", "ns", "to NumPy's time"], rows)


def by_numpy(factor: np.ndarray, n: int) -> float:
    random, failures = np.random.Generator(np.random.SFC64(1)), 0
    for _ in range(n // 1000):
        x = np.exp(
            _SIGMA * (random.standard_normal((1000, len(factor))) @ factor.T) - _SIGMA**2 / 2
        )
        failures += int(np.count_nonzero(x.sum(axis=1) >= 1.3 * len(factor)))
    return failures / n


def correlated(size: int, n: int = 30_000) -> list[object]:
    names, places = [f"x{k}" for k in range(size)], np.arange(size)
    matrix = np.exp(-np.abs(places[:, None] - places) / (size / 4))
    laws = {name: pfail.LogNormal(mean=1, cov=0.2) for name in names}
    build = partial(
        pfail.Problem, laws, f"{1.3 * size} - ({' + '.join(names)})", correlation=matrix
    )
    problem, factor = build(), np.linalg.cholesky(np.log1p(0.04 * matrix) / _SIGMA**2)
    sample = partial(pfail.monte_carlo, problem, n=n, seed=1, threads=1)
    with threadpool_limits(1):
        seconds = race({"build": build, "pfail": sample, "NumPy": partial(by_numpy, factor, n)}, 2)
        estimating = race({"": partial(pfail.estimate, problem, seed=1)}, 1)[""]
    numpy = seconds["NumPy"]
    return [
        size,
        seconds["pfail"] / numpy,
        seconds["build"],
        seconds["build"] / (numpy * 1e5 / n),
        estimating,
    ]


def long_sum(size: int) -> list[object]:
    problem = summed(pfail.LogNormal(mean=1, cov=0.2), size, size + 0.2 * (4.75 * size**0.5 + 2.2))
    start = time.perf_counter()
    result = pfail.estimate(problem, seed=1, threads=1)
    return [size, result.pf, 100 * result.cov, result.converged, time.perf_counter() - start]


def main() -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    variables()
    functions()
    header = ["", "sampling / NumPy", "building, s", "building / NumPy's 1e5", "estimate, s"]
    table("Correlated lognormals", header, [correlated(size) for size in (400, 1000)])
    table(
        "A sum of lognormals",
        ["", "Pf", "cov, %", "converged", "s"],
        list(map(long_sum, (300, 3000))),
    )
    run = partial(pfail.monte_carlo, example("column"), n=2**27, seed=1)
    seconds = race({str(threads): partial(run, threads=threads) for threads in (1, 2)})
    print(
        f"\nTwo threads are {seconds['1'] / seconds['2']:.2f} times as fast as one, on the column."
    )
