"""At most `max_unavailable` MW are on planned outage at once."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_jumuc import naming
from pypsa_jumuc.jobs.job import Job
from pypsa_jumuc.rules.resource import Pool, Resource
from pypsa_jumuc.rules.rule import Calendar, span


class MaxUnavailable(Resource):
    options = ("max_unavailable",)
    constraint = "Job-unavailable"

    def find_pools(self) -> Iterator[Pool]:
        jobs, most = self.study.jobs, self.study.limits["max_unavailable"]
        lost = np.array([np.where(job.loss > 0, job.size, 0.0) * job.loss for job in jobs])
        words = f"at most {span(most)} MW may be out at once (max_unavailable)"
        yield Pool("all", np.arange(len(jobs)), lost, most, words)

    def headroom(self, out: np.ndarray) -> np.ndarray:
        (room,) = self.room(out).values()
        return room

    def breach(self, calendar: Calendar, pool: Pool, at: int, jobs: list[Job], used: float) -> str:
        out, most = naming.amount(used), naming.amount(pool.most[at])
        return calendar.breach(at, jobs, f"{out} MW would be out, with {most} allowed")
