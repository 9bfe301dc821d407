"""Work for another process, and the checks that it will be done there as it would be here."""

from __future__ import annotations

import hashlib
import importlib
import os
import pickle
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ..cancellation import Cancellation
from ..errors import PfailError, ProblemError, listed
from ..formulas.ingredients import Ingredients, ingredients

_TOKEN_BYTES = 8
# A package above the first size sends its pieces above the second to each worker only once.
_LARGE_PACKAGE, _LARGE_PIECE = 2**18, 2**12
# The packages that a worker keeps.
_KEPT = 4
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


class Lacking(Exception):
    """A worker's answer to a task whose large pieces it does not hold."""


class _Contents(NamedTuple):
    """A pickle in pieces. A text is the digest of a large piece, which travels apart."""

    token: bytes
    pieces: tuple[bytes | str, ...]


# On a worker: the large pieces of the latest packages, by token and digest.
_HELD: dict[bytes, dict[str, bytes]] = {}
_HOLDING = threading.Lock()


def hold(token: bytes, digests: Sequence[str], given: Mapping[str, bytes]) -> list[str]:
    """Keep a package's large pieces on this worker, and tell which are still lacking."""
    with _HOLDING:
        own = _HELD.pop(token, {})
        if len(own) < len(digests):
            for pieces in (*_HELD.values(), given):
                own.update({key: pieces[key] for key in digests if key in pieces})
        _HELD[token] = own
        for old in list(_HELD)[:-_KEPT]:
            del _HELD[old]
        return [key for key in digests if key not in own]


@lru_cache(maxsize=_KEPT)
def _unpacked(contents: _Contents) -> Any:
    try:
        pieces = [_HELD[contents.token][p] if isinstance(p, str) else p for p in contents.pieces]
    except KeyError:
        raise Lacking from None
    _, work, models = pickle.loads(b"".join(pieces))
    for label, (function, sent) in models.items():
        changed = sent.differences(ingredients(function))
        if names := [*changed.code, *changed.floats, *changed.data, *changed.whole_numbers]:
            raise PfailError(
                f"{label} is not the same on a worker as here: the two differ in {listed(names)}. A "
                "worker imports its own copy of a module, without the changes made since; pass such "
                "values as constants of the problem, or use threads"
            )
    return work


def _remotely(data: tuple[_Contents, Mapping[str, bytes]], numbered: tuple[int, object]) -> Any:
    """The task has a number because Dask merges tasks that look alike."""
    contents, given = data
    digests = list({piece for piece in contents.pieces if isinstance(piece, str)})
    if digests:
        hold(contents.token, digests, given)
    own = _cancellation(contents.token)
    try:
        return own.run(lambda: _unpacked(contents)(numbered[1]))
    except Lacking:
        # It is returned, since Dask logs every task that raises.
        return Lacking()
    except KeyboardInterrupt:
        if not own.requested:
            raise
        # Dask would take it for its own Ctrl-C, and shut the worker down.
        raise PfailError("the task was called off") from None


class _Pieces(list[bytes]):
    """A file for a pickler, which writes each large object, such as a mesh, in one piece."""

    def write(self, data: bytes) -> None:
        self.append(data if isinstance(data, bytes) else pickle.PickleBuffer(data).raw().tobytes())


class Package:
    """`work`, ready to be sent. Plain pickle cannot send a lambda, or a function of a notebook.

    `data` serves a worker that holds the large `pieces`, and `loaded` brings them along.
    """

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
        written = _Pieces()
        try:
            cloudpickle.dump((_ReleaseCheck(), work, sent), written)
        except (TypeError, AttributeError, pickle.PicklingError) as error:
            raise ProblemError(
                f"the model cannot be sent to another process ({error}); use a ThreadPoolExecutor"
            ) from None
        is_large = sum(map(len, written)) > _LARGE_PACKAGE
        named = [
            hashlib.blake2b(piece).hexdigest() if is_large and len(piece) > _LARGE_PIECE else piece
            for piece in written
        ]
        self.pieces = {
            k: piece for k, piece in zip(named, written, strict=True) if isinstance(k, str)
        }
        # The addresses of the Dask workers that have been given them.
        self.supplied: set[str] = set()
        contents = _Contents(self.token, tuple(named))
        self.data, self.loaded = (contents, dict[str, bytes]()), (contents, self.pieces)
