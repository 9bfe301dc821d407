"""Fixed costs, the cost by number of variables, and how near sampling is to its floor."""

import subprocess
import sys
import warnings
from functools import partial

import pfail
from harness import example, race, table
from pfail import _core
from pfail.engine.design import Points, plain_units


def summed(law: pfail.Distribution, size: int, limit: float) -> pfail.Problem:
    names = [f"x{k}" for k in range(size)]
    return pfail.Problem(dict.fromkeys(names, law), f"{limit} - ({' + '.join(names)})")


def nanoseconds(problems: dict[str, pfail.Problem]) -> dict[str, float]:
    sizes = {name: 6 * 10**7 // len(problem.variables) for name, problem in problems.items()}
    runs = {
        name: partial(pfail.monte_carlo, p, n=sizes[name], seed=1, threads=1)
        for name, p in problems.items()
    }
    return {name: 1e9 * seconds / sizes[name] for name, seconds in race(runs).items()}


def main() -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    column = example("column")
    traced = pfail.Problem(column.variables, lambda R, N1, N2: R - N1 - N2)
    small = {"1,000 points, string": column, "1,000 points, traced function": traced}
    seconds = race(
        {k: partial(pfail.monte_carlo, p, n=1000, seed=1) for k, p in small.items()}, 300
    )
    imports = {
        f"python -c 'import {name}'": partial(
            subprocess.run, [sys.executable, "-c", f"import {name}"], check=True
        )
        for name in ("sys", "numpy", "pfail")
    }
    table(
        "Fixed costs", ["", "ms"], [[k, 1e3 * s] for k, s in (seconds | race(imports, 10)).items()]
    )

    normal = pfail.Normal(mean=1, std=0.1)
    costs = nanoseconds(
        {str(size): summed(normal, size, size + 0.3 * size**0.5) for size in (3, 30, 300)}
    )
    rows = [[size, cost, cost / int(size)] for size, cost in costs.items()]
    table(
        "A sum of normal variables, one thread", ["variables", "ns a point", "ns a variable"], rows
    )

    rows = []
    for name in ("column", "settlement"):
        problem, n = example(name), 2**26
        size = len(problem.variables)
        inputs = _core.Tape([("input", [], k) for k in range(size)])
        units, points = list(plain_units(0, n)), Points(bytes(16), size).core()
        full, floor = race(
            {
                "full": partial(pfail.monte_carlo, problem, n=n, seed=1, threads=1),
                "floor": partial(inputs.run, points, units, False, 1),
            }
        ).values()
        rows.append([name, 1e9 * full / n, 1e9 * floor / n, 100 * floor / full])
    header = ["", "ns a point", "uniforms", "share, %"]
    table("Beside drawing the uniforms and nothing else", header, rows)


if __name__ == "__main__":
    main()
