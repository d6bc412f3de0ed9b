"""Makes the fast paths run on small problems, and reads which of them a run took."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import pypsa

from soak.case import Case


@contextmanager
def on_small_problems(case: Case) -> Iterator[str]:
    yield "as shipped"


def taken(n: pypsa.Network) -> list[str]:
    return sorted(path for path, count in n.meta["jumuc"].get("paths", {}).items() if count)


def self_check_alarms(said: list[str]) -> list[str]:
    return [sentence for sentence in said if "self-check" in sentence.lower()]
