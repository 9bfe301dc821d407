"""Answers a second: studies to 1% and by FORM, beside Numba and OpenTURNS.

Name parts to run only those: `python benchmarks/answers.py estimate coverage form million features`.
"""

import math
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import listed
import pfail
from harness import example, race, table

# The cases of a study, and those of them that the slower contenders run.
CASES, FORM_CASES, FEW = 1000, 20_000, 24
# With more variables than this, the peers run fewer still.
MANY = 20
Cases = Mapping[str, np.ndarray]


def problems() -> dict[str, pfail.Problem]:
    return {"column": example("column")} | {k: p for k, (p, _) in listed.problems("public").items()}


def swept(problem: pfail.Problem, count: int) -> Cases:
    """Three means, each by half a standard deviation either way. With two variables the third is a std."""
    shares = np.random.default_rng(1).uniform(-0.5, 0.5, (count, 3)).T
    laws = list(problem.variables.items())[:3]
    cases = {f"{n}.mean": d.mean + d.std * own for (n, d), own in zip(laws, shares, strict=False)}
    if len(laws) < 3:
        cases[f"{laws[0][0]}.std"] = laws[0][1].std * (1 + 0.2 * shares[2])
    return cases


def variants(problem: pfail.Problem, count: int) -> list[pfail.Problem]:
    cases = swept(problem, count)
    return [problem.replace({key: own[k] for key, own in cases.items()}) for k in range(count)]


def study(problem: pfail.Problem, count: int, method: str, **options: Any) -> pfail.Study:
    options = {"threads": 1, **({"seed": 1} if method == "estimate" else {}), **options}
    return pfail.study(problem, swept(problem, count), method=method, **options)


def seconds(problem: pfail.Problem, count: int, method: str) -> float:
    """For each case. A slow study is timed on fewer cases."""
    first = race({"": partial(study, problem, FEW, method)}, 2)[""] / FEW
    count = int(np.clip(4 / first, FEW, count)) if first > 0.004 else count
    return race({"": partial(study, problem, count, method)}, 2)[""] / count


def _as_score(law: pfail.Distribution, k: int) -> tuple[str, tuple[float, float]]:
    """A variable's formula from its normal score, and the two numbers in that."""
    a, b, z = f"p_[{2 * k}]", f"p_[{2 * k + 1}]", f"z_[{k}]"
    tail = f"0.5 * erfc({z} * {math.sqrt(0.5)})"
    if isinstance(law, pfail.LogNormal):
        return f"exp({a} + {b} * {z})", (law.mu_log, law.sigma_log)
    if isinstance(law, pfail.Uniform):
        return f"{a} - {b} * {tail}", (law.high, law.high - law.low)
    if isinstance(law, pfail.Gumbel):
        return f"{a} - {b} * log(-log1p(-{tail}))", (law.loc, law.scale)
    return f"{a} + {b} * {z}", (law.mean, law.std)


def numba_study(problem: pfail.Problem, count: int) -> Callable[[], np.ndarray]:
    """FORM, then importance sampling about the design point until the cov is 1%."""
    import numba

    compiled = partial(numba.njit, fastmath=True, error_model="numpy")
    scope: dict[str, Any] = {**vars(math), "where": compiled(lambda c, a, b: a if c else b)}
    laws = enumerate(problem.variables.items())
    lines = "".join(f" {name} = {_as_score(law, k)[0]}\n" for k, (name, law) in laws)
    exec(f"def margin(z_, p_):\n{lines} return {problem.limit_state}", scope)
    margin, size = compiled(scope["margin"], inline="always"), len(problem.variables)

    @compiled
    def answers(numbers: np.ndarray, random: np.random.Generator) -> np.ndarray:
        found, z, slopes = np.zeros(len(numbers)), np.zeros(size), np.zeros(size)
        for case, own in enumerate(numbers):
            centre = np.full(size, 0.01)
            for _ in range(30):
                g = margin(centre, own)
                for k in range(size):
                    z[:] = centre
                    z[k] += 1e-6
                    slopes[k] = (margin(z, own) - g) / 1e-6
                step = slopes * ((slopes * centre).sum() - g) / (slopes * slopes).sum() - centre
                if not 1e-6 < (step * step).sum() < 1e4:
                    break
                centre += step
            total, squares, count, half = 0.0, 0.0, 0, 0.5 * (centre * centre).sum()
            while count < 10**6 and (not total or squares / total**2 - 1 / count > 1e-4):
                for _ in range(1000):
                    exponent = half
                    for k in range(size):
                        z[k] = centre[k] + random.standard_normal()
                        exponent -= centre[k] * z[k]
                    if margin(z, own) <= 0:
                        weight = math.exp(exponent)
                        total, squares = total + weight, squares + weight * weight
                count += 1000
            found[case] = total / count
        return found

    rows = [
        [_as_score(d, 0)[1] for d in own.variables.values()] for own in variants(problem, count)
    ]
    random = np.random.Generator(np.random.SFC64(1))
    return partial(answers, np.reshape(rows, (count, -1)), random)


