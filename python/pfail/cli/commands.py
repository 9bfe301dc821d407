"""What each command does. It returns the exit status."""

from __future__ import annotations

import argparse
import contextlib
import hashlib
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .. import checks
from ..axes import require_matplotlib
from ..distributions.fitting import fit_to
from ..errors import ProblemError, issue_warnings, needs_extra, place
from ..files.censoring import as_data
from ..files.columns import Wanted
from ..files.design_table import optimization
from ..files.problem_file import ProblemFile, TableOptions, read
from ..files.reading import Reading
from ..files.samples import samples_from
from ..files.writing import require_table_name
from ..methods import method_of, methods
from ..methods.separable.samples import Sources, of_samples
from ..paths import require_writable
from ..presentation.check import check
from ..presentation.display import Section, as_text
from ..problem.arguments import checked_targets
from ..problem.problem import Problem, describe
from ..results.lifetime import Lifetime, with_curve
from ..results.result import Result
from ..spelt_units import same_unit
from ..studies.factors import Factor, factors_and_doubts
from ..studies.study import study
from ..systems import command_line
from .messages import say
from .offline import take_runs

if TYPE_CHECKING:
    from ..designing.optimum import Optimum
    from ..reporting import Reported
    from ..responses.response import Response
    from ..studies.solve import Solution

_DEFAULT_METHOD = "estimate"
_FLAGS = (
    "n",
    "target_cov",
    "max_calls",
    "batch",
    "seed",
    "threads",
    "sensitivity",
    "on_nan",
    "checkpoint",
)


