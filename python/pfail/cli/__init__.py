"""The command line.

Exit status: 0 done, 1 the analysis failed, 2 bad input, 3 runs are needed, 130 interrupted.
"""

import contextlib
import errno
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence

from ..errors import PfailError, ProblemError, ReliabilityWarning, RunsNeeded
from .commands import COMMANDS
from .flags import parser
from .messages import say
from .offline import ask

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def _drop_output() -> None:
    """Python would complain again when it flushes standard output at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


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
    arguments = parser().parse_args(argv)
    arguments.words = [*(sys.argv[1:] if argv is None else argv)]
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the console cannot show must not cost the result.
        sys.stdout.reconfigure(
            encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
        )
    try:
        with warnings.catch_warnings(), _ending_cleanly():
            warnings.simplefilter("always", ReliabilityWarning)
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            try:
                status = COMMANDS[arguments.command](arguments)
            except RunsNeeded as needed:
                status = ask(needed, arguments)
            sys.stdout.flush()
            return status
    except PfailError as error:
        say("error", error)
        return 2 if isinstance(error, ProblemError) else 1
    except KeyboardInterrupt:
        say("stopped", "interrupted")
        return 130
    except BrokenPipeError:
        _drop_output()
        return 1
    except (MemoryError, OSError) as error:
        # A file that pfail opens has its name in the error.
        if isinstance(error, OSError) and error.errno in _NO_ROOM and error.filename is None:
            say("error", f"the standard output cannot be written: {error.strerror}")
            _drop_output()
            return 1
        say("error", str(error) or "out of memory")
        return 1
