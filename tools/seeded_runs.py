"""Shows whether a change to the code has changed any seeded result.

    python tools/seeded_runs.py before.json      # with the old code installed
    python tools/seeded_runs.py after.json before.json

The first writes some 300 results, over every method and feature. The second writes them again, and
lists those that differ in any field that the earlier file has.
"""

import json
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pfail
from pfail import BlackBox, Gumbel, LogNormal, Normal, Problem

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "benchmarks"))
import generated  # noqa: E402
import listed  # noqa: E402

Runs = Iterator[tuple[str, Callable[[], Any]]]
U = Normal(mean=0, std=1)
VARIABLES = {"R": LogNormal(mean=10, std=1), "Q": Gumbel(mean=4.5, std=0.6)}
MEMBER = Problem(VARIABLES, "R * (1 - 0.004 * t) - Q", constants={"t": 10}, target_beta=3.3)
COSTLY = Problem(
    VARIABLES, "R - load", definitions={"load": BlackBox(lambda Q, t: Q * (1 + t / 250))},
    constants={"t": 10},
)  # fmt: skip
OPTIONS: dict[str, list[dict[str, Any]]] = {
    "estimate": [{}, {"max_calls": 5000}, {"sensitivity": True, "target_cov": 0.03}],
    "monte_carlo": [
        {"n": 40_000, "sensitivity": True},
        {"n": 40_000, "sampling": "lhs", "antithetic": True},
        {"n": 32_768, "sampling": "sobol"},
    ],
    "importance": [{"n": 8000}, {"target_cov": 0.05, "sensitivity": True}],
    "conditional": [{"n": 8000}],
    "stratified": [{"n": 20_000}, {"n": 20_000, "importance": True}],
    "subset": [{"n": 2000}],
    "bounds": [{"n": 4000, "max_boxes": 2000}],
    "form": [{}],
    "sorm": [{}],
}


def by_method(label: str, problem: Problem, *methods: str) -> Runs:
    for name in methods or OPTIONS:
        for options in OPTIONS[name]:
            for seed in [{}] if name in ("form", "sorm") else [{"seed": 1}, {"seed": 2}]:
                run = partial(getattr(pfail, name), problem, **options, **seed)
                yield f"{label} by {name} {options} {seed}", run


def known_problems() -> Runs:
    for kind in ("public", "hard"):
        for name, (problem, _) in listed.problems(kind).items():
            if len(problem.variables) <= 30:
                yield (
                    f"{name} by estimate",
                    partial(pfail.estimate, problem, target_cov=0.05, seed=1),
                )
    for seed in range(20):
        problem = generated.generate(seed)[1]
        yield f"generated {seed}", partial(pfail.importance, problem, n=4000, seed=seed)
    for name in ("column", "settlement", "exit_cone", "mixed_system", "wavy", "beam"):
        yield from by_method(name, pfail.load(ROOT / "examples" / f"{name}.toml"))


def features() -> Runs:
    called = Problem(VARIABLES, lambda R, Q: sorted([R - Q, 9.0])[0] + math.fmod(Q, 0.1))
    yield from by_method("a function", called, "importance", "subset", "form")
    yield from by_method(
        "a costly model", COSTLY, "estimate", "importance", "subset", "form", "sorm"
    )
    undefined = Problem({"a": U, "b": U}, "sqrt(3.2 - a) - 0.3 * b", target_beta=2)
    for on_nan in ("fail", "safe", "raise"):
        yield f"NaN {on_nan}", partial(pfail.estimate, undefined, on_nan=on_nan, seed=1)
    yield "no failure", partial(pfail.estimate, Problem({"a": U}, "2 + sin(a)"), seed=1)
    yield "shift", partial(pfail.importance, MEMBER, shift={"R": -2, "Q": 3}, n=4000, seed=1)
    for problem in (MEMBER, COSTLY):
        run = partial(pfail.separable, problem, capacity=["R"], n=500, m=20_000, seed=1)
        yield f"separable {problem.limit_state}", run
    for calls in (30, 60):
        yield f"surrogate {calls}", partial(pfail.surrogate, COSTLY, max_calls=calls, seed=1)
    yield "estimate by surrogate", partial(pfail.estimate, COSTLY, max_calls=80, seed=1)
    observed = {
        "proved": MEMBER.given("R > 8.5"),
        "measured": MEMBER.given("R", equals=9.5, std=0.8),
        "inspected": MEMBER.given(likelihood="exp(-Q / 8)"),
    }
    for label, problem in observed.items():
        for name, options in (
            ("estimate", {}),
            ("estimate", {"max_calls": 20_000}),
            ("importance", {"n": 8000}),
            ("monte_carlo", {"n": 200_000}),
        ):
            yield (
                f"{label} {name} {options}",
                partial(getattr(pfail, name), problem, seed=1, **options),
            )


def lives() -> Runs:
    problems = {"new": MEMBER, "proved": MEMBER.given("R > 8.5", at={"t": 0})}
    for label, problem in problems.items():
        for renew in (None, {"Q": 1}):
            for name in ("estimate", "importance", "monte_carlo", "conditional", "stratified"):
                if problem.observations and name in ("conditional", "stratified"):
                    continue
                size = {"target_cov": 0.03} if name == "estimate" else {"n": 40_000}
                options = {"at": [5, 12, 20], "renew": renew, "method": name, "seed": 1, **size}
                yield (
                    f"life {label} {options}",
                    partial(pfail.lifetime, problem, time="t", **options),
                )
    options = {"at": [5, 20], "method": "surrogate", "max_calls": 60, "seed": 1}
    yield "life by surrogate", partial(pfail.lifetime, COSTLY, time="t", **options)


def studies() -> Runs:
    def solved(**options: Any) -> dict[str, Any]:
        found = pfail.solve(MEMBER, parameter="R.mean", between=(8, 14), target_beta=3, **options)
        return {"value": found.value, "calls": found.n_calls, "result": found.result.to_dict()}

    for name, options in (
        ("monte_carlo", {"n": 100_000, "seed": 1}),
        ("estimate", {"target_cov": 0.03, "seed": 1}),
        ("form", {}),
    ):
        cases = {"R.mean": [8, 8.5, 9, 9.5, 10, 10.5, 11, 11.5]}
        yield f"study {name}", partial(pfail.study, MEMBER, cases, method=name, **options)
        yield f"solve {name}", partial(solved, method=name, **options)


def record(run: Callable[[], Any]) -> Any:
    try:
        found = run()
    except pfail.PfailError as error:
        return {"error": type(error).__name__}
    return json.loads(json.dumps(found) if isinstance(found, dict) else found.to_json())


def differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from differences(old[key], new.get(key), f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for k, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}[{k}]")
    elif old != new:
        yield f"{path}: {str(old)[:200]} -> {str(new)[:200]}"


def main(output: str, earlier: str | None = None) -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    groups = (features(), lives(), studies(), known_problems())
    results = {label: record(run) for group in groups for label, run in group}
    Path(output).write_text(json.dumps(results))
    refused = sum("error" in result for result in results.values())
    print(f"{len(results)} runs, of which {refused} were refused")
    if earlier:
        before = json.loads(Path(earlier).read_text())
        changed = {k: found for k in before if (found := [*differences(before[k], results.get(k))])}
        for label, found in changed.items():
            print(label, *found[:4], sep="\n    ")
        print(f"{len(before) - len(changed)} of {len(before)} are identical")


if __name__ == "__main__":
    main(*sys.argv[1:])
