"""A finite-element program, or any other, as a costly model."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from ... import checks, limits
from ...checks import FilePath
from ...errors import ProblemError, place, shown
from ...formulas.blackbox import BlackBox, HasRuns
from ...paths import file_path
from .output import STREAMS, Output, inside_folder
from .runs import File, Runs
from .template import BRACES, Markers, Template, check_format, check_markers


class Solver(BlackBox):
    """A program that reads input files and writes results. It serves wherever a `BlackBox` does.

    For each point, pfail fills in the templates in a fresh folder, runs the command there without a
    shell, and reads the outputs. A placeholder is `{{formula}}` or `{{formula:format}}`, and the names
    in the placeholders are the solver's inputs. Templates and files are read once, now.

    Args:
        command: the program and its arguments, such as `["ccx", "job"]`.
        templates: for each name in the run's folder, the path of its template.
        outputs: for each name, an `Output`, or a function of the run's folder that returns a number.
            `solver["name"]` is the formula for one of them.
        files: files and folders that are copied into the run's folder as they are.
        number_format: for a placeholder without a format of its own. A number that is wider than
            the width in its format is an error, and so is a format that loses an input's scatter.
        timeout: the seconds after which a run is ended, with every process that it started.
        retries: how often a failed run is tried again.
        on_error: "raise" a ModelError for a failed run, or give "nan", which `on_nan` then governs.
        folder: where the runs' folders are made. The default is the system's temporary folder.
        keep: which of those folders stay: "failed", "all" or "none".
        recheck, runs: as for a `BlackBox`.
        markers: the marks before and behind a placeholder, for a deck that has braces of its own.
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        *,
        templates: Mapping[str, FilePath],
        outputs: Mapping[str, Output | Callable[[Path], float]],
        files: Iterable[FilePath] = (),
        number_format: str = ".9e",
        timeout: float | None = None,
        retries: int = 0,
        on_error: str = "raise",
        folder: FilePath | None = None,
        keep: str = "failed",
        recheck: bool = True,
        markers: Sequence[str] = BRACES,
        runs: HasRuns | None = None,
    ) -> None:
        with place("number_format"):
            check_format(number_format)
        marks = check_markers(markers)
        filled = _templates(templates, number_format, marks)
        copied = _files(files)
        names = [name for name, _ in filled] + [file.name for file in copied]
        for name in names:
            if name in STREAMS or names.count(name) > 1:
                raise ProblemError(f"two files in the run's folder would be called {name!r}")
        program = Runs(
            _command(command, names),
            filled,
            copied,
            _outputs(outputs, copied),
            None if timeout is None else checks.positive("timeout", timeout),
            checks.count("retries", retries, least=0, most=100),
            checks.choice("on_error", on_error, ("raise", "nan")),
            None if folder is None else os.path.abspath(file_path(folder)),
            checks.choice("keep", keep, ("failed", "all", "none")),
            marks,
        )
        super().__init__(program, outputs=tuple(outputs), recheck=recheck, runs=runs)

    def __repr__(self) -> str:
        return repr(self.function)


def _command(given: object, placed: Sequence[str]) -> tuple[str, ...]:
    parts = given if isinstance(given, list | tuple) else ()
    if not parts or not all(isinstance(part, str | os.PathLike) for part in parts):
        raise ProblemError(
            'command must be a list of the program and its arguments, such as ["ccx", "job"], '
            f"since no shell is involved; got {shown(given)}"
        )
    program, *arguments = map(file_path, parts)
    if os.path.dirname(program) and Path(program).as_posix() not in placed:
        # It is started from the run's folder, where a relative path would lead nowhere.
        program = os.path.abspath(program)
    return program, *arguments


def _read(path: str) -> bytes:
    try:
        limits.at_most("the size of the file", os.path.getsize(path), limits.SOLVER_FILE_BYTES)
        return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot be read: {getattr(error, 'strerror', error)}") from None


def _templates(
    given: object, number_format: str, markers: Markers
) -> tuple[tuple[str, Template], ...]:
    if not isinstance(given, Mapping) or not given:
        raise ProblemError(
            f'templates must look like {{"job.inp": "deck.inp"}}, got {shown(given)}'
        )
    found = []
    for name, path in given.items():
        with place(f"template {file_path(path)}"):
            template = Template.of(_read(file_path(path)), number_format, markers)
            found.append((inside_folder(name), template))
    if not any(template.names for _, template in found):
        raise ProblemError(
            f"no template has a placeholder such as {'E'.join(markers)}, so every run would be alike"
        )
    return tuple(found)


def _files(given: object) -> tuple[File, ...]:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise ProblemError(f"files must be a list of paths, got {shown(given)}")
    found = []
    for top in (Path(os.path.abspath(file_path(path))) for path in given):
        for path in sorted(p for p in top.rglob("*") if p.is_file()) if top.is_dir() else [top]:
            with place(f"file {path}"):
                name, data = path.relative_to(top.parent).as_posix(), _read(str(path))
                found.append(File(name, data, os.access(path, os.X_OK)))
    return tuple(found)


def _outputs(
    given: object, copied: Sequence[File]
) -> tuple[tuple[str, Output | Callable[[Path], float]], ...]:
    if not isinstance(given, Mapping) or not given:
        raise ProblemError(
            f'outputs must look like {{"sag": Output("job.dat", pattern)}}, got {shown(given)}'
        )
    for name, output in given.items():
        if not isinstance(output, Output) and not callable(output):
            raise ProblemError(
                f"output {shown(name)} must be an Output or a function of the run's folder, got "
                f"{shown(output)}"
            )
        if isinstance(output, Output) and any(file.name == output.file for file in copied):
            raise ProblemError(
                f"output {name!r} reads {output.file!r}, which is also among the files that are copied "
                "in, so an old result could pass for a new one; take it out of files"
            )
    return tuple(given.items())
