"""The jobs under way need no more than the `crews` at hand: in all, or of each trade."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_jumuc import naming
from pypsa_jumuc.attributes import values
from pypsa_jumuc.errors import listing, suggestion
from pypsa_jumuc.jobs.job import Job
from pypsa_jumuc.rules.resource import Pool, Resource
from pypsa_jumuc.rules.rule import HAIR, BySnapshot, Calendar, span
from pypsa_jumuc.study.study import Study


class Crews(Resource):
    options = ("crews",)
    constraint = "Job-crews"

    @classmethod
    def read_options(cls, given: Mapping[str, Any], by_snapshot: BySnapshot) -> dict[str, Any]:
        if not isinstance(crews := given.get("crews"), Mapping | pd.DataFrame):
            return super().read_options(given, by_snapshot)
        by_trade = {values.as_text(t): by_snapshot(f"crews[{t!r}]", n) for t, n in crews.items()}
        return {"crews": by_trade}

    @classmethod
    def faults(cls, study: Study) -> Iterator[str]:
        if not isinstance(at_hand := study.limits.get("crews"), dict):
            return
        trades = {_key(r.crew): r.crew for r in study.requests.values() if r.crew is not None}
        unused = [trade for trade in at_hand if _key(trade) not in trades]
        unlisted = [trade for key, trade in trades.items() if key not in map(_key, at_hand)]
        if len(set(map(_key, at_hand))) < len(at_hand):
            yield f"crews names a trade twice, among {listing(map(repr, at_hand), 20)}."
        elif not at_hand or (study.requests and not trades):
            yield (
                "crews is given by trade, which needs a trade in it, and jobs with a crew. Fill "
                "the column crew or maintenance_crew, or give one number for all jobs."
            )
        elif unused and unlisted:
            yield (
                f"crews has the trade '{unused[0]}', which no job has, and lacks "
                f"{listing(map(repr, unlisted))}.{suggestion(unused[0], unlisted)}"
            )

    @classmethod
    def doubts(cls, study: Study) -> Iterator[str]:
        if isinstance(at_hand := study.limits.get("crews"), dict):
            listed = set(map(_key, at_hand))
            if free := [
                j for j in study.jobs if j.request.crews and _key(j.request.crew) not in listed
            ]:
                names = listing(job.title for job in free)
                yield f"crews sets no limit for {names}, whose crew is not among its trades."

    def find_pools(self) -> Iterator[Pool]:
        at_hand, jobs = self.study.limits["crews"], self.study.jobs
        needs = np.array([[job.request.crews] for job in jobs])
        if not isinstance(at_hand, dict):
            words = (
                f"the jobs' maintenance_crews may not exceed the {span(at_hand)} at hand (crews)"
            )
            yield Pool("all", np.arange(len(jobs)), needs, at_hand, words)
            return
        for trade, most in at_hand.items():
            own = np.flatnonzero([_key(job.request.crew) == _key(trade) for job in jobs])
            words = f"jobs of the trade '{trade}' may not need more than its {span(most)} (crews)"
            yield Pool(trade, own, needs[own], most, words)

    def headroom(self, out: np.ndarray) -> np.ndarray | None:
        """Nothing can go out without a crew. By trade, that depends on the job."""
        if isinstance(self.study.limits["crews"], dict):
            return None
        (free,) = self.room(out).values()
        return np.where(free > 1 - HAIR, np.inf, 0.0)

    def breach(self, calendar: Calendar, pool: Pool, at: int, jobs: list[Job], used: float) -> str:
        trade = f" of the trade '{pool.name}'" * isinstance(self.study.limits["crews"], dict)
        needed, at_hand = naming.amount(used), naming.amount(pool.most[at])
        return calendar.breach(at, jobs, f"it needs {needed} crews{trade}, with {at_hand} at hand")


def _key(trade: str | None) -> object:
    return trade and values.label_key(trade.casefold())
