"""Why each job lies where it does."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc import naming
from pypsa_jumuc.cores import one_blas_thread
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.execution import progress
from pypsa_jumuc.intake.given_options import other_options
from pypsa_jumuc.joblist.job_table import References
from pypsa_jumuc.jobs import Job
from pypsa_jumuc.mip.clock import Clock, OutOfTime
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.replanning import verdicts
from pypsa_jumuc.replanning.rough_savings import RoughSaving, rough_savings
from pypsa_jumuc.replanning.savings import LONGEST_WHOLE, Savings
from pypsa_jumuc.replanning.stored_study import (
    approved_calendar,
    finer_gap,
    require_own_function,
    study_of_plan,
)
from pypsa_jumuc.replanning.verdicts import Verdict
from pypsa_jumuc.results import record, views
from pypsa_jumuc.robust.state import RunState
from pypsa_jumuc.rules import Calendar, RuleBook
from pypsa_jumuc.signatures import ExplainOptions, names
from pypsa_jumuc.study.study import Study
from pypsa_jumuc.study.ties import needs_sharing

COLUMNS = [
    "component", "name", "shift_hours", "saving", "margin", "shedding_avoided", "verdict", "reason",
    "id",
]  # fmt: skip

_ALL = ""
# The default time limit, as a share of the plan's own time and at least.
_SHARE_OF_THE_PLAN, _LEAST_SECONDS = 0.8, 10.0
# With less for each job, no job would get a figure.
_LEAST_SHARE_FOR_A_JOB = 0.05
_SECONDS_FOR_A_REPORT = 120.0


@one_blas_thread()
def explain(
    n: pypsa.Network,
    jobs: Iterable[str] | str | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    clock, default_gap = Clock(), finer_gap(n)
    faults = other_options(options, names(ExplainOptions))
    if reason := views.why_stale(n):
        faults.insert(0, f"The plan is stale, so it cannot be explained: {reason}. Solve again.")
    faults.raise_if_any()
    require_own_function(n, options)
    gap = options.get("gap") or default_gap
    study = study_of_plan(n, {**options, "time_limit": time_limit, "gap": gap})
    wanted, explainer = _rows(study, jobs), _Explainer(n, study)
    clock = clock.within((time_limit or _default_seconds(n)) - clock.elapsed)
    # A season under N-1 has too many moves to prove each, unless that is asked for.
    is_season = bool(study.contingencies) and len(study.snapshots) > LONGEST_WHOLE
    proves = not is_season or jobs is not None or time_limit is not None
    found = explainer.verdicts(wanted | ({_ALL} if jobs is None else set()), clock, proves)
    table = _table(n, found, verdicts.OTHER_WINDOW)
    return table[table.index.isin(wanted)]


def for_report(n: pypsa.Network, given: pd.DataFrame | None) -> pd.DataFrame:
    """The user's own explanation; and for other jobs, what can be said soon."""
    if given is None:
        return _unasked(n, may_solve=True)
    is_ours = isinstance(given, pd.DataFrame) and set(COLUMNS) - {"id"} <= set(given)
    table = _table(n, {}, verdicts.OTHER_WINDOW)
    if is_ours and not (
        "requested_calendar" in given.attrs and table.index.isin(given.index).all()
    ):
        table = _unasked(n, may_solve=False)
    if not is_ours or not table.shift_hours.reindex(given.index).equals(given.shift_hours):
        raise InputError("explanation must be the table that n.jumuc.explain() gave for this plan.")
    table.loc[given.index, COLUMNS[:-1]] = given[COLUMNS[:-1]]
    table.attrs |= given.attrs
    return table


def _unasked(n: pypsa.Network, may_solve: bool) -> pd.DataFrame:
    stored = record.read_robust(n)
    if views.why_stale(n):
        return _table(n, {}, verdicts.not_priced("the plan is stale"))
    is_short = len(record.planned_snapshots(n, stored)) <= LONGEST_WHOLE
    if may_solve and is_short and not stored["options"]["extra_functionality"]:
        return explain(n, time_limit=min(_default_seconds(n), _SECONDS_FOR_A_REPORT))
    explainer = _Explainer(n, study_of_plan(n, {}))
    found = {
        row: explainer.by_rule(row)
        or verdicts.not_priced("that takes a run of its own", explainer.context(row))
        for row in explainer.alternatives
    }
    return _table(n, found, verdicts.OTHER_WINDOW)


