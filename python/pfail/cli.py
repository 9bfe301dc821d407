"""The command line. Exit status: 0 done, 1 the analysis failed, 2 bad input, 130 interrupted."""

import argparse
import contextlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from . import _core, checks
from .errors import PfailError, ProblemError, ReliabilityWarning, needs_extra
from .files.problem_file import ProblemFile, read
from .files.samples import read_samples
from .methods import method_name, methods
from .methods.lifetime import lifetime
from .methods.separable import separable_samples
from .paths import require_writable, write_text
from .presentation.display import Section, printable
from .results.lifetime import Lifetime
from .results.result import Result
from .studies.study import require_csv_name, study, table_of

_DEFAULT_METHOD = "estimate"
_FLAGS = ("n", "target_cov", "max_calls", "seed", "threads", "sensitivity", "on_nan", "checkpoint")


def _number(text: str) -> float:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _add_analysis_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", help="a problem file")
    add("--method", metavar="NAME", help=f"one of {', '.join(methods())}")
    add("-n", type=_number, metavar="N", help="the number of points, or the cap with a target")
    add("--target-cov", type=_number, metavar="X", help="sample until std_error / pf is this small")
    add("--max-calls", type=_number, metavar="N", help="the most model calls for estimate")
    add("--seed", type=_number, metavar="S", help="repeat a run")
    add("--threads", type=_number, metavar="T", help="how many to use (default: all)")
    add("--sensitivity", action="store_true", default=None, help="find which variables drive Pf")
    add("--on-nan", metavar="raise|fail|safe", help="what to do where the margin is NaN")
    add("--report", metavar="OUT.html", help="also write a self-contained page")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster to do the work")
    add("--allow-commands", action="store_true", help="let the file's [solver] run its program")
    add("--checkpoint", metavar="PATH", help="keep finished work in this file, and resume from it")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pfail", description="Structural reliability by Monte Carlo."
    )
    parser.add_argument("--version", action="version", version=f"pfail {_core.VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="analyse a problem file; flags override the file")
    _add_analysis_flags(run)
    run.set_defaults(command=_run)

    sweep = commands.add_parser("study", help="analyse a problem file for each row of a table")
    _add_analysis_flags(sweep)
    sweep.add_argument(
        "cases", metavar="CASES.csv|.xlsx", help="columns of constants or variable.parameter"
    )
    sweep.add_argument("-o", dest="output", metavar="OUT.csv", help="default: standard output")
    sweep.set_defaults(command=_study)

    separable = commands.add_parser("separable", help="compare existing responses and capacities")
    separable.add_argument("response", metavar="RESPONSE.csv", help="one column of responses")
    separable.add_argument("capacity", metavar="CAPACITY.csv", help="one column of capacities")
    separable.set_defaults(command=_separable)

    for command in (run, sweep, separable):
        command.add_argument("--json", action="store_true", help="print JSON and nothing else")
        command.add_argument("--encoding", help="of the input files, if the guess is wrong")
    return parser


def _analysis(contents: ProblemFile, arguments: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """The method and its options. Another method takes over only the options that fit it."""
    own = contents.method or _DEFAULT_METHOD
    method = method_name(arguments.method.lower().replace("-", "_")) if arguments.method else own
    options = dict(contents.options)
    if method != own and (contents.method or arguments.method):
        if isinstance(options.get("n"), list):
            del options["n"]
        # These mean something else to each method that has them.
        unshared = {"on", *(("n",) if "subset" in (own, method) else ())}
        options = {
            k: v for k, v in options.items() if k in methods()[method].options and k not in unshared
        }
    flags = {flag: getattr(arguments, flag) for flag in _FLAGS}
    if method == "estimate" and (flags["n"], flags["max_calls"]) != (None, None):
        # Two names for one cap: a flag overrides either.
        options = {k: v for k, v in options.items() if k not in ("n", "max_calls")}
    return method, {**options, **{flag: v for flag, v in flags.items() if v is not None}}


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
            _say("warning", f"the scheduler at {address} has no workers yet; waiting for one")
        yield {"executor": client}


def _prepare(arguments: argparse.Namespace, *others: str | None) -> ProblemFile:
    """Read the problem, and refuse a report that could not be written, before anything runs."""
    if arguments.report:
        from .presentation.plots import require_matplotlib

        require_matplotlib("--report")
        require_writable(arguments.report, (arguments.file, arguments.checkpoint, *others))
    return read(arguments.file, arguments.encoding, arguments.allow_commands)


def _report(
    arguments: argparse.Namespace, contents: ProblemFile, outcome: object, *sections: Section
) -> None:
    if arguments.report:
        from .presentation.report import page

        write_text(
            arguments.report,
            page(contents.problem, outcome, os.path.basename(arguments.file), [*sections]),
        )


def _run(arguments: argparse.Namespace) -> int:
    contents = _prepare(arguments)
    method, options = _analysis(contents, arguments)
    result: Result | Lifetime
    with _cluster(arguments.scheduler) as cluster:
        if contents.lifetime is None:
            result = methods()[method].run(contents.problem, **options, **cluster)
        else:
            result = lifetime(
                contents.problem, **contents.lifetime, method=method, **options, **cluster
            )
    print(result.to_json() if arguments.json else result)
    _report(arguments, contents, result)
    return 0


def _study(arguments: argparse.Namespace) -> int:
    contents = _prepare(arguments, arguments.cases, arguments.output)
    method, options = _analysis(contents, arguments)
    if arguments.output:
        require_csv_name(arguments.output)
        require_writable(arguments.output, (arguments.file, arguments.cases, arguments.checkpoint))
    if contents.lifetime is not None:
        _say("note", "a study gives one probability for each case, so [lifetime] is not used")
    with _cluster(arguments.scheduler) as cluster:
        options.update(cluster, method=method, encoding=arguments.encoding)
        done = study(contents.problem, arguments.cases, **options)
    if arguments.output:
        done.to_csv(arguments.output)
    if arguments.json:
        print(done.to_json())
    elif not arguments.output:
        print(done.to_csv(), end="")
    _report(arguments, contents, done, table_of(done, None, None))
    if "seed" not in options and done.seed is not None:
        _say("note", f"the seed was {done.seed}")
    return 0 if any(done.results) else 1


def _separable(arguments: argparse.Namespace) -> int:
    paths = (arguments.response, arguments.capacity)
    result = separable_samples(*(read_samples(path, arguments.encoding) for path in paths))
    print(result.to_json() if arguments.json else result)
    return 0


def _say(kind: str, message: object) -> None:
    # A solver's output comes in lines. They are indented, so that none passes for one of ours.
    text = "\n  ".join(map(printable, str(message).split("\n")))
    print(f"pfail: {kind}: {text}", file=sys.stderr)


@contextlib.contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Treat a batch system's SIGTERM, or a closed terminal, as Ctrl-C, so that solvers end too."""
    before = {}
    for name in ("SIGTERM", "SIGHUP"):
        with contextlib.suppress(AttributeError, ValueError):
            number = getattr(signal, name)
            if signal.getsignal(number) == signal.SIG_DFL:
                before[number] = signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the console cannot show must not cost the result.
        sys.stdout.reconfigure(
            encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
        )
    try:
        with warnings.catch_warnings(), _ending_cleanly():
            warnings.simplefilter("always", ReliabilityWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            status: int = arguments.command(arguments)
            sys.stdout.flush()
            return status
    except PfailError as error:
        _say("error", error)
        return 2 if isinstance(error, ProblemError) else 1
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return 130
    except BrokenPipeError:
        # Python would complain again when it flushes standard output at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (MemoryError, OSError) as error:
        _say("error", str(error) or "out of memory")
        return 1
