"""Crude Monte Carlo on every published problem: beside a Numba loop that is generated from its
formula, beside both releases, and beside drawing the random bits and nothing else."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import listed
import pfail
from harness import FIRST_RELEASE, LAST_RELEASE, race, table, with_release

# Random numbers in a run of pfail, and in one of the slower loop.
DRAWS, LOOP_DRAWS = 2**27, 2**23


def seconds_a_point() -> dict[str, float]:
    warnings.simplefilter("ignore")
    found = {}
    for name, (problem, _) in listed.problems("public").items():
        n = DRAWS // len(problem.variables)
        found[name] = (
            race({name: partial(pfail.monte_carlo, problem, n=n, seed=1, threads=1)}, 2)[name] / n
        )
    return found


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
    # The three versions take turns.
    releases, call = (LAST_RELEASE, FIRST_RELEASE), "published.seconds_a_point()"
    turns = [(seconds_a_point(), *(with_release(own, call) for own in releases)) for _ in range(3)]
    random, draw, rows = np.random.Generator(np.random.SFC64(1)), seconds_a_draw(), []
    for name, (problem, exact) in listed.problems("public").items():
        ours, *before = (min(turn[k][name] for turn in turns) for k in range(3))
        loop, n = numba_loop(problem), LOOP_DRAWS // len(problem.variables)
        assert abs(loop(random, n) - n * exact) <= 5 * math.sqrt(n * exact) + 3
        theirs, floor = (
            race({name: partial(loop, random, n)}, 3)[name] / n,
            draw * len(problem.variables),
        )
        ratios = (own / ours for own in (theirs, *before))
        rows.append([name, 1e9 * ours, *ratios, 100 * floor / ours])
    columns = np.array([row[1:] for row in rows]).T
    rows += [["geometric mean", *np.exp(np.log(columns).mean(axis=1)).tolist()]]
    rows += [["least", *columns.min(axis=1).tolist()]]
    header = [
        "",
        "ns a point",
        "times Numba",
        *(f"times {own}" for own in releases),
        "share of the limit, %",
    ]
    table(f"One thread, {pfail._core.SIMD}", header, rows)