def _default_seconds(n: pypsa.Network) -> float:
    return max(_SHARE_OF_THE_PLAN * views.summary(n, False).runtime, _LEAST_SECONDS)


def _rows(study: Study, jobs: Iterable[str] | str | None) -> set[str]:
    if jobs is None:
        return set(study.requests)
    references = References(study.requests)
    try:
        jobs = [jobs] if isinstance(jobs, str) else jobs
        return {row for name in jobs for row in references.rows(str(name), "")}
    except ValueError as error:
        raise InputError(f"jobs: {error}") from None


class _Explainer:
    """Sets the plan against other calendars, by the row of the one job that is back in each.

    The row `_ALL` stands for the requested calendar as a whole.
    """

    def __init__(self, n: pypsa.Network, study: Study) -> None:
        self._n, self._study, self._rules = n, study, RuleBook(study)
        plan = self._plan = approved_calendar(study)
        asked = {job.key: [0 if job.in_progress else job.reported] for job in study.jobs}
        asked = {key: start for key, start in asked.items() if start != [None]}
        changed = [j for j in study.jobs if plan.starts[j.key][:1] != asked.get(j.key, [None])]
        # The largest first, in case the time runs out.
        changed.sort(key=lambda job: -job.size * job.derating * job.duration)
        self._jobs = {job.row: job for job in changed if job.key in asked}
        self._rough: dict[str, RoughSaving] = {}
        self.alternatives = {_ALL: Calendar(study, asked)} if self._jobs else {}
        for row, job in self._jobs.items():
            own = {
                j.key: asked[j.key] + plan.starts[j.key][1:]
                for j in self._led_by(job)
                if j.key in asked
            }
            self.alternatives[row] = Calendar(study, plan.starts | own, subject=job)

    def verdicts(self, rows: set[str], clock: Clock, proves: bool) -> dict[str, Verdict]:
        wanted = [row for row in self.alternatives if row in rows]
        found = {row: verdict for row in wanted if (verdict := self.by_rule(row))}
        if not (wanted := [row for row in wanted if row not in found]):
            return found
        savings, state = Savings(self._n, self._plan, self._rules), RunState()
        with progress.display(state, clock, self._study), progress.stopping_on_ctrl_c(clock):
            if self._study.contingencies or (savings.obstacle and needs_sharing(self._study)):
                state.activity, others = "estimating", {r: self.alternatives[r] for r in wanted}
                with contextlib.suppress(OutOfTime, SolverFailure):
                    self._rough = rough_savings(self._plan, others, clock)
            least = _LEAST_SHARE_FOR_A_JOB * clock.remaining
            for done, row in enumerate(wanted):
                state.activity = f"pricing calendar {done + 1} of {len(wanted)}"
                seconds = max(clock.remaining / (len(wanted) - done), least)
                estimate = self._by_estimate(row)
                if proves or not estimate:
                    found[row] = self._by_saving(savings, row, clock.within(seconds))
                if estimate and (not proves or found[row].verdict == "not priced"):
                    found[row] = estimate
        return found

    def _by_estimate(self, row: str) -> Verdict | None:
        if (rough := self._rough.get(row)) is None or rough.saving is None:
            return None
        saving = rough.saving * self._study.money
        return verdicts.estimated(saving, self._action(row), self.context(row))

    def _action(self, row: str) -> str:
        if (job := self._jobs.get(row)) is None:
            return "The plan"
        return "The move" if self._plan.starts[job.key] else "Skipping it"

    def by_rule(self, row: str) -> Verdict | None:
        other = self.alternatives[row]
        subjects = [None] if other.subject is None else self._led_by(other.subject)
        calendars = (Calendar(self._study, other.starts, subject) for subject in subjects)
        clauses = list(dict.fromkeys(c for one in calendars for c in self._rules.breaches(one)))
        return verdicts.by_rule(clauses, is_one_job=row != _ALL) if clauses else None

    def _led_by(self, job: Job) -> list[Job]:
        """Tied jobs go back together, and the first of them gets the saving."""
        bundle = self._rules.bundles[job.key]
        return bundle if bundle[0] is job else [job]

    def context(self, row: str) -> str:
        """What else is out at a job's requested start, and how high the load is then."""
        if (job := self._jobs.get(row)) is None:
            return ""
        plan, study = self._plan, self._study
        sentences = [rough.strain] if (rough := self._rough.get(row)) and rough.strain else []
        then = job.covered(self.alternatives[row].starts[job.key][0])
        now = job.covered(*plan.starts[job.key][:1])
        met = (plan.out & then).any(axis=1) & ~(plan.out & now).any(axis=1)
        others = sorted(itertools.compress(study.jobs, met), key=lambda j: -j.size * j.derating)
        if others := [other for other in others if other is not job]:
            sentences.append(f"As requested, it would be out together with {plan.names(*others)}.")
        load, asked = self._load[now].mean(), self._load[then].mean()
        if abs(load - asked) > 0.01 * abs(asked):
            sentences.append(
                f"Load averages {naming.amount(load)} MW during the outage, "
                f"against {naming.amount(asked)} MW at the requested time."
            )
        return " ".join(sentences)

    @cached_property
    def _load(self) -> pd.Series:
        return self._study.accreditation.load(self._study.network, self._study.snapshots).sum(
            axis=1
        )

    def _by_saving(self, savings: Savings, row: str, clock: Clock) -> Verdict:
        job, context, other = self._jobs.get(row), self.context(row), self.alternatives[row]
        skipped = job is not None and not self._plan.starts[job.key]
        if job and skipped and job.events > 1:
            return verdicts.not_priced("only the first of its outages has a requested start")
        if savings.obstacle or not (job or savings.fits_one_model):
            why = " and ".join(filter(None, ["the horizon is long", savings.obstacle]))
            return verdicts.not_priced(why, context)
        if clock.expired:
            return verdicts.not_priced("the time ran out", context)
        saving = (
            savings.of(self._led_by(job), other, clock) if job else savings.of_all(other, clock)
        )
        least, most = saving.least * self._study.money, saving.most * self._study.money
        if saving.impossible:
            return verdicts.no_commitment(is_one_job=job is not None)
        if not math.isfinite(most - least):
            at_least = f"It is at least {naming.amount(least)}. " * (least > 0)
            return verdicts.not_priced("no bound on it was proven in time", at_least + context)
        context = f"{savings.premise} {context}".strip()
        return verdicts.priced(
            least, most, saving.shed, self._action(row), context, self._study.money
        )


