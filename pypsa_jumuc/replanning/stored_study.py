"""The study of a stored plan: its snapshots, rules and budgets, on the network as it is now."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import pypsa

from pypsa_jumuc.errors import InputError
from pypsa_jumuc.intake.reading import read_study
from pypsa_jumuc.jobs.approved import Approval
from pypsa_jumuc.options import OPTIONS
from pypsa_jumuc.results import record
from pypsa_jumuc.rules import Calendar
from pypsa_jumuc.study.past import Resumption
from pypsa_jumuc.study.study import Study


def study_of_plan(
    n: pypsa.Network, given: Mapping[str, Any], resumption: Resumption | None = None
) -> Study:
    """`given` options overrule the plan's. Jobs that the plan has dated are `approved`."""
    stored = record.read(n)
    resumption = resumption or record.resumption(stored)
    study = read_study(n, options_of_plan(n) | dict(given), resumption=resumption)
    if resumption is None:
        planned = pd.Index(n.snapshots.get_indexer(study.snapshots))
        jobs = Approval(stored, study.requests, n.snapshots).marked(study.jobs, planned)
        study = replace(study, jobs=jobs)
    hours = stored["options"]["joint_exposure_hours"]
    # A plan of an older format had no bar on joint single circuits.
    hours = math.inf if stored["options"]["single_circuit_cost"] is None else hours
    return replace(study, joint_exposure_hours=hours and float(hours))


def options_of_plan(n: pypsa.Network) -> dict[str, Any]:
    """As a call would pass them; without a function or a solver, which may be gone."""
    stored = record.read(n)
    snapshots = record.planned_snapshots(n, stored)

    def dated(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: dated(part) for name, part in value.items()}
        return pd.Series(value, snapshots) if isinstance(value, list) else value

    own = {
        "snapshots": snapshots,
        "contingencies": [":".join(b) for b in stored["options"]["contingencies"]] or None,
        "single_circuit_cost": stored["options"]["single_circuit_cost"] or 0,
        "extra_functionality": None,
        "solver_name": None,
    }
    return {
        name: own[name] if name in own else dated(value)
        for name, value in stored["options"].items()
        if name in OPTIONS
    }


def finer_gap(n: pypsa.Network) -> float:
    """For a figure whose margin should be a small part of the plan's own gap."""
    return max(record.read_robust(n)["options"]["gap"] / 4, 1e-7)


def require_own_function(n: pypsa.Network, given: Mapping[str, Any]) -> None:
    if record.read(n)["options"]["extra_functionality"] and "extra_functionality" not in given:
        raise InputError(
            "The plan was made with extra_functionality, which cannot be stored. Pass it again, "
            "or pass extra_functionality=None to do without it."
        )


def approved_calendar(study: Study) -> Calendar:
    """A job that the plan does not know has no start in it."""
    return Calendar(study, {job.key: job.approved or () for job in study.jobs})
