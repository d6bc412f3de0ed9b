"""Two jobs on one asset overlap only if both are fixed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_jumuc.mip.linear_model import LinearModel, present
from pypsa_jumuc.rules.job_columns import keys
from pypsa_jumuc.rules.rule import Calendar, Clause, Rule


class SameAsset(Rule):
    """Its rows are those that tie an asset's `maintenance` to its jobs, which every model has."""

    def clauses(self, m: LinearModel) -> Iterator[Clause]:
        for (_, name), own in self._shared().items():
            names = keys([self.study.jobs[job] for job in own])
            rows = present(m.rows("Job-out-apart", names), m.rows("Job-start-apart", names))
            yield Clause(f"the jobs of {name} may not overlap, unless both are fixed", rows)

    def breaches(self, calendar: Calendar) -> Iterator[str]:
        movable = np.array([not job.fixed for job in self.study.jobs])
        for own in self._shared().values():
            here = np.isin(np.arange(len(movable)), own)
            excess = (calendar.out[here].sum(axis=0) - 1) * calendar.out[here & movable].any(axis=0)
            for at, jobs in calendar.worst(excess, here):
                yield calendar.overlap(at, jobs, "of the same asset")

    def _shared(self) -> dict[tuple[str, str], list[int]]:
        by_asset: dict[tuple[str, str], list[int]] = {}
        for position, job in enumerate(self.study.jobs):
            by_asset.setdefault(job.request.asset, []).append(position)
        return {asset: own for asset, own in by_asset.items() if len(own) > 1}
