"""Jobs with the same word in `together` start at the same time, and are done or skipped as one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_jumuc.errors import listing
from pypsa_jumuc.joblist import job_table
from pypsa_jumuc.jobs.job import Job, by_label
from pypsa_jumuc.rules.ties import Tie
from pypsa_jumuc.study.study import Study


class Together(Tie):
    """An outage in steps takes part with its first step, and one that has begun does not."""

    words = "{1} starts together with {0} (maintenance_together)"

    @staticmethod
    def pairs(jobs: list[Job]) -> list[tuple[Job, Job]]:
        new = [job for job in jobs if not (job.in_progress or job.request.follows)]
        bundles = by_label(new, "together").values()
        return [(new[first], new[other]) for first, *others in bundles for other in others]

    @staticmethod
    def tied_start(leader: Job) -> np.ndarray:
        return np.arange(len(leader.end))

    @classmethod
    def faults(cls, study: Study) -> Iterator[str]:
        to_start = {job.row: job.events for job in study.jobs if not job.in_progress}
        bundles: dict[str, dict[str, int]] = {}
        for first, *later in job_table.steps(study.requests):
            word = study.requests[first].together
            if word is not None:
                bundles.setdefault(word, {})[first.partition(":")[2]] = to_start.get(first, 0)
            for step in (s for s in later if study.requests[s].together not in (None, word)):
                yield (
                    f"{job_table.label_of(step, study.requests[step])} is a later step of an "
                    "outage, and has a together of its own. Give that to the first step."
                )
        for word, events in bundles.items():
            if len(set(events.values())) > 1:
                counts = listing(f"{name} has {count}" for name, count in events.items())
                yield (
                    f"The jobs of together '{word}' differ in how many outages they have left to "
                    f"start in these snapshots: {counts}. Plan snapshots that hold them all, give "
                    "them the same number of events, or clear their together."
                )
