"""An asset cannot go out while its initial up time or a set point makes it run."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.linear_model import LinearModel
from pypsa_jumuc.rules.job_columns import OUT, keys
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import HAIR, Calendar, Clause, Rule
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study

_SET_POINTS = {"StorageUnit": ("p", "p_dispatch", "p_store"), "Store": ("p",)}


class _MustRun(Rule):
    """PyPSA's own rows see to this in a plan, so only a calendar without a dispatch needs rows."""

    _constraint: str

    def _barred(self, job: Job) -> np.ndarray:
        """Marks the snapshots in which the job cannot be under way."""
        raise NotImplementedError

    def _words(self, name: str) -> str:
        raise NotImplementedError

    @classmethod
    def applies(cls, study: Study) -> bool:
        """The user's function may have removed PyPSA's rows."""
        return bool(study.jobs) and study.options.extra_functionality is None

    @cached_property
    def _table(self) -> np.ndarray:
        return np.array([self._barred(job) for job in self.study.jobs])

    def approximate_dispatch(self, m: LinearModel, periods: Periods) -> None:
        if self._table.any():
            barred, names = ~periods.least(~self._table.T), keys(periods.jobs)
            out = m.labels(OUT, names)
            m.add_rows(self._constraint, [m.snapshots, names], [(1, out)], "<=", 0, barred)

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        for job in self.study.jobs:
            yield Clause(self._words(job.title), m.rows(self._constraint, [job.key]))

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        for job, clash in zip(self.study.jobs, calendar.out & self._table, strict=True):
            if clash.any() and calendar.concerns(job):
                words = self._words(calendar.names(job))
                yield f"{words}, on {calendar.time(int(clash.argmax()))}"


class InitialUpTime(_MustRun):
    _constraint = "Job-initial-up-time"

    def _barred(self, job: Job) -> np.ndarray:
        owed = 0
        if job.component in UNITS:
            unit = self.study.network.c[job.component].static.loc[job.name]
            if unit.committable and unit.up_time_before >= 1 and unit.down_time_before <= 0:
                owed = unit.min_up_time - unit.up_time_before
        return job.stops & (np.arange(len(job.stops)) < owed)

    def _words(self, name: str) -> str:
        return f"{name} is off during its outage, but must first complete its min_up_time"


class SetPoints(_MustRun):
    _constraint = "Job-set-point"

    def _barred(self, job: Job) -> np.ndarray:
        asset, barred = Assets(self.study, job.component, pd.Index([job.name])), 0 * job.stops > 0
        for variable in _SET_POINTS.get(job.component, ("p",) * (job.component in UNITS)):
            given = asset.series(f"{variable}_set")[:, 0]
            barred |= job.stops & (np.abs(given) > HAIR)
            if variable != "p" or job.component in UNITS:
                barred |= (
                    given > asset.limits(variable)[1][:, 0].clip(min=0) * (1 - job.loss) + HAIR
                )
        return barred

    def _words(self, name: str) -> str:
        return f"{name} must keep to a set point that its outage leaves no room for"
