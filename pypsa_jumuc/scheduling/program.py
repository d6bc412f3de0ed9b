"""The rules that a calendar must meet, as integer programs over a chosen few of the starts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import Goal, solve_with_highs
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel
from pypsa_jumuc.mip.program import Program
from pypsa_jumuc.rules import (
    RULES,
    Calendar,
    MaxLolp,
    Rule,
    RuleBook,
    SingleCircuits,
    single_circuits,
)
from pypsa_jumuc.rules.job_columns import OUT, START, keys
from pypsa_jumuc.rules.periods import AllowedStarts
from pypsa_jumuc.study.study import Study


class NoCalendar(Exception):
    """It is proven that no calendar meets the rules."""


@dataclass(frozen=True)
class PricedCalendar:
    starts: np.ndarray
    out: np.ndarray
    """By (job, period)."""
    cost: float
    """Of the jobs themselves: their events, shifts and skips."""


@dataclass(frozen=True)
class Choice:
    """The program that chooses among `starts`."""

    starts: np.ndarray
    model: LinearModel
    program: Program
    start_columns: np.ndarray
    to_out: sparse.csr_array
    """From the program's columns to a flat table by (job, period)."""
    step: np.ndarray
    """By period: the time step of `model` that holds it."""

    def priced(self, price: np.ndarray) -> Program:
        columns = self.program.columns
        return replace(
            self.program, columns=replace(columns, cost=columns.cost + price.ravel() @ self.to_out)
        )


