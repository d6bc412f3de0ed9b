"""Runs the pieces' tasks on local threads or on an executor, and keeps what they find."""

from __future__ import annotations

import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from pypsa_jumuc.robust.settings import State
from pypsa_jumuc.robust.solving.clock import Clock, OutOfTime
from pypsa_jumuc.runs import parallel
from pypsa_jumuc.runs.checkpoint import Checkpoint
from pypsa_jumuc.runs.year.solving import Failure

logger = logging.getLogger(__name__)

Key = TypeVar("Key")
Task = Callable[[Clock], Any]

# After the deadline, a task may still hand in the best that it has.
_PATIENCE_SECONDS = 3.0
# Each local task holds a week's model and a solver's copies of it.
_MOST_THREADS = 8


class Workers:
    def __init__(self, executor: Any, checkpoint: Checkpoint, state: State) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._threads = min(cores or 1, _MOST_THREADS)
        self._executor: Any = None
        self.width = self._threads
        """How many tasks run at once."""
        if executor is not None:
            self._executor, self.width = parallel.opened(executor)
        self.checkpoint, self._state = checkpoint, state

    def share_of(self, clock: Clock, tasks: int) -> float:
        """The seconds that each of so many tasks may take."""
        return clock.remaining / max(math.ceil(tasks / self.width), 1)

    def run(self, what: str, tasks: Mapping[Key, Task], clock: Clock) -> Iterator[tuple[Key, Any]]:
        """As `compute`, through the checkpoint. A key must say all that its result depends on."""
        due = {}
        for key, task in tasks.items():
            if (result := self.checkpoint.load(key)) is None:
                due[key] = task
            else:
                self._state.paths["steps resumed"] += 1
                yield key, result
        for key, result in self.compute(what, due, clock):
            if not (clock.expired or isinstance(result, Failure)):
                self.checkpoint.save(key, result)
            yield key, result

    def compute(
        self, what: str, tasks: Mapping[Key, Task], clock: Clock
    ) -> Iterator[tuple[Key, Any]]:
        """Yields each result as it arrives. Raises OutOfTime if the clock ends before the last."""
        left = len(tasks)
        with clock.phase(what), self._local_pool(clock) as (pool, local_clock):

            def submit(key: Key) -> Future[Any]:
                if self._executor is not None and key not in retried:
                    try:
                        until = time.time() + clock.remaining
                        return self._executor.submit(_run_until, tasks[key], until)
                    except RuntimeError as error:
                        self._give_up_executor(error)
                retried.add(key)
                return pool.submit(_run_here, tasks[key], local_clock)

            retried: set[Key] = set()
            pending, ended = {submit(key): key for key in tasks}, math.inf
            try:
                while pending and time.monotonic() < ended + _PATIENCE_SECONDS:
                    self._state.activity = f"{what}: {len(tasks) - left} of {len(tasks)} pieces"
                    for key, result in parallel.ended(pending):
                        if not isinstance(result, Exception):
                            left -= 1
                            yield key, result
                        elif clock.expired:
                            continue
                        elif key in retried:
                            raise result
                        else:
                            logger.warning("A worker failed (%r). Its piece runs here.", result)
                            retried.add(key)
                            pending[submit(key)] = key
                    if clock.expired:
                        local_clock.interrupt.set()
                        ended = min(ended, time.monotonic())
            finally:
                for future in pending:
                    future.cancel()
        if left:
            raise OutOfTime

    @contextmanager
    def _local_pool(self, clock: Clock) -> Iterator[tuple[ThreadPoolExecutor, Clock]]:
        """HiGHS releases the GIL, so threads use the cores, and need no guard in a script."""
        pool, own = ThreadPoolExecutor(self._threads, "piece"), Clock(clock.deadline)
        try:
            yield pool, own
        finally:
            own.interrupt.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def _give_up_executor(self, error: Exception) -> None:
        logger.warning("The executor takes no more work (%r). The rest runs here.", error)
        self._executor, self.width = None, self._threads


def _run_here(task: Task, clock: Clock) -> Any:
    clock.check()
    return task(clock)


def _run_until(task: Task, until: float) -> Any:
    """A clock does not travel between processes; the time of day does."""
    return _run_here(task, Clock().within(until - time.time()))
