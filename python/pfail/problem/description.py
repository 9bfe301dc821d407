"""A problem as the methods see it. `Problem` is the users' side, and `describe` leads here."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from ..distributions.base import Distribution
from ..distributions.law import Law
from ..errors import ProblemError, listed, place, unknown
from ..formulas.blackbox import Elsewhere
from ..formulas.text import Text
from ..graph.nodes import Value
from .copulas import Copula
from .life import Input, Life, Step
from .nataf import GaussianCopula
from .observations import ACCEPTANCE, Observation, Stage
from .outline import Outline
from .quantities import SYSTEM, Failure


class View(NamedTuple):
    """How a run looks at a problem, where that is not as it was stated."""

    stage: Stage | None = None
    # The one event that stands for the system, for a method that gives one probability a run.
    focus: Failure | None = None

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


@dataclass(eq=False)
class Description:
    """`laws` are the `variables` with their formulas of constants worked out."""

    variables: Mapping[str, Distribution]
    constants: Mapping[str, float]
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
        outline, self.laws = self.outline, dict(self.variables)
        # For a problem with blanks, one that has numbers in them.
        self.filled: Description | None = None
        values: dict[str, Value] = dict(self.constants)
        for name in outline.order if outline.parameters else ():
            formula = outline.definitions.get(name)
            if name in outline.static and isinstance(formula, Text):
                values[name] = formula.build(values)
            elif name in outline.parameters and name not in outline.conditional:
                self.laws[name] = self.bound(name, values)
        tied = any(rho for rho in self.correlation.values())
        self.copula = (
            GaussianCopula(self.correlation, self.laws, bool(outline.black_boxes)) if tied else None
        )

        for name in (name for pair in self.copulas for name in pair if name in outline.conditional):
            raise ProblemError(
                f"variable {name!r} depends on others through its parameters, so it cannot have a "
                "copula as well"
            )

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
    def steps(self) -> list[Step]:
        if (life := self.life) is None:
            return []
        steps = life.steps(life.time is not None and isinstance(self.constants[life.time], int))
        end = self.view.focus and self.view.focus.end
        return steps if end is None else [step for step in steps if step.time <= end]

    def date(self, time: float) -> dict[str, float]:
        """A time of the life, as a change to the constants."""
        return {self.life.time: time} if self.life and self.life.time else {}

    @property
    def dates(self) -> list[dict[str, float]]:
        """Those of the points of the curve."""
        return [self.date(time) for time in self.life.at] if self.life else [{}]

    @property
    def observation_dates(self) -> list[dict[str, float]]:
        """The changes to the constants with which observations call a costly model."""
        time = self.life.time if self.life else None
        own = {time: self.constants[time]} if time and self.reach_boxes([time]) else {}
        dates = ({**own, **seen.date(self.constants)} for seen in self.observations)
        found = {repr(date): date for date in dates if self.reach_boxes(date)}
        return [*found.values()] if found and self.observes_boxes else []

    @cached_property
    def moments(self) -> list[dict[str, float]]:
        """Every date at which a costly model may get other inputs. The end of the life comes last."""
        is_timed = self.life is not None and self.reach_boxes([self.life.label])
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
        found = [*self.outline.cautions, *(self.life.cautions() if self.life else ())]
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
        time = self.life and self.life.time
        if time and (undated := self.undated(time)):
            found.append(
                f"Observation{'s' * (len(undated) > 1)} {listed(undated)} had no date, and so held "
                f"at {time} = {self.constants[time]:g}, the problem's own value."
            )
        return found

    def undated(self, constant: str) -> list[int]:
        """The numbers of the observations that depend on a constant, and do not fix it with `at`."""
        moved = self.outline.downstream([constant])
        pairs = enumerate(zip(self.observations, self.outline.observed, strict=True), 1)
        return [k for k, (seen, f) in pairs if constant not in seen.at and moved & {*f.names}]

    @cached_property
    def inputs(self) -> dict[str, Input]:
        """The columns of a point, by label. Stored checkpoints depend on their order."""
        accepts = self.view.stage is not None and self.view.stage.accepts_by_chance
        inputs = [Input(name) for name in (*self.variables, *[ACCEPTANCE] * accepts)]
        last = self.steps[-1].periods if self.steps else {}
        inputs += [Input(name, k) for name, count in last.items() for k in range(2, count + 1)]
        return {own.label: own for own in inputs}

    @property
    def renewed(self) -> list[str]:
        return list(self.steps[0].periods) if self.steps else []

    def bound(self, name: str, values: Mapping[str, Value]) -> Distribution:
        """A variable's distribution, given the values of the names that its parameters read."""
        texts = self.outline.parameters.get(name)
        if texts is None:
            return self.variables[name]
        with place(f"variable {name!r}"):
            return Law(self.variables[name]).bind({k: t.build(values) for k, t in texts.items()})

    def changes_with_time(self, *names: str) -> bool:
        return self.life is not None and self.life.time in self.outline.upstream(names)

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
