"""The exceptions and the warning of pfail, and helpers that word their messages."""

import inspect
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_PACKAGE = os.path.dirname(__file__)
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
# A median is no mean, a variance no std, and a lognormal's mu and sigma are meant in two ways.
_FALSE_FRIENDS = ("median", "mode", "var", "variance", "mu", "sigma", "sem", "stderr")
_OPPOSITES = [
    pair[::side]
    for pair in (("min", "max"), ("low", "high"), ("lower", "upper"))
    for side in (1, -1)
]


class PfailError(Exception):
    """The base of every error that pfail raises on purpose."""


class ProblemError(PfailError, ValueError):
    """Bad input: a problem, a file or an option. The message names the cause."""


class ModelError(PfailError):
    """The model raised an exception or gave NaN. `point` holds the inputs, where they are known."""

    def __init__(self, message: str, point: Mapping[str, float] | None = None) -> None:
        super().__init__(message)
        self.point = dict(point or {})


class RunsNeeded(PfailError):
    """An `Offline` model must be run at `points`, a dict with a column for each of its inputs.

    Run them anywhere, add them to the model's `Runs` with their `outputs`, and make the same call again.
    """

    def __init__(self, points: Mapping[str, Any], outputs: Sequence[str] = ()) -> None:
        self.points, self.outputs = dict(points), tuple(outputs)
        count = max(map(len, self.points.values()), default=0)
        super().__init__(
            f"{count} more run{'s are' if count != 1 else ' is'} needed, for {listed(outputs)}. Run "
            "the model at the points of this error, add the results to its Runs, and call again"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return RunsNeeded, (self.points, self.outputs)


def all_needed(errors: Sequence[RunsNeeded]) -> RunsNeeded:
    """One error with the points of those that are for the same model as the first."""
    import numpy as np

    first, outputs = errors[0].points, errors[0].outputs
    alike = [own.points for own in errors if own.outputs == outputs]
    return RunsNeeded(
        {name: np.concatenate([own[name] for own in alike]) for name in first}, outputs
    )


class FailedRun(PfailError):
    """A solver gave no result. Its caller adds the point, and raises a ModelError."""


class CannotWrite(PfailError, OSError):
    """The system could not write a file, as on a full disk. The message names it."""


class ReliabilityWarning(UserWarning):
    """A reason to doubt a result. The same sentence is in the result's `warnings`."""


class place:
    """Put `where` in front of the message of any ProblemError raised inside."""

    def __init__(self, where: str) -> None:
        self._where = where

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, ProblemError):
            raise ProblemError(f"{self._where}: {error}") from error.__cause__


def shown(value: object) -> str:
    """`repr`, cut to fit a message."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge integer"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def listed(names: Iterable[object], most: int = 12) -> str:
    items = [shown(name) for name in names]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def is_alike(name: str, other: str) -> bool:
    """Whether one could be a slip for the other: another letter case, underscore or single letter."""
    from difflib import SequenceMatcher

    a, b = (text.casefold().replace("_", "") for text in (name, other))
    return SequenceMatcher(None, a, b).ratio() >= 0.8


def _means_otherwise(name: str, choice: str) -> bool:
    """Whether a choice that looks like a name is known to mean something else."""
    if name == choice:
        return False
    # The last: N2 is not N2 squared.
    return (
        name in _FALSE_FRIENDS
        or any((a in name, a in choice, b in choice) == (True, False, True) for a, b in _OPPOSITES)
        or not set(name).isdisjoint(SUPERSCRIPTS)
    )


def is_slip(name: str, choice: str) -> bool:
    """Whether one letter is missing, doubled or swapped with the next."""
    swaps = (
        choice[:k] + choice[k + 1 : k + 2] + choice[k] + choice[k + 2 :] for k in range(len(choice))
    )
    doubles = (choice[: k + 1] + choice[k:] for k in range(len(choice)))
    drops = (choice[:k] + choice[k + 1 :] for k in range(len(choice)) if len(choice) > 5)
    return name in (choice, *swaps, *doubles, *drops)


def unknown(
    kind: str, name: object, valid: Iterable[str], prefix: str = "", strict: bool = False
) -> ProblemError:
    """The error for a name that is not among `valid`, with the nearest one that is. The name and
    the choices have `prefix` in front, which does not count as likeness.

    `strict` is for names where a wrong hint would change a number: only a slip of the hand gets one.
    """
    from difflib import get_close_matches

    choices, given = (
        [prefix + choice for choice in valid],
        str(name).removeprefix(prefix)[:100].casefold(),
    )
    folded = {choice.removeprefix(prefix).casefold(): choice for choice in choices}
    near = get_close_matches(given, folded, n=1, cutoff=0.5)
    if near and not _means_otherwise(given, near[0]) and (not strict or is_slip(given, near[0])):
        hint = f"; did you mean {folded[near[0]]!r}?"
    else:
        hint = f"; the choices are {listed(choices, 40 if strict else 12)}" if choices else ""
    return ProblemError(f"unknown {kind} {shown(name)}{hint}")


def in_percent(what: str, value: float) -> str:
    return f"A {what} of {value:g} means {100 * value:g}%. For {value:g}% write {value / 100:g}."


def describe_point(point: Mapping[str, float], most: int = 30) -> str:
    items = [f"{name}={value!r}" for name, value in point.items()]
    return ", ".join(items[:most]) + (", ..." if len(items) > most else "") or "every point"


def needs_extra(what: str, package: str, extra: str) -> ProblemError:
    return ProblemError(
        f"{what} needs {package}: run 'pip install {package}', or install pfail with its "
        f"'{extra}' extra (pip install \".[{extra}]\" in its folder)"
    )


def issue_warnings(sentences: tuple[str, ...]) -> None:
    """Issue warnings from the user's own line."""
    frame, level = inspect.currentframe(), 1
    while sentences and frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for sentence in sentences:
        warnings.warn(sentence, ReliabilityWarning, stacklevel=level)
