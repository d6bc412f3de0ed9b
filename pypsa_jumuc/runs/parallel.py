"""Runs tasks here or on an executor, and yields each result as it arrives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from typing import Any

from pypsa_jumuc.errors import InputError


def run_all(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], executor: Any
) -> Iterator[tuple[int, Any]]:
    """Yields each task's position with its result, or with the Exception that ended it."""
    if executor is None:
        for position, task in enumerate(tasks):
            try:
                result = function(*task)
            except Exception as error:
                result = error
            yield position, result
        return
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor is {executor!r}. Give a concurrent.futures executor or a Dask client."
        )
    futures = {executor.submit(function, *task): position for position, task in enumerate(tasks)}
    try:
        for future in as_completed(futures):
            raised = future.exception()
            if raised is not None and not isinstance(raised, Exception):
                raise raised
            yield futures[future], future.result() if raised is None else raised
    finally:
        for future in futures:
            future.cancel()


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
