"""Monte Carlo structural reliability: how likely failure is, how sure that is, and what drives it.

The names in `__all__` are the public interface. The modules behind them may change.
"""

from ._core import VERSION as __version__
from .distributions.base import Distribution
from .distributions.closed import Exponential, LogNormal, Normal, Uniform
from .distributions.empirical import Empirical
from .distributions.extreme import Frechet, Gumbel, GumbelMin, Weibull
from .distributions.tabulated import Beta, Gamma
from .errors import ModelError, PfailError, ProblemError, ReliabilityWarning
from .files.problem_file import load
from .formulas.blackbox import BlackBox
from .methods.bounds import bounds
from .methods.conditional import conditional
from .methods.estimate import estimate
from .methods.form import form, sorm
from .methods.importance import importance
from .methods.lifetime import lifetime
from .methods.monte_carlo import monte_carlo
from .methods.separable import separable, separable_samples
from .methods.stratified import stratified
from .methods.subset import subset
from .problem.problem import Problem
from .results.lifetime import Lifetime
from .results.result import Result
from .studies.cases import grid
from .studies.solve import Solution, solve
from .studies.study import Study, study

__all__ = [
    "Beta",
    "BlackBox",
    "Distribution",
    "Empirical",
    "Exponential",
    "Frechet",
    "Gamma",
    "Gumbel",
    "GumbelMin",
    "Lifetime",
    "LogNormal",
    "ModelError",
    "Normal",
    "PfailError",
    "Problem",
    "ProblemError",
    "ReliabilityWarning",
    "Result",
    "Solution",
    "Study",
    "Uniform",
    "Weibull",
    "__version__",
    "bounds",
    "conditional",
    "estimate",
    "form",
    "grid",
    "importance",
    "lifetime",
    "load",
    "monte_carlo",
    "separable",
    "separable_samples",
    "solve",
    "sorm",
    "stratified",
    "study",
    "subset",
]
