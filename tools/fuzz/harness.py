"""Runs generated cases in a child process, under a cap on its memory and on each case's time.

A target is a module in this folder with two functions. `generate(rng)` makes a case from a
`random.Random`, and `check(case)` raises if pfail mishandles it. pfail's own errors are no fault.
A case follows from the seed and its number alone, so any one can be made again.
"""

import importlib
import multiprocessing
import os
import random
import resource
import time
import traceback
import warnings
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

_START_SECONDS = 120


class Caps(NamedTuple):
    seconds: float
    megabytes: int


class Fault(NamedTuple):
    """`kind` is the same for faults that probably have one cause."""

    number: int
    kind: str
    details: str


def targets() -> list[str]:
    names = (path.stem for path in Path(__file__).parent.glob("*.py"))
    return sorted(name for name in names if name != "harness" and not name.startswith("_"))


def case_of(target: ModuleType, seed: int, number: int) -> object:
    return target.generate(random.Random(f"{seed} {number}"))


def _fault_of(target: ModuleType, seed: int, number: int) -> Fault | None:
    import pfail

    try:
        target.check(case_of(target, seed, number))
    except pfail.PfailError:
        return None
    except Exception as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        kind = f"{type(error).__name__} at line {last.lineno} of {Path(last.filename).name}"
        return Fault(number, kind, "".join(traceback.format_exception(error, limit=-4))[-2000:])
    return None


def _serve(pipe: Connection, name: str, seed: int, megabytes: int) -> None:
    # Each thread of a BLAS reserves address space, which is what the cap counts.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    target = importlib.import_module(name)
    resource.setrlimit(resource.RLIMIT_AS, (megabytes << 20, megabytes << 20))
    warnings.simplefilter("ignore")
    pipe.send(None)
    while (number := pipe.recv()) is not None:
        pipe.send(_fault_of(target, seed, number))


def outcomes(
    name: str, seed: int, numbers: Iterator[int], minutes: float, caps: Caps
) -> Iterator[Fault | None]:
    """One for each case that is run. A child that hangs or dies is replaced."""
    context, end = multiprocessing.get_context("spawn"), time.monotonic() + 60 * minutes
    while True:
        pipe, other = context.Pipe()
        child = context.Process(target=_serve, args=(other, name, seed, caps.megabytes))
        child.start()
        other.close()
        try:
            if not pipe.poll(_START_SECONDS):
                raise TimeoutError(f"the target {name} did not load in {_START_SECONDS} s")
            pipe.recv()
            while True:
                if time.monotonic() > end or (number := next(numbers, None)) is None:
                    pipe.send(None)
                    child.join(5)
                    return
                pipe.send(number)
                if not pipe.poll(caps.seconds):
                    yield Fault(number, "hang", f"no answer in {caps.seconds:g} s")
                    break
                try:
                    outcome = pipe.recv()
                except (EOFError, ConnectionError):
                    child.join(5)
                    yield Fault(number, "crash", f"the process ended with {child.exitcode}")
                    break
                yield outcome
        finally:
            child.kill()
            child.join()
            pipe.close()
