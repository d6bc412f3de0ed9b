"""The sizes at which the fast paths set in. No value here bears on whether a bound is true."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    few_integers: int = 200
    """Up to here, branch and bound is as quick as any shortcut..."""
    small_dispatch: int = 20_000
    """...if the dispatch has no more columns than this."""
    window_hours: tuple[int, ...] = (24, 60)
    """Of the windows in each pass. A horizon is long from one and a half times the first."""
    stretch_integers: int = 3_600
    """Integer columns in one stretch."""
    many_integers: int = 12_000
    """From here on, the master is bounded in stretches."""
    starts_per_range: int = 12
    policy_hours: int = 24
    """The longest window of a policy..."""
    policy_size: int = 4_000
    """...and about how many columns its program may have."""
    most_splits: int = 8
    exact_errors: int = 64
    """Sides of errors, over all hours solved together, up to which the exact rung is tried."""


TUNING = Tuning()
"""Read on each use, so that the soak can send small problems down every path."""
