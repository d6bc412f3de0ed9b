"""What the grid adds to the merit order's cost of outages: job by job, and where jobs clash."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pypsa_jumuc import tuning
from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.mip.clock import Clock
from pypsa_jumuc.rules.job_columns import same_asset
from pypsa_jumuc.rules.periods import AllowedStarts
from pypsa_jumuc.scheduling.daily_dispatch import Sample
from pypsa_jumuc.scheduling.merit_order import MeritOrder
from pypsa_jumuc.study.study import Study

JobSet = tuple[int, ...]
Charges = dict[JobSet, np.ndarray]
"""By period: what it costs that all of these jobs are out, beyond the charges for fewer."""

# Of a usual snapshot's cost: what one is charged that has no dispatch at all.
_WITHOUT_A_DISPATCH = 1e3


class GridCosts:
    """Compares dispatches on the grid with the merit order, in the snapshots of a `Sample`.

    Both are measured from the outages that every calendar has.
    """

    def __init__(self, study: Study, starts: AllowedStarts, clock: Clock) -> None:
        sample = self._sample = Sample(study, clock)
        self._weights, self._period = study.weights, starts.period
        self._jobs = sample.study.jobs
        self._merit = MeritOrder(sample.study, np.arange(len(sample.chosen)))

        evenly = starts.evenly()[:, starts.period]
        self._base = starts.surely_out()[:, starts.period[sample.chosen]]
        self._open = np.zeros(self._base.shape, dtype=bool)
        np.logical_or.at(self._open.T, sample.stands_for, evenly.T > 0)
        for job, other in zip(*same_asset(study.jobs), strict=True):
            self._open[job] &= ~self._base[other]
        self._known: dict[JobSet, np.ndarray] = {}
        self._reference, self._usual = np.zeros(len(sample.chosen)), 0.0

    @staticmethod
    def matter(study: Study) -> bool:
        on_the_grid = any(job.component in (*BRANCHES, "Link") for job in study.jobs)
        return bool(study.jobs) and (on_the_grid or bool(study.contingencies))

    def of_each_job(self, clock: Clock) -> Charges:
        """This comes first."""
        sets: list[JobSet] = [(job,) for job in np.flatnonzero(self._open.any(axis=1)).tolist()]
        calendars = np.array([self._base, *map(self._with, sets)])
        rates = self._sample.rates(self._jobs, calendars, clock)
        finite = np.abs(rates[0][np.isfinite(rates[0])])
        self._usual = float(finite.mean()) if finite.any() else 1.0
        self._reference = rates[0] - self._merit.by_period(self._base)
        return self._charges(sets, calendars[1:], rates[1:])

    def of_clashes(self, out: np.ndarray, clock: Clock) -> Charges:
        """Of the sets that make this calendar, by (job, period), much dearer than is known."""
        calendar, surplus = self._dearest(out, clock)
        among = np.flatnonzero(surplus > tuning.CLASH_SHARE * self._usual)
        movable = calendar & self._open
        if not (among := among[movable[:, among].sum(axis=0) > 1]).size:
            return {}
        turn = movable.cumsum(axis=0) * movable
        fewer = np.array([calendar & (turn != k + 1) for k in range(turn[:, among].max())])
        left = self._surplus(fewer, self._sample.rates(self._jobs, fewer, clock, among))
        sets = set()
        for at in among.tolist():
            jobs = np.flatnonzero(movable[:, at])
            order = np.argsort(left[: len(jobs), at], kind="stable")
            at_fault = max(np.count_nonzero(left[: len(jobs), at] < surplus[at] / 2), 2)
            sets.add(tuple(sorted(jobs[order[:at_fault]].tolist())))
        if not (new := sorted(sets - set(self._known), key=lambda jobs: (len(jobs), jobs))):
            return {}
        calendars = np.array([self._with(jobs) for jobs in new])
        among = np.flatnonzero((calendars != self._base).any(axis=(0, 1)))
        return self._charges(
            new, calendars, self._sample.rates(self._jobs, calendars, clock, among)
        )

    def _dearest(self, out: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
        """A chosen snapshot may stand for several sets of outages. This keeps its worst one."""
        sets, number = np.unique(out.T, axis=0, return_inverse=True)
        pairs = np.c_[self._sample.stands_for, number.ravel()[self._period]]
        at, number = np.unique(pairs, axis=0).T
        layer = np.arange(len(at)) - np.searchsorted(at, at)
        calendars = np.repeat(self._base[None], layer.max() + 1, axis=0)
        calendars[layer, :, at] |= sets[number] & self._open.T[at]
        surplus = self._surplus(calendars, self._sample.rates(self._jobs, calendars, clock))
        worst = np.take_along_axis(calendars, surplus.argmax(axis=0)[None, None], axis=0)[0]
        return worst, surplus.max(axis=0)

    def _with(self, jobs: JobSet) -> np.ndarray:
        """These jobs as well, wherever they can all be out."""
        calendar = self._base.copy()
        calendar[list(jobs)] |= self._open[list(jobs)].all(axis=0)
        return calendar

    def _surplus(self, calendars: Iterable[np.ndarray], rates: np.ndarray) -> np.ndarray:
        """By (calendar, chosen snapshot): what neither the merit order nor a known set explains."""
        expected = [
            self._merit.by_period(out)
            + sum(rate * out[list(jobs)].all(axis=0) for jobs, rate in self._known.items())
            for out in calendars
        ]
        with np.errstate(invalid="ignore"):
            surplus = rates - self._reference - expected
        return np.nan_to_num(surplus, posinf=_WITHOUT_A_DISPATCH * self._usual, neginf=0.0)

    def _charges(self, sets: list[JobSet], calendars: np.ndarray, rates: np.ndarray) -> Charges:
        charges = {}
        for jobs, calendar, rate in zip(sets, calendars, rates, strict=True):
            surplus = self._surplus([calendar], rate[None])[0] * self._open[list(jobs)].all(axis=0)
            # A solver's noise must not move a job.
            self._known[jobs] = surplus * (np.abs(surplus) > 1e-7 * self._usual)
            by_snapshot = self._known[jobs][self._sample.stands_for] * self._weights
            charges[jobs] = np.bincount(self._period, by_snapshot)
        return charges