def openturns_seconds(problem: pfail.Problem, samples: bool) -> float:
    """Of FORM in a Python loop, and of importance sampling after it. Each event is built beforehand."""
    import openturns as ot

    from peers import openturns_event

    # It takes minutes for one case with many variables.
    if samples and len(problem.variables) > MANY:
        return math.nan
    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    events = [openturns_event(own) for own in variants(problem, 2 if samples else 8)]

    def loop() -> None:
        for event in events:
            solver = ot.AbdoRackwitz()
            solver.setStartingPoint(event.getAntecedent().getDistribution().getMean())
            (search := ot.FORM(solver, event)).run()
            if samples:
                sampling = ot.PostAnalyticalImportanceSampling(search.getResult())
                sampling.setBlockSize(2000)
                sampling.setMaximumOuterSampling(100)
                sampling.setMaximumCoefficientOfVariation(0.01)
                sampling.run()

    try:
        return race({"": loop}, 1 if samples else 3)[""] / len(events)
    except (RuntimeError, TypeError):
        return math.nan


def _with_means(rows: list[list[Any]]) -> list[list[Any]]:
    """The first row, the column's, is not among the published problems."""
    with np.errstate(all="ignore"):
        means = np.exp(np.nanmean(np.log([row[1:] for row in rows[1:]]), axis=0))
    return [*rows, ["geometric mean of the published", *means.tolist()]]


def run_estimate() -> None:
    rows, misses = [], []
    for name, problem in problems().items():
        few = 2 if len(problem.variables) > MANY else FEW
        loop, ours = numba_study(problem, few), seconds(problem, CASES, "estimate")
        ratios = loop() / [result.pf for result in study(problem, few, "estimate").results]
        misses += [name] * bool(np.median(np.abs(ratios - 1)) > 0.05)
        others = race({"": loop}, 2)[""] / few, openturns_seconds(problem, True)
        rows.append([name, 1 / ours, *(own / ours for own in others)])
    header = ["", "answers a second", "times Numba", "times OpenTURNS"]
    table(f"To 1%, on one thread, {pfail._core.SIMD}", header, _with_means(rows))
    print(f"\nThe Numba loop is off by more than 5% on {', '.join(misses) or 'none'}.")


def run_coverage() -> None:
    """Each of some rows has a seed of its own, and a single run to 0.15% as its reference."""
    rows = []
    for name, problem in problems().items():
        outcomes = []
        for k, own in enumerate(variants(problem, 8)):
            exact = pfail.estimate(own, target_cov=0.0015 if name != "rp63" else 0.005, seed=k)
            for seed in range(10 * k, 10 * k + 10):
                row = study(problem, k + 1, "estimate", seed=seed).results[k]
                reach = math.hypot(0.5 * float(np.ptp(row.ci())), 1.96 * exact.std_error)
                limit, route = max(1e-6, 0.01 * row.pf), not row.explanation[0].startswith("Of the")
                miss = row.pf / exact.pf - 1
                outcomes.append(
                    [abs(row.pf - exact.pf) <= reach, route, miss, row.unseen_probability / limit]
                )
        covered, shared, misses, unseen = np.array(outcomes, dtype=float).T
        percents = (100 * x for x in (covered.mean(), shared.mean(), np.sqrt(np.mean(misses**2))))
        rows.append([name, *percents, unseen.max()])
    rows.append(["mean", *np.mean([row[1:] for row in rows], axis=0).tolist()])
    header = ["", "covered, %", "in the core, %", "rms error, %", "unseen to limit"]
    table("80 rows of each problem", header, rows)


