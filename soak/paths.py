"""Makes the fast paths run on small problems, and reads which of them a run took."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import pypsa

from pypsa_jumuc.robust import tuning
from pypsa_jumuc.robust.master import steps
from pypsa_jumuc.robust.subproblem import rungs
from soak.case import Case
from soak.draw.dice import Dice

_REFORMULATIONS = ("direct build", "tightening rows", "flows eliminated", "merged units", "cuts")


def names() -> list[str]:
    parts = [*steps.FAST, *steps.PLAIN, *rungs.FIRST, *rungs.QUICK, *rungs.THOROUGH]
    return list(dict.fromkeys([*_REFORMULATIONS, *(part.name for part in parts)]))


def taken(n: pypsa.Network) -> list[str]:
    return sorted(path for path, count in n.meta["jumuc"]["paths"].items() if count)


def _thresholds(dice: Dice) -> dict[str, Any]:
    large = {"few_integers": 0}
    long = large | {"window_hours": dice.pick((1, 2), (2, 3)), "starts_per_range": dice.pick(1, 2)}
    very_long = long | {"many_integers": 0, "stretch_integers": dice.pick(1, 20)}
    return {
        **dice.pick({}, large, long, long, long, very_long, very_long),
        **dice.some(0.25, policy_hours=dice.pick(1, 2, 3)),
        **dice.some(0.08, most_flows=0, policy_size=50),
    }


def _ladder(dice: Dice) -> list[rungs.Rung]:
    """The first rungs leave the later ones little to do, so those also get a turn alone."""
    by_name: dict[str, list[rungs.Rung]] = {}
    for rung in [*rungs.QUICK, *rungs.THOROUGH]:
        by_name.setdefault(rung.name, []).append(rung)
    chosen = dice.sample(list(by_name), dice.pick(1, 2, 3))
    return [dice.choice(by_name[name]) for name in chosen]


@contextmanager
def on_small_problems(case: Case) -> Iterator[str]:
    """Lowers the size thresholds, and may cut down the steps and the rungs. Yields it in words."""
    dice = Dice(f"paths of {case.seed}")
    thresholds = _thresholds(dice)
    changes = [(tuning, "TUNING", replace(tuning.TUNING, **thresholds))]
    words = [f"{name}={value}" for name, value in thresholds.items()]
    if dice.chance(0.4):
        *optional, last = steps.FAST
        kept = dice.sample(optional, dice.pick(1, 1, 2, 4))
        changes.append((steps, "FAST", [step for step in optional if step in kept] + [last]))
        words.append(f"only the steps {[step.name for step in kept]}")
    if dice.chance(0.5):
        ladder = _ladder(dice)
        changes += [(rungs, "QUICK", ladder), (rungs, "THOROUGH", [])]
        words.append(f"only the rungs {[rung.name for rung in ladder]}")
    with ExitStack() as stack:
        for change in changes:
            stack.enter_context(patch.object(*change))
        yield ", ".join(words)
