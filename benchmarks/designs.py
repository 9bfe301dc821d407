"""`optimize` and `response` against OpenTURNS and SciPy, and how often both are right."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import openturns as ot
from scipy import optimize, stats

import design_problems
import pfail
from harness import example, race, table
from pfail import LogNormal, Normal, Problem

SEEDS = 100
# The comparison takes a target for each mode.
COLUMN = Problem(
    design_problems.COLUMN.variables,
    {"yielding": design_problems.COLUMN.limit_state},
    constants=design_problems.COLUMN.constants,
    correlation=design_problems.COLUMN.correlation,
    target_beta={"yielding": 2.5},
)
# The problem, its cost, its design variables and the true optimum.
PROBLEMS: dict[str, tuple[Problem, str, dict[str, tuple[float, float]], float]] = {
    "cantilever": (example("cantilever"), "w * t", {"w": (1, 5), "t": (1, 5)}, 9.5203),
    "short column": (COLUMN, "b * h", {"b": (5, 15), "h": (15, 25)}, 216.20),
    "three curves": (
        design_problems.CURVES,
        "x.mean + y.mean",
        {"x.mean": (0, 10), "y.mean": (0, 10)},
        6.729,
    ),
}
ISHIGAMI = Problem(
    dict.fromkeys("abc", pfail.Uniform(low=-math.pi, high=math.pi)),
    "sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)",
)
_PARTS = np.array([(1 + math.pi**4 / 50) ** 2 / 2, 49 / 8, 0.08 * math.pi**8 / 225])
INDICES = (
    np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0], [1, 0, 1], [0, 1, 0], [0, 0, 1]])
    @ _PARTS
    / _PARTS.sum()
)


def by_openturns(problem: Problem, cost: str, design: dict[str, tuple[float, float]]) -> float:
    """From the problem's own values, as a user would write it."""
    names, fixed = [*problem.variables], [key for key in design if "." not in key]
    formulas = {}
    for mode, text in problem.limit_state.items():
        for name, formula in problem.definitions.items():
            text = text.replace(name, f"({formula})")
        formulas[mode] = ot.SymbolicFunction([*names, *fixed], [text])
    matrix = ot.CorrelationMatrix(len(names))
    for (a, b), rho in problem.correlation.items():
        matrix[names.index(a), names.index(b)] = rho

    def betas(x: Any) -> list[float]:
        values, laws, found = dict(zip(design, x, strict=True)), [], []
        for name, law in problem.variables.items():
            moments = values.get(f"{name}.mean", law.mean), law.std
            is_normal = isinstance(law, Normal)
            laws.append(
                ot.Normal(*moments)
                if is_normal
                else ot.LogNormalMuSigma(*moments).getDistribution()
            )
        joint = ot.JointDistribution(laws, ot.NormalCopula(matrix))
        for mode, function in formulas.items():
            places = range(len(names), len(names) + len(fixed))
            margin = ot.ParametricFunction(function, [*places], [values[key] for key in fixed])
            event = ot.ThresholdEvent(
                ot.CompositeRandomVector(margin, ot.RandomVector(joint)), ot.Less(), 0
            )
            solver = ot.AbdoRackwitz()
            solver.setStartingPoint(joint.getMean())
            solver.setCheckStatus(False)
            form = ot.FORM(solver, event)
            form.run()
            found.append(
                form.getResult().getGeneralisedReliabilityIndex() - problem.target_beta[mode]
            )  # type: ignore[index]
        return found

    start = [problem.constants.get(key, 5.0) for key in design]
    own: Callable[[Any], float] = np.sum if "+" in cost else np.prod
    rule = {"type": "ineq", "fun": betas}
    found = optimize.minimize(
        own,
        start,
        method="SLSQP",
        bounds=[*design.values()],
        constraints=rule,
        options={"eps": 1e-5},
    )
    return float(found.fun)


def designs() -> None:
    rows = []
    for name, (problem, cost, design, best) in PROBLEMS.items():
        ours = partial(pfail.optimize, problem, cost=cost, design=design, threads=1)
        times = race(
            {
                "pfail": partial(ours, seed=0),
                "OpenTURNS": partial(by_openturns, problem, cost, design),
            }
        )
        found = [ours(seed=seed) for seed in range(SEEDS)]
        cases = [dict(own.values) for own in found]
        exact = pfail.study(problem, cases, method="estimate", target_cov=0.001, seed=SEEDS).results
        targets: Any = problem.target_beta
        unsafe = sum(any(r.modes[mode].beta < x for mode, x in targets.items()) for r in exact if r)
        excess = [
            100 * (x / best - 1)
            for x in (max(own.cost for own in found), by_openturns(problem, cost, design))
        ]
        rows.append([name, times["pfail"], times["OpenTURNS"] / times["pfail"], *excess, unsafe])
    header = [
        "",
        "s",
        "times OpenTURNS",
        "worst excess cost, %",
        "that of OpenTURNS",
        f"unsafe of {SEEDS}",
    ]
    table("optimize", header, rows)


def by_scipy(n: int, seed: int) -> Any:
    def ishigami(x: Any) -> Any:
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    laws = [stats.uniform(-math.pi, 2 * math.pi)] * 3
    found = stats.sobol_indices(func=ishigami, n=n, dists=laws, rng=seed)
    return np.append(found.first_order, found.total_order)


def responses() -> None:
    ours = partial(pfail.response, ISHIGAMI, "limit_state", indices=True, threads=1)
    found = [
        [*y.first_order.values(), *y.total.values()] for y in (ours(seed=k) for k in range(SEEDS))
    ]  # type: ignore[union-attr]
    error = np.sqrt(np.square([[own.value for own in row] for row in found] - INDICES).mean())
    sizes = 2 ** np.arange(10, 19)
    errors = [
        np.sqrt(np.square([by_scipy(int(n), k) for k in range(16)] - INDICES).mean()) for n in sizes
    ]
    n = int(next((n for n, own in zip(sizes, errors, strict=True) if own <= error), sizes[-1]))
    times = race({"pfail": partial(ours, seed=0), "SciPy": partial(by_scipy, n, 0)})
    held = np.mean(
        [
            [x.ci()[0] <= true <= x.ci()[1] for x, true in zip(row, INDICES, strict=True)]
            for row in found
        ]
    )
    row = [error, times["pfail"], n, times["SciPy"] / times["pfail"], 100 * held]
    table(
        "Ishigami's indices",
        ["rms error", "s", "SciPy's n for that", "times SciPy", "covered, %"],
        [row],
    )
    loads = Problem(
        {"G": LogNormal(mean=60, cov=0.1), "Q": pfail.Gumbel(mean=50, cov=0.3)}, "G + Q"
    )
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    dead, chance = (
        loads.variables["G"].ppf(stats.norm.cdf(z[abs(z) < 8])),
        weights[abs(z) < 8] / weights.sum(),
    )
    every, rows = [pfail.response(loads, "limit_state", seed=k) for k in range(SEEDS)], []
    for p in (0.5, 0.99, 1 - 1e-6):
        true = optimize.brentq(
            lambda x, p=p: chance @ loads.variables["Q"].sf(x - dead) - (1 - p), 50, 400
        )
        rows.append(
            [f"{p:.6g}", sum(y.quantile(p).ci()[0] <= true <= y.quantile(p).ci()[1] for y in every)]
        )
    table("Quantiles of a sum of loads", ["p", f"covered of {SEEDS}"], rows)


def main() -> None:
    warnings.simplefilter("ignore")
    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    designs()
    responses()
