"""Crude Monte Carlo on every published problem: beside a Numba loop that is generated from its
formula, and beside drawing the random bits and nothing else."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import listed
import pfail
from harness import race, table

# Random numbers in a run of pfail, and in one of the slower loop.
DRAWS, LOOP_DRAWS = 2**27, 2**23


def _draw(law: pfail.Distribution) -> str:
    if isinstance(law, pfail.Uniform):
        return f"{law.low!r} + {law.high - law.low!r} * random.random()"
    if isinstance(law, pfail.LogNormal):
        return f"exp({law.mu_log!r} + {law.sigma_log!r} * random.standard_normal())"
    assert isinstance(law, pfail.Normal)
    return f"{law.mean!r} + {law.std!r} * random.standard_normal()"


def numba_loop(problem: pfail.Problem) -> Callable[[np.random.Generator, int], int]:
    import numba

    compiled = partial(numba.njit, fastmath=True, error_model="numpy")
    scope: dict[str, Any] = {**vars(math), "where": compiled(lambda c, a, b: a if c else b)}
    draws = "".join(f"  {name} = {_draw(law)}\n" for name, law in problem.variables.items())
    count = f"  failures += ({problem.limit_state}) <= 0\n return failures"
    exec(f"def loop(random, n_):\n failures = 0\n for _ in range(n_):\n{draws}{count}", scope)
    return compiled(scope["loop"])


def seconds_a_draw() -> float:
    from pfail.engine.design import Points, plain_units

    inputs, points = pfail._core.Tape([("input", [], 0)]), Points(bytes(16), 1).core()
    return (
        race({"": partial(inputs.run, points, list(plain_units(0, DRAWS)), False, 1)})[""] / DRAWS
    )


def main() -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    random, draw, rows = np.random.Generator(np.random.SFC64(1)), seconds_a_draw(), []
    for name, (problem, exact) in listed.problems("public").items():
        size, loop = len(problem.variables), numba_loop(problem)
        many, few = DRAWS // size, LOOP_DRAWS // size
        assert abs(loop(random, few) - few * exact) <= 5 * math.sqrt(few * exact) + 3
        sample = partial(pfail.monte_carlo, problem, n=many, seed=1, threads=1)
        seconds = race({"pfail": sample, "Numba": partial(loop, random, few)}, 3)
        ours, theirs = seconds["pfail"] / many, seconds["Numba"] / few
        rows.append([name, 1e9 * ours, theirs / ours, 100 * draw * size / ours])
    columns = np.array([row[1:] for row in rows]).T
    rows += [["geometric mean", *np.exp(np.log(columns).mean(axis=1)).tolist()]]
    rows += [["least", *columns.min(axis=1).tolist()]]
    header = ["", "ns a point", "times Numba", "share of the limit, %"]
    table(f"One thread, {pfail._core.SIMD}", header, rows)
