"""Hands tasks to a `concurrent.futures` executor or a Dask client, a bounded number at a time."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from .. import _core
from ..cancellation import GRACE, TICK, Cancellation, current, settle
from ..errors import PfailError, ProblemError, shown
from ..problem.description import Description
from ..problem.fingerprint import user_functions
from .remote import SAME_RELEASE, Lacking, Package, cancel_on_worker, hold

Tag = TypeVar("Tag")
# Seconds between counts of a cluster's workers.
_RECOUNT = 0.5
# Seconds that a busy worker may take to confirm that it has ended its solvers.
_CONFIRMATION = 5.0
_RESUME = (
    "To go on, start the workers again and repeat the same call: with checkpoint= it resumes from the "
    "finished work, and without one it starts over."
)


class _Threads:
    """A pool whose threads do not keep Python from exiting, as a call that hangs otherwise would."""

    def __init__(self, count: int) -> None:
        self._max_workers, self._started = count, 0
        self._tasks: SimpleQueue[Callable[[], None] | None] = SimpleQueue()

    def submit(self, work: Callable[..., Any], *args: object) -> Future[Any]:
        future: Future[Any] = Future()
        self._tasks.put(partial(settle, future, partial(work, *args)))
        if self._started < self._max_workers:
            self._started += 1
            threading.Thread(target=self._serve, daemon=True).start()
        return future

    def _serve(self) -> None:
        while task := self._tasks.get():
            task()

    def close(self) -> None:
        for _ in range(self._started):
            self._tasks.put(None)


def _lost(error: BaseException) -> PfailError:
    detail = f"{type(error).__name__}: {error}".removesuffix(": ").rstrip(".")
    if isinstance(error, AttributeError | ImportError):
        return PfailError(
            f"a worker cannot load the work ({detail}); {SAME_RELEASE}, and the modules that the "
            "model imports"
        )
    died = isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"
    what = "has lost a worker" if died else "has been closed or has lost its scheduler"
    return PfailError(f"the executor {what} ({detail}). {_RESUME}")


class Workers:
    def __init__(self, executor: Any, problem: Description) -> None:
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        # Only Dask's executors have one. Dask reruns the tasks of a lost worker itself.
        self._client = getattr(executor, "_client", None)
        if not hasattr(self._client, "nthreads"):
            self._client = None
        elif self._is_closed:
            raise ProblemError(f"the Dask Client given as executor is closed. {_RESUME}")
        if not callable(getattr(executor, "submit", None)):
            raise ProblemError(
                f"executor must be a concurrent.futures executor or a Dask Client, got {shown(executor)}"
            )
        self._executor = executor
        self.is_local = isinstance(executor, ThreadPoolExecutor | _Threads)
        self._models = {
            label: function
            for formula in problem.outline.functions
            for label, function in user_functions(formula).items()
        }
        self._counted_at, self._count = -math.inf, 1
        self._addresses: set[str] = set()

    @property
    def _is_closed(self) -> bool:
        return getattr(self._client, "status", None) in ("closing", "closed")

    @property
    def capacity(self) -> int:
        """How many tasks can run at once. Workers may join a cluster at any time."""
        if self._client is None:
            return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1
        if time.monotonic() > self._counted_at + _RECOUNT:
            try:
                if self._is_closed:
                    raise CancelledError
                threads = self._client.nthreads()
                self._count, self._addresses = max(1, sum(threads.values())), set(threads)
            except Exception as error:
                raise _lost(error) from error
            self._counted_at = time.monotonic()
        return self._count

    def _submit(self, work: Callable[[Any], Any], task: object) -> Future[Any]:
        try:
            future: Future[Any] = self._executor.submit(work, task)
        except Exception as error:
            if self._client is None and not isinstance(error, BrokenExecutor):
                raise ProblemError(f"the executor takes no work: {error}") from None
            # Reported as a failed task, so that what has finished is still delivered.
            future = Future()
            future.set_exception(error)
        return future

    def _supply(self, package: Package) -> None:
        """Give each Dask worker the large pieces that it does not hold yet.

        Where this fails, or a worker joins meanwhile, a task comes back and is sent with them.
        """
        new = self._addresses - package.supplied
        if self._client is None or not package.pieces or not new:
            return
        package.supplied |= new
        ask = partial(
            self._client.run, hold, package.token, list(package.pieces), on_error="ignore"
        )
        with suppress(Exception):
            for address, lacking in ask({}, workers=list(new)).items():
                if lacking:
                    ask({key: package.pieces[key] for key in lacking}, workers=[address])

    def map(
        self,
        function: Callable[..., object],
        shared: tuple[object, ...],
        tasks: Iterable[tuple[Tag, object]],
    ) -> Generator[tuple[Tag, Any], None, None]:
        """Yield (tag, function(*shared, task)) as tasks finish.

        After a task raises, those that finish within a second are still delivered, to be stored.
        """
        own, outer, package = Cancellation(), current(), None
        work: Callable[[Any], Any] = partial(own.run, function, *shared)
        if not self.is_local:
            package = Package(partial(function, *shared), self._models)
            work = partial(package.run, package.data)
        waiting = enumerate(tasks)
        flying: dict[Future[Any], tuple[Tag, object]] = {}
        is_complete = False
        failure: BaseException | None = None
        deadline = math.inf
        try:
            while time.monotonic() < deadline:
                outer.check()
                window = 0 if failure else 2 * self.capacity
                if package:
                    self._supply(package)
                while len(flying) < window and (entry := next(waiting, None)):
                    number, (tag, task) = entry
                    task = (number, task) if package else task
                    flying[self._submit(work, task)] = tag, task
                if not flying:
                    is_complete = True
                    break
                done = wait(flying, TICK, FIRST_COMPLETED).done
                for future in [future for future in flying if future in done]:
                    tag, task = flying.pop(future)
                    error = CancelledError() if future.cancelled() else future.exception()
                    if error is None and not isinstance(future.result(), Lacking):
                        yield tag, future.result()
                    elif error is None:
                        if package and failure is None:
                            loaded = partial(package.run, package.loaded)
                            flying[self._submit(loaded, task)] = tag, task
                    elif failure is None:
                        failure, deadline = error, time.monotonic() + GRACE
                if failure is not None and self._client is None:
                    flying = {
                        future: sent for future, sent in flying.items() if not future.cancel()
                    }
        except (KeyboardInterrupt, PfailError):
            for future, (tag, _) in flying.items():
                is_back = future.done() and not future.cancelled() and future.exception() is None
                if is_back and not isinstance(future.result(), Lacking):
                    yield tag, future.result()
            raise
        finally:
            # Ctrl-C can come between handing a task over and noting it in `flying`.
            if not is_complete:
                self._abandon(list(flying), own, package)
        ours = PfailError | _core.NotANumber | KeyboardInterrupt | MemoryError
        if isinstance(failure, ours) or (self.is_local and failure is not None):
            raise failure
        if failure is not None:
            raise _lost(failure) from failure

    def _abandon(
        self, futures: list[Future[Any]], own: Cancellation, package: Package | None
    ) -> None:
        """End the solvers that are running, and give them a moment to clear their folders."""
        with suppress(Exception):
            futures = [future for future in futures if not future.cancel()]
            own.cancel()
            if package and self._client is not None and not self._is_closed:
                self._client.run(
                    cancel_on_worker,
                    package.token,
                    on_error="ignore",
                    callback_timeout=_CONFIRMATION,
                )
        wait(futures, 2 * TICK)


@contextmanager
def workers_for(executor: object, threads: int, problem: Description) -> Iterator[Workers]:
    """The user's executor, which is left running, or else threads of our own."""
    pool = _Threads(threads)
    try:
        yield Workers(pool if executor is None else executor, problem)
    finally:
        pool.close()
