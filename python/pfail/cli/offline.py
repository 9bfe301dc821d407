"""The flags by which a costly model's runs go out and come back."""

import argparse
import os
from contextlib import suppress

from ..errors import ProblemError, RunsNeeded, listed
from ..files.problem_file import ProblemFile
from ..files.reading import Reading
from ..files.run_tables import from_file
from ..files.runs import Runs
from ..files.writing import require_table_name, write_table
from ..formulas.blackbox import store_of
from .messages import say

# The exit status when runs are needed.
WAITING = 3


def take_runs(contents: ProblemFile, arguments: argparse.Namespace, sheet: str | None) -> None:
    """Add the returned tables, and make sure that the next points can be written."""
    model, todo = contents.model, arguments.todo
    if model is None or not isinstance(runs := model.runs, Runs):
        if arguments.add or todo or arguments.same_model:
            raise ProblemError(
                "--add, --todo and --same-model need an [offline] table, or runs in the [solver] table"
            )
        return
    if todo:
        data = (reading.path for reading in contents.readings)
        require_table_name(todo, (arguments.file, arguments.checkpoint, store_of(runs).path, *data))
        added = [os.path.realpath(path) for path in arguments.add]
        if os.path.realpath(todo) not in added and _has_results(todo, list(model.outputs or ())):
            raise ProblemError(
                f"{todo} holds results, which --todo would overwrite. Pass --add {todo} too, or choose "
                "another name"
            )
    if arguments.same_model:
        runs.keep_after_edit()
    for path in arguments.add:
        before = len(runs)
        options = {"encoding": arguments.encoding, "sheet": sheet, "decimal": arguments.decimal}
        for note in runs.add(path, **options):
            say("note", note)
        say(
            "note", f"{path}: Added {len(runs) - before:,} runs to the {before:,} that were stored."
        )


def _has_results(path: str, outputs: list[str]) -> bool:
    with suppress(ProblemError):
        columns = from_file(Reading(path), outputs).columns if os.path.isfile(path) else {}
        wanted = {name.casefold() for name in outputs}
        return any(
            x is not None for n, cells in columns.items() if n.casefold() in wanted for x in cells
        )
    return False


def ask(needed: RunsNeeded, arguments: argparse.Namespace) -> int:
    rows = list(zip(*(column.tolist() for column in needed.points.values()), strict=True))
    text = write_table([*needed.points], rows, arguments.todo)
    if not arguments.todo:
        print(text, end="")
    where = f"in {arguments.todo}" if arguments.todo else "printed"
    say(
        "note",
        f"{len(rows):,} more runs are needed; their inputs are {where}. Put the results beside them, "
        f"under {listed(needed.outputs)}, and run this command again with --add and that table.",
    )
    return WAITING