def run_form() -> None:
    rows = []
    for name, problem in problems().items():
        is_warned = bool(study(problem, FEW, "form").warnings)
        ours = seconds(problem, CASES if is_warned else FORM_CASES, "form")
        theirs = openturns_seconds(problem, False)
        rows.append([name + " (warns)" * is_warned, 1 / ours, theirs / ours])
    header = ["", "answers a second", "times OpenTURNS"]
    table("FORM, on one thread", header, _with_means(rows))


def peak_megabytes() -> float:
    done = study(example("column"), 10**6, "form")
    assert all(result.beta > 0 for result in done.results)
    # `getrusage` would give the peak of the process that started this one, if that is higher.
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e3


def run_million() -> None:
    column, runs = example("column"), {}
    for method, count, threads in (
        ("form", 10**5, 1),
        ("form", 10**6, 1),
        ("form", 10**6, 2),
        ("estimate", 10**4, 1),
        ("estimate", 10**4, 2),
    ):
        options = {"method": method, "threads": threads} | ({"seed": 1} if method != "form" else {})
        label = f"{count:,} cases by {method} on {threads}"
        runs[label] = partial(pfail.study, column, swept(column, count), **options)
    table("Cases and threads", ["", "s"], [*race(runs, 3).items()])
    code = "import answers; print(round(answers.peak_megabytes()))"
    peak = subprocess.run(
        [sys.executable, "-c", code], cwd=sys.path[0], capture_output=True, check=True
    )
    print(f"\nA million cases by form, with every result read, peak at {int(peak.stdout)} MB.")


def run_features() -> None:
    column = example("column")
    modes = {"a": "R - N1 - N2", "b": "R - 2.6*N1", "c": "1.1*R - 2.2*N2"}
    ageing = pfail.Problem(column.variables, "R*(1 - 0.002*t) - N1 - N2", constants={"t": 0})
    with_error = {**column.variables, "e": pfail.Normal(mean=1, std=0.05)}
    rows = []
    for label, problem in {
        "the column alone": column,
        "as a Python function": pfail.Problem(column.variables, lambda R, N1, N2: R - N1 - N2),
        "three modes": pfail.Problem(column.variables, modes, system="series"),
        "ageing, with five times": ageing.over_life(time="t", at=[10, 20, 30, 40, 50]),
        "a load renewed 5 times": column.over_life(at=5, renew={"N2": 1}),
        "a load renewed 50 times": column.over_life(at=50, renew={"N2": 1}),
        "a proof load on a swept variable": column.given("R > 3000"),
        "a measurement of another variable": pfail.Problem(with_error, "e*R - N1 - N2").given(
            "e", equals=0.98, std=0.03
        ),
        "a measurement of a swept variable": column.given("R", equals=4200, std=400),
    }.items():
        start = time.perf_counter()
        study(problem, 2, "estimate")
        few = time.perf_counter() - start > 0.3
        own = race({"": partial(study, problem, 4, "estimate")}, 1)[""] / 4 if few else None
        rows.append([label, 1 / (own or seconds(problem, CASES, "estimate"))])
    table("To 1%, on one thread", ["", "answers a second"], rows)


def main(parts: Sequence[str] = ()) -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    for part in parts or ("estimate", "coverage", "form", "million", "features"):
        globals()[f"run_{part}"]()


if __name__ == "__main__":
    main(sys.argv[1:])
