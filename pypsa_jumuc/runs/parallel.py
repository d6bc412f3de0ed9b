"""Runs tasks here or on an executor, and yields each result as it arrives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any, TypeVar

from pypsa_jumuc.errors import InputError

Key = TypeVar("Key")

_POLL_SECONDS = 0.2


def opened(executor: Any) -> tuple[Any, int]:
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


def ended(pending: dict[Future[Any], Key]) -> Iterator[tuple[Key, Any]]:
    """Waits a moment, and takes out each task that has ended, with its result or Exception."""
    wait(pending, _POLL_SECONDS, FIRST_COMPLETED)
    # `wait` overlooks those that an executor cancels as it shuts down.
    for future in [future for future in pending if future.done()]:
        error = (
            CancelledError("The task was cancelled.") if future.cancelled() else future.exception()
        )
        if error is not None and not isinstance(error, Exception):
            raise error
        yield pending.pop(future), future.result() if error is None else error


def run_all(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], executor: Any
) -> Iterator[tuple[int, Any]]:
    """Yields each task's position with its result, or with the Exception that ended it."""
    pool = None if executor is None else opened(executor)[0]
    pending: dict[Future[Any], int] = {}
    try:
        for position, task in enumerate(tasks):
            try:
                if pool is not None:
                    pending[pool.submit(function, *task)] = position
                    continue
                result = function(*task)
            except Exception as error:
                result = error
            yield position, result
        while pending:
            yield from ended(pending)
    finally:
        for future in pending:
            future.cancel()


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