def _analysis(contents: ProblemFile, arguments: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """The method and its options. Another method takes over only the options that fit it."""
    own = method_of(contents.method or _DEFAULT_METHOD)
    method = method_of(arguments.method.lower().replace("-", "_")) if arguments.method else own
    options = dict(contents.options)
    if method is not own:
        if isinstance(options.get("n"), list):
            del options["n"]
        unshared = {*own.peculiar, *method.peculiar}
        options = {k: v for k, v in options.items() if k in method.options and k not in unshared}
    flags = {flag: getattr(arguments, flag) for flag in _FLAGS}
    if not method.draws:
        # A method that draws nothing gives the same result for every seed.
        for given in (flags, options):
            checks.seed(given.pop("seed", None))
    if method.caps_calls and (flags["n"], flags["max_calls"]) != (None, None):
        # Two names for one cap: a flag overrides either.
        options = {k: v for k, v in options.items() if k not in ("n", "max_calls")}
    return method.name, {**options, **{flag: v for flag, v in flags.items() if v is not None}}


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[dict[str, Any]]:
    """The option that sends work to a Dask scheduler, if one is named."""
    if address is None:
        yield {}
        return
    try:
        from distributed import Client
    except ImportError:
        raise needs_extra("--scheduler", "distributed", "dask") from None
    scheme, found, _ = address.partition("://")
    if found:
        checks.choice("protocol of --scheduler", scheme, ("tcp", "tls", "ws", "wss", "ucx"))
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ProblemError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            say("warning", f"the scheduler at {address} has no workers yet; waiting for one")
        yield {"executor": client}


def _check_report(arguments: argparse.Namespace, *inputs: str | None) -> None:
    """Refuse a report that could not be written, before anything runs."""
    if arguments.report:
        require_matplotlib("--report")
        require_writable(arguments.report, inputs)


def _prepare(arguments: argparse.Namespace, sheet: str | None, *others: str | None) -> ProblemFile:
    _check_report(arguments, arguments.file, arguments.checkpoint, *others)
    tables = TableOptions(arguments.encoding, sheet, arguments.decimal, arguments.hidden)
    contents = read(arguments.file, tables, arguments.allow_commands)
    _check_report(arguments, *(reading.path for reading in contents.readings))
    _tell(contents.readings)
    take_runs(contents, arguments, sheet)
    return contents


def _tell(readings: Sequence[Reading]) -> None:
    for reading in readings:
        for note in reading.notes:
            say("note", note)


def _only_sheet(arguments: argparse.Namespace) -> str | None:
    if len(arguments.sheet) > 1:
        raise ProblemError("give --sheet only once")
    return next(iter(arguments.sheet), None)


def _report(
    arguments: argparse.Namespace,
    problem: Problem | None,
    outcome: Reported,
    readings: Sequence[Reading],
    factors: Section | None = None,
) -> None:
    if not arguments.report:
        return
    from ..reporting import Origin, write_report

    used = getattr(outcome, "seed", None) if hasattr(outcome, "seed") else outcome.result.seed
    seed = [] if used is None or arguments.seed is not None else ["--seed", str(used)]
    paths = [getattr(arguments, key) for key in ("file", "cases") if key in arguments]
    files = {os.path.basename(path): path for path in paths} | {r.name: r.path for r in readings}
    origin = Origin(
        os.path.basename(arguments.file)
        if problem
        else arguments.name or "Responses against capacities",
        command_line(["pfail", *arguments.words, *seed]),
        [note for reading in readings for note in reading.notes],
        [(name, _digest(path)) for name, path in files.items() if os.path.isfile(path)],
        factors,
    )
    write_report(problem, outcome, arguments.report, origin)


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _run(arguments: argparse.Namespace) -> int:
    contents = _prepare(arguments, _only_sheet(arguments))
    (method, options), problem = _analysis(contents, arguments), contents.problem
    if contents.characteristic is not None:
        options.update({"sensitivity": True} if "sensitivity" in methods()[method].options else {})
    with _cluster(arguments.scheduler) as cluster:
        result = methods()[method].run(problem, **options, **cluster)
    rows: Mapping[str, Factor] = {}
    try:
        if contents.characteristic is not None:
            rows, doubts = factors_and_doubts(problem, result, contents.characteristic)
            issue_warnings(doubts[len(result.warnings) :])
            result = replace(result, warnings=doubts)
    finally:
        # The result is not lost to a mistake in [partial_factors].
        table = _show(with_curve(result), rows, arguments.json)
    _report(arguments, problem, result, contents.readings, table)
    return 0


def _show(
    result: Result | Lifetime, factors: Mapping[str, Factor], as_json: bool
) -> Section | None:
    """Print the result, and return the table of its partial factors."""
    if not factors:
        print(result.to_json() if as_json else result)
        return None
    cells = [[name, *(f"{x:.5g}" for x in row), row.use] for name, row in factors.items()]
    table = Section(
        "Partial factors",
        cells,
        ("variable", "design value", "characteristic value", "factor", "use"),
    )
    plain = {
        name: {
            key: x if math.isfinite(x) else None for key, x in zip(Factor._fields, row, strict=True)
        }
        | {"use": row.use}
        for name, row in factors.items()
    }
    whole = {**result.to_dict(), "partial_factors": plain}
    print(json.dumps(whole, indent=2) if as_json else f"{result}\n\n{as_text([table])}")
    return table


def _study(arguments: argparse.Namespace) -> int:
    contents = _prepare(arguments, None, arguments.cases, arguments.output)
    method, options = _analysis(contents, arguments)
    if arguments.output:
        data = (reading.path for reading in contents.readings)
        require_table_name(
            arguments.output, (arguments.file, arguments.cases, arguments.checkpoint, *data)
        )
    if contents.characteristic is not None:
        say("note", "a study gives one probability for each case, so [partial_factors] is not used")
    options.update(
        encoding=arguments.encoding, sheet=_only_sheet(arguments), decimal=arguments.decimal
    )
    options.update(lines=arguments.lines, hidden=arguments.hidden, keep=arguments.keep)
    with _cluster(arguments.scheduler) as cluster:
        done = study(contents.problem, arguments.cases, method=method, **options, **cluster)
    for note in done.notes:
        say("note", note)
    if arguments.output:
        try:
            done.to_csv(arguments.output)
        except OSError:
            # A finished study is not lost to a full disk.
            print(done.to_json() + "\n" if arguments.json else done.to_csv(), end="")
            raise
    if arguments.json:
        print(done.to_json())
    elif not arguments.output:
        print(done.to_csv(), end="")
    _report(arguments, contents.problem, done, contents.readings)
    if "seed" not in options and done.seed is not None:
        say("note", f"the seed was {done.seed}")
    return 0 if any(done.results) else 1


def _answer(
    arguments: argparse.Namespace, contents: ProblemFile, found: Optimum | Solution | Response
) -> int:
    print(found.to_json() if arguments.json else as_text(found.sections()))
    _report(arguments, contents.problem, found, contents.readings)
    return 0


def _check(arguments: argparse.Namespace) -> int:
    contents = _prepare(arguments, _only_sheet(arguments))
    found = check(contents.problem, calls_models=not describe(contents.problem).is_offline)
    print(found.to_json() if arguments.json else found)
    return 0


def _search_options(contents: ProblemFile, arguments: argparse.Namespace) -> dict[str, Any]:
    method, options = _analysis(contents, arguments)
    options.update({"method": method} if contents.method or arguments.method else {})
    return options | (
        {} if arguments.target_beta is None else {"target_beta": arguments.target_beta}
    )


def _optimize(arguments: argparse.Namespace) -> int:
    from ..designing.optimize import optimize

    contents = _prepare(arguments, _only_sheet(arguments))
    with place(arguments.file):
        asked = optimization(contents.optimize or {}) | _search_options(contents, arguments)
    with _cluster(arguments.scheduler) as cluster:
        return _answer(arguments, contents, optimize(contents.problem, **asked, **cluster))


def _solve(arguments: argparse.Namespace) -> int:
    from ..studies.solve import solve

    contents = _prepare(arguments, _only_sheet(arguments))
    asked = {"parameter": arguments.parameter, "between": arguments.between}
    with _cluster(arguments.scheduler) as cluster:
        found = solve(contents.problem, **asked, **_search_options(contents, arguments), **cluster)
    return _answer(arguments, contents, found)


def _response(arguments: argparse.Namespace) -> int:
    from ..responses.response import response

    contents, own = (
        _prepare(arguments, _only_sheet(arguments)),
        ("n", "max_calls", "target_cov", "seed", "threads"),
    )
    if others := [
        f for f in ("method", *_FLAGS) if f not in own and getattr(arguments, f) is not None
    ]:
        raise ProblemError(f"response has no use for --{others[0].replace('_', '-')}")
    # The file's other options are those of a failure probability.
    options = {key: x for key, x in contents.options.items() if key in ("seed", "threads")}
    options.update({key: x for key in own if (x := getattr(arguments, key)) is not None})
    with _cluster(arguments.scheduler) as cluster:
        found = response(
            contents.problem, arguments.name, indices=arguments.indices, **options, **cluster
        )
        for p in arguments.quantile:
            found.quantile(p)
        for value in arguments.exceedance:
            found.exceedance(value)
    return _answer(arguments, contents, found)


def _separable(arguments: argparse.Namespace) -> int:
    _check_report(arguments, arguments.response, arguments.capacity)
    sheets, readings, samples = arguments.sheet or [None], [], []
    for side, sheet in (("response", sheets[0]), ("capacity", sheets[-1])):
        path, column, lines = (getattr(arguments, side + end) for end in ("", "_column", "_lines"))
        readings.append(
            Reading(path, arguments.encoding, sheet, arguments.decimal, lines, arguments.hidden)
        )
        readings[-1].lines_key = f"--{side}-lines {{}}"
        censored: dict[str, Any] | None = {} if arguments.fit and side == "capacity" else None
        wanted = Wanted(column, f"--{side}-column", None, side == "response", censored)
        samples.append(samples_from(readings[-1], wanted))
    _tell(readings)
    (response, unit, _), (capacity, other, bounds) = samples
    doubts = [sentence for reading in readings for sentence in reading.warnings]
    unsound = []
    if unit and other and not same_unit(unit, other):
        unsound.append(
            f"The responses are in {unit} and the capacities in {other}, and were not converted."
        )
    issue_warnings((*(guess for reading in readings for guess in reading.guesses), *doubts))
    law = fit_to(as_data(capacity, bounds), arguments.fit) if arguments.fit else capacity
    result = of_samples(
        response,
        law,
        Sources(readings[0].name, readings[1].name, "--fit lognormal, or another family,"),
        unsound,
    )
    issue_warnings(result.warnings)
    target = checked_targets(arguments.target_beta, None)
    result = replace(
        result, warnings=(*doubts, *result.warnings), target_beta=target, name=arguments.name
    )
    notes = tuple(note for reading in readings for note in reading.notes) if arguments.json else ()
    _show(replace(result, explanation=(*notes, *result.explanation)), {}, arguments.json)
    _report(arguments, None, result, readings)
    return 0


COMMANDS: dict[str, Callable[[argparse.Namespace], int]] = {
    "run": _run,
    "study": _study,
    "check": _check,
    "optimize": _optimize,
    "solve": _solve,
    "response": _response,
    "separable": _separable,
}
