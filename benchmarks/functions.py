"""Python functions: compiled ones beside strings, and the others beside loops written by hand."""

import math
from functools import partial

import numba
import numpy as np

import design_checks
import pfail
from harness import race, table

_LAWS = {"R": pfail.Normal(mean=5, std=1), "S": pfail.Normal(mean=2, std=1)}


def compiled() -> None:
    rows = []
    for function in design_checks.CHECKS:
        run = partial(pfail.monte_carlo, n=2**25, seed=1, threads=1)
        as_function, as_string = design_checks.problems(function)
        seconds = race(
            {"function": partial(run, as_function), "string": partial(run, as_string)}, 3
        )
        speed = 2**25 / seconds["function"] / 1e6
        rows.append([function.__name__, speed, seconds["string"] / seconds["function"]])
    table("Design checks, one thread", ["", "million points/s", "share of a string's speed"], rows)


def trivial(R: float, S: float) -> float:
    return R - S if type(R) is float else R.hex()


@numba.njit
def iterated(R: float, S: float) -> float:
    sag = S
    while abs(S + 0.1 * math.sin(sag) - sag) > 1e-3:
        sag = S + 0.1 * math.sin(sag)
    return R - sag


@numba.njit(nogil=True)
def whole_loop(random: np.random.Generator, n: int) -> int:
    failures = 0
    for _ in range(n):
        failures += iterated(5 + random.standard_normal(), 2 + random.standard_normal()) <= 0
    return failures


def called() -> None:
    n, random = 2**22, np.random.Generator(np.random.SFC64(1))
    slow, native = pfail.Problem(_LAWS, trivial), pfail.Problem(_LAWS, iterated)
    points = [column.tolist() for column in slow.sample(n, seed=1).values()]
    run = partial(pfail.monte_carlo, n=n, seed=1, threads=1)
    assert run(slow).backend == "scalar" and "Numba" in run(native).explanation[0]
    seconds = race(
        {
            "a Python loop": lambda: sum(
                [trivial(r, s) <= 0 for r, s in zip(*points, strict=True)]
            ),
            "pfail, the same function": partial(run, slow),
            "a Numba loop": partial(whole_loop, random, n),
            "pfail, the same njit function": partial(run, native),
        }
    )
    table(
        "Functions that are called",
        ["", "ns a point"],
        [[k, s / n * 1e9] for k, s in seconds.items()],
    )


def main() -> None:
    compiled()
    called()
