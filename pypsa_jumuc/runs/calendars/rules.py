"""The rules that a calendar must meet, as integer programs over a chosen few of the starts."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.calendar import calendar_model
from pypsa_jumuc.model.coarse import SpareCapacity
from pypsa_jumuc.model.job_columns import OUT, START, keys
from pypsa_jumuc.model.linear import ABSENT
from pypsa_jumuc.model.risk.rule import Cover, RiskRule
from pypsa_jumuc.robust.problem import Columns, Program
from pypsa_jumuc.robust.solving.clock import Clock, OutOfTime
from pypsa_jumuc.robust.solving.highs import Goal, solve_with_highs
from pypsa_jumuc.runs.calendars.periods import Starts

_FIRST_STARTS_TRIED = 100


class NoCalendar(Exception):
    """It is proven that no calendar meets the rules."""


@dataclass(frozen=True)
class Calendar:
    starts: np.ndarray
    out: np.ndarray
    """By (job, period)."""
    cost: float
    """Of the jobs themselves: their events, shifts and skips."""


@dataclass(frozen=True)
class Choice:
    """The program that chooses among `starts`."""

    starts: np.ndarray
    program: Program
    start_columns: np.ndarray
    to_out: sparse.csr_array
    """From the program's columns to a flat table by (job, period)."""
    crew_rows: np.ndarray
    """By period: the row that limits its crews, or ABSENT."""

    def priced(self, price: np.ndarray) -> Program:
        columns = self.program.columns
        return replace(
            self.program, columns=replace(columns, cost=columns.cost + price.ravel() @ self.to_out)
        )


class Rules:
    """The job rules, the reserve that outages must leave, `max_lolp`, and what was learnt since."""

    def __init__(self, study: Study, breaks: Iterable[int] = ()) -> None:
        self.study, self.starts = study, Starts(study, breaks)
        self.risk = None if study.max_lolp is None else RiskRule(study, self.starts.period)
        self._spare = None if study.reserve_factor is None else SpareCapacity(study)
        self._learnt = sparse.csr_array((0, int(np.prod(self.starts.shape))))
        self._learnt_limits = np.empty(0)

    def excess_risk(self, out: np.ndarray) -> np.ndarray:
        return np.zeros(out.shape[1]) if self.risk is None else self.risk.excess_of(out)

    def forbid(self, out: np.ndarray, snapshots: slice) -> None:
        """No calendar may have just these outages in all of these snapshots."""
        periods = np.unique(self.starts.period[snapshots])
        row = np.zeros(out.shape)
        row[:, periods] = np.where(out[:, periods], 1, -1)
        self._learn(sparse.csr_array(row.reshape(1, -1)), np.array([(row > 0).sum() - 1.0]))

    def forbid_risk_of(self, out: np.ndarray) -> bool:
        """Returns whether the calendar breaks `max_lolp`."""
        covers = self.risk.broken_by(out) if self.risk else []
        for cover in covers:
            self._learn(self._rows_of(cover), np.full(len(cover.periods), cover.most))
        return bool(covers)

    def choice(self, starts: np.ndarray) -> Choice:
        """The rules as a program. It knows `max_lolp` only as far as that has been learnt."""
        short, first = self.starts.condensed(starts)
        m, names = calendar_model(short), keys(short.jobs)
        out = m.labels(OUT, names)
        if self._spare is not None:
            taken, spare = self._spare.tightest(self.starts.edges[first])
            rows = m.append_rows(np.full(spare.size, -np.inf), spare.ravel()).reshape(spare.shape)
            m.add_terms(rows, [(taken, np.broadcast_to(out[:, None], taken.shape))])
        own = np.searchsorted(first, np.arange(self.starts.shape[1]), side="right") - 1
        flat = out[own].T.ravel()
        there = np.flatnonzero(flat != ABSENT)
        to_out = sparse.csr_array(
            (np.ones(len(there)), (there, flat[there])), (len(flat), m.shape[1])
        )
        columns = Columns(m.cost, m.lower, m.upper, m.integer, m.hour)
        program = Program(columns, m.matrix(), m.row_lower, m.row_upper)
        limits = self._learnt_limits
        program = program.with_rows(self._learnt @ to_out, np.full(len(limits), -np.inf), limits)
        labels = m.labels(START, names)[own[self.starts.first[starts]], self.starts.job[starts]]
        crews = m.constraints.get("Job-crews")
        crew_rows = np.full(len(own), ABSENT) if crews is None else crews.labels[own]
        return Choice(starts, program, labels, to_out, crew_rows)

    def read(self, choice: Choice, values: np.ndarray) -> Calendar:
        values = values[: len(choice.program.columns)].round()
        starts = np.sort(choice.starts[values[choice.start_columns] > 0])
        return Calendar(starts, self.starts.out(starts), choice.program.value(values))

    def completed(self, starts: np.ndarray, clock: Clock) -> Calendar | None:
        """The calendar with just these starts, if they meet the rules that `choice` knows."""
        choice = self.choice(starts)
        values = solve_with_highs(
            holding(choice.program, choice.start_columns), Goal(), clock
        ).values
        return None if values is None else self.read(choice, values)

    def any_calendar(self, price: np.ndarray, clock: Clock) -> Calendar:
        """One that is not far from the cheapest at these prices by (job, period)."""
        some = self.starts.thinned(_FIRST_STARTS_TRIED)
        for starts in (some, np.arange(len(self.starts)))[: 1 + (len(some) < len(self.starts))]:
            choice = self.choice(starts)
            solution = solve_with_highs(choice.priced(price), Goal(gap=0.1), clock)
            if solution.values is not None:
                return self.read(choice, solution.values)
            if solution.status != "infeasible":
                raise OutOfTime
        raise NoCalendar

    def nearest_safe(self, calendar: Calendar, clock: Clock) -> Calendar:
        """One that keeps `max_lolp`, by cutting off those that do not until one does."""
        price = np.where(calendar.out, 0.0, 1 + abs(calendar.cost))
        while self.forbid_risk_of(calendar.out):
            calendar = self.any_calendar(price, clock)
        return calendar

    def _rows_of(self, cover: Cover) -> sparse.csr_array:
        columns = cover.periods[:, None] + np.array(cover.jobs) * self.starts.shape[1]
        offsets = np.arange(len(columns) + 1) * len(cover.jobs)
        shape = (len(columns), self._learnt.shape[1])
        return sparse.csr_array((np.ones(columns.size), columns.ravel(), offsets), shape)

    def _learn(self, rows: sparse.csr_array, limits: np.ndarray) -> None:
        self._learnt = sparse.vstack([self._learnt, rows], format="csr")
        self._learnt_limits = np.r_[self._learnt_limits, limits]


def holding(program: Program, columns: np.ndarray) -> Program:
    """With these binary columns at 1."""
    lower = program.columns.lower.copy()
    lower[columns] = 1
    return replace(program, columns=replace(program.columns, lower=lower))
