"""Finds a smallest set of jobs and rules that cannot hold together, and says so in words."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_jumuc import naming
from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import Goal, solve_with_highs
from pypsa_jumuc.mip.linear_model import LinearModel, present, values_at
from pypsa_jumuc.mip.program import Columns, Program
from pypsa_jumuc.model.build import build_model
from pypsa_jumuc.rules import RULES, Calendar, Dates, Rule, RuleBook, SetPoints, SingleCircuits
from pypsa_jumuc.rules.job_columns import SKIP, START, keys
from pypsa_jumuc.rules.periods import AllowedStarts
from pypsa_jumuc.rules.rule import Clause
from pypsa_jumuc.scheduling.program import CalendarProgram, NoCalendar
from pypsa_jumuc.study.study import Study

_SECONDS = 20.0
# Of the time that is left: for showing that there is a calendar, and for one trial in the search.
_CHECKING_SHARE, _TRIAL_SHARE = 0.3, 0.25
_LIMITS_OF_ASSETS = (
    (UNITS, "com-up-time", "must complete its min_up_time"),
    (UNITS, "com-down-time", "must complete its min_down_time"),
    (UNITS, "p-ramp_limit_up", "can only rise by its ramp_limit_up or ramp_limit_start_up"),
    (UNITS, "p-ramp_limit_down", "can only fall by its ramp_limit_down or ramp_limit_shut_down"),
    ((*UNITS, "StorageUnit", "Store"), "p_set", "must keep to its p_set"),
    (("Generator",), "e_sum_min", "must reach its e_sum_min"),
    (("Generator",), "e_sum_max", "may not exceed its e_sum_max"),
    (("StorageUnit",), "p_dispatch_set", "must keep to its p_dispatch_set"),
    (("StorageUnit",), "p_store_set", "must keep to its p_store_set"),
    (("StorageUnit",), "state_of_charge_set", "must reach its state_of_charge_set"),
    (("Store",), "e_set", "must reach its e_set"),
)
# A plan that only a set point rules out ends as infeasible, like any other without a dispatch.
_CHECKED_AHEAD = [rule for rule in RULES if rule is not SetPoints]

_Stage = Callable[[RuleBook], tuple[LinearModel, Program]]
"""Gives a model, and a program that has its rows and columns in the same order."""


def with_room_for_jobs(study: Study, clock: Clock) -> Study:
    """The study, allowed as many hours of joint single circuits as its jobs cannot avoid.

    Raises InputError if a short search proves that the rules leave no calendar at all.
    """
    checking = clock.within(min(_SECONDS, _CHECKING_SHARE * clock.remaining))
    program = CalendarProgram(study, kinds=_CHECKED_AHEAD)
    yields = program.rules.find(SingleCircuits) is not None
    try:
        if study.jobs:
            found = program.any_calendar(np.zeros(program.starts.shape), checking)
            program.nearest_safe(found, checking if yields else checking.within(_SECONDS / 10))
        return study
    except OutOfTime:
        return study
    except NoCalendar:
        pass
    if yields:
        ample = replace(study, joint_exposure_hours=study.hours.sum() * len(study.contingencies))
        try:
            hours = CalendarProgram(ample, kinds=_CHECKED_AHEAD).least_exposure(checking)
            return replace(study, joint_exposure_hours=hours)
        except OutOfTime:
            return replace(study, joint_exposure_hours=math.inf)
        except NoCalendar:
            pass
    raise no_calendar(study, clock)


def no_calendar(study: Study, clock: Clock) -> InputError:
    """For a study whose rules are known to leave no calendar."""
    words = _conflict(study, _calendar_stage, clock.within(_SECONDS))
    return InputError(words or "The rules on the jobs leave no calendar. Relax one of them.")


def why_infeasible(study: Study, clock: Clock, as_one_model: bool) -> str:
    """The cause in the dispatch, in words; empty if none is found.

    Raises InputError if the cause lies before any dispatch, in the calendar or the commitment.
    """
    clock = clock.within(_SECONDS)
    if words := _conflict(study, _commitment_stage if as_one_model else _calendar_stage, clock):
        raise InputError(words)
    for highest in (False, True) if as_one_model else ():
        if words := _conflict(study, _dispatch_stage(highest), clock):
            return "With the net load at its highest: " * highest + words
    return ""


def _calendar_stage(rules: RuleBook) -> tuple[LinearModel, Program]:
    starts = AllowedStarts(rules.study)
    m = rules.calendar_model(starts.condensed(np.arange(len(starts))))
    return m, m.program()


def _commitment_stage(rules: RuleBook) -> tuple[LinearModel, Program]:
    built = build_model(rules)
    problem, m = built.problem, built.model
    return m, _lifted(m.program(), built.layout.rows[~problem.is_first_stage | problem.tightening])


def _dispatch_stage(highest: bool) -> _Stage:
    def stage(rules: RuleBook) -> tuple[LinearModel, Program]:
        built = build_model(rules)
        problem, layout, m = built.problem, built.layout, built.model
        errors = np.zeros(m.shape[1] + 1)
        errors[layout.xi] = highest * problem.uncertainty.highest
        is_error = np.isin(np.arange(m.shape[1]), layout.xi)
        program = m.program().with_bounds(is_error, errors[:-1], errors[:-1])
        return m, _lifted(program, layout.rows[problem.tightening])

    return stage


def _lifted(program: Program, rows: np.ndarray) -> Program:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[rows], upper[rows] = -np.inf, np.inf
    return replace(program, lower=lower, upper=upper)


def _conflict(study: Study, stage: _Stage, clock: Clock) -> str:
    """Empty if no conflict is proven, or if its cause lies in none of the clauses.

    The jobs are found first. Only those few then get columns for the starts that they may not take.
    """
    study = replace(study, joint_exposure_hours=math.inf)
    search = _DeletionFilter(study, stage, clock, with_barred_starts=False)
    if not search.narrow():
        return ""
    if search.jobs and not search.undecided:
        kept = keys(search.jobs)
        jobs = [replace(j, after=tuple(k for k in j.after if k in kept)) for j in search.jobs]
        closer = _DeletionFilter(replace(study, jobs=jobs), stage, clock, with_barred_starts=True)
        search = closer if closer.narrow() and not closer.undecided else search
    return search.words()


class _DeletionFilter:
    """Drops each clause that the conflict does not need (Chinneck and Dravnieks, 1991).

    Clauses count by position, and the first ones say that a job is done.
    """

    def __init__(self, study: Study, stage: _Stage, clock: Clock, with_barred_starts: bool) -> None:
        self._study, self._stage, self._clock = study, stage, clock
        self._due = [job for job in study.jobs if job.skip_cost is None]
        optional = [
            replace(job, skip_cost=0.0, restrictions=job.restrictions * (not with_barred_starts))
            for job in study.jobs
        ]
        self._rules = RuleBook(replace(study, jobs=optional))
        self._build()
        self.needed: list[int] = []
        self.undecided: list[int] = []
        """Those of which the time ran out before it was known whether the conflict needs them."""

    @property
    def jobs(self) -> list[Job]:
        return [self._due[clause] for clause in self.needed if clause < len(self._due)]

    def narrow(self) -> bool:
        """Drops halves, then quarters and so on, of whatever the conflict does not need."""
        if not self._is_impossible(list(range(len(self._clauses))), self._clock):
            return False
        kept = [i for i, (_, c) in enumerate(self._clauses) if present(c.rows, c.barred).size]
        pending = [kept]
        while pending:
            batch = pending.pop()
            rest = [clause for clause in kept if clause not in batch]
            trial = self._clock.within(_TRIAL_SHARE * self._clock.remaining)
            if verdict := self._is_impossible(rest, trial):
                kept = rest
            elif len(batch) == 1 or self._clock.expired:
                (self.needed if verdict is False else self.undecided).extend(batch)
            else:
                pending += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
        return bool(kept)

    def words(self) -> str:
        names = [self._clauses[clause][1].words for clause in self.needed]
        jobs, rules = names[: len(self.jobs)], dict.fromkeys(names[len(self.jobs) :])
        text = (
            f"The maintenance of {listing(jobs, 20)} cannot fit" if jobs else "No schedule exists"
        )
        lines = "".join(f"\n- {words}" for words in rules)
        if self.undecided:
            return (
                f"{text} beside some of {len(self.undecided)} further jobs and rules. The time "
                f"ran out before it was known which.{lines}\nRaise time_limit to learn that."
            )
        if not rules:
            return f"{text}, given the units' initial states and your own constraints."
        return (
            f"{text} under these rules:{lines}\n{self._nearest_miss()}"
            "Relax one of them, or lengthen the horizon."
        )

    def _build(self) -> None:
        self._model, self._program = self._stage(self._rules)
        self._clauses = list(self._all_clauses(self._model))

    def _all_clauses(self, m: LinearModel) -> Iterator[tuple[Rule | None, Clause]]:
        for job in self._due:
            times = f"{job.events} x " if job.events > 1 else ""
            words = f"{job.title} ({times}{job.duration:g} h)"
            yield None, Clause(words, barred=m.labels(SKIP, [job.key]))
        for rule in self._rules:
            # The book's own jobs may be without their restrictions.
            rule = Dates(self._study) if isinstance(rule, Dates) else rule
            yield from ((rule, clause) for clause in rule.clauses(m))
        yield from ((None, clause) for clause in _clauses_of_the_network(self._study, m))

    def _only(self, kept: list[int]) -> Program:
        """At no cost, and under these clauses alone."""
        clauses, program = [clause for _, clause in self._clauses], self._program
        dropped = [clauses[i].rows for i in set(range(len(clauses))) - set(kept)]
        barred = np.isin(
            np.arange(len(program.columns)), present(*(clauses[i].barred for i in kept))
        )
        program = program.with_bounds(barred, program.columns.lower, np.zeros(len(barred)))
        program = replace(program, columns=replace(program.columns, cost=np.zeros(len(barred))))
        return _lifted(program, present(*dropped))

    def _is_impossible(self, kept: list[int], clock: Clock) -> bool | None:
        """None if the time runs out first."""
        while not clock.expired:
            solution = solve_with_highs(self._only(kept), Goal(), clock)
            if solution.values is None:
                return solution.status == "infeasible" or None
            out, rules = self._calendar(solution.values).out, {self._clauses[i][0] for i in kept}
            if not sum(rule.learn_breaches(out) for rule in rules if rule):
                return False
            self._build()
        return None

    def _calendar(self, values: np.ndarray) -> Calendar:
        m, study = self._model, self._rules.study
        chosen = values_at(values, m.labels(START, keys(study.jobs))) > 0.5
        snapshots = study.snapshots.get_indexer(m.snapshots)
        return Calendar(
            study, {job.key: snapshots[chosen[:, j]] for j, job in enumerate(study.jobs)}
        )

    def _nearest_miss(self) -> str:
        """A sentence on the schedule that breaks one rule least, and keeps the others."""
        needed = [self._clauses[clause] for clause in self.needed]
        rule, clause = max(reversed(needed), key=lambda pair: bool(pair[0] or pair[1].unit))
        program, rows = self._only(self.needed), present(clause.rows)
        direction = np.zeros((len(program.lower), 1))
        direction[rows, 0] = 1.0 * np.isinf(program.upper[rows]) - np.isinf(program.lower[rows])
        elastic = replace(
            _lifted(program, rows[direction[rows, 0] == 0]),
            columns=Columns.join(program.columns, Columns.continuous(np.ones(1), lower=0.0)),
            matrix=sparse.hstack([program.matrix, sparse.csr_array(direction)], format="csr"),
        )
        clock = self._clock.within(_TRIAL_SHARE * self._clock.remaining)
        if (values := solve_with_highs(elastic, Goal(0.01), clock).values) is None:
            return ""
        for breach in rule.breaches(self._calendar(values)) if rule else ():
            return f"In the calendar that comes nearest, {breach}.\n"
        if not clause.unit:
            return ""
        activity = (program.matrix @ values[:-1])[rows]
        worst = rows[
            np.fmax(program.lower[rows] - activity, activity - program.upper[rows]).argmax()
        ]
        block = next(b for b in self._model.constraints.values() if (b.labels == worst).any())
        snapshot = self._model.snapshots[np.argwhere(block.labels == worst)[0, 0]]
        when = f" on {naming.time(snapshot)}" * block.by_snapshot
        return f"At best, {naming.amount(values[-1])} {clause.unit} are lacking{when}.\n"


def _clauses_of_the_network(study: Study, m: LinearModel) -> Iterator[Clause]:
    for components, constraint, words in _LIMITS_OF_ASSETS:
        for component in components:
            block = m.constraints.get(f"{component}-{constraint}")
            for name in () if block is None or block.names is None else block.names:
                rows = m.rows(f"{component}-{constraint}", [name])
                yield Clause(f"{component} '{name}' {words}", rows)
    for name in study.network.c["GlobalConstraint"].static.index:
        words = f"the GlobalConstraint '{name}' must hold"
        yield Clause(words, m.all_rows(f"GlobalConstraint-{name}"))
    if (most := study.options.max_unserved_energy) is not None:
        words = f"at most {most:g} MWh may be shed (max_unserved_energy)"
        yield Clause(words, m.all_rows("Load-unserved-energy"), unit="MWh")
