"""The work behind the files in the folder 540639f.

With that commit installed, `python -m stored.second_writer`, run in the folder of the tests, writes
them. The tests repeat the same work with today's code. The stored checkpoints know the functions
below by their bytecode under Python 3.11, docstrings included, so those must stay as they are.
"""

import contextlib
import functools
import io
import math
import pickle
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import pfail
from pfail import Gumbel, LogNormal, Normal

FOLDER = Path(__file__).parent / "540639f"
CALLS = []
GROWTH, BARS = 0.01, 4
FACTORS = {"shape": 1.1, "table": np.array([1.0, 0.9])}


class Section:
    """A user's own class."""

    def __init__(self, loss):
        self.loss = loss

    def left(self, t):
        """The share that corrosion has left."""
        return 1 - self.loss * t


SECTION = Section(0.004)


def scaled(factor, x):
    return factor * x


with_shape = functools.partial(scaled, 1.05)


def stress(F, A, t):
    """The stress in the tie."""
    CALLS.append(F)
    return with_shape(F / A) * (1 + GROWTH * t) * BARS / 4


def stress_and_sag(F, A):
    CALLS.append(F)
    return {"stress": F / A, "sag": F / 100}


def margin(R, Q, t, reserve=0.5):
    """The margin of a corroding member, which is compiled."""
    return R * SECTION.left(t) * FACTORS["shape"] - Q - reserve


def called_margin(R, Q, t):
    """One that cannot be compiled."""
    CALLS.append(R)
    return float(f"{R:.6f}") * FACTORS["table"][1] - math.fsum([Q, GROWTH * t])


def counted(folder):
    CALLS.append(folder.name)
    return 1.0


def member(limit_state="R * (1 - 0.004 * t) - Q", **options):
    variables = {"R": LogNormal(mean=10, std=1), "Q": Gumbel(mean=6, std=0.8)}
    return pfail.Problem(variables, limit_state, constants={"t": 0}, **options)


def observed():
    proved = member().given("R > 8", at={"t": 2}).given("R", equals=9.5, std=0.8)
    return proved.given(likelihood="1 - exp(-R / 10)")


def system():
    return member({"yield": "R - Q", "sag": "8.5 - Q"}, system="series", name="Tie", target_beta=2)


TIE = {
    "R": LogNormal(mean=300, std=30),
    "F": Gumbel(mean=2000, std=300),
    "A": Normal(mean=10, std=0.5),
}


def costly():
    definitions = {"stress": pfail.BlackBox(stress)}
    return pfail.Problem(TIE, "R - stress", constants={"t": 1}, definitions=definitions)


def two_outputs():
    box = pfail.BlackBox(stress_and_sag, outputs=("stress", "sag"))
    definitions = {name: box[name] for name in ("stress", "sag")}
    modes = {"yield": "R - stress", "sagging": "24 - sag"}
    return pfail.Problem(TIE, modes, system="series", definitions=definitions)


def solved():
    solver = pfail.Solver(
        ["cp", "job.inp", "job.dat"],
        templates={"job.inp": FOLDER / "deck.inp"},
        outputs={"stress": pfail.Output("job.dat", r"stress (\S+)"), "one": counted},
    )
    definitions = {name: solver[name] for name in ("stress", "one")}
    return pfail.Problem(TIE, "0.8 * R - stress * one", definitions=definitions)


def life(problem, **options):
    return pfail.lifetime(problem, time="t", at=[5, 10], renew={"Q": 1}, **options)


