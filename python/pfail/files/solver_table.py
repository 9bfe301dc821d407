"""A problem file's costly model. `[solver]` is the one part of a file that can run a program."""

import os
import re
import shlex
from typing import Any

from ..errors import ProblemError, place, shown
from ..execution.solver import Solver
from ..execution.solver.output import Output
from .keys import table_of
from .runs import Offline, Runs

_KEYS = (
    *("command", "templates", "outputs", "files", "number_format", "timeout", "retries"),
    *("on_error", "folder", "keep", "recheck", "markers", "runs"),
)


def refusal(table: object) -> ProblemError:
    tables = table if isinstance(table, list) else [table]
    entries = (pair for one in tables if isinstance(one, dict) for pair in one.items())
    commands = [value for key, value in entries if key.strip().lower() == "command"]
    # In full, and with any character that a terminal would hide spelt out.
    words = [shlex.join(map(str, c)) if isinstance(c, list) else c for c in commands]
    return ProblemError(
        f"its [solver] table would run the command {', '.join(map(repr, words)) or 'that it names'} "
        "on this computer. If you trust the file, pass --allow-commands, or allow_commands=True to "
        "pfail.load"
    )


def solver_of(table: object, folder: str) -> Solver:
    """Paths are relative to `folder`."""
    keys = table_of("[solver]", table, _KEYS)
    for key in _KEYS[:3]:
        if key not in keys:
            raise ProblemError(f"[solver] needs {key!r}")

    def path(given: object) -> str:
        if not isinstance(given, str):
            raise ProblemError(f"expected a path in quotation marks, got {shown(given)}")
        return os.path.join(folder, given)

    with place("[solver]"):
        templates = table_of("templates", keys["templates"])
        keys["templates"] = {name: path(given) for name, given in templates.items()}
        if isinstance(keys.setdefault("files", []), list):
            keys["files"] = [path(given) for given in keys["files"]]
        if "folder" in keys:
            keys["folder"] = path(keys["folder"])
        if "runs" in keys:
            keys["runs"] = _runs(keys["runs"], folder)
        command = keys.pop("command")
        if isinstance(command, list) and command and os.path.dirname(str(command[0])):
            first = os.path.normpath(str(command[0])).split(os.sep)[0]
            placed = {*templates, *(os.path.basename(os.path.normpath(f)) for f in keys["files"])}
            command = [command[0] if first in placed else path(command[0]), *command[1:]]
        outputs = table_of("[solver.outputs]", keys.pop("outputs"))
        return Solver(command, outputs={k: _output(k, v) for k, v in outputs.items()}, **keys)


def offline_of(table: object, folder: str, usual_runs: str) -> Offline:
    keys = table_of("[offline]", table, ("inputs", "outputs", "runs"))
    for key in ("inputs", "outputs"):
        if key not in keys:
            raise ProblemError(f'[offline] needs {key!r}, a list of names such as ["E", "I"]')
    with place("[offline]"):
        return Offline(**{**keys, "runs": _runs(keys.get("runs", usual_runs), folder)})


def _runs(name: object, folder: str) -> Runs:
    """A problem file may make pfail write only beside itself."""
    is_plain = isinstance(name, str) and name.strip(". ") and not re.search(r"[/\\:\0]", name)
    if not is_plain or os.path.islink(path := os.path.join(folder, str(name))):
        raise ProblemError(
            f'runs must be the name of a file beside the problem file, such as "runs.db", with no '
            f"folder and no link; got {shown(name)}"
        )
    return Runs(path)


def _output(name: str, entry: Any) -> Output:
    with place(f"output {name!r}"):
        keys = table_of("it", entry, ("file", "pattern", "pick"))
        if not {"file", "pattern"} <= keys.keys():
            raise ProblemError("it needs a file and a pattern")
        return Output(**keys)
