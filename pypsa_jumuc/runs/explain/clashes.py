"""The rules that a job would break at its requested start, with the others as planned."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pypsa_jumuc.errors import listing
from pypsa_jumuc.inputs import values
from pypsa_jumuc.inputs.capacity import electric_buses, firm_capacity
from pypsa_jumuc.inputs.jobs import Job
from pypsa_jumuc.inputs.schema import UNITS
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.results import naming
from pypsa_jumuc.results.adequacy import adequacy_of

Starts = Mapping[str, list[int]]
"""By the key of each job. One that is skipped has none."""

_NAME_OF_A_SETTING = re.compile(r" \(maintenance[^()]*\)$")
_HAIR = 1e-6


class Calendar:
    """The planned outages of a study, and what moving one of them would meet."""

    def __init__(self, study: Study, starts: Starts) -> None:
        self.study, self.starts = study, starts
        names = naming.job_names(job.row for job in study.jobs)
        self._names = {job.key: names[job.row] for job in study.jobs}
        self.out = {job.key: covered(job, starts[job.key]) for job in study.jobs}
        n, buses = study.network, electric_buses(study.network)
        self._capacity = firm_capacity(n, study.snapshots)
        loads = values.active(n, "Load")
        self.demand = (study.loads.value * -loads.sign * loads.bus.isin(buses)).sum(axis=1)

    def as_requested(self, job: Job) -> list[int]:
        """Only a job's first event has a requested start."""
        assert job.reported is not None
        return [job.reported, *self.starts[job.key][1:]]

    def clashes(self, job: Job) -> list[str]:
        """Each is a clause."""
        starts = self.as_requested(job)
        own = [
            _NAME_OF_A_SETTING.sub("", r.words)
            for r in job.restrictions
            if not r.allowed[starts[0]]
        ]
        if not job.possible_starts[starts[0]]:
            return own or ["it would not be over by the end of the horizon"]
        wanted = self.out | {job.key: covered(job, starts)}
        added = wanted[job.key] & ~self.out[job.key]
        return [
            *own,
            *self._order(job, starts),
            *self._overlaps(job, wanted[job.key]),
            *self._shared_limits(job, wanted, added),
            *self._capacity_rules(job, wanted, added),
        ]

    def _order(self, job: Job, starts: list[int]) -> Iterator[str]:
        def too_soon(first: Job, began: int, then: int, pause: float) -> bool:
            return bool(then < self.study.first_start_after(first.end[began], pause))

        def by(hours: float) -> str:
            return f"{naming.duration(hours)} " if hours else ""

        if len(starts) > 1 and too_soon(job, starts[0], starts[1], job.spacing):
            yield f"it must be over {by(job.spacing)}before its own next outage begins"
        for other in self.study.jobs:
            if other is job or not (theirs := self.starts[other.key]):
                continue
            name = self._names[other.key]
            if other.key in job.after and too_soon(other, theirs[-1], starts[0], job.gap_after):
                yield f"it must wait until {by(job.gap_after)}after {name} is back"
            if job.key in other.after and too_soon(job, max(starts), theirs[0], other.gap_after):
                yield f"it must be over {by(other.gap_after)}before {name} begins"

    def _overlaps(self, job: Job, out: np.ndarray) -> Iterator[str]:
        met = self._others_out(job, out)
        twins = [
            o for o in met if o.request.asset == job.request.asset and not (o.fixed and job.fixed)
        ]
        if twins:
            yield f"it would overlap with {self._listed(twins)}, on the same asset"
        if group := [o for o in met if job.group is not None and o.group == job.group]:
            yield f"it would overlap with {self._listed(group)}, of the same group '{job.group}'"

    def _shared_limits(
        self, job: Job, out: dict[str, np.ndarray], added: np.ndarray
    ) -> Iterator[str]:
        study = self.study
        for limit, takes, words in (
            (study.crews, lambda j: j.crews + 0 * j.loss, "it needs {} crews, with {} at hand"),
            (
                study.max_unavailable,
                lambda j: j.size * j.loss,
                "{} MW would be out, with {} allowed",
            ),
        ):
            if limit is None:
                continue
            used = np.sum([np.where(out[j.key], takes(j), 0) for j in study.jobs], axis=0)
            if (over := added & (takes(job) > 0) & (used > limit + _HAIR)).any():
                at = int(np.where(over, used - limit, 0).argmax())
                others = [o for o in self._others_out(job, over) if takes(o).any()]
                figures = words.format(naming.amount(used[at]), naming.amount(limit[at]))
                yield self._clause(others, figures, at)

    def _capacity_rules(
        self, job: Job, out: dict[str, np.ndarray], added: np.ndarray
    ) -> Iterator[str]:
        study, hours = self.study, np.flatnonzero(added)
        if job.component not in UNITS or not hours.size:
            return
        snapshots = study.snapshots[hours]
        lost = {
            c: pd.DataFrame(0.0, snapshots, table.columns) for c, table in self._capacity.items()
        }
        for other in study.jobs:
            if other.component in UNITS and out[other.key][hours].any():
                lost[other.component][other.name] += (other.loss * out[other.key])[hours]

        def beside(at: int) -> list[Job]:
            return [o for o in self._others_out(job, np.array([at])) if o.component in UNITS]

        if study.reserve_factor is not None:
            short = self._reserve_lacking(hours, lost)
            if short.max() > _HAIR:
                at = hours[short.argmax()]
                words = f"the reserve would be {naming.amount(short.max())} MW short"
                yield self._clause(beside(at), words, at)
        if study.max_lolp is not None:
            risk, limit = adequacy_of(study.network, snapshots, lost).lolp, study.max_lolp[hours]
            if (over := risk.to_numpy() - limit * (1 + 1e-9)).max() > 0:
                worst = int(over.argmax())
                chance, most = (naming.amount(100 * p) for p in (risk.iloc[worst], limit[worst]))
                words = f"the chance of lost load would be {chance} %, with {most} % allowed"
                yield self._clause(beside(hours[worst]), words, hours[worst])

    def _reserve_lacking(self, hours: np.ndarray, lost: dict[str, pd.DataFrame]) -> np.ndarray:
        """In MW, even with every unit running that can."""
        study = self.study
        assert study.reserve_factor is not None
        left = {
            c: (table.iloc[hours] * (1 - lost[c])).fillna(0) for c, table in self._capacity.items()
        }
        uncertain = study.sources.uncertain
        net_load = self.demand.iloc[hours] - left["Generator"][uncertain].sum(axis=1)
        left["Generator"] = left["Generator"].drop(columns=uncertain)
        firm = np.sort(np.hstack([table.to_numpy(float) for table in left.values()]), axis=1)
        running = firm[:, : -1 if study.options.cover_largest_unit else None].sum(axis=1)
        return study.reserve_factor[hours] * net_load.to_numpy() - running

    def _others_out(self, job: Job, when: np.ndarray) -> list[Job]:
        return [o for o in self.study.jobs if o is not job and self.out[o.key][when].any()]

    def _listed(self, jobs: list[Job]) -> str:
        return listing(dict.fromkeys(self._names[job.key] for job in jobs))

    def _clause(self, others: list[Job], words: str, at: int) -> str:
        together = f"together with {self._listed(others)}, " if others else ""
        return f"{together}{words} on {naming.time(self.study.snapshots[at])}"


def covered(job: Job, starts: list[int]) -> np.ndarray:
    return np.logical_or.reduce([np.zeros(len(job.end), bool), *map(job.covered, starts)])