class CalendarProgram:
    """The rules of a study, and the outages that were found to leave no plan."""

    def __init__(
        self, study: Study, breaks: Sequence[int] = (), kinds: Iterable[type[Rule]] = RULES
    ) -> None:
        self.study, self.starts = study, AllowedStarts(study, breaks)
        self.rules = RuleBook(study, kinds, breaks)
        self.risk = self.rules.find(MaxLolp)
        self._forbidden = sparse.csr_array((0, int(np.prod(self.starts.shape))))

    @cached_property
    def bundles(self) -> list[list[int]]:
        """By job: those that move as one with it, their leader first."""
        number = {job.key: j for j, job in enumerate(self.study.jobs)}
        return [[number[other.key] for other in self.rules.bundles[key]] for key in number]

    def requests_left(self, calendar: PricedCalendar) -> list[int]:
        """The requested starts that it does without; of tied jobs, the leader's."""
        asked = np.setdiff1d(np.flatnonzero(self.starts.is_requested), calendar.starts).tolist()
        return [s for s in asked if self.bundles[self.starts.job[s]][0] == self.starts.job[s]]

    def with_request(self, calendar: PricedCalendar, asked: int) -> np.ndarray:
        """Its starts, with this one in place of its job's first."""
        job = self.starts.job
        firsts = calendar.starts[np.unique(job[calendar.starts], return_index=True)[1]]
        others = np.setdiff1d(
            calendar.starts, firsts[np.isin(job[firsts], self.bundles[job[asked]])]
        )
        return np.union1d(others, self.with_tied_starts(np.array([asked])))

    def unchecked(self, starts: np.ndarray) -> PricedCalendar:
        """It may break any rule."""
        own = self.starts.by_job(starts)
        cost = sum(job.cost_of(own[job.key].tolist()) for job in self.study.jobs)
        return PricedCalendar(starts, self.starts.out(starts), cost)

    def priced(self, calendar: Calendar) -> PricedCalendar:
        """The same calendar, whose starts must be among the allowed ones."""
        chosen = np.zeros((len(calendar.out), len(self.study.snapshots)), dtype=bool)
        for own, starts in zip(chosen, calendar.starts.values(), strict=True):
            own[starts] = True
        return self.unchecked(np.flatnonzero(chosen[self.starts.job, self.starts.snapshot]))

    def excess_risk(self, out: np.ndarray) -> np.ndarray:
        return np.zeros(out.shape[1]) if self.risk is None else self.risk.excess_of(out)

    def forbid(self, out: np.ndarray, snapshots: slice) -> None:
        """No calendar may have just these outages in all of these snapshots."""
        periods = np.unique(self.starts.period[snapshots])
        row = np.zeros(out.shape)
        row[:, periods] = np.where(out[:, periods], 1, -1)
        self._forbidden = sparse.vstack([self._forbidden, row.reshape(1, -1)], format="csr")

    def admits(self, calendar: PricedCalendar, at_any_risk: bool = False) -> bool:
        """Whether it meets the rules whose rows are found late. If not, `choice` now bars it."""
        out = calendar.out[:, self.starts.period]
        rules = [rule for rule in self.rules if not (at_any_risk and rule is self.risk)]
        return not sum(rule.learn_breaches(out) for rule in rules)

    def with_tied_starts(self, starts: np.ndarray) -> np.ndarray:
        """A start is of no use without those that it brings about for the jobs tied to it."""
        known, number = self.starts, {job.key: j for j, job in enumerate(self.study.jobs)}
        for leader, job, tied_start in self.rules.ties:
            due = tied_start[known.snapshot[starts[known.job[starts] == number[leader.key]]]]
            own = np.flatnonzero(known.job == number[job.key])
            starts = np.union1d(starts, own[np.isin(known.snapshot[own], due)])
        return starts

    def choice(self, starts: np.ndarray) -> Choice:
        """The rules as a program, as far as they know their rows."""
        periods = self.starts.condensed(starts)
        m, names = self.rules.calendar_model(periods), keys(periods.jobs)
        own = periods.of(self.starts.edges[:-1])
        flat = m.labels(OUT, names)[own].T.ravel()
        there = np.flatnonzero(flat != ABSENT)
        to_out = sparse.csr_array(
            (np.ones(len(there)), (there, flat[there])), (len(flat), m.shape[1])
        )
        most = (self._forbidden > 0).sum(axis=1) - 1.0
        program = m.program().with_rows(self._forbidden @ to_out, most - np.inf, most)
        labels = m.labels(START, names)[own[self.starts.first[starts]], self.starts.job[starts]]
        return Choice(starts, m, program, labels, to_out, own)

    def read(self, choice: Choice, values: np.ndarray) -> PricedCalendar:
        values = values[: len(choice.program.columns)].round()
        starts = np.sort(choice.starts[values[choice.start_columns] > 0])
        return PricedCalendar(starts, self.starts.out(starts), choice.program.value(values))

    def completed(self, starts: np.ndarray, clock: Clock) -> PricedCalendar | None:
        """The calendar with just these starts, if they meet the rules other than `max_lolp`."""
        choice = self.choice(starts)
        held = holding(choice.program, choice.start_columns)
        values = solve_with_highs(held, Goal(), clock).values
        found = None if values is None else self.read(choice, values)
        return found if found and self.admits(found, at_any_risk=True) else None

    def any_calendar(self, price: np.ndarray, clock: Clock) -> PricedCalendar:
        """One that is not far from the cheapest at these prices by (job, period).

        It may break `max_lolp`.
        """
        some = self.with_tied_starts(self.starts.thinned(tuning.FIRST_STARTS_TRIED))
        for starts in (some, np.arange(len(self.starts)))[: 1 + (len(some) < len(self.starts))]:
            while found := self._solved(
                choice := self.choice(starts), choice.priced(price), 0.1, clock
            ):
                if self.admits(found, at_any_risk=True):
                    return found
        raise NoCalendar

    def nearest_safe(self, calendar: PricedCalendar, clock: Clock) -> PricedCalendar:
        """One that keeps `max_lolp`, by cutting off those that do not until one does."""
        price = np.where(calendar.out, 0.0, 1 + abs(calendar.cost))
        while not self.admits(calendar):
            calendar = self.any_calendar(price, clock)
        return calendar

    def cheapest(self, clock: Clock, at_least: float) -> PricedCalendar:
        """By the jobs' own costs. A calendar that costs `at_least` ends the search."""
        some, best = self.with_tied_starts(self.starts.thinned(tuning.FIRST_STARTS_TRIED)), None
        for starts in (some, np.arange(len(self.starts)))[: 1 + (len(some) < len(self.starts))]:
            while found := self._solved(choice := self.choice(starts), choice.program, 0, clock):
                if self.admits(found):
                    best = found
                    break
            if best and best.cost <= at_least + 1e-6:
                break
        if best is None:
            raise NoCalendar
        return best

    def least_exposure(self, clock: Clock) -> float:
        """The fewest hours of single circuits that jobs make together, in any calendar.

        The study must allow more hours than any calendar has.
        """
        rule = self.rules.find(SingleCircuits)
        assert rule is not None
        while True:
            choice = self.choice(np.arange(len(self.starts)))
            m, program = choice.model, choice.program
            hours = m.matrix()[m.all_rows(single_circuits.TOTAL)].sum(axis=0)
            program = replace(program, columns=replace(program.columns, cost=hours))
            if (found := self._solved(choice, program, 0, clock)) is None:
                raise NoCalendar
            out = found.out[:, self.starts.period]
            if not rule.learn_cutsets(out) and self.admits(found):
                return rule.exposed_hours(out)

    def _solved(
        self, choice: Choice, program: Program, gap: float, clock: Clock
    ) -> PricedCalendar | None:
        """None if it is proven that there is none."""
        solution = solve_with_highs(program, Goal(gap), clock)
        if solution.values is None and solution.status != "infeasible":
            raise OutOfTime
        return None if solution.values is None else self.read(choice, solution.values)


def holding(program: Program, columns: np.ndarray) -> Program:
    """With these binary columns at 1."""
    lower = program.columns.lower.copy()
    lower[columns] = 1
    return replace(program, columns=replace(program.columns, lower=lower))
