"""One case: the product's run, and every claim of that run held against the referee."""

from __future__ import annotations

import logging
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from logging.handlers import BufferingHandler
from math import inf, isfinite
from typing import Any

import numpy as np
import pandas as pd
import pypsa

import pypsa_jumuc
from soak import network, paths, plain
from soak.case import UNITS, Case
from soak.draw.grids import has_unlimited_line
from soak.referee.judge import Plan, Referee
from soak.referee.search import Undecided

_SECONDS_FOR_A_RUN = 300
# A PyPSA model takes longer to build than all the rest, so only some cases get one.
_PLAIN_EVERY, _PLAIN_EVERY_WITH_USER_RULES = 50, 4


@dataclass
class Trial:
    seed: int
    features: list[str]
    ending: str = "crash"
    lower: float = -inf
    upper: float = inf
    true_worst_case: float | None = None
    judged_by: list[str] = field(default_factory=list)
    setup: str = ""
    paths: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    said: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    """Of the CPU."""

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        began = time.process_time()
        try:
            yield
        finally:
            self.seconds[part] = round(time.process_time() - began, 2)


def slack(cost: float) -> float:
    """A row may be off by 0.00001 MW, at a price of some thousands."""
    return 0.05 + 1e-7 * abs(cost) if isfinite(cost) else 0


def run_trial(case: Case) -> Trial:
    trial = Trial(case.seed, case.features)
    try:
        with trial.timing("product"):
            n, past = _solve(case, trial)
        with trial.timing("judging"):
            referee = Referee(case, past)
            if n is None:
                trial.faults += _judge_no_plan(referee, trial)
            else:
                trial.faults += _judge_plan(case, n, referee, trial)
            trial.judged_by.append("all corners" if referee.exhaustive else "sampled corners")
    except Undecided as error:
        trial.faults.append(f"The referee's solver ended with {error}.")
    except Exception:
        trial.faults.append(traceback.format_exc(limit=-6))
    return trial


@contextmanager
def _listening(said: list[str]) -> Iterator[None]:
    logger, handler = logging.getLogger("pypsa_jumuc"), BufferingHandler(capacity=10_000)
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        said += [record.getMessage() for record in handler.buffer]


def _options(case: Case, n: pypsa.Network) -> dict[str, Any]:
    options = {
        name: pd.Series(value, n.snapshots) if isinstance(value, np.ndarray) else value
        for name, value in case.options.items()
    }
    if case.user_rules:
        options["extra_functionality"] = partial(network.extra_functionality, case)
    return {"time_limit": _SECONDS_FOR_A_RUN, "progress": False, **options}


def _solve(case: Case, trial: Trial) -> tuple[pypsa.Network | None, dict]:
    """The network if it has a plan, and the results that lay before the window."""
    past = {}
    try:
        n = network.build_network(case)
        past = _solve_past(case, n)
        window = n.snapshots[case.window] if len(case.window) < case.length else None
        with paths.on_small_problems(case) as trial.setup, _listening(trial.said):
            status, trial.ending = n.jumuc_optimize(window, **_options(case, n))
    except pypsa_jumuc.InputError as error:
        status, trial.ending = "warning", "refused"
        trial.said.append(str(error))
    if trial.ending == "user_interrupt":
        raise KeyboardInterrupt  # The product took the Ctrl-C that was meant for the soak.
    trial.faults += [sentence for sentence in trial.said if "self-check" in sentence]
    if status != "ok":
        return None, past
    trial.paths = paths.taken(n)
    return n, past


def _solve_past(case: Case, n: pypsa.Network) -> dict:
    earlier = n.snapshots[: case.window.start]
    if case.past_solved_by == "plugin":
        status, _ = n.jumuc_optimize(earlier, gap=0.05, progress=False)
    elif case.past_solved_by == "pypsa":
        # Plain PyPSA would do every job in these snapshots, wherever it is asked for.
        flags = {c: n.c[c].static.maintainable.copy() for c in UNITS}
        for component in UNITS:
            n.c[component].static["maintainable"] = False
        status, _ = n.optimize(earlier, include_objective_constant=False, log_to_console=False)
        for component in UNITS:
            n.c[component].static["maintainable"] = flags[component]
    else:
        return {}
    return network.read_past(case, n) if status == "ok" else {}


