"""Problem files: TOML whose keys mirror `Problem`. Nothing in one is executed without consent."""

import os
import re
from typing import Any, NamedTuple

from .. import checks, limits
from ..checks import FilePath
from ..distributions.base import Distribution
from ..distributions.closed import Exponential, LogNormal, Normal, Uniform
from ..distributions.empirical import Empirical
from ..distributions.extreme import Frechet, Gumbel, GumbelMin, Weibull
from ..distributions.family import Family
from ..distributions.law import parameters_of
from ..distributions.tabulated import Beta, Gamma, SciPy
from ..errors import ProblemError, issue_warnings, place, shown, unknown
from ..methods import methods
from ..paths import file_path
from ..problem.problem import Problem
from .keys import table_of, word
from .solver_table import refusal, solver_of
from .text import decode, guess_warning, read_bytes

FORMAT = 1
FAMILIES: dict[str, type[Family]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "gumbel": Gumbel,
    "gumbel_min": GumbelMin,
    "weibull": Weibull,
    "frechet": Frechet,
    "exponential": Exponential,
    "uniform": Uniform,
    "gamma": Gamma,
    "beta": Beta,
}
_KEYS = (
    *("format", "name", "variables", "limit_state", "constants", "definitions", "system"),
    *("correlation", "analysis", "lifetime", "solver"),
)
# A file may not make pfail write to a path or talk to a service.
_NOT_IN_FILES = ("executor", "checkpoint")
_WORDS = ("sampling", "pairing", "spacing", "on_nan")
_KEY_PART = r"""(?:[\w-]{1,99}+|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{30}}")


class ProblemFile(NamedTuple):
    problem: Problem
    # The [analysis] table, whose method is None if the file names none, and the [lifetime] table.
    method: str | None
    options: dict[str, Any]
    lifetime: dict[str, Any] | None


def load(path: FilePath, *, encoding: str | None = None, allow_commands: bool = False) -> Problem:
    """The problem in a problem file.

    Args:
        encoding: is needed only if the guess at it is wrong.
        allow_commands: your consent to a `[solver]` table, which runs a program on this computer.
    """
    return read(path, encoding, checks.flag("allow_commands", allow_commands)).problem


def read(path: FilePath, encoding: str | None = None, allow_commands: bool = False) -> ProblemFile:
    path = file_path(path)
    with place(path):
        text, guessed = decode(read_bytes(path, limits.PROBLEM_FILE_BYTES), encoding)
        contents = parse(text, os.path.dirname(os.path.abspath(path)), allow_commands)
    if guessed and not repr(contents).isascii():
        issue_warnings((guess_warning(path, text, guessed),))
    return contents


def _toml(text: str) -> dict[str, Any]:
    import tomllib

    # The TOML reader takes quadratic time over a key with very many dots.
    if _DEEP_KEY.search(text):
        raise ProblemError("a key has too many dots")
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except RecursionError:
        raise ProblemError("its brackets are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = f", in {shown(line)}" if line else ""
        if re.search(r"\d,\d", line):
            hint += "; decimals take a point, not a comma"
        elif re.search("[\u201c\u201d\u2018\u2019]", line):
            hint += "; use straight quotation marks"
        elif (
            "=" in line
            and not (key := line.partition("=")[0].strip()).isascii()
            and key[0] not in "\"'"
        ):
            hint += "; a name with other letters than A to Z needs quotation marks"
        raise ProblemError(f"this is not valid TOML: {error}{hint}") from None


def _distribution(entry: object) -> Distribution:
    if not isinstance(entry, dict):
        raise ProblemError(
            f'expected a table such as {{ dist = "normal", mean = 0, std = 1 }}, got {shown(entry)}'
        )
    # SciPy has parameters that differ only in case, such as hypergeom's n and N.
    keys = table_of("it", {word(k) if len(k) > 1 else k: v for k, v in entry.items()})
    if len(keys) < len(entry):
        raise ProblemError("a key is given twice, in different letter case")
    name, cut = keys.pop("dist", None), keys.pop("truncate", None)
    if not isinstance(name, str):
        raise ProblemError('it needs the name of its distribution, such as dist = "normal"')
    spellings = {key.replace("_", ""): family for key, family in FAMILIES.items()}
    family = spellings.get(word(name).replace("_", "").replace("é", "e"))
    distribution: Distribution
    if family is not None:
        valid = [*parameters_of(family), "truncate"]
        distribution = family(**table_of(f"a {word(name)} variable", keys, valid))
    elif word(name) == "empirical":
        distribution = Empirical(table_of("an empirical variable", keys, ["data"]).get("data", []))
    elif word(name).startswith("scipy."):
        distribution = SciPy.named(word(name).removeprefix("scipy.").removeprefix("stats."), keys)
    else:
        raise unknown("distribution", name, [*FAMILIES, "empirical", "scipy.NAME"])
    if cut is None:
        return distribution
    if not isinstance(cut, list) or len(cut) != 2:
        raise ProblemError(
            f"truncate must be [low, high], with inf for an open end, got {shown(cut)}"
        )
    return distribution.truncated(*cut)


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


def parse(text: str, folder: str = "", allow_commands: bool = False) -> ProblemFile:
    top = table_of("the file", _toml(text), _KEYS)
    if "solver" in top and not allow_commands:
        raise refusal(top["solver"])
    if top.get("format", FORMAT) != FORMAT:
        raise ProblemError(f"it has format {shown(top['format'])}, but this pfail reads {FORMAT}")
    for key in ("variables", "limit_state"):
        if key not in top:
            raise ProblemError(
                f"it has no {key!r}; keys such as limit_state go above the first [table]"
            )
    variables = {}
    for name, entry in table_of("[variables]", top["variables"]).items():
        hint = "; this key must stand above the first [table]" if name in _KEYS else ""
        with place(f"variable {name!r}{hint}"):
            variables[name] = _distribution(entry)
    definitions = table_of("[definitions]", top.get("definitions", {}))
    if "solver" in top:
        solver = solver_of(top["solver"], folder)
        for name in solver.outputs or ():
            if name in definitions:
                raise ProblemError(f"{name!r} is in both [definitions] and [solver.outputs]")
            definitions[name] = solver[name]
    problem = Problem(
        variables,
        top["limit_state"],
        constants=table_of("[constants]", top.get("constants", {})),
        definitions=definitions,
        system=top.get("system"),
        correlation=_correlation(top.get("correlation", [])),
        name=top.get("name"),
    )
    lifetime = None
    if "lifetime" in top:
        lifetime = table_of("[lifetime]", top["lifetime"], ("time", "at"))
        if len(lifetime) < 2:
            raise ProblemError("[lifetime] needs both time and at")
    return ProblemFile(problem, *_analysis(top.get("analysis", {})), lifetime)
