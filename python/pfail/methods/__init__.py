"""One file or folder for each method. This module registers them, and runs each in the same way.

A method is a function of a `Run` and keyword options that returns `Estimates`. `@method` declares what
it can do, and makes it the function of a problem that users call. Being in this folder is all that it
needs to work in studies, in problem files and on the command line.
"""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Concatenate, ParamSpec, Protocol, overload

from .. import checks
from ..cancellation import interruptibly
from ..checks import Executor, FilePath, Seed
from ..engine.conclusion import closed, result_of
from ..engine.estimates import Estimates
from ..engine.posterior import Conditioning
from ..engine.run import Run, announced
from ..engine.stopping import DEFAULT_TARGET
from ..errors import ProblemError, listed, unknown
from ..execution.evaluator import executor_takes_calls
from ..execution.progress import as_a_case
from ..pipeline.conditioning import Conditioned
from ..pipeline.events import for_every_event
from ..pipeline.many_cases import ManyCases
from ..problem.description import Description
from ..problem.features import Feature, features_of
from ..problem.miscompiled import calling_if_miscompiled
from ..problem.problem import Problem, describe
from ..results.result import Result

P = ParamSpec("P")
# The options that the `Run` takes, for every method, and those that only a method which draws has.
_RUN_OPTIONS = inspect.signature(Run).parameters
_ALWAYS, _FOR_DRAWING = ("threads", "executor", "checkpoint"), ("seed", "on_nan", "progress")


@dataclass
class Method:
    """What a method can do."""

    function: Callable[..., Estimates]
    # For each feature of a problem that it cannot serve: why, and what to use.
    refuses: Mapping[Feature, str] = field(default_factory=dict)
    # Whether it draws random numbers, and whether it can tally sensitivities beside failures.
    draws: bool = True
    sensitivity: bool = False
    # Whether its work comes in jobs, which an executor or a checkpoint can take even for a formula.
    in_jobs: bool = True
    # Whether it counts plain points, so that it misses nothing and cases can share its points.
    counts: bool = False
    # How it takes observations in, and how it does so if one of these options is given.
    conditioning: Conditioning = Conditioning.EXACT
    conditioning_with: Mapping[str, Conditioning] = field(default_factory=dict)
    # Whether it gives proven bounds, which then need its own proof for the observations too.
    proves: bool = False
    # The cov that it aims at if it is given neither n nor target_cov.
    usual_target: float | None = DEFAULT_TARGET
    # Whether it would learn a costly model from this many calls, which later cases can then share.
    learns: Callable[[Description, int], bool] = lambda problem, calls: False
    # Whether it can leave out runs that were lost, with no bias.
    leaves_out_lost: bool = False
    # How it answers many cases of a study at once, if it can.
    for_cases: Callable[[Problem, Sequence[str], Mapping[str, Any]], ManyCases] | None = None
    # Options that mean something else to other methods, and are not handed from one to the other.
    peculiar: tuple[str, ...] = ()
    # Raise it when a correction changes what the method makes of its points. A study's stored cases
    # are then computed again, from the stored calls and tallies where the points are the same.
    revision: int = 2

    def __post_init__(self) -> None:
        self.name = self.function.__name__
        _, *own = inspect.signature(self.function).parameters.values()
        shared = {*_ALWAYS, *_FOR_DRAWING * self.draws, *["sensitivity"] * self.sensitivity}
        own += [p.replace(kind=p.KEYWORD_ONLY) for p in _RUN_OPTIONS.values() if p.name in shared]
        self.options = {parameter.name: parameter for parameter in own}

    @property
    def caps_calls(self) -> bool:
        """Whether its `n` is another name for `max_calls`, and not the size of a sample."""
        return "max_calls" in self.options

    def check(self, options: Iterable[str]) -> None:
        given = set(options)
        for option in sorted(given - self.options.keys()):
            if owners := [name for name, other in methods().items() if option in other.options]:
                raise ProblemError(
                    f"{self.name} has no option {option!r}; it belongs to {listed(owners)}"
                )
            raise unknown(f"option of {self.name}", option, self.options)
        for option, parameter in self.options.items():
            if parameter.default is parameter.empty and option not in given:
                raise ProblemError(f"{self.name} needs the option {option!r}")

    def admit(self, problem: Description) -> None:
        for feature in (f for f in features_of(problem) if f in self.refuses):
            raise ProblemError(f"{self.name} {self.refuses[feature]}")
        for name in () if problem.life else problem.outline.behind_modes & problem.processes.keys():
            raise ProblemError(
                f"{name!r} is a Process, so the problem needs a life: use over_life, or load its file "
                "with lifetime=True"
            )

    def _admit_lost(self, problem: Description) -> None:
        if not problem.outline.black_boxes:
            raise ProblemError(
                "on_nan='lost' is for the runs of a costly model. A formula is NaN because of its "
                "inputs, so say whether that means 'fail' or 'safe'"
            )
        if not self.leaves_out_lost or (self.counts and problem.observes_boxes):
            able = (
                name for name, own in methods().items() if own.leaves_out_lost and own is not self
            )
            raise ProblemError(
                f"{self.name} would be biased by leaving lost runs out; with on_nan='lost' use one of "
                f"{listed(able)}"
            )

    def run(self, problem: Problem, **options: Any) -> Result:
        self.check(options)
        description = describe(problem)
        self.admit(description)
        if options.get("on_nan") == "lost":
            self._admit_lost(description)
        if description.is_offline and self.draws and options.get("checkpoint") is None:
            options["seed"] = offline_seed(options.get("seed"))
        for option in () if self.in_jobs or executor_takes_calls(description) else _ALWAYS[1:]:
            if options.get(option) is not None:
                raise ProblemError(
                    f"{self.name} can use {option} only for the calls of a BlackBox, or in a study"
                )
        work = functools.partial(calling_if_miscompiled(self._conditioned), problem, options)
        is_called = any(function.box is None for function in description.outline.functions)
        with as_a_case():
            # The core's threads will call a user's function, while the one that started them waits.
            waits = is_called and options.get("threads") not in (None, 1)
            found = interruptibly(work) if waits else work()
        return announced(result_of(description, self.name, found))

    def conditioning_for(self, options: Mapping[str, Any]) -> Conditioning:
        given = (how for key, how in self.conditioning_with.items() if options.get(key))
        return next(given, self.conditioning)

    def _conditioned(self, problem: Problem, options: Mapping[str, Any]) -> Estimates:
        if not describe(problem).observations:
            return for_every_event(self, problem, options)
        helpers = (methods()[name] for name in ("estimate", "surrogate", "monte_carlo"))
        return Conditioned(self, *helpers).estimates(problem, options)

    def estimates(self, problem: Problem, options: Mapping[str, Any]) -> Estimates:
        """Of one run."""
        shared = {key: x for key, x in options.items() if key in _RUN_OPTIONS}
        own = {key: x for key, x in options.items() if key not in shared}
        # What draws nothing still takes the seed that a checkpoint was made with.
        shared.update({} if self.draws else {"seed": None if shared.get("checkpoint") else 0})
        with Run(problem, **{"progress": None if self.draws else False, **shared}) as run:
            found = closed(run, self.function(run, **own))
        found.seed = found.seed if self.draws else None
        return found


