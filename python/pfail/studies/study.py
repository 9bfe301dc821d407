"""A study: one method on every row of a table of cases."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from numbers import Real
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from ..checks import FilePath
from ..errors import ProblemError, issue_warnings, listed, needs_extra
from ..files.reading import Reading
from ..files.writing import write_table
from ..frozen import FrozenDict
from ..presentation.display import Section, as_html, as_text
from ..problem.problem import Problem, describe
from ..results.result import Result, targets_of, verdict_note
from ..results.stored import FORMAT, read_record, restore
from .case_table import cases_from
from .cases import Cases, Columns, gather, moved_observations
from .numbers import OnDemand, keys_of
from .outcomes import Failure, Outcomes
from .runner import Runner

_OUTPUTS = ("pf", "beta", "std_error", "ci_low", "ci_high", "n_calls", "status")
_ROWS_SHOWN = 20
# More results than this would take gigabytes as objects, so each is made anew when it is asked for.
_MOST_HELD = 100_000


def study(
    problem: Problem,
    cases: object,
    *,
    method: str = "monte_carlo",
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    lines: str | None = None,
    hidden: str | None = None,
    keep: str | Sequence[str] = (),
    **options: Any,
) -> Study:
    """Run a method for each case. Each row agrees with the run of `problem.replace(case)`. All have one
    seed, so a curve through the rows is smooth. A bad case is reported in its row; the rest run.

    `estimate` and `form` answer the cases of a formula together, thousands in a second.

    Args:
        cases: a list of dicts (see `grid`), a dict of columns, a DataFrame, or the path of a CSV or
            xlsx file. Columns are constants or `variable.parameter`; a `case` column labels rows.
            With a life, a column for its time ends each case's life there.
        encoding: of a CSV file, if the guess at it is wrong.
        sheet: the name of a workbook's sheet. The default is the one whose headers fit the problem.
        decimal: "point" or "comma", where the numbers in the file do not show which they use.
        lines: those of the file that hold the cases, such as "8-15", if it holds other things too.
        hidden: "skip" leaves out the rows that a workbook hides or filters out.
        keep: the columns that change nothing, and are copied to the output.
        options: those of the method. With any method, `executor` takes the cases (or the calls of a
            BlackBox), and `checkpoint` keeps the finished ones.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> done = pfail.study(member, {"R.mean": [10, 11]}, method="form")
        >>> [round(result.beta, 1) for result in done.results]
        [3.0, 4.0]
    """
    runner = Runner(problem, method, options)
    notes, doubts, columns = list[str](), list[str](), Columns(problem, keep)
    if isinstance(cases, str | bytes | os.PathLike):
        reading = Reading(cases, encoding, sheet, decimal, lines, hidden)
        reading.lines_key = '--lines {0}, or lines="{0}" in Python'
        rows = Cases.of(cases_from(reading, columns))
        notes, doubts = reading.notes, reading.warnings
        issue_warnings(tuple(reading.guesses))
    else:
        rows = gather(columns, cases)
    with runner:
        ran = runner.run(rows.changes)
    failures = [outcome for outcome in ran.single.values() if isinstance(outcome, Failure)]
    refusals = {str(failure.error) for failure in failures if failure.refused}
    if len(refusals) == 1 and len(failures) == len(rows.changes):
        raise ProblemError(*refusals)
    keys = set(keys_of(rows.changes))
    doubts += [*_idle_columns(problem, keys, rows.changes), *moved_observations(problem, keys)]
    measured = enumerate(rows.values, 1) if keys & columns.optional else ()
    if gaps := [k for k, row in measured if _lacks_a_measurement(row, columns)]:
        notes.append(
            f"{len(gaps):,} of the cases have an empty cell for a measurement, which was then left out. "
            f"The first is case {gaps[0]}."
        )
    done = _study_of(rows, ran, tuple(doubts), seed=runner.seed, notes=tuple(notes))
    vars(done)["_call"] = runner.method.name, runner.options
    issue_warnings(done.warnings)
    return done


def _study_of(rows: Cases, ran: Outcomes, doubts: tuple[str, ...], **others: Any) -> Study:
    """Its cases and results are made when they are first asked for."""
    count, status = len(rows.values), ran.by_warnings(lambda own: _status(_cautioned(doubts, own)))
    places: Sequence[int] = range(count)
    if rows.faults:
        sound = iter(places)
        places = [-1 if k in rows.faults else next(sound) for k in range(count)]
        status = [
            f"error: {rows.faults[k]}" if at < 0 else status[at] for k, at in enumerate(places)
        ]

    def result(k: int) -> Result | None:
        outcome = _cautioned(doubts, ran[places[k]]) if places[k] >= 0 else None
        return outcome if isinstance(outcome, Result) else None

    done = object.__new__(Study)
    cases = OnDemand(count, lambda k: FrozenDict(rows.values[k]))
    waiting = {"cases": cases, "results": OnDemand(count, result)}
    vars(done).update(others, status=tuple(status), _waiting=waiting)
    return done


def _lacks_a_measurement(row: Mapping[str, Any], columns: Columns) -> bool:
    cells = (row.get(key, 0) for key in columns.optional)
    return any(cell is None or cell != cell for cell in cells)


def _idle_columns(
    problem: Problem, keys: set[str], changes: Sequence[Mapping[str, Any]]
) -> tuple[str, ...]:
    """A warning if the table changes something that no formula reads."""
    used = {*describe(problem).outline.used, *([problem.life.label] if problem.life else [])}
    idle = sorted(k for k in keys if k.partition(".")[0] not in used and not k.endswith(".equals"))
    # A formula in a cell may bring a name into use.
    if not idle or any(not isinstance(x, Real) for case in changes for x in case.values()):
        return ()
    return (f"No formula uses {listed(idle)}, so changing that has no effect.",)


def _cautioned(cautions: tuple[str, ...], outcome: Result | Failure) -> Result | Failure:
    if isinstance(outcome, Failure) or not cautions:
        return outcome
    return replace(outcome, warnings=(*cautions, *outcome.warnings))


def _status(outcome: Result | Failure) -> str:
    if isinstance(outcome, Failure):
        return f"error: {outcome.error}"
    return f"warning: {' '.join(outcome.warnings)}" if outcome.warnings else "ok"


@dataclass(frozen=True, repr=False)
class Study:
    """In the order of the `cases`: their `results` (None for a bad case) and their `status`, which
    is "ok", or "warning: " or "error: " with the reason. `seed` is the one that all cases used,
    and `notes` say what was read from a file of cases and what was passed over."""

    cases: tuple[Mapping[str, Any], ...]
    results: tuple[Result | None, ...]
    status: tuple[str, ...]
    seed: int | None
    notes: tuple[str, ...] = field(default=(), compare=False)
    _call: tuple[str, Mapping[str, Any]] = field(
        default=("monte_carlo", FrozenDict()), compare=False
    )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if (items := vars(self).get("_waiting", {}).get(name)) is None:
                raise AttributeError(f"'Study' object has no attribute {name!r}")
            return vars(self).setdefault(name, items if len(items) > _MOST_HELD else tuple(items))

    def __getstate__(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @property
    def warnings(self) -> tuple[str, ...]:
        """One sentence for the cases that failed, and one for those with warnings."""
        sentences, is_sound = list[str](), self.status.count("ok") == len(self.status)
        for kind, verb in (("error: ", "could not be run"), ("warning: ", "have warnings")):
            rows = [
                k for k, own in enumerate(() if is_sound else self.status) if own.startswith(kind)
            ]
            if rows:
                sentences.append(
                    f"{len(rows):,} of {len(self.status):,} cases {verb}; see their status. The first "
                    f"is case {rows[0] + 1}: {self.status[rows[0]].removeprefix(kind)}"
                )
        return tuple(sentences)

    def to_csv(self, path: FilePath | None = None) -> str:
        """The table as CSV: the input columns, then pf, beta, std_error, the 95% interval, n_calls
        and status; the verdict if there is a target; any derivatives; unseen_probability; and the beta
        of each mode that has a target, and of the worst period. With `path` it is also
        written there, replacing any old file in one step; as a workbook if the name ends in .xlsx."""
        return write_table(*_rows(self), path)

    def to_frame(self) -> Any:
        """The table of `to_csv` as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise needs_extra("to_frame", "pandas", "pandas") from None
        header, rows = _rows(self)
        return pandas.DataFrame(list(rows), columns=header).astype(
            dict.fromkeys((*_OUTPUTS[:5], "unseen_probability"), float)
        )

    def to_json(self) -> str:
        """Strict JSON with each case's inputs, status and whole result."""

        def plain(value: object) -> Any:
            is_number = isinstance(value, Real) and math.isfinite(value)
            return float(value) if is_number else None if value is None else str(value)  # type: ignore[arg-type]

        cases = [
            {
                "inputs": {k: plain(v) for k, v in case.items()},
                "status": status,
                "result": r and r.to_dict(),
            }
            for case, r, status in zip(self.cases, self.results, self.status, strict=True)
        ]
        return json.dumps(
            {
                "format": FORMAT,
                "kind": "study",
                "seed": self.seed,
                "notes": self.notes,
                "cases": cases,
            },
            allow_nan=False,
        )

    @classmethod
    def from_json(cls, text: str | bytes) -> Study:
        """The study that `to_json` wrote, in this release or an earlier one."""
        data = read_record(text)
        if data.get("kind") != "study":
            raise ProblemError("this is not a study; one result is read by Result.from_json")
        try:
            cases = [
                (FrozenDict(own["inputs"]), own["result"], own["status"]) for own in data["cases"]
            ]
            results = tuple(own and restore(Result, own) for _, own, _ in cases)
            name = next((own.method for own in results if own), "monte_carlo")
            return cls(
                tuple(case[0] for case in cases),
                results,
                restore(tuple[str, ...], [case[2] for case in cases]),
                restore(int | None, data["seed"]),
                restore(tuple[str, ...], data.get("notes", [])),
                (name, FrozenDict()),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise ProblemError(f"this is not a whole study: {error!r}") from None

    def plot(self, x: str | None = None, *, ax: Any = None) -> Any:
        """Draw pf against the column `x` (default: the one with most values), and return the axes.
        With a target period, it is the pf of the worst period."""
        from ..presentation.plots import plot_study

        return plot_study(self, x, ax)

    def __len__(self) -> int:
        return len(self.status)

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def _sections(self) -> list[Section]:
        notes = Section("Notes on the table of cases", [[note] for note in self.notes])
        return [table_of(self), *([notes] if self.notes else [])]


def call_of(done: Study) -> tuple[str, Mapping[str, Any]]:
    """The method, and those of its options that bear on the results."""
    return done._call


def table_of(done: Study, most: int | None = _ROWS_SHOWN, width: int | None = 50) -> Section:
    header, rows = _rows(done, most)
    cells = [
        [
            "" if c is None or c != c else f"{c:.5g}" if isinstance(c, float) else str(c)[:width]
            for c in row
        ]
        for row in rows
    ]
    cut = f", the first {len(cells)} shown" if len(cells) < len(done) else ""
    seed = "" if done.seed is None else f" (seed {done.seed})"
    return Section(f"Study of {len(done):,} cases{seed}{cut}", cells, header)


def _rows(done: Study, most: int | None = None) -> tuple[list[str], Iterator[list[Any]]]:
    inputs = list(dict.fromkeys(name for case in done.cases for name in case))
    sensitive = next((r.sensitivity for r in done.results if r and r.sensitivity), ())
    slopes = [(name, moment) for name in sensitive for moment in ("d_mean", "d_std")]
    judged = ("verdict", "verdict_note") if any(r and r.verdict for r in done.results) else ()
    later = _later_columns(next(filter(None, done.results), None))
    header = [
        f"{name} (input)" if name in (*_OUTPUTS, *judged, *later) else name for name in inputs
    ]
    header += [
        *_OUTPUTS,
        *judged,
        *(f"{name}.{moment}{end}" for name, moment in slopes for end in ("", "_error")),
        *later,
    ]

    def rows() -> Iterator[list[Any]]:
        for case, r, status in zip(done.cases[:most], done.results, done.status, strict=False):
            found = [r.pf, r.beta, r.std_error, *r.ci(), r.n_calls] if r else [None] * 6
            entries = (r.sensitivity if r else None) or {}
            more = [
                getattr(entries.get(n), m + end, None) for n, m in slopes for end in ("", "_error")
            ]
            verdict = [r.verdict, verdict_note(r)] if r else [None, None]
            more += [value(r) if r else None for value in later.values()]
            yield [*map(case.get, inputs), *found, status, *verdict[: len(judged)], *more]

    return header, rows()


def _later_columns(first: Result | None) -> dict[str, Callable[[Result], float | None]]:
    def beta(mode: str | None, of_period: bool, result: Result) -> float | None:
        event = result if mode is None else result.modes.get(mode)
        found = event and (event.worst_period if of_period else event)
        return found.beta if found else None

    modes = [target.mode for target in targets_of(first) if target.mode] if first else []
    columns: dict[str, Callable[[Result], float | None]] = {
        "unseen_probability": attrgetter("unseen_probability"),
        **{f"beta_{mode}": partial(beta, mode, False) for mode in modes},
    }
    if first and first.worst_period:
        columns["worst_period_beta"] = partial(beta, None, True)
        columns.update({f"worst_period_beta_{mode}": partial(beta, mode, True) for mode in modes})
    return columns