def _judge_no_plan(referee: Referee, trial: Trial) -> Iterator[str]:
    if trial.ending == "suboptimal" and "max_iterations" in referee.case.options:
        return
    # Beside a line without a rating, nothing bounds the angle across one that is out.
    if has_unlimited_line(referee.case) and any("finite s_nom" in text for text in trial.said):
        return
    if any("could supply" in text for text in trial.said) and _has_stranded_load(referee.case):
        return
    if trial.ending not in ("infeasible", "refused"):
        yield f"No plan, and the ending is {trial.ending}."
    elif (plan := referee.best()) and referee.exhaustive:
        yield f"The ending is {trial.ending}, but a plan costs {plan}."


def _has_stranded_load(case: Case) -> bool:
    """A load with nothing else at its bus. PyPSA refuses that too; the referee would shed it."""
    n = network.build_network(case)
    others = ("Generator", "StorageUnit", "Store", "Line", "Transformer", "Link", "Process")
    ports = (n.c[name].static.query("active").filter(regex=r"^bus\d*$") for name in others)
    attached = {bus for table in ports for bus in table.to_numpy().ravel()}
    return not n.loads.query("active").bus.isin(attached).all()


def _judge_plan(case: Case, n: pypsa.Network, referee: Referee, trial: Trial) -> Iterator[str]:
    summary = n.jumuc.summary
    lower, upper = trial.lower, trial.upper = summary.lower_bound, summary.upper_bound
    if lower > upper + slack(upper):
        yield "The bounds cross."
    within_gap = upper - lower <= case.options["gap"] * max(abs(upper), 1) * (1 + 1e-6) + 1e-6
    if trial.ending == "optimal" and not (within_gap and isfinite(upper)):
        yield "The ending is optimal, but the gap is open."
    waived = any(rule.loosens for rule in case.user_rules)
    if not waived and len(breaches := n.jumuc.validate()):
        yield f"validate() finds:\n{breaches.head().to_string()}"
    if summary.stale:
        yield "The new plan is stale."

    outages, commitment = network.read_outages(case, n), network.read_commitment(case, n)
    alike = [
        calendar
        for calendar in referee.calendars
        if outages == {(job.asset.name, t) for t in case.window for job in calendar.running(t)}
    ]
    if not alike:
        yield f"The outages {sorted(outages)} break a rule."
    elif returned := referee.best(alike, commitment):
        trial.true_worst_case = worst = returned.worst.cost
        if worst > upper + slack(upper):
            yield f"False upper bound: the schedule's worst case costs {returned}."
        # The outputs show neither the user's integers nor which of an asset's jobs is which.
        # Pieces price a scenario with their seams held fixed, which may cost more.
        all_shown = len(alike) == 1 and "own_integers" not in case.features
        comparable = all_shown and referee.exhaustive and "pieces" not in trial.paths
        if comparable and summary.worst_case_cost > worst + slack(worst):
            yield f"No scenario costs {summary.worst_case_cost:,.4f}: the worst is {returned}."
        if comparable and trial.ending == "optimal":
            yield from _idle_moves(referee, returned, commitment)
        yield from _second_opinion(case, referee, returned, commitment, trial)
    elif isfinite(upper):
        yield "False upper bound: the schedule breaks a rule, or some corner has no dispatch."

    if referee.exhaustive and (better := referee.best(below=lower - slack(lower))):
        yield f"False lower bound: a plan costs {better}."


def _idle_moves(referee: Referee, returned: Plan, commitment: dict) -> Iterator[str]:
    """A job may not leave its requested start if the same commitment does as well with it there."""
    planned = returned.calendar.events
    for calendar in referee.calendars:
        moved = [job for job, events in calendar.events.items() if events != planned[job]]
        if len(moved) == 1 and planned[job := moved[0]]:
            as_asked = [event.start for event in calendar.events[job]] == [job.start]
            if as_asked and referee.best([calendar], commitment, returned.worst.cost + 1e-6):
                yield f"The job on {job.asset.name} moved for no saving: {returned}."


def _second_opinion(
    case: Case, referee: Referee, returned: Plan, commitment: dict, trial: Trial
) -> Iterator[str]:
    every = _PLAIN_EVERY_WITH_USER_RULES if case.user_rules else _PLAIN_EVERY
    if not plain.can_state(case) or (case.seed % every and referee.exhaustive):
        return
    trial.judged_by.append("plain PyPSA")
    ours = referee.cost_in(returned.worst.scenario, returned.calendar, commitment)
    theirs = plain.plain_cost(case, returned.calendar, commitment, returned.worst.scenario)
    if abs(ours - theirs) > slack(ours):
        yield f"The worst scenario costs {ours:,.4f} by the referee and {theirs:,.4f} by PyPSA."
