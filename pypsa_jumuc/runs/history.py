"""Until plan.py has moved to `build_model(study)`."""

from typing import Any


def working_copy(n: Any, snapshots: Any) -> tuple[Any, bool]:
    return n, False