def offline_seed(given: Seed) -> Seed:
    """A model that pfail cannot start must be asked for the same points each time."""
    return 0 if given is None else given


class Public(Protocol[P]):
    """A method as users call it, with its own options and with those that all have."""

    @overload
    def __call__(self, problem: Problem, *args: P.args, **options: P.kwargs) -> Result: ...
    @overload
    def __call__(
        self,
        problem: Problem,
        *,
        seed: Seed = None,
        threads: int | None = None,
        executor: Executor | None = None,
        checkpoint: FilePath | None = None,
        **options: Any,
    ) -> Result: ...


_LOADED: dict[str, Method] = {}


def method(**abilities: Any) -> Callable[[Callable[Concatenate[Run, P], Estimates]], Public[P]]:
    """Register a method. The arguments are the fields of `Method`."""

    def register(function: Callable[..., Estimates]) -> Any:
        declared = _LOADED[function.__name__] = Method(function, **abilities)

        @functools.wraps(function)
        def public(problem: Problem, **options: Any) -> Result:
            return declared.run(problem, **options)

        first = inspect.signature(public, follow_wrapped=False).parameters["problem"]
        signature = inspect.Signature([first, *declared.options.values()], return_annotation=Result)
        vars(public)["__signature__"] = signature
        return public

    return register


@functools.cache
def methods() -> dict[str, Method]:
    """Every method, by name. This loads them all."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return dict(sorted(_LOADED.items()))


def method_of(given: object) -> Method:
    """One that is given by name, or as the function that users call."""
    inner = getattr(given, "__wrapped__", None)
    named = (name for name, known in methods().items() if known.function is inner)
    return methods()[checks.choice("method", next(named, given), methods())]
