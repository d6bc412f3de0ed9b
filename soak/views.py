"""What the product tells about a plan besides its bounds, held against the referee."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pypsa

from soak.case import BRANCHES, Case
from soak.referee import adequacy
from soak.referee.calendars import Calendar, as_requested
from soak.referee.counting import electric_buses
from soak.referee.exposure import exposed
from soak.referee.judge import Referee
from soak.referee.shedding import shedding_generators
from soak.referee.topology import listed

_RISK_COLUMNS = ["load", "lolp", "expected_unserved"]


def _risk_table(case: Case, calendar: Calendar) -> np.ndarray:
    rows = []
    for t in case.window:
        risk = adequacy.risk(case, calendar.all_left(case, t), t)
        load = adequacy.load_at(case, electric_buses(case), t)
        rows.append([load, risk.lolp, risk.expected_mw_short * case.hours[t]])
    return np.array(rows)


def judge_adequacy(case: Case, n: pypsa.Network, alike: list[Calendar]) -> Iterator[str]:
    """`alike` are the calendars that the plan's outputs may stand for."""
    requested = [as_requested(case, case.jobs)]
    for maintenance, calendars in (("planned", alike), ("reported", requested)):
        told = n.jumuc.adequacy(maintenance)[_RISK_COLUMNS].to_numpy() / [case.power, 1, case.power]
        tables = [_risk_table(case, calendar) for calendar in calendars]
        if not any(np.allclose(told, table, rtol=1e-6, atol=1e-9) for table in tables):
            yield (
                f"adequacy({maintenance!r}) has the {_RISK_COLUMNS} {told.T.round(6).tolist()}, "
                f"and the referee {tables[0].T.round(6).tolist()}."
            )


def judge_single_circuits(
    referee: Referee, n: pypsa.Network, alike: list[Calendar], said: list[str]
) -> Iterator[str]:
    case = referee.case
    if not listed(case):
        return
    if "single_circuit" not in n.jumuc.costs:
        yield "The costs have no line for single circuits."
    allowed = float(n.meta["jumuc"]["options"].get("joint_exposure_hours") or 0)
    if not np.isclose(allowed, referee.exposure_hours):
        yield f"The plan allows {allowed} h of joint exposure, not {referee.exposure_hours}."

    def is_told(calendar: Calendar) -> bool:
        jobs = [j for t in case.window if exposed(case, calendar, t) for j in calendar.running(t)]
        names = {job.asset.name for job in jobs if job.asset.component in BRANCHES}
        return not names or any(name in sentence for name in names for sentence in said)

    if not any(map(is_told, alike)):
        yield "No warning names the jobs that together leave a single circuit."


def judge_shedding(case: Case, n: pypsa.Network) -> Iterator[str]:
    """The table must hold what the generators that stand for shedding give in the worst case."""
    if not (generators := shedding_generators(case)):
        return
    worst = n.jumuc.worst_case()
    planned = n.snapshots[case.window]
    output = worst.generators_t.p.reindex(planned)
    shed = worst.loads_t.get("shedding", output[[]]).reindex(planned).sum().sum()
    shed += sum(g["sign"] * output[g.name].sum() for g in generators if g.name in output)
    told = n.jumuc.shedding.shed_mw.sum()
    if abs(told - shed) / case.power > 0.05:
        yield f"The shedding table adds up to {told:g}, but the worst case sheds {shed:g}."
