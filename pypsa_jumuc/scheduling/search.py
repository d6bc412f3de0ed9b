"""Finds a cheap calendar that meets every rule, by moving many jobs at a time.

Each step frees some jobs that do not overlap, and puts them back so that they still do not. Their
costs then simply add up, and a small integer program finds the best of all such exchanges.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Protocol

import numpy as np
from scipy import sparse

from pypsa_jumuc import tuning
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import Goal, solve_with_highs
from pypsa_jumuc.scheduling.program import CalendarProgram, PricedCalendar, holding

_TIE = 1e-9
_RISK_WEIGHT = 100
# These programs are nearly always whole at the root.
_ROOT_ONLY = {"mip_max_nodes": 20, "mip_heuristic_run_feasibility_jump": False}


class Cost(Protocol):
    """Of running the system under a calendar, which is true or false by (job, period)."""

    def value(self, out: np.ndarray) -> float: ...

    def added(self, out: np.ndarray, jobs: list[int]) -> np.ndarray:
        """By (one of `jobs`, period): what it costs to take that job out as well."""


class LocalSearch:
    """It improves until `clock` ends, and looks for any calendar at all until `deadline`."""

    def __init__(
        self, rules: CalendarProgram, cost: Cost, clock: Clock, deadline: Clock, seed: int
    ) -> None:
        self._deadline = deadline
        self._rules, self._starts, self._cost, self._clock = rules, rules.starts, cost, clock
        self._random = np.random.default_rng(seed)
        jobs = rules.study.jobs
        count = np.bincount(self._starts.job, minlength=len(jobs))
        self._bundles = rules.bundles
        self._movable = [
            j
            for j, job in enumerate(jobs)
            if count[j] + (job.skip_cost is not None) > job.events and self._bundles[j][0] == j
        ]

    def run(
        self, start: PricedCalendar | None = None, only: Collection[int] = ()
    ) -> PricedCalendar:
        """Raises OutOfTime if no calendar is found in time, and NoCalendar if there is none.

        Where `only` names jobs, no others leave their place in `start`, but for their request.
        """
        if only:
            self._movable = [j for j in self._movable if set(only).intersection(self._bundles[j])]
        rules, nothing = self._rules, np.zeros(self._starts.shape, bool)
        blur = tuning.COST_NOISE if start is None else tuning.COST_NOISE / 5
        if start is None:
            alone = self._cost.added(nothing, list(range(len(nothing))))
            start = rules.any_calendar(alone, self._deadline)
        best = self._improved(start, blur)
        if rules.excess_risk(best.out).any():
            best = self._improved(rules.nearest_safe(best, self._deadline), 0.0)
        return returned_to_requests(rules, best, self._rank, self._deadline)

    def _rank(self, calendar: PricedCalendar) -> tuple[float, float]:
        """Less risk above the limit comes before less cost."""
        excess = float(self._rules.excess_risk(calendar.out).sum())
        return excess, calendar.cost + self._cost.value(calendar.out)

    def _improved(self, current: PricedCalendar, blur: float) -> PricedCalendar:
        best, best_rank = current, self._rank(current)
        steps = min(
            min(tuning.EXCHANGES_PER_JOB, max(len(self._movable), 4)) * len(self._movable),
            len(self._starts) // 2,
            tuning.MOST_EXCHANGES,
        )
        begun, allowed = self._clock.elapsed, self._clock.remaining
        for step in range(steps):
            done = max(step / steps, (self._clock.elapsed - begun) / max(allowed, 1e-9))
            noise = blur * max(1 - done / 0.8, 0) ** 2
            try:
                current = self._exchanged(current if noise else best, noise)
            except OutOfTime:
                break
            if (rank := self._rank(current)) < best_rank:
                best, best_rank = current, rank
        return best

    def _exchanged(self, calendar: PricedCalendar, noise: float) -> PricedCalendar:
        self._clock.check()
        rules, taken = self._rules, np.zeros(calendar.out.shape[1], bool)
        freed: list[int] = []
        leaders: list[int] = []
        weight = np.zeros(len(calendar.out))
        for job in self._random.permutation(self._movable).tolist():
            out = calendar.out[self._bundles[job]].sum(axis=0)
            if len(leaders) < tuning.JOBS_FREED and not (taken & (out > 0)).any():
                leaders.append(job)
                freed += self._bundles[job]
                taken |= out > 0
                weight[self._bundles[job]] = 1 / max(out.max(), 1)
        others = calendar.out.copy()
        others[freed] = False
        price = np.zeros(others.shape)
        price[freed] = self._cost.added(others, freed)
        price[freed] *= self._random.normal(1, noise, (len(freed), 1)).clip(0)
        price[freed] *= self._random.normal(1, noise / 2, (len(freed), others.shape[1])).clip(0)
        if rules.risk:
            price[freed] += self._risk_prices(
                others, freed, np.abs(price).max() + abs(calendar.cost)
            )

        kept = calendar.starts[~np.isin(self._starts.job[calendar.starts], freed)]
        tried = np.concatenate([self._starts_to_try(job, calendar) for job in leaders])
        tried = rules.with_tied_starts(tried)
        choice = rules.choice(np.r_[kept, tried])
        is_freed = sparse.csr_array(weight[None])
        periods = np.unique(self._starts.first[tried])
        at_once = sparse.kron(is_freed, sparse.eye_array(others.shape[1]), "csr")[periods]
        program = holding(choice.priced(price), choice.start_columns[: len(kept)])
        program = program.with_rows(at_once @ choice.to_out, 0 * periods, np.ones(len(periods)))
        values = solve_with_highs(
            program, Goal(tuning.EXCHANGE_GAP), self._clock, _ROOT_ONLY
        ).values
        found = None if values is None else rules.read(choice, values)
        return found if found and rules.admits(found, at_any_risk=True) else calendar

    def _risk_prices(self, others: np.ndarray, freed: list[int], dearest: float) -> np.ndarray:
        """Any breach of `max_lolp` outweighs the costs, and a larger one a smaller."""
        before, rises = self._rules.excess_risk(others), []
        for job in freed:
            with_job = others.copy()
            with_job[job] = True
            rise = self._rules.excess_risk(with_job) - before
            rises.append(np.minimum(rise, 10) + 0.2 * (rise > 0))
        return _RISK_WEIGHT * (dearest + 1) * np.array(rises)

    def _starts_to_try(self, job: int, calendar: PricedCalendar) -> np.ndarray:
        """All of the job's, or a sample: anywhere, near the present ones, and beside other jobs."""
        starts = self._starts
        own = np.flatnonzero(starts.job == job)
        present = np.intersect1d(own, calendar.starts)
        most = tuning.STARTS_TRIED * max(len(present), 1)
        if len(own) <= most:
            return own
        edges = np.r_[starts.first[calendar.starts], starts.end[calendar.starts]]
        beside = own[np.isin(starts.first[own], edges) | np.isin(starts.end[own], edges)]
        reach = np.round(np.geomspace(1, len(own) / most * 2, 6)).astype(int)
        near = (present[:, None] + np.r_[reach, -reach]).ravel().clip(own[0], own[-1])
        stride = len(own) * 2 // most
        anywhere = own[self._random.integers(stride) :: stride]
        sample = self._random.permutation(beside)[: most // 2]
        return np.unique(np.r_[present, near, anywhere, sample, own[starts.is_requested[own]]])


def returned_to_requests(
    rules: CalendarProgram,
    calendar: PricedCalendar,
    rank: Callable[[PricedCalendar], tuple[float, float]],
    clock: Clock,
) -> PricedCalendar:
    """A job that gains nothing by its move goes back. `rank` is the excess risk and the cost."""
    before = None
    while calendar is not before:
        before, (excess, value) = calendar, rank(calendar)
        for asked in rules.requests_left(calendar):
            if clock.expired:
                return calendar
            starts = rules.with_request(calendar, asked)
            risk, cost = rank(rules.unchecked(starts))
            if risk <= excess and cost <= value + _TIE * abs(value):
                calendar = rules.completed(starts, clock) or calendar
    return calendar
