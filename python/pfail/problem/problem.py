"""The statement of a reliability problem."""

from __future__ import annotations

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NoReturn

from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Seed
from ..distributions.base import Distribution
from ..distributions.empirical import Empirical
from ..distributions.family import Family
from ..distributions.fits.sharing import with_scores
from ..distributions.law import Law, uncut
from ..distributions.shaped import marginal
from ..distributions.tabulated import SciPy
from ..errors import ProblemError, place, shown
from ..formulas.text import Text
from ..frozen import FrozenDict
from .arguments import checked_targets, constant_of, labels_of, named, title_block
from .conversion import Labels
from .copulas import Copula, read_copulas, tied_pairs
from .correlation import as_matrix, read_correlation
from .description import Description, Remarks, View
from .life import Life
from .life_checks import as_time, in_order, life_of, require_lasting
from .observations import Observation, Stage
from .outline import Outline

if TYPE_CHECKING:
    from ..presentation.check import Check


class Problem:
    """Uncertain variables and the ways in which the structure fails. Failure is margin <= 0.

    Args:
        variables: a distribution for each name, pfail's own or a frozen one of `scipy.stats`; or an
            `Array`, a `Field` or a `Process` of one.
        limit_state: the margin as a formula, or a dict of named formulas (the failure modes).
            A formula is a string, a Python function or a `BlackBox`.
        constants: named numbers, or lists of them.
        definitions: named intermediate formulas, in any order.
        system: with several modes, "series", "parallel", or an expression of their failures such
            as "(m1 & m2) | m3" or "at_least(2, m1, m2, m3)".
        correlation: Pearson coefficients of the variables themselves, as {("R", "S"): 0.5},
            as a square array in the order of `variables`, or as a labelled DataFrame.
        copulas: for pairs with another dependence, as {("H", "T"): Copula("gumbel", theta=2)}.
        name, description: a title and a paragraph, for summaries and reports.
        units, descriptions: for any variable, constant, definition or mode. Units are only labels,
            unless `convert_units` is True. Formulas then convert them, and unlike ones cannot be added.
        project: any texts for the report's title block, such as {"author": ..., "checker": ...}.
        target_beta: the reliability index that is required; or one for each of some modes, as
            {"bearing": 3.8, "settlement": 1.5}, where "system" may be a key too. Results then have
            a `verdict`.

    A problem cannot be changed; `replace` makes a changed copy.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> print(member.evaluate({"R": 10, "S": 7}))
        3.0
    """

    variables: Mapping[str, Distribution]
    limit_state: Any
    constants: Mapping[str, Any]
    definitions: Mapping[str, Any]
    system: str | None
    correlation: Mapping[tuple[str, str], float]
    name: str | None
    copulas: Mapping[tuple[str, str], Copula]
    units: Mapping[str, str]
    descriptions: Mapping[str, str]
    description: str | None
    target_beta: float | Mapping[str, float] | None
    convert_units: bool
    project: Mapping[str, str]
    observations: tuple[Observation, ...]
    life: Life | None
    _outline: Outline
    _remarks: Remarks

    def __init__(
        self,
        variables: Mapping[str, object],
        limit_state: object,
        *,
        constants: Mapping[str, float | ArrayLike] | None = None,
        definitions: Mapping[str, object] | None = None,
        system: str | None = None,
        correlation: Mapping[tuple[str, str], float] | ArrayLike | None = None,
        name: str | None = None,
        copulas: Mapping[tuple[str, str], Copula] | None = None,
        units: Mapping[str, str] | None = None,
        descriptions: Mapping[str, str] | None = None,
        description: str | None = None,
        target_beta: float | Mapping[str, float] | None = None,
        convert_units: bool = False,
        project: Mapping[str, object] | None = None,
    ) -> None:
        groups = named({"variables": variables, "constants": constants, "definitions": definitions})
        if not groups["variables"]:
            raise ProblemError("variables is empty: a problem needs at least one")
        for what, text in (("name", name), ("description", description)):
            if not isinstance(text, str | None):
                raise ProblemError(f"{what} must be text, got {shown(text)}")
        distributions = {}
        for key, given in groups["variables"].items():
            with place(f"variable {key!r}"):
                distributions[key] = SciPy.wrap(given)
        pairs = read_correlation(correlation, distributions)
        correlated = as_matrix(pairs, distributions).names if copulas else ()
        modes = limit_state if isinstance(limit_state, Mapping) else ["limit_state"]
        known = [*(key for group in groups.values() for key in group), *modes]
        vars(self).update(
            variables=FrozenDict(distributions),
            limit_state=FrozenDict(limit_state)
            if isinstance(limit_state, Mapping)
            else limit_state,
            constants=FrozenDict({k: constant_of(k, v) for k, v in groups["constants"].items()}),
            definitions=FrozenDict(groups["definitions"]),
            system=system,
            correlation=pairs,
            name=name,
            copulas=FrozenDict(read_copulas(copulas, distributions, correlated)),
            units=labels_of("units", units, known),
            descriptions=labels_of("descriptions", descriptions, known),
            description=description,
            target_beta=checked_targets(target_beta, limit_state),
            convert_units=checks.flag("convert_units", convert_units),
            project=title_block(project),
            observations=(),
            life=None,
            _remarks=Remarks(),
        )
        self._describe()

    def _describe(self, outline: Outline | None = None, view: View | None = None) -> Problem:
        """Without an `outline`, the formulas are parsed."""
        renewed = dict(self.life.renew) if self.life else {}
        if renewed or outline is None:
            pairs = tied_pairs(self.copulas, self.correlation) if renewed else []
            taken = {*self.constants, *self.definitions}
            found = with_scores(self.variables, renewed, {n for pair in pairs for n in pair}, taken)
            if found is not self.variables:
                vars(self)["variables"], outline = FrozenDict(found), None
        formulas = (self.definitions, self.limit_state, self.system, self.observations)
        labels = Labels(self.units, self.convert_units, self._remarks.numbers_fit)
        vars(self)["_outline"] = outline or Outline(
            self.variables, self.constants, *formulas, labels
        )
        vars(self)["_description"] = Description(
            self.variables,
            self.constants,
            self.correlation,
            self.name,
            self._outline,
            self.life,
            self.copulas,
            self.observations,
            self.target_beta,
            view or View(),
            self._remarks,
            self.units,
        )
        return self

    @cached_property
    def _description(self) -> Description:
        """`given` leaves it for later, so that a long chain of observations is described once."""
        found: Description = vars(self._describe())["_description"]
        return found

    def _with(self, **attributes: object) -> Problem:
        copy = object.__new__(Problem)
        vars(copy).update(vars(self), **attributes)
        vars(copy).pop("_description", None)
        return copy

    def replace(self, changes: Mapping[str, object]) -> Problem:
        """A copy with other constants or parameters, as in `replace({"R.mean": 5000, "L": 6500})`.

        Whichever of `std` and `cov` was given is held when the mean changes. A variable's bare name
        takes a whole new distribution, or a number at which it is fixed. With a life, a value for its
        time ends the life there. None for a measured value takes that measurement out.

        Examples:
            >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
            >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
            >>> member.replace({"R.mean": 12}).variables["R"]
            Normal(mean=12.0, std=0.8)
        """
        if not isinstance(changes, Mapping):
            raise ProblemError(f"the changes must be a dict, got {shown(changes)}")
        constants, variables = dict(self.constants), dict(self.variables)
        parameters: dict[str, dict[str, Any]] = {}
        description, life = self._description, self.life
        observations, empty = _measured(description, changes)
        reparse = len(observations) < len(self.observations)
        for key, value in changes.items():
            name, _, parameter = str(key).rpartition(".")
            if key in empty:
                continue
            if life and key == life.label and (life.time or key not in {*constants, *variables}):
                end = as_time(description, life.time, checks.number(key, value))
                life = in_order(life.ending(end))
            elif key in constants:
                constants[key] = constant_of(key, value)
                reparse = (
                    reparse or key in description.outline.sizes or isinstance(constants[key], tuple)
                )
            elif key in variables and isinstance(value, Real):
                description.require_fixable(key, variables)
                del variables[key]
                constants[key], reparse = checks.number(key, value), True
                life = life and life._replace(
                    renew=tuple(own for own in life.renew if own[0] != key)
                )
            elif key in variables:
                with place(f"variable {key!r} (for one parameter write '{key}.mean')"):
                    variables[key] = SciPy.wrap(value)
                reparse = True
            elif name in variables and parameter in Law(variables[name]).parameters():
                if value is None:
                    raise ProblemError(f"{key} must be a number, got None")
                parameters.setdefault(name, {})[parameter] = value
                reparse = (
                    reparse or isinstance(value, str) or name in description.outline.parameters
                )
            elif parameter == "equals" and key in description.changeable():
                found = [
                    k for k, seen in enumerate(observations) if seen.formula == name and seen.std
                ]
                if len(found) > 1:
                    raise ProblemError(
                        f"{name!r} is measured more than once; make each value a constant"
                    )
                observations[found[0]] = replace(
                    observations[found[0]], equals=checks.number(key, value)
                )
            else:
                raise description.unknown_key("constant or parameter", key)
        for name, values in parameters.items():
            if name not in variables:
                raise ProblemError(
                    f"{name!r} is fixed at a value, so its parameters cannot change too"
                )
            with place(f"variable {name!r}"):
                variables[name] = Law(variables[name]).replace(values)
        copy = self._with(
            constants=FrozenDict(constants),
            variables=FrozenDict(variables),
            observations=tuple(observations),
            life=life,
            _remarks=self._remarks._replace(
                unmeasured=(*self._remarks.unmeasured, *filter(empty.get, empty))
            ),
        )
        return copy._describe(None if reparse else description.outline)

    def given(
        self,
        observed: object = None,
        *,
        equals: float | str | None = None,
        std: float | str | None = None,
        likelihood: object = None,
        at: Mapping[str, float | str] | None = None,
    ) -> Problem:
        """The problem, conditioned on one observation. Calls can be chained; their errors are independent.

        `given("R > 8")` is a condition, such as a proof load that was survived.
        `given("a", equals=3, std=0.3)` is a measurement with a normal error; either number may be the
        name of a constant. `given(likelihood="exp(-a / 1.5)")` weighs each point, here by the chance
        that an inspection finds no crack.

        Args:
            at: constants for this observation alone, such as `{"year": 10}`. A value may name
                another constant, which a study can then vary.

        Examples:
            >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
            >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
            >>> proved = member.given("R > 10")
            >>> round(pfail.estimate(proved, seed=1).evidence, 1)
            0.5
        """
        number = len(self.observations) + 1
        with place(f"observation {number}"):
            seen = Observation.of(observed, equals, std, likelihood, at, self.constants)
        formula = self._outline.observation(number, seen)
        if self.life:
            require_lasting(self._outline, self.life, formula, number)
        return self._with(observations=(*self.observations, seen))

    def over_life(
        self,
        *,
        time: str | None = None,
        at: float | Sequence[float],
        renew: Mapping[str, float | str] | None = None,
        start: float | None = None,
        target_period: float | str | None = None,
    ) -> Problem:
        """The problem of failing at any time of a life. Every method gives the probability of that.

        What has failed stays failed. The margin is checked at the times `at` and at the end of each
        period, so a failure that heals between two checks is missed.

        Args:
            time: the constant that runs through the life. Leave it out if nothing ages.
            at: the times to report. The last is the end of the life.
            renew: variables that are drawn afresh for each period of this length, such as `{"Q": 1}`
                for an annual maximum. A length may be a fraction, such as "1/12".
            start: the time from which periods are counted. The default is 0.
            target_period: the target then applies to the worst period of this length, given survival
                until then. It is 1 for an annual target.

        Examples:
            >>> deck = pfail.Problem({"Q": pfail.Uniform(low=0, high=10)}, "9 - Q")
            >>> round(pfail.estimate(deck.over_life(at=2, renew={"Q": 1}), seed=1).pf, 2)
            0.19
        """
        return changed(self, life=life_of(self._description, time, at, renew, start, target_period))

    def sample(
        self,
        n: int,
        *,
        seed: Seed = None,
        sampling: str = "random",
        pairing: str = "random",
        antithetic: bool = False,
        replicates: int = 1,
    ) -> dict[str, Array]:
        """`n` values of each variable: the points that `monte_carlo` uses with this seed.

        "lhs" and "sobol" give one design of n points. To measure its error `monte_carlo` splits n
        into independent designs; pass `replicates=result.settings["replicates"]` for just those.
        Antithetic partners are neighbours. After `given`, the values are those of the updated problem.
        An array has a row for each point, and a process has its value at one instant.

        Examples:
            >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
            >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
            >>> member.sample(100, seed=1)["R"].shape
            (100,)
        """
        from ..engine.direct import sample

        return sample(self, n, seed, sampling, pairing, antithetic, replicates)

    def evaluate(self, samples: Mapping[str, ArrayLike]) -> Any:
        """The margin at the given values of the variables; with several modes, a dict of margins.

        Where the margin is not defined it is NaN.
        """
        from ..engine.direct import evaluate

        return evaluate(self, samples)

    def check(self) -> Check:
        """Every variable, definition and margin at the medians, to be followed by hand. Print it.

        It makes one call of a costly model.

        Examples:
            >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
            >>> found = pfail.Problem({"R": R, "S": S, "W": S}, "R - S").check()
            >>> found.values["limit_state"], found.unused
            (3.0, ('W',))
        """
        from ..presentation.check import check

        return check(self)

    def _arguments(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __reduce__(self) -> tuple[Any, ...]:
        remarks = {"remarks": tuple(self._remarks)} if any(self._remarks) else {}
        outline, state = self._description.outline, ({**self._arguments(), **remarks}, None)
        formulas = [*outline.modes.values(), *outline.definitions.values(), *outline.observed]
        own = all(
            isinstance(uncut(marginal(law)), Family | Empirical) for law in self.variables.values()
        )
        if own and all(isinstance(formula, Text) for formula in formulas):
            return _rebuild, (state,)
        # Plain pickle cannot store a lambda, or a class that SciPy has made.
        import cloudpickle

        return _rebuild, (cloudpickle.dumps(state),)

    def __copy__(self) -> Problem:
        return self

    def __deepcopy__(self, memo: object) -> Problem:
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return self._arguments() == other._arguments() and [*self.variables] == [*other.variables]

    def __hash__(self) -> int:
        return hash((*self.variables.items(), frozenset(self.constants.items())))

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("a Problem cannot be changed; use replace() for a changed copy")

    __delattr__ = __setattr__

    def __repr__(self) -> str:
        given = (
            f"{key}={value!r}"
            for key, value in self._arguments().items()
            if value not in (None, {}, (), False)
        )
        return f"Problem({', '.join(given)})"


def describe(problem: object) -> Description:
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a Problem, got {shown(problem)}; pfail.load reads a file")
    return problem._description


def changed(problem: Problem, **attributes: object) -> Problem:
    """With another life, target or remarks, which leave the formulas as they are."""
    return problem._with(**attributes)._describe(problem._description.outline)


def restated(problem: Problem, **attributes: object) -> Problem:
    """With other formulas or variables."""
    return problem._with(**attributes)._describe()


def without_observations(problem: Problem) -> Problem:
    return problem._with(observations=())


def viewed(problem: Problem, **changes: Any) -> Problem:
    """The same problem with these changes to its `View`."""
    old = problem._description
    return problem._with()._describe(old.outline, old.view._replace(**changes))


def staged(
    problem: Problem, stage: Stage, target_beta: object = None, every_output: bool = False
) -> Problem:
    """An ordinary problem that stands for a conditioned one. With `every_output`, a call of a costly
    model gives all that the margins need, even if the stage is for the observations alone."""
    view = View(stage, timing=problem._description.timing)
    if stage.with_failure or every_output:
        life, outline = problem.life if stage.with_failure else None, problem._description.outline
        return problem._with(target_beta=target_beta, life=life)._describe(outline, view)
    alone = problem._with(target_beta=None, limit_state="1", system=None, life=None)
    return alone._describe(view=view)


def _measured(
    problem: Description, changes: Mapping[str, object]
) -> tuple[list[Observation], dict[str, bool]]:
    """The observations that these changes leave a value for; and the keys without one, each with
    whether it is that of a measured value."""
    gaps = [key for key, x in changes.items() if x is None or (isinstance(x, float) and x != x)]
    empty = dict.fromkeys(sorted(problem.may_be_empty().intersection(gaps)) if gaps else (), False)
    kept = []
    for seen in problem.observations:
        own = empty.keys() & {seen.equals, f"{seen.formula}.equals"} if seen.std else set()
        empty.update(dict.fromkeys(own, True))
        kept += [] if own else [seen]
    for name in (name for seen in kept for name in seen.constants if name in empty):
        raise ProblemError(f"{name!r} has no value, but a measurement that needs it has one")
    return kept, empty


def _rebuild(state: Any) -> Problem:
    """Stored pickles name this function, so it stays in this module."""
    arguments, times = pickle.loads(state) if isinstance(state, bytes) else state
    # Released pickles hold a life beside the arguments, and later ones among them.
    life = arguments.pop("life", times and Life(*times))
    observations, remarks = arguments.pop("observations", ()), arguments.pop("remarks", ())
    found = Problem(**arguments)._with(
        observations=observations, life=life, _remarks=Remarks(*remarks)
    )
    return found._describe() if life else found
