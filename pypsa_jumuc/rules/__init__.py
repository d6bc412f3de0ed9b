"""The rules on outages. Plans, drafts, conflicts and reasons all go through `RULES`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.linear_model import LinearModel
from pypsa_jumuc.rules import job_rows
from pypsa_jumuc.rules.crews import Crews
from pypsa_jumuc.rules.dates import Dates
from pypsa_jumuc.rules.groups import Groups
from pypsa_jumuc.rules.moves import MostMoves
from pypsa_jumuc.rules.must_run import InitialUpTime, SetPoints
from pypsa_jumuc.rules.periods import Periods
from pypsa_jumuc.rules.precedence import Precedence
from pypsa_jumuc.rules.reserve import Reserve
from pypsa_jumuc.rules.risk import MaxLolp
from pypsa_jumuc.rules.rule import Calendar, Rule
from pypsa_jumuc.rules.same_asset import SameAsset
from pypsa_jumuc.rules.single_circuits import SingleCircuits
from pypsa_jumuc.rules.spacing import Spacing
from pypsa_jumuc.rules.ties import Steps, Tie
from pypsa_jumuc.rules.together import Together
from pypsa_jumuc.rules.unavailable import MaxUnavailable
from pypsa_jumuc.study.study import Study

RULES: tuple[type[Rule], ...] = (
    Dates,
    Spacing,
    Precedence,
    Together,
    Steps,
    SameAsset,
    InitialUpTime,
    SetPoints,
    Groups,
    Crews,
    MaxUnavailable,
    Reserve,
    MaxLolp,
    SingleCircuits,
    MostMoves,
)
"""A tie stands before any other that goes on from the jobs that it ties."""
SomeRule = TypeVar("SomeRule", bound=Rule)


def limits_of(study: Study) -> list[Rule]:
    """The rules that apply or are set, to measure outages by. None of them refuses the study."""
    is_set = (bool(kind.options) and kind.options[0] in study.limits for kind in RULES)
    return [
        kind(study) for kind, on in zip(RULES, is_set, strict=True) if on or kind.applies(study)
    ]


class RuleBook:
    """The rules that apply to one study, with the rows that they have learnt so far."""

    def __init__(
        self, study: Study, kinds: Iterable[type[Rule]] = RULES, breaks: Sequence[int] = ()
    ) -> None:
        self.study = study
        self.rules = [kind(study, breaks) for kind in kinds if kind.applies(study)]
        for rule in self:
            rule.refuse_impossible()

    def __iter__(self) -> Iterator[Rule]:
        return iter(self.rules)

    def find(self, kind: type[SomeRule]) -> SomeRule | None:
        return next((rule for rule in self if isinstance(rule, kind)), None)

    @cached_property
    def ties(self) -> list[tuple[Job, Job, np.ndarray]]:
        """Each tied job after its leader, with its start by the leader's."""
        return [
            (leader, job, rule.tied_start(leader))
            for rule in self
            if isinstance(rule, Tie)
            for leader, job in rule.pairs(self.study.jobs)
        ]

    @cached_property
    def bundles(self) -> dict[str, list[Job]]:
        """By key: the jobs that move as one with that job, itself among them."""
        jobs = {job.key: job for job in self.study.jobs}
        tied = DisjointSet(jobs)
        for leader, job, _ in self.ties:
            tied.merge(leader.key, job.key)
        members: dict[str, list[Job]] = {}
        for key, job in jobs.items():
            members.setdefault(tied[key], []).append(job)
        return {key: members[tied[key]] for key in jobs}

    def anticipating(self) -> RuleBook:
        """Finds the rows that some calendar may need, as far as that is cheap."""
        may_be_out = np.array([job_rows.can_be_out(job) for job in self.study.jobs], dtype=bool)
        for rule in self if self.study.jobs else ():
            rule.anticipate(may_be_out)
        return self

    def learn_breaches(self, out: np.ndarray) -> bool:
        """Returns whether the outages break a rule. The rules' rows then cut them off."""
        return sum(rule.learn_breaches(out) for rule in self) > 0

    def learn_topologies(self, out: np.ndarray) -> bool:
        """Returns whether a model that was built earlier lacks rows to judge these outages."""
        return sum(rule.learn_topologies(out) for rule in self) > 0

    def breaches(self, outages: Calendar) -> list[str]:
        return [breach for rule in self for breach in rule.breaches(outages)]

    def calendar_model(self, periods: Periods) -> LinearModel:
        """The jobs alone, with their costs and with all that the rules demand of them."""
        m = LinearModel(self.study.snapshots[periods.begins])
        job_rows.declare_calendar(m, periods.jobs)
        job_rows.define_calendar(m, periods.jobs)
        for rule in self:
            rule.constrain_calendar(m, periods)
            rule.approximate_dispatch(m, periods)
        return m
