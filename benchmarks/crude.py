"""Crude Monte Carlo: pfail beside OpenTURNS, blocked NumPy and a Numba loop, in one run."""

import os
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
import openturns as ot

import peers
import pfail
from harness import example, race, table

FUNCTIONS = {
    "column": lambda R, N1, N2: R - N1 - N2,
    "settlement": lambda N, C, E, H, P, dP: 2.5 - N * C / (1 + E) * H * np.log10((P + dP) / P),
}
# An attribute of an array stops the trace, and costs nothing.
ON_ARRAYS = {
    "column": lambda R, N1, N2: R.real - N1 - N2,
    "settlement": lambda N, C, E, H, P, dP: 2.5 - N.real * C / (1 + E) * H * np.log10((P + dP) / P),
}


def ours(problem: pfail.Problem, threads: int, backend: str, n: int) -> float:
    result = pfail.monte_carlo(problem, n=n, seed=1, threads=threads)
    assert result.backend == backend
    return result.pf


def unscreened(problem: pfail.Problem, threads: int, n: int) -> float:
    """The speed of a problem whose safe points cannot be passed over."""
    with mock.patch("pfail.engine.jobs.screen", return_value=None):
        return ours(problem, threads, "compiled", n)


def compare(name: str, threads: int) -> None:
    problem = example(name)
    ot.TBB.SetThreadsNumber(threads)
    event = peers.openturns_event(problem)
    traced = pfail.Problem(problem.variables, FUNCTIONS[name])
    called = pfail.Problem(problem.variables, ON_ARRAYS[name])
    entries: dict[str, tuple[int, Callable[[int], float]]] = {
        "pfail, string": (2**26, partial(ours, problem, threads, "compiled")),
        "pfail, traced function": (2**26, partial(ours, traced, threads, "compiled")),
        "pfail, string, screen off": (2**24, partial(unscreened, problem, threads)),
        "pfail, function on arrays": (2**24, partial(ours, called, threads, "vectorized")),
        "Numba loop": (
            2**23,
            partial(peers.threaded, getattr(peers, f"numba_{name}"), threads=threads),
        ),
        "NumPy, blocked": (
            2**23,
            partial(peers.threaded, getattr(peers, f"numpy_{name}"), threads=threads),
        ),
        "OpenTURNS, blocks of 20,000": (10**6, partial(peers.openturns_crude, event, block=20_000)),
        "OpenTURNS, blocks of 200,000": (
            10**6,
            partial(peers.openturns_crude, event, block=200_000),
        ),
    }
    answers = {label: run(n) for label, (n, run) in entries.items()}
    seconds = race({label: partial(run, n) for label, (n, run) in entries.items()})
    rates = {label: n / seconds[label] / 1e6 for label, (n, _) in entries.items()}
    rows = [
        [label, rate, rates["pfail, string"] / rate, answers[label]]
        for label, rate in rates.items()
    ]
    table(
        f"{name}, {threads} thread(s)", ["", "million points/s", "pfail is faster by", "Pf"], rows
    )


def main() -> None:
    print(f"pfail {pfail.__version__} with {pfail._core.SIMD}; OpenTURNS {ot.__version__}")
    for name in FUNCTIONS:
        for threads in sorted({1, os.cpu_count() or 1}):
            compare(name, threads)


if __name__ == "__main__":
    main()
