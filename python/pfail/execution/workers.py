"""Hands tasks to a `concurrent.futures` executor or a Dask client, a bounded number at a time."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, TypeVar

from ..errors import PfailError, ProblemError, shown

Tag = TypeVar("Tag")


@lru_cache(maxsize=4)
def _unpacked(package: bytes) -> Any:
    return pickle.loads(package)


def _remotely(package: bytes, task: object) -> Any:
    return _unpacked(package)(task)


def _packed(work: Callable[[object], object]) -> Callable[[Any], Any]:
    """Plain pickle cannot send a lambda, or a function of a notebook."""
    import cloudpickle

    try:
        # The token keeps a worker from reusing an earlier run's copy, with that run's state.
        return partial(_remotely, cloudpickle.dumps(work) + os.urandom(8))
    except (TypeError, AttributeError, pickle.PicklingError) as error:
        raise ProblemError(
            f"the model cannot be sent to another process ({error}); use a ThreadPoolExecutor"
        ) from None


class Workers:
    def __init__(self, executor: Any) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None
        if self._client is not None:
            if getattr(executor, "status", None) in ("closing", "closed"):
                raise ProblemError("the Dask Client given as executor is closed")
            # Dask must not merge tasks that look alike. It reruns those of a lost worker itself.
            executor = executor.get_executor(pure=False)
        if not callable(getattr(executor, "submit", None)):
            raise ProblemError(
                f"executor must be a concurrent.futures executor or a Dask Client, got {shown(executor)}"
            )
        self._executor = executor
        self.local = isinstance(executor, ThreadPoolExecutor)

    @property
    def capacity(self) -> int:
        """How many tasks can run at once."""
        if self._client is not None:
            return max(1, sum(self._client.nthreads().values()))
        return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1

    def _submit(self, work: Callable[[Any], Any], task: object) -> Future[Any]:
        try:
            future: Future[Any] = self._executor.submit(work, task)
        except BrokenExecutor as error:
            # Reported as a failed task, so that what has finished is still delivered.
            future = Future()
            future.set_exception(error)
        except RuntimeError as error:
            raise ProblemError(f"the executor takes no work: {error}") from None
        return future

    def map(
        self,
        function: Callable[..., object],
        shared: tuple[object, ...],
        tasks: Iterable[tuple[Tag, object]],
    ) -> Iterator[tuple[Tag, Any]]:
        """Yield (tag, function(*shared, task)) as tasks finish.

        After a task raises, those already running are still delivered, so that they can be stored.
        """
        work: Callable[[Any], Any] = partial(function, *shared)
        if not self.local:
            work = _packed(work)
        waiting, window = iter(tasks), 2 * self.capacity
        flying: dict[Future[Any], Tag] = {}
        failure: BaseException | None = None
        try:
            while True:
                while failure is None and len(flying) < window and (entry := next(waiting, None)):
                    flying[self._submit(work, entry[1])] = entry[0]
                if not flying:
                    break
                # The time-out lets Ctrl-C through on every platform.
                done = wait(flying, 0.5, FIRST_COMPLETED).done
                if not done:
                    window = 2 * self.capacity
                for future in [future for future in flying if future in done]:
                    tag = flying.pop(future)
                    if future.exception() is None:
                        yield tag, future.result()
                    elif failure is None:
                        failure = future.exception()
                if failure is not None and self._client is None:
                    flying = {future: tag for future, tag in flying.items() if not future.cancel()}
        except KeyboardInterrupt:
            for future, tag in flying.items():
                if future.done() and not future.cancelled() and future.exception() is None:
                    yield tag, future.result()
            raise
        finally:
            for future in flying:
                future.cancel()
        if isinstance(failure, BrokenExecutor):
            raise PfailError(f"the executor has lost a worker: {failure}") from failure
        if failure is not None:
            raise failure


@contextmanager
def workers_for(executor: object, threads: int) -> Iterator[Workers]:
    """The user's executor, which is left running, or else threads of our own."""
    if executor is not None:
        yield Workers(executor)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield Workers(pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
