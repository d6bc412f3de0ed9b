"""The cores that this process may use, and BLAS's share of them."""

from __future__ import annotations

import contextlib
import math
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

# A quota and its period: in one file, or in two.
_QUOTAS = (
    ("/sys/fs/cgroup/cpu.max",),
    ("/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "/sys/fs/cgroup/cpu/cpu.cfs_period_us"),
)


def usable_cores() -> int:
    """Those that it is bound to, within a container's quota."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [bound or 1]
    for paths in _QUOTAS:
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join(Path(path).read_text() for path in paths).split())
            counts += [math.ceil(quota / period)] * (quota > 0)
    return min(counts)


class _BlasLimit:
    """The limit is the whole process's, so it ends with the last of the calls that run at once."""

    def __init__(self) -> None:
        self._lock, self._calls, self._limit = threading.Lock(), 0, contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._calls:
                self._limit.enter_context(threadpool_limits(1, "blas"))
            self._calls += 1
        try:
            yield
        finally:
            with self._lock:
                self._calls -= 1
                if not self._calls:
                    self._limit.close()


one_blas_thread = _BlasLimit().held
"""More threads would add in another order, which can change a plan. They also spin while they
wait, and so take the cores from the solver."""
