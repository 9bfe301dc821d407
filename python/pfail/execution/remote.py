"""Work for another process, and the checks that it will be done there as it would be here."""

from __future__ import annotations

import hashlib
import importlib
import os
import pickle
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from ..cancellation import Cancellation
from ..errors import PfailError, ProblemError, listed
from ..formulas.ingredients import Ingredients, ingredients

_TOKEN_BYTES = 8
SAME_RELEASE = "install the same release of pfail on every worker as on this machine"


@cache
def _source_digest() -> str:
    files = sorted(Path(__file__).parent.parent.rglob("*.py"), key=Path.as_posix)
    text = "".join(file.read_text("utf-8") for file in files)
    return hashlib.blake2b(text.encode(), digest_size=4).hexdigest()


def _release() -> str:
    """Two releases may share a version number, so the source counts too."""
    return f"{importlib.import_module('pfail').__version__} ({_source_digest()})"


def _require_release(wanted: str) -> None:
    if _release() != wanted:
        raise PfailError(f"a worker has pfail {_release()}, not {wanted}; {SAME_RELEASE}")


class _ReleaseCheck:
    """Unpickling it checks the release, before anything else is unpickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _require_release, (_release(),)


@lru_cache(maxsize=64)
def _cancellation(token: bytes) -> Cancellation:
    return Cancellation()


def cancel_on_worker(token: bytes) -> None:
    _cancellation(token).cancel()


@lru_cache(maxsize=4)
def _unpacked(package: bytes) -> Any:
    _, work, models = pickle.loads(package)
    for label, (function, sent) in models.items():
        changed = sent.differences(ingredients(function))
        if names := [*changed.code, *changed.floats, *changed.data, *changed.whole_numbers]:
            raise PfailError(
                f"{label} is not the same on a worker as here: the two differ in {listed(names)}. A "
                "worker imports its own copy of a module, without the changes made since; pass such "
                "values as constants of the problem, or use threads"
            )
    return work


def _remotely(package: bytes, numbered: tuple[int, object]) -> Any:
    """The task has a number because Dask merges tasks that look alike."""
    own = _cancellation(package[-_TOKEN_BYTES:])
    return own.run(lambda: _unpacked(package)(numbered[1]))


class Package:
    """`work`, ready to be sent. Plain pickle cannot send a lambda, or a function of a notebook."""

    run = staticmethod(_remotely)

    def __init__(
        self, work: Callable[[Any], Any], models: Mapping[str, Callable[..., Any]]
    ) -> None:
        import cloudpickle

        sent: dict[str, tuple[object, Ingredients]] = {
            label: (function, ingredients(function)) for label, function in models.items()
        }
        # It also keeps a worker from reusing an earlier run's copy, with that run's state.
        self.token = os.urandom(_TOKEN_BYTES)
        try:
            self.data: bytes = cloudpickle.dumps((_ReleaseCheck(), work, sent)) + self.token
        except (TypeError, AttributeError, pickle.PicklingError) as error:
            raise ProblemError(
                f"the model cannot be sent to another process ({error}); use a ThreadPoolExecutor"
            ) from None
