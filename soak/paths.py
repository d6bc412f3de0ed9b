"""Makes the fast paths run on small problems, and reads which of them a run took."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import pypsa

from pypsa_jumuc import tuning
from pypsa_jumuc.decomposition import division
from pypsa_jumuc.grid import monitor
from pypsa_jumuc.robust.master import steps
from pypsa_jumuc.robust.reformulations import reduction
from pypsa_jumuc.robust.subproblem import refinements
from soak.case import Case
from soak.draw.dice import Dice

_OTHERS = (
    "direct build", "tightening rows", "flows eliminated", "aggregated units", "cuts",
    "moves returned", "pieces", "pieces joined", "jobs at fault", "one model after pieces",
    "textbook master", "energy shared out", "more tangents",
)  # fmt: skip
# These refinements only improve a decision rule, and few cases have any use for them, so they go
# first.
_SELDOM_NEEDED = ("largest errors", "lines", "each error", "each error, more units", "partition")


def names() -> list[str]:
    parts = [
        *steps.FAST,
        *refinements.FIRST,
        *refinements.QUICK,
        *refinements.THOROUGH,
    ]
    return list(dict.fromkeys([*_OTHERS, *(part.name for part in parts)]))


def taken(n: pypsa.Network) -> list[str]:
    return sorted(path for path, count in n.meta["jumuc"]["paths"].items() if count)


def _thresholds(dice: Dice) -> dict[str, Any]:
    large = {"few_integers": 0, "small_dispatch": 0}
    long = large | {
        "window_snapshots": dice.pick((1, 2), (2, 3)),
        "starts_per_range": dice.pick(1, 2),
    }
    very_long = long | {"many_integers": 0}
    return {
        **dice.pick({}, large, *[long] * 6, *[very_long] * 2),
        **dice.some(0.25, rule_snapshots=dice.pick(1, 2, 3)),
        **dice.some(0.08, rule_size=50),
    }


def _steps(case: Case, dice: Dice) -> list[Any]:
    *optional, last = steps.FAST
    kept = dice.sample(optional, dice.pick(1, 2, 4, 5, 6, 7, *[len(optional)] * 3))
    if "nothing_to_schedule" in case.features:
        kept.append(steps.OnlySchedule)
    return [*(step for step in optional if step in kept), last]


def _sequence(dice: Dice) -> list[refinements.Refinement]:
    """One refinement alone, or a few in any order: the early ones would leave the late ones no
    work.
    """
    later = [*refinements.QUICK, *refinements.THOROUGH]
    sequence = dice.sample(later, dice.pick(1, 3, 6, 6, *[len(later)] * 2))
    return sorted(sequence, key=lambda refinement: refinement.name not in _SELDOM_NEEDED)


@contextmanager
def on_small_problems(case: Case) -> Iterator[str]:
    """Lowers the size thresholds, and may cut down the steps and the refinements. Yields it in
    words.
    """
    dice = Dice(f"paths of {case.seed}")
    thresholds = _thresholds(dice)
    changes = [(tuning, name.upper(), value) for name, value in thresholds.items()]
    # Returning idle moves gets a few seconds, which a busy machine would turn into a fault.
    changes += [(tuning, f"MOVES_{work}_TIME", (0, 300)) for work in ("SEARCH", "PROOF")]
    changes += [
        (tuning, "ALTERNATIVES_PROVEN", 2),
        (tuning, "NEAR_OUTAGES", case.seed % 3),
        (monitor, "_FEW_SLOPES", case.seed % 2 * 1000),
    ]
    words = [f"{name}={value}" for name, value in thresholds.items()]
    if dice.chance(0.08):
        changes.append((reduction, "eliminate_flows", lambda *_: None))
        words.append("flows not eliminated")
    if case.piece_length:
        own = Dice(f"pieces of {case.seed}")
        sizes = division.Sizes.forcing(case.piece_length, own.pick(1, 1, 2), own.chance(0.25))
        changes += [
            (tuning, "FEW_STARTS", own.pick(0, tuning.FEW_STARTS)),
            (tuning, "FAR_DEARER", 0),
        ]
        changes += [(tuning, "QUICK_PIECE_SECONDS", 300), (tuning, "PIECE_PATIENCE", (1, 300, 1))]
        changes.append((tuning, "REVISION_SECONDS", 1))
        # Small programs of the whole horizon merge its snapshots.
        changes.append(
            (tuning, "COARSE_SIZES", own.pick(tuning.COARSE_SIZES, (40, 40, 10**6), (40,) * 3))
        )
        changes.append((division, "SIZES", sizes))
    if (kept := _steps(case, dice)) != steps.FAST:
        changes.append((steps, "FAST", kept))
        words.append(f"only the steps {[step.name for step in kept]}")
    if dice.chance(0.7):
        sequence = _sequence(dice)
        changes += [(refinements, "QUICK", sequence), (refinements, "THOROUGH", [])]
        words.append(f"only the refinements {[rung.name for rung in sequence]}")
    if dice.chance(0.3):
        # These can bound an hour from nothing, so they get a turn even where the first would do.
        able = [
            refinement
            for refinement in refinements.THOROUGH
            if refinement.name not in (*_SELDOM_NEEDED, "more units")
        ]
        early = dice.choice(able)
        changes.append((refinements, "FIRST", [early, *refinements.FIRST]))
        words.append(f"{early.name} first")
    with ExitStack() as stack:
        for change in changes:
            stack.enter_context(patch.object(*change))
        yield ", ".join(words)
