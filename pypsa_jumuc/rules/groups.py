"""Jobs of the same `group` never overlap."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_jumuc.jobs.job import Job, by_label
from pypsa_jumuc.rules.resource import Pool, Resource
from pypsa_jumuc.rules.rule import Calendar
from pypsa_jumuc.study.study import Study


class Groups(Resource):
    constraint = "Job-group"

    @classmethod
    def applies(cls, study: Study) -> bool:
        return bool(by_label(study.jobs, "group"))

    def find_pools(self) -> Iterator[Pool]:
        one = np.ones(len(self.study.snapshots))
        for group, jobs in by_label(self.study.jobs, "group").items():
            words = f"jobs of the group '{group}' may not overlap (maintenance_group)"
            yield Pool(group, jobs, np.ones((len(jobs), 1)), one, words)

    def breach(self, calendar: Calendar, pool: Pool, at: int, jobs: list[Job], used: float) -> str:
        return calendar.overlap(at, jobs, f"of the same group '{pool.name}'")
