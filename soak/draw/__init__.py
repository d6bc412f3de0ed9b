"""A case from a seed: a small system, and then each feature with its chance."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from soak.case import Case
from soak.draw import (
    assets,
    capacity,
    circuits,
    edges,
    grids,
    jobs,
    magnitudes,
    national,
    options,
    user_rules,
)
from soak.draw.dice import Dice, DoesNotFit, Features
from soak.referee.calendars import calendars, choices

_LENGTHS = (1, 2, 3, 3, 4, 4, 4, 5, 5, 6, 6, 6, 8, 8, 10, 12)
_USER_RULE_CHANCE = 0.12
# These keep all their corners, however many; the referee then tries only a sample.
_UNCOUNTABLE_CHANCE = 0.05
# The referee solves a MILP for each calendar, and longer ones cost more.
_CALENDARS_TIMES_SNAPSHOTS = 100


def _apply(features: Features, case: Case, dice: Dice) -> None:
    for feature, chance in features.items():
        if dice.chance(chance):
            with suppress(DoesNotFit):
                feature(case, dice)
                case.features.append(feature.__name__)


def draw_case(seed: int) -> Case:
    """Jobs often clash, and a clash teaches little, so most such cases are drawn anew."""
    dice = Dice(seed)
    case = _draw(seed, dice)
    while _puts_a_job_off(case) or (not calendars(case) and dice.chance(0.75)):
        case = _draw(seed, dice)
    return case


def _puts_a_job_off(case: Case) -> bool:
    """A job that fits nowhere waits for a later window, which the referee knows nothing of."""
    return case.window.stop < case.length and not all(choices(case, job) for job in case.jobs)


def _draw(seed: int, dice: Dice) -> Case:
    dice.length = length = dice.choice(_LENGTHS)
    weightings = dict.fromkeys(("objective", "generators", "stores"), np.ones(length))
    case = Case(seed, length, range(length), weightings)
    case.options["gap"] = dice.pick(1e-6, 1e-5, 1e-4, 0.002, 0.002, 0.02)

    _apply(options.HORIZON, case, dice)
    grids.draw_grid(case, dice)
    assets.draw_assets(case, dice)
    _apply(grids.FEATURES | circuits.FEATURES | assets.FEATURES | capacity.ASSETS, case, dice)
    _apply({magnitudes.huge_rating: 0.15} | jobs.FEATURES | edges.FEATURES, case, dice)
    _apply(options.FEATURES | capacity.COUNTING, case, dice)
    jobs.narrow_windows(case, dice, _CALENDARS_TIMES_SNAPSHOTS // len(case.window))
    _apply({jobs.second_step: 0.25} | capacity.RULES, case, dice)
    if dice.chance(_USER_RULE_CHANCE):
        _apply(user_rules.FEATURES, case, dice)
    own = Dice(f"national {seed}")
    own.length = length
    _apply(national.FEATURES, case, own)
    options.draw_budgets(case, dice)
    if not dice.chance(_UNCOUNTABLE_CHANCE):
        options.keep_corners_countable(case, dice)
    _apply({options.nothing_to_schedule: 0.4}, case, dice)
    _apply({magnitudes.other_money: 0.15, magnitudes.other_power: 0.15}, case, dice)
    return case
