"""A re-plan moves no more than so many of the approved outages."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_jumuc import naming
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.linear_model import LinearModel, named
from pypsa_jumuc.rules.job_columns import SKIP, START
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.rule import Calendar, Rule
from pypsa_jumuc.study.study import Study

MOST_MOVES = "most_moves"
"""Its entry of `study.limits`."""


class MostMoves(Rule):
    @classmethod
    def applies(cls, study: Study) -> bool:
        return MOST_MOVES in study.limits and bool(study.jobs)

    def constrain_calendar(self, m: LinearModel, periods: Periods) -> None:
        stays, count = [np.empty(0, dtype=int)], 0
        for job in filter(can_move, self.study.jobs):
            count += len(job.approved or ()) or 1
            if job.approved:
                own = np.flatnonzero(np.isin(periods.begins, job.approved))
                stays.append(m.labels(START, [job.key])[own, 0])
            else:
                stays.append(m.labels(SKIP, [job.key]))
        least = count - self.study.limits[MOST_MOVES]
        m.add_rows("Job-moves", [named(["all"])], [(1, np.concatenate(stays)[None])], ">=", least)

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        count, most = sum(moves_of(calendar).values()), self.study.limits[MOST_MOVES]
        if count > most:
            yield f"{naming.counted(count, 'approved outage')} would move, with {most} allowed"


def can_move(job: Job) -> bool:
    """The later steps of an outage count with the first."""
    return job.approved is not None and not (job.in_progress or job.follows)


def moves_of(calendar: Calendar) -> dict[str, int]:
    """By the key of each job that has moved: how many outages have. Skipping is a move too."""
    moves = {
        job.key: len(set(job.approved) - set(own)) if job.approved else int(bool(own))
        for job in filter(can_move, calendar.study.jobs)
        for own in [calendar.starts[job.key]]
    }
    return {key: count for key, count in moves.items() if count}
