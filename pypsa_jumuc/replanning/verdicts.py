"""What is said of each job, as a word for programs and a sentence for planners."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pypsa_jumuc import naming
from pypsa_jumuc.results.shedding import NOTICEABLE_MWH


@dataclass(frozen=True)
class Verdict:
    verdict: str
    reason: str
    saving: float = math.nan
    margin: float = math.nan
    shedding_avoided: float = math.nan


AS_REQUESTED = Verdict("as requested", "It starts as requested.", 0.0, 0.0, 0.0)
UNDER_WAY = Verdict("as requested", "It began before the horizon.", 0.0, 0.0, 0.0)
PAST = Verdict("past", "It had begun when the plan was last revised.")
NO_REQUEST = Verdict("no request", "No start was requested.")
OTHER_WINDOW = Verdict("rule", "Its requested start lies outside the snapshots that were planned.")
_MOST_CLAUSES = 4


def by_rule(clauses: list[str], is_one_job: bool) -> Verdict:
    subject = "Its requested start" if is_one_job else "The requested calendar"
    rules = "a rule" if len(clauses) == 1 else "rules"
    if len(clauses) > _MOST_CLAUSES:
        clauses = [*clauses[:_MOST_CLAUSES], f"and {len(clauses) - _MOST_CLAUSES} more"]
    return Verdict("rule", f"{subject} breaks {rules}: {'; '.join(clauses)}.")


def no_commitment(is_one_job: bool) -> Verdict:
    opening = "At its requested start" if is_one_job else "In the requested calendar"
    return Verdict(
        "rule",
        f"{opening}, no way to run the units meets all rules: their least times up and down, any "
        "limit on unserved energy, and any constraints of your own.",
    )


def not_priced(why: str, context: str = "") -> Verdict:
    return Verdict("not priced", f"The saving was not worked out, as {why}. {context}".strip())


def priced(
    least: float, most: float, shedding: float, action: str, context: str, money: float = 1.0
) -> Verdict:
    """The saving of `action` lies between `least` and `most`. `money` is the study's unit."""
    # A tie must not pass for a saving by the solver's noise.
    least, most = (round(edge / money, 4) * money + 0 for edge in (least, most))
    saving, margin = (least + most) / 2, max(most - least, 0) / 2
    figure = naming.amount(abs(saving))
    if margin > max(5e-3 * abs(saving), 5e-3 * money):
        figure += f", give or take {naming.amount(margin)}"
    if least > 0:
        word, reason = "saves", f"{action} saves {figure}."
    elif most < 0:
        word = "costs"
        reason = f"Keeping to the request would cost less, by {figure}."
    else:
        word = "unclear"
        between = " and ".join(naming.amount(edge) for edge in (least, most))
        reason = f"Whether {action.lower()} pays is unclear: its saving lies between {between}."
    if abs(shedding) >= NOTICEABLE_MWH and (shedding > 0 or word != "unclear"):
        effect = "avoids shedding" if shedding > 0 else "sheds a further"
        reason += f" It {effect} {naming.amount(abs(shedding))} MWh in the worst scenario found."
    return Verdict(word, f"{reason} {context}".strip(), saving, margin, shedding)


def estimated(saving: float, action: str, context: str) -> Verdict:
    effect = "saves" if saving >= 0 else "costs"
    opening = (
        f"{action} {effect} about {naming.amount(abs(saving))}, by an estimate without commitment."
    )
    return Verdict("estimated", f"{opening} {context}".strip(), saving)