def _table(n: pypsa.Network, found: dict[str, Verdict], otherwise: Verdict) -> pd.DataFrame:
    """`otherwise` is for a job that is moved or skipped, and is not in `found`."""
    rows = {}
    skipped = views.skipped(n).assign(shift_hours=math.nan, in_progress=False)
    events, planned = views.events(n), record.planned_snapshots(n, record.read(n))
    events = events.drop_duplicates("job")
    begun = set(events.job[~events.start.isin(planned)])
    for job in (*events.itertuples(), *skipped.itertuples()):
        if job.job in begun:
            verdict = verdicts.PAST
        elif job.in_progress:
            verdict = verdicts.UNDER_WAY
        elif job.shift_hours == 0:
            verdict = verdicts.AS_REQUESTED
        elif pd.isna(job.reported_start):
            verdict = verdicts.NO_REQUEST
        else:
            verdict = found.get(job.job, otherwise)
        known = {
            "component": job.component,
            "name": job.name,
            "shift_hours": job.shift_hours,
            "id": job.id,
        }
        rows[job.job] = known | asdict(verdict)
    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="job", dtype=str), COLUMNS)
    table = table.astype(dict.fromkeys(COLUMNS[2:6], float) | {"id": "str"})
    if _ALL in found:
        table.attrs["requested_calendar"] = asdict(found[_ALL])
    return table
