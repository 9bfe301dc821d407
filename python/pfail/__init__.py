"""Monte Carlo structural reliability: how likely failure is, how sure that is, and what drives it.

The names in `__all__` are the public interface. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._core import VERSION as __version__
from .distributions.base import Distribution
from .distributions.closed import Exponential, LogNormal, Normal, Uniform
from .distributions.empirical import Empirical
from .distributions.extreme import Frechet, Gumbel, GumbelMin, Weibull
from .distributions.tabulated import Beta, Gamma
from .errors import ModelError, PfailError, ProblemError, ReliabilityWarning
from .formulas.blackbox import BlackBox
from .problem.problem import Problem

if TYPE_CHECKING:
    from .files.problem_file import load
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
    from .results.lifetime import Lifetime
    from .results.result import Result
    from .studies.cases import grid
    from .studies.solve import Solution, solve
    from .studies.study import Study, study

# These load on first use, which keeps `import pfail` quick.
_HOMES = {
    "load": "files.problem_file",
    "bounds": "methods.bounds",
    "conditional": "methods.conditional",
    "estimate": "methods.estimate",
    "form": "methods.form",
    "sorm": "methods.form",
    "importance": "methods.importance",
    "lifetime": "methods.lifetime",
    "monte_carlo": "methods.monte_carlo",
    "separable": "methods.separable",
    "separable_samples": "methods.separable",
    "stratified": "methods.stratified",
    "subset": "methods.subset",
    "Lifetime": "results.lifetime",
    "Result": "results.result",
    "grid": "studies.cases",
    "Solution": "studies.solve",
    "solve": "studies.solve",
    "Study": "studies.study",
    "study": "studies.study",
}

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


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'pfail' has no attribute {name!r}")
        return globals().setdefault(
            name, getattr(import_module(f".{_HOMES[name]}", __name__), name)
        )

    def __dir__() -> list[str]:
        return __all__
