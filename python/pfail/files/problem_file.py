"""Problem files: TOML whose keys mirror `Problem`. Nothing in one is executed without consent."""

import os
from typing import Any, NamedTuple

from .. import checks, limits
from ..checks import FilePath
from ..errors import ProblemError, issue_warnings, place, shown, unknown
from ..formulas.blackbox import BlackBox
from ..methods import methods
from ..paths import file_path
from ..problem.copulas import Copula
from ..problem.description import Remarks
from ..problem.life import Life
from ..problem.observations import unit_of
from ..problem.problem import Problem, changed, describe
from . import toml_text
from .keys import table_of, word
from .points import constant
from .reading import Reading
from .solver_table import offline_of, refusal, solver_of
from .sources import Sources
from .text import decode, guess_warning, read_bytes
from .variables import listed_or_read, variable

FORMAT = 1
_KEYS = (
    *(
        "format",
        "name",
        "description",
        "variables",
        "limit_state",
        "constants",
        "definitions",
        "system",
    ),
    *("correlation", "copulas", "observations", "target_beta", "units", "descriptions"),
    *("analysis", "lifetime", "partial_factors", "solver", "offline", "optimize"),
    *("convert_units", "project"),
)
# A file may not make pfail write to a path or talk to a service.
_NOT_IN_FILES = ("executor", "checkpoint")
_WORDS = ("sampling", "pairing", "spacing", "on_nan")
# Names for the first argument of `given`.
_OBSERVED = ("condition", "measured", "observed", "quantity", "formula")


