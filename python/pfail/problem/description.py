"""A problem as the methods see it. `Problem` is the users' side, and `describe` leads here."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import checks, limits
from ..distributions.base import Distribution
from ..distributions.dependence import Alike, Dependence, of_field
from ..distributions.fits.sharing import GivenScores, approximated, unshared
from ..distributions.law import Law
from ..distributions.levels import Score
from ..distributions.shaped import Array, Field, Process, Repeated, field_dependence, marginal
from ..errors import ProblemError, listed, place, unknown
from ..formulas.blackbox import Elsewhere
from ..formulas.text import Text
from ..graph.arrays import Shaped, Vector, each
from ..graph.nodes import Value
from .copulas import Copula, tied_pairs
from .life import Input, Life, Step
from .nataf import GaussianCopula
from .observations import ACCEPTANCE, Observation, Stage
from .outline import Outline
from .processes import Timing, step_count
from .quantities import SYSTEM, Failure

# Holds the time of a life that names none. No name of a user's has a space in it.
_CLOCK = "the time"


class View(NamedTuple):
    """How a run looks at a problem, where that is not as it was stated."""

    stage: Stage | None = None
    # The one event that stands for the system, for a method that gives one probability a run.
    focus: Failure | None = None
    # That of the processes, where the life has been taken away.
    timing: Timing | None = None

    @property
    def has_failure(self) -> bool:
        """It has none if the run is for the probability of the observations."""
        return self.stage is None or self.stage.with_failure


class Remarks(NamedTuple):
    """What results must say of how the problem came about."""

    # Its file has a life, which was not asked for.
    left_out_life: bool = False
    # The keys of measurements that were taken out, because a case has no value for them.
    unmeasured: tuple[str, ...] = ()
    # A number in a margin is a threshold of pfail's own, in the unit of what it is taken from.
    numbers_fit: bool = False


@dataclass(eq=False)
class Description:
    """`laws` are the `variables` with their formulas of constants worked out; for an array, the
    distribution of one element."""

    variables: Mapping[str, Distribution]
    constants: Mapping[str, Any]
    correlation: Mapping[tuple[str, str], float]
    name: str | None
    outline: Outline
    life: Life | None
    copulas: Mapping[tuple[str, str], Copula]
    observations: Sequence[Observation]
    target_beta: float | Mapping[str, float] | None
    view: View
    remarks: Remarks
    units: Mapping[str, str]

    def __post_init__(self) -> None:
        outline, self.laws = self.outline, {n: marginal(law) for n, law in self.variables.items()}
        self.repeated = {n: law for n, law in self.variables.items() if isinstance(law, Repeated)}
        self.processes = {n: law for n, law in self.repeated.items() if isinstance(law, Process)}
        # For a problem with blanks, one that has numbers in them.
        self.filled: Description | None = None
        values: dict[str, Any] = dict(self.constants)
        for name in outline.order if outline.parameters else ():
            formula = outline.definitions.get(name)
            if name in outline.static and isinstance(formula, Text):
                values[name] = formula.build(values)
            elif name in outline.parameters and name not in outline.conditional:
                self._bind(name, values)
        pairs = tied_pairs(self.copulas, self.correlation) if self.repeated else []
        for name in self.repeated.keys() & {n for pair in pairs for n in pair}:
            raise ProblemError(
                f"{name!r} has many values, so it cannot be correlated with another variable. Let a "
                "parameter of its distribution depend on that variable instead"
            )
        self._dependences = {
            n: self._of_array(n, x) for n, x in self.repeated.items() if isinstance(x, Array)
        }
        tied = any(rho for rho in self.correlation.values())
        self.copula = (
            GaussianCopula(self.correlation, self.laws, bool(outline.black_boxes)) if tied else None
        )

        for name in (name for pair in self.copulas for name in pair if name in outline.conditional):
            raise ProblemError(
                f"variable {name!r} depends on others through its parameters, so it cannot have a "
                "copula as well"
            )

    def _bind(self, name: str, values: Mapping[str, Any]) -> None:
        """A trend leaves no one distribution, and is only checked."""
        texts = self.outline.parameters[name]
        if not any(text.size(self.outline.sizes) for text in texts.values()):
            self.laws[name] = self.bound(name, values)
            return
        given = {key: text.build(values) for key, text in texts.items()}
        for k in range(self.outline.sizes[name]):
            with place(f"variable '{name}[{k}]'"):
                own = {key: x[k] if isinstance(x, Vector) else x for key, x in given.items()}
                Law(self.laws[name]).bind(own)

    def _of_array(self, name: str, array: Array) -> Dependence:
        if not array.correlation or array.size == 1:
            return Dependence(array.size)
        pair = f"{name}[0]", f"{name}[1]"
        laws = dict.fromkeys(pair, self.laws[name])
        rho = float(GaussianCopula({pair: array.correlation}, laws, False).matrix[0, 1])
        if not -1 / (array.size - 1) < rho < 1:
            raise ProblemError(f"the elements of {name!r} cannot all have that correlation")
        return Alike(array.size, rho)

    def dependence(self, name: str) -> Dependence:
        """How the scores of an array, a field or a process come about."""
        if name not in self._dependences:
            law = self.repeated[name]
            if isinstance(law, Process):
                times = np.array(self.timing.times, dtype=float)[:, None]
                self._dependences[name] = of_field((times - times[0]) / law.length, law.kernel)
            else:
                assert isinstance(law, Field)
                self._dependences[name] = field_dependence(law)
        return self._dependences[name]

    @cached_property
    def timing(self) -> Timing:
        """Without a life, a process has one value."""
        if self.view.timing or not (self.life and self.processes):
            return self.view.timing or Timing(_CLOCK, (0.0,), 0.0)
        clock, times = self.life.time or _CLOCK, {step.time for step in self._every_step}
        for seen, formula in zip(self.observations, self.outline.observed, strict=True):
            if not self.outline.upstream(formula.names).isdisjoint(self.processes):
                if self.life.time is None:
                    raise ProblemError(
                        "an observation of a process needs its date, so give the life its time"
                    )
                times.add({**self.constants, **seen.date(self.constants)}[clock])
        return Timing(clock, tuple(sorted(times)), self._span / self._parts)

    @property
    def _span(self) -> float:
        return self.life.at[-1] - self.life.origin if self.life else 0.0

    @cached_property
    def _parts(self) -> int:
        return step_count(self.processes, self._span) if self.processes else 0

    @property
    def sizes(self) -> dict[str, int | None]:
        """For each variable; None unless it is an array."""
        return {name: self.outline.sizes.get(name) for name in self.variables}

    def single(self, role: str, name: object) -> str:
        """A variable that a method is to single out."""
        if (found := checks.choice(role, name, self.variables)) in self.repeated:
            raise ProblemError(f"{found!r} has many values, and this needs a variable with one")
        return found

    def quantile(self, name: str, values: Mapping[str, Any], scores: Shaped) -> Any:
        """A variable at its own normal scores, given the names that its parameters read."""
        law, texts = self.laws[name], self.outline.parameters.get(name, {})
        law = marginal(self.variables[name]) if texts else law

        def at(z: Value, *own: Value) -> Value:
            bound = Law(law).bind(dict(zip(texts, own, strict=True))) if texts else law
            return Law(bound).quantile(Score(z))

        with place(f"variable {name!r}"):
            return each(at, scores, *(text.build(values) for text in texts.values()))

    @property
    def is_dependent(self) -> bool:
        return self.copula is not None or bool(self.copulas)

    @property
    def is_conditioned(self) -> bool:
        return bool(self.observations) and self.view.stage is None

    def tied(self, names: Collection[str]) -> set[str]:
        """These names, and the variables whose random numbers correlation or a copula mixes with theirs."""
        found = set(names)
        for group in [*self.copulas, self.copula.names if self.copula else ()]:
            found.update(() if found.isdisjoint(group) else group)
        return found

    @cached_property
    def _every_step(self) -> list[Step]:
        if (life := self.life) is None:
            return []
        is_whole = life.time is not None and isinstance(self.constants[life.time], int)
        return life.steps(is_whole, self._parts)

    @cached_property
    def steps(self) -> list[Step]:
        steps, end = self._every_step, self.view.focus and self.view.focus.end
        return steps if end is None else [step for step in steps if step.time <= end]

    def date(self, time: float) -> dict[str, float]:
        """A time of the life, as a change to the constants."""
        if self.life and self.life.time:
            return {self.life.time: time}
        return {_CLOCK: time} if self.life and self.processes else {}

    @property
    def dates(self) -> list[dict[str, float]]:
        """Those of the points of the curve."""
        return [self.date(time) for time in self.life.at] if self.life else [{}]

    @property
    def observation_dates(self) -> list[dict[str, float]]:
        """The changes to the constants with which observations call a costly model."""
        time = self.life.time if self.life else None
        own = (
            {time: self.constants[time]}
            if time and self.reach_boxes([time, *self.processes])
            else {}
        )
        dates = ({**own, **seen.date(self.constants)} for seen in self.observations)
        found = {repr(date): date for date in dates if self.reach_boxes(date)}
        return [*found.values()] if found and self.observes_boxes else []

    @cached_property
    def moments(self) -> list[dict[str, float]]:
        """Every date at which a costly model may get other inputs. The end of the life comes last."""
        is_timed = self.life is not None and self.reach_boxes([self.life.label, *self.processes])
        own = [self.date(step.time) for step in self.steps] if is_timed else self.dates[-1:]
        return [*self.observation_dates, *(own if self.view.has_failure else ())] or own

    @cached_property
    def curve(self) -> list[Failure]:
        """The system's failure by each time that is reported."""
        earlier = self.life.at[:-1] if self.life and not self.view.focus else ()
        return [*(Failure(end=time) for time in earlier), SYSTEM]

    @cached_property
    def targets(self) -> dict[Failure, float]:
        """The reliability index that is required of the system, or of modes."""
        given = None if self.view.focus else self.target_beta
        if isinstance(given, Mapping):
            return {SYSTEM if name == "system" else Failure(name): x for name, x in given.items()}
        return {} if given is None else {SYSTEM: given}

    @cached_property
    def periods(self) -> dict[Failure, list[Failure]]:
        """With a target period: the first failure in each such period, of the system and of each mode
        that has a target."""
        spans = self.life.target_periods() if self.life and not self.view.focus else []
        events = dict.fromkeys([SYSTEM, *self.targets]) if spans else ()
        return {event: [Failure(event.mode, *span) for span in spans] for event in events}

    @cached_property
    def increments(self) -> list[Failure]:
        """The events that are wanted of a run as differences of two others."""
        between = (Failure(None, a.end, b.end) for a, b in pairwise(self.curve))
        every = [*between, *(key for keys in self.periods.values() for key in keys)]
        return [key for key in dict.fromkeys(every) if key.start is not None]

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Warnings that hold for every run: the problem may not say what its author meant."""
        found = [
            *self.outline.cautions,
            *unshared(
                {n: law for n, law in self.variables.items() if n in self.outline.used},
                self.renewed,
            ),
            *(self.life.cautions(bool(self.processes)) if self.life else ()),
        ]
        if self.remarks.left_out_life and self.target_beta is not None and not self.life:
            found.append(
                "This is the probability at one instant: the problem's file has a [lifetime], which was "
                "left out. To judge the target over that life, load it with lifetime=True."
            )
        return tuple(found)

    def notes(self) -> list[str]:
        """What a result explains of the problem itself."""
        found = [
            f"No value was given for {key!r}, so that measurement was left out."
            for key in self.remarks.unmeasured
        ]
        found += approximated({n: x for n, x in self.variables.items() if n in self.outline.used})
        if self.life and self.life.target_period and not (self.life.renew or self.processes):
            found.append(
                "No load is renewed, so each keeps one value through the life. If one is the largest of a "
                "year, name it in renew, or Pf is too low."
            )
        time = self.life and self.life.time
        if time and (undated := self.undated(time)):
            found.append(
                f"Observation{'s' * (len(undated) > 1)} {listed(undated)} had no date, and so held "
                f"at {time} = {self.constants[time]:g}, the problem's own value."
            )
        return found

    def undated(self, constant: str) -> list[int]:
        """The numbers of the observations that depend on a constant, and do not fix it with `at`."""
        timed = self.processes if self.life and constant == self.life.time else ()
        moved = self.outline.downstream([constant, *timed])
        pairs = enumerate(zip(self.observations, self.outline.observed, strict=True), 1)
        return [
            k
            for k, (seen, f) in pairs
            if constant not in seen.at and moved & self.outline.upstream(f.names)
        ]

    @cached_property
    def inputs(self) -> dict[str, Input]:
        """The columns of a point, by label. Stored checkpoints depend on their order."""
        accepts = self.view.stage is not None and self.view.stage.accepts_by_chance
        inputs = [own for name in self.variables for own in self.inputs_of(name)]
        inputs += [Input(ACCEPTANCE)] * accepts
        last = self.steps[-1].periods if self.steps else {}
        if self.repeated:
            count = len(inputs) + sum(len(self.inputs_of(n)) * (k - 1) for n, k in last.items())
            limits.at_most("the number of random values in one point", count, 2 * limits.ELEMENTS)
        later = ((name, k) for name, count in last.items() for k in range(2, count + 1))
        inputs += [own for name, k in later for own in self.inputs_of(name, k)]
        return {own.label: own for own in inputs}

    def inputs_of(self, name: str, period: int = 1) -> list[Input]:
        if name not in self.repeated:
            return [Input(name, period)]
        return [Input(name, period, k) for k in range(self.dependence(name).width)]

    def labels_of(self, names: Collection[str]) -> list[str]:
        """Those of the inputs of these variables, in the first period."""
        return [
            label for label, own in self.inputs.items() if own.variable in names and own.period == 1
        ]

    @property
    def renewed(self) -> list[str]:
        return list(self.steps[0].periods) if self.steps else []

    def bound(self, name: str, values: Mapping[str, Value]) -> Distribution:
        """A variable's distribution, given the values of the names that its parameters read."""
        texts = self.outline.parameters.get(name)
        if texts is None:
            return marginal(self.variables[name])
        with place(f"variable {name!r}"):
            return Law(self.variables[name]).bind({k: t.build(values) for k, t in texts.items()})

    def changes_with_time(self, *names: str) -> bool:
        timed = {self.life.time, *self.processes} if self.life else set()
        return bool(timed) and not timed.isdisjoint(self.outline.upstream(names))

    @property
    def boxes_change_with_time(self) -> bool:
        timed = (self.changes_with_time(*box.names) for box in self.outline.black_boxes)
        return any(timed) or self.reach_boxes(self.renewed)

    def reach_boxes(self, names: Collection[str]) -> bool:
        inputs = (name for box in self.outline.black_boxes for name in box.names)
        return bool(names) and not self.outline.upstream(inputs).isdisjoint(names)

    @cached_property
    def observed(self) -> set[str]:
        """All that the observations read, and the variables that are tied to those."""
        read = (name for formula in self.outline.observed for name in formula.names)
        return self.tied(self.outline.upstream(read))

    @property
    def is_offline(self) -> bool:
        """Whether it has a model that pfail cannot start."""
        return any(isinstance(f.signature.function, Elsewhere) for f in self.outline.black_boxes)

    @property
    def observes_boxes(self) -> bool:
        """Whether an observation needs a call of a BlackBox."""
        outline, seen = self.outline, self.observed
        formulas = [*outline.observed, *(f for n, f in outline.definitions.items() if n in seen)]
        return any(formula in outline.black_boxes for formula in formulas)

    @property
    def calls_per_point(self) -> int:
        """The most that one point can take of a BlackBox."""
        apart = (
            [seen for seen in self.observations if self.reach_boxes(seen.at)]
            if self.observes_boxes
            else []
        )
        timed = self.boxes_change_with_time
        return (
            len(self.steps) + len(self.observations) * self.observes_boxes
            if timed
            else 1 + len(apart)
        )

    def require_fixable(self, name: str, variables: Collection[str]) -> None:
        """A value of one that depends on others would change their distributions too."""
        pairs = tied_pairs(self.copulas, self.correlation)
        has_parents = name in self.outline.conditional and not isinstance(
            self.laws[name], GivenScores
        )
        if has_parents or any(name in pair for pair in pairs):
            raise ProblemError(
                f"{name!r} depends on another variable, so it cannot be fixed. Make the other's parameters "
                f"formulas of {name!r} instead"
            )
        if name in self.repeated or len(variables) == 1:
            why = "it has many values" if name in self.repeated else "no variable would be left"
            raise ProblemError(f"{name!r} cannot be fixed at a number, since {why}")

    def changeable(self) -> list[str]:
        """Every key that `Problem.replace` takes."""
        parameters = (f"{n}.{p}" for n, d in self.variables.items() for p in Law(d).parameters())
        measured = (seen.formula for seen in self.observations if seen.kind == "measurement")
        return [
            *self.constants,
            *([self.life.label] if self.life and self.life.label not in self.constants else []),
            *parameters,
            *(f"{name}.equals" for name in measured if isinstance(name, str)),
        ]

    def may_be_empty(self) -> set[str]:
        """The keys that only serve measurements, and so need no value where nothing was measured."""
        measurements = [seen for seen in self.observations if seen.kind == "measurement"]
        others = (seen for seen in self.observations if seen.kind != "measurement")
        needed = {
            *self.outline.behind_modes,
            *self.observed,
            *(n for seen in others for n in seen.constants),
        }
        named = {name for seen in measurements for name in seen.constants} - needed
        return named | {f"{seen.formula}.equals" for seen in measurements}

    def unknown_key(self, kind: str, key: object, *others: str) -> ProblemError:
        """The error for any other key. It never suggests another variable."""
        name, dot, _ = "".join(str(key).split()).partition(".")
        if not dot or name not in self.variables:
            return unknown(kind, key, [*self.changeable(), *others])
        own = [k.partition(".")[2] for k in self.changeable() if k.startswith(f"{name}.")]
        return unknown(kind, key, own, f"{name}.")
