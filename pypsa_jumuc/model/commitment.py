"""Extra commitment rows that cut off fractional points and no optimal schedule.

Each function states its premise. A unit for which one fails goes without those rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, Term, earlier, present
from pypsa_jumuc.model.premises import Premises
from pypsa_jumuc.rules.job_columns import OUT, RUNNING, START, by_job, keys
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.study import Study

_LONGEST_TRAJECTORY = 12


@dataclass
class Tightening:
    """Labels of the extra rows, and of what they make needless."""

    rows: list[np.ndarray] = field(default_factory=list)
    implied_rows: list[np.ndarray] = field(default_factory=list)
    implied_integers: list[np.ndarray] = field(default_factory=list)
    """Variables that take whole values without being declared integer."""


def tighten(m: LinearModel, study: Study) -> Tightening:
    """Call this last: the premises are checked on the rows that `m` has now."""
    tightening, before = Tightening(), m.shape[0]
    for component in UNITS:
        units = Assets(study, component)
        if len(units := units.where(units.flag("committable"))):
            premises = Premises(m, units)
            exact = _pin_switches(m, units, premises, tightening)
            _tie_outages_to_switches(m, units, exact)
            _cap_trajectories(m, units, premises, exact, tightening)
    tightening.rows.append(np.arange(before, m.shape[0]))
    return tightening


def _switches(m: LinearModel, units: Assets) -> list[np.ndarray]:
    variables = ("status", "start_up", "shut_down")
    return [m.labels(f"{units.component}-{v}", units.names) for v in variables]


def _pin_switches(
    m: LinearModel, units: Assets, premises: Premises, tightening: Tightening
) -> np.ndarray:
    """PyPSA only bounds starts and stops from below. Pin them to the change of status.

    Premise: the status is binary, and lowering a start or stop to that change breaks no row or
    bound and costs nothing. Returns the units for which it holds.
    """
    c, coords = units.component, units.coords
    on, start, stop = _switches(m, units)
    exact = premises.is_binary("status")
    exact &= premises.can_shrink("start_up") & premises.can_shrink("shut_down")
    # The first snapshot depends on the initial state, which PyPSA's own rows look after.
    later = (np.arange(len(on)) > 0)[:, None] & exact
    change = [(1, start), (-1, stop), (-1, on), (1, earlier(on))]
    m.add_rows(f"{c}-tight-switch", coords, change, "=", 0, later)
    unsaid = exact & ~premises.has_rows("com-up-time")
    m.add_rows(f"{c}-tight-start", coords, [(1, start), (-1, on)], "<=", 0, unsaid)
    unsaid = exact & ~premises.has_rows("com-down-time")
    m.add_rows(f"{c}-tight-stop", coords, [(1, stop), (1, on)], "<=", 1, unsaid)

    # With those three, a whole status leaves one value for each switch.
    tightening.implied_integers += [start[later], stop[later]]
    for switch in ("start-up", "shut-down"):
        tightening.implied_rows.append(m.rows(f"{c}-com-transition-{switch}", units.names)[later])
    return exact


def _tie_outages_to_switches(m: LinearModel, units: Assets, exact: np.ndarray) -> None:
    """A unit is not on in two snapshots running if an outage covers either of them.

    Premise: exact switches, and `Job-off` in both snapshots. A start counts beside the outage
    before it only for a job with one event.
    """
    names = units.names[exact]
    jobs = [j for j in units.study.jobs if j.component == units.component and j.name in names]
    on, start, _ = (
        table[:, units.names.get_indexer([job.name for job in jobs])]
        for table in _switches(m, units)
    )
    off = m.rows("Job-off", keys(jobs)) != ABSENT
    was_out = earlier(np.where(off, m.labels(OUT, keys(jobs)), ABSENT))
    once = by_job(m, jobs, lambda job: job.events == 1)
    begins = np.where(off & once, m.labels(START, keys(jobs)), ABSENT)
    terms = [(1, on), (-1, start), (1, was_out), (1, begins)]
    name = f"{units.component}-tight-outage"
    m.add_rows(name, [m.snapshots, keys(jobs)], terms, "<=", 1, was_out != ABSENT)


def _cap_trajectories(
    m: LinearModel, units: Assets, premises: Premises, exact: np.ndarray, tightening: Tightening
) -> None:
    """Output is capped for a while after a start and before a stop, by the ramps.

    Premise: exact switches, PyPSA's rows for the upper limit and for that ramp, and a limit that
    is not negative, since an outage would raise such a one. The limit includes the upward error.
    """
    c, top = units.component, units.limits("p")[1]
    sound = exact & premises.has_rows("com-p-upper") & (top >= 0).all(axis=0)
    output = m.labels(f"{c}-p", units.names)
    capped = np.zeros(output.shape, dtype=bool)
    for side, terms, where in _trajectories(m, units, premises, top):
        rows = m.add_rows(f"{c}-tight-{side}", units.coords, terms, "<=", 0, where & sound)
        m.add_terms(rows, [(1, output)])
        capped |= rows != ABSENT
    # PyPSA's own limit is then implied, unless an outage derates it.
    for job in units.study.jobs:
        if job.component == c and job.name in units.names:
            capped[:, units.names.get_loc(job.name)] &= m.labels(RUNNING, [job.key])[:, 0] == ABSENT
    tightening.implied_rows.append(present(m.rows(f"{c}-com-p-upper", units.names)[capped]))


def _trajectories(
    m: LinearModel, units: Assets, premises: Premises, top: np.ndarray
) -> Iterator[tuple[str, list[Term], np.ndarray]]:
    """One row can hold several starts and stops if the minimum up time lets only one happen."""
    on, start, stop = _switches(m, units)
    start[0] = stop[0] = ABSENT
    size = units.number("p_nom")
    min_up = np.where(premises.has_rows("com-up-time"), units.number("min_up_time"), 1)
    min_up = np.maximum(min_up, 1).astype(int)

    def cuts(switch: str, side: str) -> tuple[list[np.ndarray], np.ndarray]:
        first = size * np.nan_to_num(units.number(f"ramp_limit_{switch}"), nan=1.0)
        first[~premises.has_rows(f"p-ramp_limit_{side}")] = np.inf
        rate = size * np.nan_to_num(units.series(f"ramp_limit_{side}"), nan=1.0)
        rate = rate.max(axis=0).clip(min=0)
        depth = [np.maximum(top - first - step * rate, 0) for step in range(_LONGEST_TRAJECTORY)]
        return depth, np.sum([(cut > 1e-7).any(axis=0) for cut in depth], axis=0)

    rise, rise_steps = cuts("start_up", "up")
    fall, fall_steps = cuts("shut_down", "down")

    def row(starts: np.ndarray, stops: np.ndarray) -> list[Term]:
        return [
            (-top, on),
            *((rise[i] * (i < starts), earlier(start, i)) for i in range(starts.max())),
            *((fall[i] * (i < stops), earlier(stop, -1 - i)) for i in range(stops.max())),
        ]

    starts = np.minimum(rise_steps, min_up)
    yield "rise", row(starts, np.minimum(fall_steps, min_up - starts)), starts > 0
    stops = np.minimum(fall_steps, min_up)
    split = (rise_steps + fall_steps > min_up) | (starts == 0)
    yield "fall", row(np.minimum(rise_steps, min_up - stops), stops), split & (stops > 0)