CASES = {"R.mean": [10, 11]}
# Each checkpoint, and the runs that it holds. A seed fixes their points, so all of it must be reused.
PLAIN = {
    "formula": {
        "crude": lambda **o: pfail.monte_carlo(member(), n=50_000, sensitivity=True, **o),
        "lhs": lambda **o: pfail.monte_carlo(member(), n=4000, sampling="lhs", **o),
        "sobol": lambda **o: pfail.monte_carlo(member(), n=4096, sampling="sobol", **o),
    },
    "lifetime": {"renewed": lambda **o: life(member(), n=20_000, **o)},
    "observed": {
        "observed": lambda **o: pfail.monte_carlo(observed(), n=20_000, **o),
        "observed_life": lambda **o: life(observed(), n=20_000, **o),
    },
    "function": {"compiled": lambda **o: pfail.monte_carlo(member(margin), n=20_000, **o)},
    "called": {"called": lambda **o: pfail.monte_carlo(member(called_margin), n=5000, **o)},
    "study": {
        "cases": lambda **o: pfail.study(system(), CASES, n=20_000, **o),
    },
    "function_study": {
        "function_cases": lambda **o: pfail.study(member(margin), CASES, n=20_000, **o),
    },
}
COSTLY = {
    "black_box": {
        "box": lambda **o: pfail.monte_carlo(costly(), n=24, **o),
        "box_lhs": lambda **o: pfail.monte_carlo(costly(), n=16, sampling="lhs", **o),
        "box_sobol": lambda **o: pfail.monte_carlo(costly(), n=16, sampling="sobol", **o),
        "box_cases": lambda **o: pfail.study(costly(), {"t": [20, 30]}, n=8, **o),
    },
    "outputs": {"outputs": lambda **o: pfail.monte_carlo(two_outputs(), n=24, **o)},
    "solver": {"solver": lambda **o: pfail.monte_carlo(solved(), n=16, **o)},
}
# These choose their points, which a correction of the method may change.
ADAPTIVE = {
    "surrogate": {"surrogate": lambda **o: pfail.surrogate(costly(), max_calls=30, **o)},
    "estimates": {
        "estimates": lambda **o: pfail.study(system(), CASES, method="estimate", **o),
    },
    "observed_estimate": {"updated": lambda **o: pfail.estimate(observed(), **o)},
}


def problems():
    tests = [31.2, 34.8, 29.5, 36.1, 33.4]
    laws = {
        "a": pfail.fit(tests, "lognormal"),
        "b": pfail.fit(tests, "weibull", predictive=False).minimum(3),
        "c": Gumbel(fractile=(0.98, 12), cov=0.25).maximum(50),
        "d": pfail.Mixture([(0.2, Normal(mean=3, std=1)), (0.8, 0)]),
        "e": pfail.fit(tests, "gumbel").truncated(25, 45),
        "f": stats.invweibull(1.5),
    }
    pair = {"H": pfail.Weibull(shape=2, scale=3), "T": LogNormal(mean=8, cov=0.2)}
    return {
        "observed": observed(),
        "system": system(),
        "laws": pfail.Problem(laws, "a + b - 2 * c - d - e + 10 - f / 10"),
        "copula": pfail.Problem(
            pair, "16 - H - T", copulas={("H", "T"): pfail.Copula("gumbel", theta=2)}
        ),
        "function": member(margin),
        "black box": costly(),
        "outputs": two_outputs(),
        "file": pfail.load(FOLDER / "tie.toml"),
    }


def run_file(*options):
    """What the command prints for the problem file."""
    from pfail.cli import main

    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main(["run", str(FOLDER / "tie.toml"), "--seed", "1", "--json", *options])
    return printed.getvalue()


def main():
    (FOLDER / "deck.inp").write_text("stress {{F / A}}\n")
    results = {}
    for file, runs in {**PLAIN, **COSTLY, **ADAPTIVE}.items():
        (FOLDER / f"{file}.db").unlink(missing_ok=True)
        for name, work in runs.items():
            results[name] = work(seed=1, checkpoint=FOLDER / f"{file}.db")
    results["modes"] = pfail.monte_carlo(system(), n=20_000, seed=1, sensitivity=True)
    for name in ("updated", "modes", "surrogate", "renewed", "observed_life", "cases"):
        (FOLDER / f"{name}.json").write_text(results[name].to_json())
    (FOLDER / "tie.json").write_text(run_file())
    pickled = problems()
    counts = {name: pfail.monte_carlo(p, n=2000, seed=1).pf for name, p in pickled.items()}
    everything = {"problems": pickled, "pf": counts, "results": results}
    (FOLDER / "objects.pickle").write_bytes(pickle.dumps(everything))


if __name__ == "__main__":
    # Under its own name, by which the pickles find its functions.
    from stored import second_writer

    sys.exit(second_writer.main())
