"""Column and settlement by crude Monte Carlo, written as well as each peer allows.

Each function takes a number of points and returns the failure probability.
"""

import math
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import openturns as ot

import pfail

BLOCK = 16384
SIGMA = math.sqrt(math.log1p(0.16**2))
MU = math.log(4560) - SIGMA**2 / 2
SCALE = 222 * math.sqrt(6) / math.pi
LOC = 765.5 - np.euler_gamma * SCALE
Counter = Callable[[np.random.Generator, int], int]


@numba.njit(fastmath=True, nogil=True, error_model="numpy")
def numba_column(rng: np.random.Generator, n: int) -> int:
    failures = 0
    for _ in range(n):
        r = math.exp(MU + SIGMA * rng.standard_normal())
        n1 = 1159.1 + 81.1 * rng.standard_normal()
        # The ziggurat's exponential saves one of the Gumbel quantile's two logarithms.
        n2 = LOC - SCALE * math.log(rng.standard_exponential())
        failures += r - n1 - n2 <= 0
    return failures


@numba.njit(fastmath=True, nogil=True, error_model="numpy")
def numba_settlement(rng: np.random.Generator, n: int) -> int:
    failures = 0
    for _ in range(n):
        k = 1.0 + 0.1 * rng.standard_normal()
        c = 0.396 + 0.099 * rng.standard_normal()
        e = 1.19 + 0.1785 * rng.standard_normal()
        h = 168 + 8.4 * rng.standard_normal()
        p = 3.72 + 0.186 * rng.standard_normal()
        dp = 0.35 + 0.07 * rng.standard_normal()
        failures += 2.5 - k * c / (1 + e) * h * math.log10((p + dp) / p) <= 0
    return failures


def numpy_column(rng: np.random.Generator, n: int) -> int:
    failures = 0
    for _ in range(n // BLOCK):
        r = np.exp(MU + SIGMA * rng.standard_normal(BLOCK))
        n1 = 1159.1 + 81.1 * rng.standard_normal(BLOCK)
        n2 = LOC - SCALE * np.log(rng.standard_exponential(BLOCK))
        failures += int(np.count_nonzero(r - n1 - n2 <= 0))
    return failures


def numpy_settlement(rng: np.random.Generator, n: int) -> int:
    moments = [(1.0, 0.1), (0.396, 0.099), (1.19, 0.1785), (168, 8.4), (3.72, 0.186), (0.35, 0.07)]
    failures = 0
    for _ in range(n // BLOCK):
        k, c, e, h, p, dp = (mean + std * rng.standard_normal(BLOCK) for mean, std in moments)
        failures += int(np.count_nonzero(2.5 - k * c / (1 + e) * h * np.log10((p + dp) / p) <= 0))
    return failures


def threaded(counter: Counter, n: int, threads: int) -> float:
    generators = [np.random.Generator(np.random.SFC64(seed)) for seed in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        return sum(pool.map(counter, generators, [n // threads] * threads)) / n


def openturns_event(problem: pfail.Problem) -> ot.ThresholdEvent:
    """A single-mode problem with a string formula, as an event of a SymbolicFunction."""
    makers = {
        pfail.Normal: lambda d: ot.Normal(d.mean, d.std),
        pfail.LogNormal: lambda d: ot.LogNormalMuSigma(d.mean, d.std).getDistribution(),
        pfail.Gumbel: lambda d: ot.GumbelMuSigma(d.mean, d.std).getDistribution(),
        pfail.Uniform: lambda d: ot.Uniform(float(d.ppf(0)), float(d.ppf(1))),
    }
    joint = ot.JointDistribution([makers[type(d)](d) for d in problem.variables.values()])
    formula = problem.limit_state.replace("**", "^").replace("where(", "if(").replace("pi", "pi_")
    # Its parser ignores letter case, so the names are numbered.
    names = {name: f"v{k}" for k, name in enumerate(problem.variables)}
    formula = re.sub(r"\b[A-Za-z]\w*", lambda word: names.get(word[0], word[0]), formula)
    function = ot.SymbolicFunction(list(names.values()), [formula])
    margin = ot.CompositeRandomVector(function, ot.RandomVector(joint))
    return ot.ThresholdEvent(margin, ot.LessOrEqual(), 0.0)


def openturns_crude(event: ot.ThresholdEvent, n: int, block: int) -> float:
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(n // block)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()