class TableOptions(NamedTuple):
    """How to read a table of data, where the problem file does not say."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    hidden: str | None = None


class ProblemFile(NamedTuple):
    problem: Problem
    # The [analysis] table, whose method is None if the file names none.
    method: str | None
    options: dict[str, Any]
    characteristic: dict[str, Any] | None
    # The files of data that were read.
    readings: list[Reading]
    # That of the [solver] or [offline] table.
    model: BlackBox | None
    # The [optimize] table as it stands.
    optimize: object


def load(
    path: FilePath,
    *,
    lifetime: bool = False,
    encoding: str | None = None,
    allow_commands: bool = False,
) -> Problem:
    """The problem in a problem file.

    Args:
        lifetime: take the file's `[lifetime]` too. Without it, the problem is that of one instant.
        encoding: is needed only if the guess at it is wrong.
        allow_commands: your consent to a `[solver]` table, which runs a program on this computer.

    Examples:
        >>> pfail.load("examples/column.toml").limit_state
        'R - N1 - N2'
    """
    contents = read(path, TableOptions(encoding), checks.flag("allow_commands", allow_commands))
    issue_warnings(tuple(doubt for reading in contents.readings for doubt in reading.warnings))
    problem = contents.problem
    if checks.flag("lifetime", lifetime):
        if problem.life is None:
            raise ProblemError(f"{file_path(path)} has no [lifetime] table")
        return problem
    return (
        changed(problem, life=None, _remarks=Remarks(left_out_life=True))
        if problem.life
        else problem
    )


def read(path: FilePath, options: TableOptions, allow_commands: bool = False) -> ProblemFile:
    path = file_path(path)
    with place(path):
        text, guessed = decode(read_bytes(path, limits.PROBLEM_FILE_BYTES), options.encoding)
        folder, name = os.path.split(os.path.abspath(path))
        contents = parse(text, folder, allow_commands, options, os.path.splitext(name)[0])
    if guessed and not repr(contents).isascii():
        issue_warnings((guess_warning(path, text, guessed),))
    issue_warnings(tuple(guess for reading in contents.readings for guess in reading.guesses))
    return contents


def _copulas(tables: object) -> dict[tuple[str, str], Copula]:
    found = {}
    for number, entry in enumerate(tables if isinstance(tables, list) else [tables], 1):
        with place(f"copula {number}"):
            keys = table_of("[[copulas]]", entry, ("variables", "family", "theta", "tau"))
            pair = keys.pop("variables", None)
            if (
                not isinstance(pair, list)
                or [*map(type, pair)] != [str, str]
                or "family" not in keys
            ):
                raise ProblemError('it needs variables = ["H", "T"], a family, and theta or tau')
            if (pair[0], pair[1]) in found:
                raise ProblemError("this pair is given twice")
            found[pair[0], pair[1]] = Copula(**keys)
    return found


def _observed(problem: Problem, tables: object, sources: Sources) -> Problem:
    for entry in tables if isinstance(tables, list) else [tables]:
        keys = table_of(
            "[[observations]]", entry, (*_OBSERVED, "equals", "std", "likelihood", "at")
        )
        formulas = [keys.pop(key) for key in _OBSERVED if key in keys]
        if len(formulas) > 1:
            raise ProblemError("each observation needs an [[observations]] table of its own")
        for reading in _readings(problem, formulas, keys.pop("equals", None), sources):
            problem = problem.given(*formulas, equals=reading, **keys)
    return problem


def _readings(problem: Problem, formulas: list[Any], equals: object, sources: Sources) -> list[Any]:
    """One value, a list, or a column of a file. Each is an observation with an error of its own."""
    if not isinstance(equals, list | dict):
        return [equals]
    with place(f"observation {len(problem.observations) + 1}"):
        unit = unit_of(formulas[0], problem.units) if formulas else ""
        if not len(values := listed_or_read("equals", equals, sources, unit)):
            raise ProblemError("equals has no values")
        limits.at_most("the number of readings", len(values), limits.ELEMENTS)
    return values if isinstance(values, list) else [float(x) for x in values]


def _correlation(rows: object) -> dict[tuple[str, str], float]:
    pairs: dict[tuple[str, str], float] = {}
    for row in rows if isinstance(rows, list) else [rows]:
        if (
            not isinstance(row, list)
            or len(row) != 3
            or not all(isinstance(n, str) for n in row[:2])
        ):
            raise ProblemError(f'correlation must look like [["R", "S", 0.5]], got {shown(row)}')
        if pairs.setdefault((row[0].strip(), row[1].strip()), row[2]) not in (row[2],):
            raise ProblemError(f"the correlation of {row[0]!r} and {row[1]!r} is given twice")
    return pairs


def _analysis(table: object) -> tuple[str | None, dict[str, Any]]:
    every = {option for known in methods().values() for option in known.options} - set(
        _NOT_IN_FILES
    )
    options = table_of("[analysis]", table, ["method", *sorted(every)])
    for key in ("method", *_WORDS):
        if isinstance(options.get(key), str):
            options[key] = word(options[key])
    method = options.pop("method", None)
    if method is not None and (not isinstance(method, str) or method not in methods()):
        raise unknown("method in [analysis]:", method, methods())
    return method, options


def _costly_model(top: dict[str, Any], folder: str, stem: str) -> BlackBox | None:
    if "solver" in top and "offline" in top:
        raise ProblemError("it has both [solver] and [offline]; keep one of them")
    if "offline" in top:
        return offline_of(top["offline"], folder, f"{stem}-runs.db")
    return solver_of(top["solver"], folder) if "solver" in top else None


def parse(
    text: str,
    folder: str = "",
    allow_commands: bool = False,
    tables: TableOptions | None = None,
    stem: str = "problem",
) -> ProblemFile:
    def open_data(path: str, keys: dict[str, Any]) -> Reading:
        options = {key: keys.get(key) or value for key, value in usual._asdict().items()}
        readings.append(Reading(path, **options, lines=keys.get("lines")))
        return readings[-1]

    readings, usual = list[Reading](), tables or TableOptions()
    top = table_of("the file", toml_text.parse(text), _KEYS)
    if "solver" in top and not allow_commands:
        raise refusal(top["solver"])
    if top.get("format", FORMAT) != FORMAT:
        raise ProblemError(f"it has format {shown(top['format'])}, but this pfail reads {FORMAT}")
    for key in ("variables", "limit_state"):
        if key not in top:
            raise ProblemError(
                f"it has no {key!r}; keys such as limit_state go above the first [table]"
            )
    variables, constants, sources = {}, {}, Sources(folder, open_data)
    for name, entry in table_of("[constants]", top.get("constants", {})).items():
        with place(f"constant {name!r}"):
            constants[name] = constant(entry, sources)
    labels = {key: table_of(f"[{key}s]", top.get(f"{key}s", {})) for key in ("unit", "description")}
    for name, entry in table_of("[variables]", top["variables"]).items():
        hint = "; this key must stand above the first [table]" if name in _KEYS else ""
        with place(f"variable {name!r}{hint}"):
            variables[name], own = variable(entry, sources)
            for axis, values in own.pop("constants", {}).items():
                if constants.setdefault(axis, values) != values:
                    raise ProblemError(f"the name {axis!r} of its points is another constant's")
        for key, label in own.items():
            labels[key][name] = label
    definitions = table_of("[definitions]", top.get("definitions", {}))
    model = _costly_model(top, folder, stem)
    for name in (model.outputs or ()) if model else ():
        assert model is not None
        if name in definitions:
            where = "[solver.outputs]" if "solver" in top else "the outputs of [offline]"
            raise ProblemError(f"{name!r} is in both [definitions] and {where}")
        definitions[name] = model[name]
    problem = Problem(
        variables,
        top["limit_state"],
        constants=constants,
        definitions=definitions,
        system=top.get("system"),
        correlation=_correlation(top.get("correlation", [])),
        copulas=_copulas(top.get("copulas", [])),
        units=labels["unit"],
        descriptions=labels["description"],
        **{key: top.get(key) for key in ("name", "description", "target_beta", "project")},
        convert_units=top.get("convert_units", False),
    )
    # Below a [table], it would be taken for a constant that nothing uses.
    if "target_beta" in {*problem.constants, *problem.definitions} - describe(problem).outline.used:
        issue_warnings(
            ("target_beta sets no target where it stands; move it above the first [table].",)
        )
    characteristic = None
    if "partial_factors" in top:
        characteristic = table_of("[partial_factors]", top["partial_factors"])
        if isinstance(characteristic.get("characteristic"), dict) and len(characteristic) == 1:
            characteristic = characteristic["characteristic"]
    problem = _observed(problem, top.get("observations", []), sources)
    if "lifetime" in top:
        life = table_of("[lifetime]", top["lifetime"], Life._fields)
        if "at" not in life:
            raise ProblemError("[lifetime] needs the times to report, as in at = [10, 50]")
        with place("[lifetime]"):
            problem = problem.over_life(**life)
    return ProblemFile(
        problem,
        *_analysis(top.get("analysis", {})),
        characteristic,
        readings,
        model,
        top.get("optimize"),
    )
