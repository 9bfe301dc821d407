"""A costly model's runs as users handle them, and a model that pfail cannot start."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from ..checks import FilePath
from ..errors import ProblemError, issue_warnings, needs_extra, shown
from ..execution.run_store import RunStore
from ..formulas.blackbox import BlackBox, Elsewhere, HasRuns, names_in_order
from .reading import Reading
from .run_tables import from_columns, from_file
from .writing import write_table


class Runs(HasRuns):
    """The runs of one costly model, kept so that none is paid for twice.

    A run is known by its inputs alone, so it serves any later seed, distribution, limit or method. Each
    is stored as it arrives, and several processes may share the file. A model that has been edited is
    refused.

    Args:
        path: that of an SQLite file, which is made when it is first needed. Without one, the runs
            are in memory.

    Examples:
        >>> runs = pfail.Runs()
        >>> model = pfail.BlackBox(lambda load: 16 - load**2, runs=runs)
        >>> problem = pfail.Problem({"load": pfail.Normal(mean=2.5, std=0.5)}, model)
        >>> pfail.surrogate(problem, seed=1).n_calls == len(runs)
        True
        >>> pfail.surrogate(problem.replace({"load.mean": 2.6}), seed=2).n_calls
        0
    """

    _store: RunStore

    def __init__(self, path: FilePath | None = None) -> None:
        self._store = RunStore(path)

    def add(
        self,
        table: object,
        *,
        encoding: str | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> list[str]:
        """Take in runs from a dict of columns, a DataFrame, or a CSV or xlsx file.

        The table needs a column for each input and output. Its rows may come in any order and with
        rounded inputs, and other columns are ignored. A row without a result is passed over, and NaN or
        "failed" is a run that failed. A table that is wrong is refused as a whole.

        Returns:
            Notes on what was read and passed over.
        """
        if isinstance(table, str) or hasattr(table, "__fspath__"):
            reading = Reading(table, encoding, sheet, decimal)
            names = self._store.names
            found = from_file(reading, [*names.inputs, *names.outputs] if names else [])
            issue_warnings((*reading.guesses, *reading.warnings))
            return [*reading.notes, *self._store.add(found)]
        if not hasattr(table, "items"):
            raise ProblemError(
                f"runs are a dict of columns, a DataFrame or the path of a file, got {shown(table)}"
            )
        return self._store.add(from_columns(table))

    def keep_after_edit(self) -> None:
        """Declare that the latest edit of the model changes none of its results.

        The next analysis then takes the stored runs as those of the edited model.
        """
        self._store.amend(model=None, units={})

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        rows: list[dict[str, Any]] = [{**row.inputs, **row.outputs} for row in self._store.rows()]
        for table in self._store.waiting():
            numbers = {
                name: [cell if isinstance(cell, float) else None for cell in cells]
                for name, cells in table.columns.items()
                if any(isinstance(cell, float) for cell in cells)
            }
            rows += [
                dict(zip(numbers, row, strict=True)) for row in zip(*numbers.values(), strict=True)
            ]
        names = self._store.names
        known = [*names.inputs, *names.outputs] if names else []
        header = [*dict.fromkeys([*known, *(name for row in rows for name in row)])]
        return header, [[row.get(name) for name in header] for row in rows]

    def __len__(self) -> int:
        return len(self._table()[1])

    def to_csv(self, path: FilePath | None = None) -> str:
        """The runs as CSV, with the inputs first. With `path` it is also written there."""
        header, rows = self._table()
        failed = [["nan" if x is not None and math.isnan(x) else x for x in row] for row in rows]
        return write_table(header, failed, path, inputs=(self._store.path,))

    def to_frame(self) -> Any:
        """The table of `to_csv` as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise needs_extra("to_frame", "pandas", "pandas") from None
        header, rows = self._table()
        return pandas.DataFrame(rows, columns=header, dtype=float)

    def __repr__(self) -> str:
        return f"Runs({self._store.name!r})" if self._store.path else "Runs()"


class Offline(BlackBox):
    """A model that pfail cannot start, such as a solver on another machine's queue.

    It serves wherever a `BlackBox` does. Where a method needs runs that `runs` does not hold, it raises
    `RunsNeeded` with their points. Run those, add the results to `runs`, and make the same call again.

    Examples:
        >>> runs = pfail.Runs()
        >>> beam = pfail.Offline(inputs=("load",), outputs=("sag",), runs=runs)
        >>> load = {"load": pfail.Normal(mean=2.5, std=0.5)}
        >>> problem = pfail.Problem(load, "16 - sag", definitions={"sag": beam["sag"]})
        >>> while True:
        ...     try:
        ...         result = pfail.estimate(problem, max_calls=60, batch=20, seed=1)
        ...         break
        ...     except pfail.RunsNeeded as needed:
        ...         notes = runs.add({**needed.points, "sag": needed.points["load"] ** 2})
        >>> round(result.beta, 1)
        3.0
    """

    def __init__(self, *, inputs: Iterable[str], outputs: Iterable[str], runs: Runs) -> None:
        names, results = names_in_order("inputs", inputs), names_in_order("outputs", outputs)
        if both := [name for name in names if name in results]:
            raise ProblemError(f"{both[0]!r} is both an input and an output")
        if runs is None:
            raise ProblemError('an Offline model needs runs, such as pfail.Runs("runs.db")')
        super().__init__(Elsewhere(names), vectorized=True, outputs=results, runs=runs)

    def __repr__(self) -> str:
        return f"Offline(inputs={self.function.inputs(())!r}, outputs={self.outputs!r})"  # type: ignore[attr-defined]
