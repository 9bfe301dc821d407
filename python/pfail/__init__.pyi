# The public names. `__init__.py` reads this list, and loads each on first use.

from .distributions.base import Distribution as Distribution
from .distributions.closed import Exponential as Exponential
from .distributions.closed import LogNormal as LogNormal
from .distributions.closed import Normal as Normal
from .distributions.closed import Uniform as Uniform
from .distributions.empirical import Empirical as Empirical
from .distributions.extreme import Frechet as Frechet
from .distributions.extreme import Gumbel as Gumbel
from .distributions.extreme import GumbelMin as GumbelMin
from .distributions.extreme import Weibull as Weibull
from .distributions.tabulated import Beta as Beta
from .distributions.tabulated import Gamma as Gamma
from .errors import ModelError as ModelError
from .errors import PfailError as PfailError
from .errors import ProblemError as ProblemError
from .errors import ReliabilityWarning as ReliabilityWarning
from .execution.solver import Solver as Solver
from .execution.solver.output import Output as Output
from .files.problem_file import load as load
from .formulas.blackbox import BlackBox as BlackBox
from .formulas.vector import from_vector as from_vector
from .methods.bounds import bounds as bounds
from .methods.conditional import conditional as conditional
from .methods.estimate import estimate as estimate
from .methods.form import form as form
from .methods.form import sorm as sorm
from .methods.importance import importance as importance
from .methods.lifetime import lifetime as lifetime
from .methods.monte_carlo import monte_carlo as monte_carlo
from .methods.separable import separable as separable
from .methods.separable import separable_samples as separable_samples
from .methods.stratified import stratified as stratified
from .methods.subset import subset as subset
from .methods.surrogate import surrogate as surrogate
from .problem.problem import Problem as Problem
from .results.lifetime import Lifetime as Lifetime
from .results.result import Result as Result
from .studies.cases import grid as grid
from .studies.solve import Solution as Solution
from .studies.solve import solve as solve
from .studies.study import Study as Study
from .studies.study import study as study

__version__: str
