"""Finds the jobs and rules that cannot hold together, and says so in a planner's words."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.model.build import BuiltModel, build_model
from pypsa_jumuc.model.linear import present
from pypsa_jumuc.model.rules import Rule, dispatch_rules, schedule_rules
from pypsa_jumuc.robust.program import Columns, Program
from pypsa_jumuc.robust.solving.clock import Clock
from pypsa_jumuc.robust.solving.highs import Goal, solve_with_highs

_SECONDS = 20.0
_QUICK_SECONDS = 4.0
_Stage = Callable[[BuiltModel], tuple[Program, np.ndarray]]
"""Gives a program whose first columns are x, and the labels of its rows."""


def refuse_conflicts(built: BuiltModel, clock: Clock) -> None:
    """Raises an InputError with a smallest set of jobs and rules that has no schedule."""
    if not built.study.jobs and built.study.reserve_factor is None:
        return
    clock = clock.within(_SECONDS)
    program = _schedule(built)[0]
    # Where schedules exist, a heuristic mostly finds one in less time than presolve takes.
    ending = _ending(program, clock.within(_QUICK_SECONDS), presolve="off")
    if ending == "stopped":
        ending = _ending(program, clock)
    if ending == "infeasible":
        loose = _with_nothing_taken_for_granted(built)
        if needed := _smallest_conflict(
            loose, _schedule, schedule_rules(loose, built.study), clock
        ):
            raise InputError(_explanation(needed))


def explain_infeasible(built: BuiltModel, clock: Clock) -> str:
    """The same in words, for a run that ended as infeasible; empty if no cause is found."""
    clock, loose = clock.within(_SECONDS), _with_nothing_taken_for_granted(built)
    rules = schedule_rules(loose, built.study) + dispatch_rules(loose)
    for scenario in (0 * built.problem.uncertainty.highest, built.problem.uncertainty.highest):
        if needed := _smallest_conflict(loose, _with_dispatch(scenario), rules, clock):
            when = "With the net load at its highest: " if scenario.any() else ""
            return when + _explanation(needed)
    return ""


def _with_nothing_taken_for_granted(built: BuiltModel) -> BuiltModel:
    """Every job may be skipped and has all its starts, so that each rule can be left out."""
    jobs = [replace(job, restrictions=(), skip_cost=0.0) for job in built.study.jobs]
    return build_model(replace(built.study, jobs=jobs))


def _schedule(built: BuiltModel) -> tuple[Program, np.ndarray]:
    problem = built.problem.untightened()
    return problem.first_stage(), built.layout.rows[problem.is_first_stage]


def _with_dispatch(scenario: np.ndarray) -> _Stage:
    def stage(built: BuiltModel) -> tuple[Program, np.ndarray]:
        problem, layout = built.problem.untightened(), built.layout
        labels, shift = layout.rows, problem.on_xi @ scenario
        matrix = built.model.matrix()[labels][:, np.r_[layout.x, layout.y]]
        columns = Columns.join(problem.x, problem.y)
        return Program(columns, matrix, problem.lower - shift, problem.upper - shift), labels

    return stage


def _ending(program: Program, clock: Clock, **options: str) -> str:
    free = replace(program.columns, cost=0 * program.columns.cost)
    return solve_with_highs(replace(program, columns=free), Goal(), clock, options).status


def _smallest_conflict(
    built: BuiltModel, stage: _Stage, rules: list[Rule], clock: Clock
) -> list[Rule]:
    """Empty if there is no conflict, or if its cause lies in none of the rules."""
    program, labels = stage(built)

    def impossible(left_out: list[Rule]) -> bool:
        dropped = np.isin(labels, present(*(rule.rows for rule in left_out)))
        barred = np.zeros(len(program.columns), dtype=bool)
        in_force = [rule.barred for rule in rules if rule not in left_out]
        barred[built.layout.in_x(present(*in_force))] = True
        part = program.with_bounds(barred, program.columns.lower, np.zeros(len(barred)))
        return _ending(part.without_rows(dropped), clock) == "infeasible"

    if not rules or not impossible([]) or impossible(rules):
        return []
    # Drop halves, then quarters and so on, of whatever the conflict does not need.
    left_out: list[Rule] = []
    needed, pending = [], [rules]
    while pending:
        batch = pending.pop()
        if len(batch) < len(rules) and impossible(left_out + batch):
            left_out += batch
        elif len(batch) == 1:
            needed += batch
        else:
            pending += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
    return needed


def _explanation(needed: list[Rule]) -> str:
    jobs = [rule.words for rule in needed if rule.is_job]
    rules = [rule.words for rule in needed if not rule.is_job]
    opening = "No schedule exists"
    if jobs:
        opening = f"The maintenance of {listing(jobs, 20)} cannot fit"
    if not rules:
        return f"{opening}, given the units' initial states and your own constraints."
    lines = "".join(f"\n- {words}" for words in rules)
    return f"{opening} under these rules:{lines}\nRelax one of them, or lengthen the horizon."
