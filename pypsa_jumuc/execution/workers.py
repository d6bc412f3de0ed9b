"""Runs tasks here or on the user's executor, and yields each result as it arrives."""

from __future__ import annotations

import ctypes
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from pypsa_jumuc import tuning
from pypsa_jumuc.cores import one_blas_thread, usable_cores
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.mip.clock import Clock, OutOfTime

logger = logging.getLogger(__name__)

Key = TypeVar("Key")
Task = Callable[[Clock], Any]

_POLL_SECONDS = 0.2
# Each local task holds a week's model and a solver's copies of it.
_MOST_THREADS = 8


class Workers:
    def __init__(self, executor: Any, threads: int | None = None) -> None:
        """Without an executor, tasks run on so many `threads`; by default, one for each core."""
        self._threads = int(threads or 0) or min(usable_cores(), _MOST_THREADS)
        self._executor: Any
        self._executor, self.width = (
            (None, self._threads) if executor is None else _opened(executor)
        )
        self._refusal: Exception | None = None

    def share_of(self, clock: Clock, tasks: int) -> float:
        """The seconds that each of so many tasks may take, if `width` of them run at once."""
        return clock.remaining / max(math.ceil(tasks / self.width), 1)

    def attempt(self, tasks: Mapping[Key, Task], clock: Clock) -> Iterator[tuple[Key, Any]]:
        """Yields each task's key with its result, or with the Exception that ended it."""
        if self._executor is None and self._threads == 1:
            # In the caller's own thread, a task can take Ctrl-C.
            yield from ((key, _result_of(partial(_run, t, clock))) for key, t in tasks.items())
            return
        pending: dict[Future[Any], Key] = {}
        with self._submitting(clock) as submit:
            try:
                for key, task in tasks.items():
                    if isinstance(future := _result_of(partial(submit, task)), Exception):
                        self._refusal = future
                        yield key, future
                    else:
                        pending[future] = key
                yield from _as_they_end(pending, clock)
            finally:
                for future in pending:
                    future.cancel()

    def complete(self, tasks: Mapping[Key, Task], clock: Clock) -> Iterator[tuple[Key, Any]]:
        """Yields every result. A task that fails on the executor runs again here.

        Raises OutOfTime if the clock ends before the last.
        """
        left = dict(tasks)
        for key, result in self.attempt(tasks, clock):
            if not isinstance(result, Exception):
                del left[key]
                yield key, result
            elif self._executor is None and not clock.expired:
                raise result
            elif not clock.expired and result is not self._refusal:
                logger.warning("A worker failed (%r). Its piece runs here.", result)
        if self._refusal is not None:
            logger.warning(
                "The executor takes no more work (%r). The rest runs here.", self._refusal
            )
            self._executor, self.width, self._refusal = None, self._threads, None
        if left and clock.expired:
            raise OutOfTime
        if left:
            yield from Workers(None, self._threads).complete(left, clock)

    @contextmanager
    def _submitting(self, clock: Clock) -> Iterator[Callable[[Task], Future[Any]]]:
        if (executor := self._executor) is not None:
            # A clock does not travel between processes; the time of day does.
            until = time.time() + clock.remaining
            yield lambda task: executor.submit(_run_until, task, until)
            return
        # HiGHS releases the GIL, so threads use the cores, and need no guard in a script.
        pool, own = ThreadPoolExecutor(self._threads, "task"), clock.with_own_interrupt()
        try:
            yield lambda task: pool.submit(_run, task, own)
        finally:
            own.interrupt.set()
            pool.shutdown(wait=False, cancel_futures=True)


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _opened(executor: Any) -> tuple[Any, int]:
    """What to submit to, and how many tasks it runs at once: one, if it does not say."""
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor is {executor!r}. Give a concurrent.futures executor or a Dask client."
        )
    # No executor has a public name for its width.
    if threads := getattr(getattr(executor, "_client", None), "nthreads", None):
        return executor, max(sum(threads().values()), 1)
    return executor, getattr(executor, "_max_workers", None) or 1


def _as_they_end(pending: dict[Future[Any], Key], clock: Clock) -> Iterator[tuple[Key, Any]]:
    """After the deadline, a task may still hand in the best that it has."""
    expired_at = math.inf
    while pending and time.monotonic() < expired_at + tuning.ASSESSING_SECONDS:
        wait(pending, _POLL_SECONDS, FIRST_COMPLETED)
        # `wait` overlooks those that an executor cancels as it shuts down.
        for future in [future for future in pending if future.done()]:
            cancelled = future.cancelled() and CancelledError("The task was cancelled.")
            yield pending.pop(future), cancelled or _result_of(future.result)
        if clock.expired:
            expired_at = min(expired_at, time.monotonic())


def _result_of(work: Callable[[], Any]) -> Any:
    try:
        return work()
    except Exception as error:
        return error


def _run(task: Task, clock: Clock) -> Any:
    clock.check()
    try:
        with one_blas_thread():
            return task(clock.unmetered())
    finally:
        _release_memory()


def _release_memory() -> None:
    """glibc keeps what each thread has freed, which adds up to gigabytes over many tasks."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _run_until(task: Task, until: float) -> Any:
    return _run(task, Clock().within(until - time.time()))
