"""The commands and their flags."""

import argparse
import contextlib

from .. import _core
from ..methods import methods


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
    add("--batch", type=_number, metavar="N", help="how many runs a surrogate asks for at a time")
    add("--seed", type=_number, metavar="S", help="repeat a run")
    add("--threads", type=_number, metavar="T", help="how many to use (default: all)")
    add("--sensitivity", action="store_true", default=None, help="find which variables drive Pf")
    add("--on-nan", metavar="raise|fail|safe|lost", help="what to do where the margin is NaN")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster to do the work")
    add("--allow-commands", action="store_true", help="let the file's [solver] run its program")
    add("--checkpoint", metavar="PATH", help="keep finished work in this file, and resume from it")
    add(
        "--todo",
        metavar="FILE",
        help="write the points that an [offline] model needs, as CSV or xlsx",
    )
    add("--add", metavar="FILE", action="append", default=[], help="store the runs in this table")
    add("--same-model", action="store_true", help="keep the stored runs after a harmless edit")


def parser() -> argparse.ArgumentParser:
    whole = argparse.ArgumentParser(
        prog="pfail", description="Structural reliability by Monte Carlo."
    )
    whole.add_argument("--version", action="version", version=f"pfail {_core.VERSION}")
    commands = whole.add_subparsers(dest="command", required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="analyse a problem file; flags override the file")
    _add_analysis_flags(run)

    sweep = commands.add_parser("study", help="analyse a problem file for each row of a table")
    _add_analysis_flags(sweep)
    sweep.add_argument(
        "cases", metavar="CASES.csv|.xlsx", help="columns of constants or variable.parameter"
    )
    sweep.add_argument(
        "-o", dest="output", metavar="OUT.csv|.xlsx", help="default: standard output"
    )
    sweep.add_argument("--lines", metavar="8-15", help="those of the table that hold the cases")
    sweep.add_argument(
        "--keep", metavar="COLUMN", action="append", default=[], help="copy a column to the output"
    )

    check = commands.add_parser("check", help="show the calculation at the medians, line by line")
    check.add_argument("file", metavar="FILE", help="a problem file")
    check.add_argument(
        "--allow-commands", action="store_true", help="let the file's [solver] run once"
    )
    check.set_defaults(report=None, checkpoint=None, todo=None, add=[], same_model=False)

    best = commands.add_parser(
        "optimize", help="find the cheapest safe design of the [optimize] table"
    )
    _add_analysis_flags(best)

    solve = commands.add_parser(
        "solve", help="find the value of one parameter that meets the target"
    )
    _add_analysis_flags(solve)
    solve.add_argument(
        "--parameter", metavar="NAME", required=True, help="a constant, or such as R.mean"
    )
    solve.add_argument(
        "--between",
        type=_number,
        nargs=2,
        metavar=("LOW", "HIGH"),
        required=True,
        help="where to look",
    )
    for command in (best, solve):
        command.add_argument(
            "--target-beta", type=_number, metavar="X", help="in place of the file's"
        )

    response = commands.add_parser(
        "response", help="find the distribution of a quantity or a margin"
    )
    _add_analysis_flags(response)
    add = response.add_argument
    add("name", metavar="NAME", help="a variable, a definition, a mode or a formula")
    add("--indices", action="store_true", help="find each variable's share of the variance")
    add("--quantile", type=_number, metavar="P", action="append", default=[], help="such as 0.999")
    add(
        "--exceedance",
        type=_number,
        metavar="X",
        action="append",
        default=[],
        help="the chance of more",
    )

    separable = commands.add_parser("separable", help="compare existing responses and capacities")
    separable.add_argument("response", metavar="RESPONSE.csv", help="one column of responses")
    separable.add_argument("capacity", metavar="CAPACITY.csv", help="one column of capacities")
    separable.add_argument("--fit", metavar="FAMILY", help="fit the capacities, as with lognormal")
    separable.add_argument("--target-beta", type=_number, metavar="X", help="for a verdict")
    separable.add_argument("--name", help="a title for the summary and the report")
    for side in ("response", "capacity"):
        separable.add_argument(
            f"--{side}-column",
            metavar="NAME",
            help="its header or its number, if the file has several",
        )
        separable.add_argument(f"--{side}-lines", metavar="8-15", help="those that hold the values")

    for command in (run, sweep, check, best, solve, separable, response):
        command.add_argument("--json", action="store_true", help="print JSON and nothing else")
        command.add_argument("--encoding", help="of the input files, if the guess is wrong")
        if command is not check:
            command.add_argument(
                "--report", metavar="OUT.html", help="also write the calculation as a page"
            )
        command.add_argument(
            "--sheet",
            metavar="NAME",
            action="append",
            default=[],
            help="of a workbook; separable takes one for each file",
        )
        command.add_argument("--decimal", metavar="point|comma", help="the decimal mark in tables")
        command.add_argument("--hidden", metavar="skip|read", help="for a workbook's hidden rows")
    return whole
