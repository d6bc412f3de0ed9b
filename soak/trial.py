"""One case: the product's run, and every claim of that run held against the referee."""

from __future__ import annotations

import logging
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from logging.handlers import BufferingHandler
from math import inf, isfinite
from typing import Any

import numpy as np
import pandas as pd
import pypsa

import pypsa_jumuc
from soak import in_pypsa, network, paths, plain, revising, views
from soak.case import BRANCHES, UNITS, Case
from soak.draw.grids import has_unlimited_line
from soak.referee.adequacy import has_void_rule
from soak.referee.judge import Plan, Referee
from soak.referee.search import OutOfTime, Undecided
from soak.referee.shedding import prices, shedding_generators
from soak.scaling import in_own_units

NOT_JUDGED = "not judged in time"
_ONE_IN_PYPSA, _ONE_REVISED = 2, 5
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
        if case.seed % _ONE_IN_PYPSA == 0 and in_pypsa.applies(case):
            with trial.timing("in PyPSA"):
                n = network.build_network(case)
                trial.faults += in_pypsa.judge(n, n.snapshots[case.window], _options(case, n))
            trial.judged_by.append("maintenance() against the planner")
    except OutOfTime:
        trial.judged_by.append(NOT_JUDGED)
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
    def as_given(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: as_given(part) for name, part in value.items()}
        return pd.Series(value, n.snapshots) if isinstance(value, np.ndarray) else value

    options = as_given(case.options)
    if case.user_rules:
        options["extra_functionality"] = partial(network.extra_functionality, case)
    return {"time_limit": _SECONDS_FOR_A_RUN, "progress": False, **options}


def _solve(case: Case, trial: Trial) -> tuple[pypsa.Network | None, dict]:
    """The network if it has a plan, and the results that lay before the window."""
    past, given = {}, in_own_units(case)
    try:
        n = network.build_network(given)
        past = network.read_past(case, n) if _solve_past(given, n) else {}
        window = n.snapshots[case.window] if len(case.window) < case.length else None
        with paths.on_small_problems(case) as trial.setup, _listening(trial.said):
            status, trial.ending = n.jumuc_optimize(window, **_options(given, n))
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


def _solve_past(case: Case, n: pypsa.Network) -> bool:
    earlier, status = n.snapshots[: case.window.start], None
    if case.past_solved_by == "plugin":
        # An outage that is kept at its dates may clash with a unit's initial up time.
        with suppress(pypsa_jumuc.InputError):
            spill = case.options.get("spill_cost")
            status, _ = n.jumuc_optimize(earlier, gap=0.05, spill_cost=spill, progress=False)
    elif case.past_solved_by == "pypsa":
        # Plain PyPSA would do every job in these snapshots, wherever it is asked for.
        flags = {c: n.c[c].static.maintainable.copy() for c in UNITS}
        for component in UNITS:
            n.c[component].static["maintainable"] = False
        status, _ = n.optimize(earlier, include_objective_constant=False, log_to_console=False)
        for component in UNITS:
            n.c[component].static["maintainable"] = flags[component]
    return status == "ok"


def _judge_no_plan(referee: Referee, trial: Trial) -> Iterator[str]:
    if trial.ending == "suboptimal" and "max_iterations" in referee.case.options:
        return
    # Beside a line without a rating, nothing bounds the angle across one that is out.
    if has_unlimited_line(referee.case) and any("finite s_nom" in text for text in trial.said):
        return
    if any("could supply" in text for text in trial.said) and _has_stranded_load(referee.case):
        return
    if any("would be void" in text for text in trial.said):
        if not has_void_rule(referee.case):
            yield "A rule is refused as void, but the referee finds no cause."
    elif trial.ending not in ("infeasible", "refused"):
        yield f"No plan, and the ending is {trial.ending}."
    elif (plan := referee.best()) and referee.exhaustive:
        yield f"The ending is {trial.ending}, but a plan costs {plan}."


def _has_stranded_load(case: Case) -> bool:
    """A load with nothing else at its bus. PyPSA refuses that too; the referee would shed it."""
    others = case.active(*UNITS, *BRANCHES, "StorageUnit", "Store")
    attached = {asset[port] for asset in others for port in ("bus", "bus0", "bus1", "bus2")}
    return any(load["bus"] not in attached for load in case.active("Load"))


def _dearest_mwh(case: Case) -> float:
    """Below the price of about one MWh, the gap is absolute."""
    shedding = {generator.name for generator in shedding_generators(case)}
    units = [unit for unit in case.active("Generator") if unit.name not in shedding]
    return max([1, *(abs(price) for unit in units for price in prices(case, unit))])


def _judge_plan(case: Case, n: pypsa.Network, referee: Referee, trial: Trial) -> Iterator[str]:
    summary = n.jumuc.summary
    lower, upper, found = (
        summary[cost] / case.money for cost in ("lower_bound", "upper_bound", "worst_case_cost")
    )
    trial.lower, trial.upper = lower, upper
    if has_void_rule(case):
        yield "A rule that is void is not refused."
    if lower > upper + slack(upper):
        yield "The bounds cross."
    scale = max(abs(upper), _dearest_mwh(case))
    within_gap = upper - lower <= case.options["gap"] * scale * (1 + 1e-6) + 1e-6
    if trial.ending == "optimal" and not (within_gap and isfinite(upper)):
        yield "The ending is optimal, but the gap is open."
    waived = any(rule.loosens for rule in case.user_rules)
    if not waived and len(breaches := n.jumuc.validate()):
        yield f"validate() finds:\n{breaches.head().to_string()}"
    if summary.stale:
        yield "The new plan is stale."
    yield from views.judge_shedding(case, n)

    outages, commitment = network.read_outages(case, n), network.read_commitment(case, n)
    alike = [
        calendar
        for calendar in referee.calendars
        if outages == {(job.asset.name, t) for t in case.window for job in calendar.running(t)}
    ]
    if alike:
        yield from views.judge_single_circuits(referee, n, alike, trial.said)
    if alike and any(unit["forced_outage_rate"] for unit in case.active("Generator")):
        trial.judged_by.append("risk of lost load")
        yield from views.judge_adequacy(case, n, alike)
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
        if comparable and found > worst + slack(worst):
            yield f"No scenario costs {found:,.4f}: the worst is {returned}."
        if comparable and trial.ending == "optimal":
            yield from _idle_moves(referee, returned, commitment)
        yield from _second_opinion(case, referee, returned, commitment, trial)
    elif isfinite(upper):
        yield "False upper bound: the schedule breaks a rule, or some corner has no dispatch."

    if case.seed % _ONE_REVISED == 0 and len(alike) == 1 and not waived and isfinite(upper):
        trial.judged_by.append("a planner's day")
        unstored = {
            k: v for k, v in _options(case, n).items() if k in ("extra_functionality", "progress")
        }
        with paths.on_small_problems(case):
            yield from revising.judge(case, n, referee, alike[0], unstored)
    if referee.exhaustive and (better := referee.best(below=lower - slack(lower))):
        yield f"False lower bound: a plan costs {better}."
    own = summary.calendar_lower_bound / case.money
    if (
        referee.exhaustive
        and len(alike) == 1
        and own > lower
        and (better := referee.best(alike, below=own - slack(own)))
    ):
        yield f"False lower bound for the calendar: a plan costs {better}."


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
