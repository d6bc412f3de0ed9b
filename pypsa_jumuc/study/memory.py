"""How many snapshots of a network fit into memory as one model."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from pypsa_jumuc.attributes import values
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.attributes.support import ASSETS
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.study.study import Study

_BYTES_PER_SIZE = 6_500
# Branch and bound makes a committable unit take as much memory as this many other assets.
_COMMITTABLE_COUNTS = 10
# Beyond this, even a first schedule takes hours.
_LARGEST_TO_PLAN = 2_000_000
_ASSUMED_BYTES = 8 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_bytes() -> int:
    """The physical memory, or a container's share of it."""
    if not hasattr(os, "sysconf"):
        return _ASSUMED_BYTES
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def size_per_snapshot(study: Study) -> int:
    return sum(len(values.active(study.network, c)) for c in ASSETS) + buses_in_use(study)


def buses_in_use(study: Study) -> int:
    ports = (values.active(study.network, c).filter(regex=r"^bus\d*$") for c in ASSETS)
    return len({bus for table in ports for bus in table.to_numpy().flat} - {""})


def size_to_plan(study: Study) -> int:
    """For each snapshot."""
    committable = sum(len(values.flagged(study.network, c, "committable")) for c in UNITS)
    return size_per_snapshot(study) + (_COMMITTABLE_COUNTS - 1) * committable


def most_snapshots_to_plan(study: Study) -> int:
    return min(machine_bytes() // _BYTES_PER_SIZE, _LARGEST_TO_PLAN) // size_to_plan(study)


def refuse_too_large_to_dispatch(study: Study) -> None:
    most = machine_bytes() // (_BYTES_PER_SIZE * size_per_snapshot(study))
    if len(study.snapshots) > most:
        raise InputError(
            f"{len(study.snapshots):,} snapshots are too many for one model of this network. In "
            f"this machine's memory, a schedule can be assessed or simulated on {most:,}."
        )
