"""The spinning-reserve rule: running capacity against forecast net load."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_jumuc.errors import InputError
from pypsa_jumuc.inputs.capacity import electric_buses, firm_capacity
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.model.assets import Assets
from pypsa_jumuc.model.job_columns import OUT, RUNNING, by_job, keys
from pypsa_jumuc.model.linear import ABSENT, LinearModel, Term, earlier, named

RESERVE_ROWS = ("Reserve", "Reserve-without-unit")


@dataclass(frozen=True)
class _Fleet:
    """Tables by snapshot and unit. A unit's capacity is `size` times `on`, less its losses."""

    names: pd.Index
    size: np.ndarray
    on: np.ndarray
    """ABSENT for a unit that always counts as on."""
    certain: np.ndarray
    owner: np.ndarray
    """The unit of each job. The next two tables are by job."""
    loss: np.ndarray
    derated: np.ndarray

    @property
    def steady(self) -> np.ndarray:
        return np.where(self.on == ABSENT, self.size, 0.0)

    @property
    def terms(self) -> list[Term]:
        return [(self.size, self.on), (-self.loss, self.derated)]


def define_reserve(m: LinearModel, study: Study, factor: np.ndarray) -> None:
    loads, fleet = Assets(study, "Load"), _read_fleet(m, study, factor)
    electric = loads.static.bus.isin(electric_buses(study.network)).to_numpy()
    need = factor * (study.loads.value.to_numpy(float) @ (-loads.number("sign") * electric))
    covers = study.options.cover_largest_unit
    _refuse_impossible(study, factor, need - _total(fleet.size, fleet.certain & covers))
    if covers:
        _define_cover_of_largest(m, fleet, need)
    else:
        m.add_rows("Reserve", [m.snapshots], fleet.terms, ">=", need - fleet.steady.sum(axis=1))


def _read_fleet(m: LinearModel, study: Study, factor: np.ndarray) -> _Fleet:
    capacity = firm_capacity(study.network, study.snapshots)
    names = named([f"{c}:{name}" for c, table in capacity.items() for name in table.columns])
    on = np.hstack([m.labels(f"{c}-status", table.columns) for c, table in capacity.items()])
    certain = ~names.isin([f"Generator:{name}" for name in study.sources.uncertain])
    size = np.hstack([table.to_numpy(float) for table in capacity.values()])
    # An uncertain generator lowers the net load, so its forecast counts `factor` times.
    size[:, ~certain] *= factor[:, None]

    jobs = [job for job in study.jobs if job.component in capacity]
    owner = names.get_indexer([f"{job.component}:{job.name}" for job in jobs])
    committable = on[:, owner] != ABSENT
    derated = np.where(committable, m.labels(RUNNING, keys(jobs)), m.labels(OUT, keys(jobs)))
    loss = size[:, owner] * by_job(m, jobs, lambda job: job.loss)
    return _Fleet(names, size, on, certain, owner, loss, derated)


def _define_cover_of_largest(m: LinearModel, fleet: _Fleet, need: np.ndarray) -> None:
    """A row for each unit would be dense, so all that have one size when on share a ladder.

    Its steps are the differences between the sizes, and a unit that is on takes all up to its own.
    """
    varying = np.zeros(fleet.size.shape, dtype=bool)
    np.logical_or.at(varying.T, fleet.owner, (fleet.derated != ABSENT).T)
    plain = fleet.certain & ~varying
    floor = np.where(plain, fleet.steady, 0.0).max(axis=1, initial=0)[:, None]
    above = (np.where(plain & (fleet.on != ABSENT), fleet.size, 0.0) - floor).clip(min=0)

    levels = [np.unique(row[row > 0]) for row in above]
    step = np.zeros((len(levels), max(map(len, levels)) or 1))
    for hour, level in enumerate(levels):
        step[hour, : len(level)] = np.diff(level, prepend=0)
    coords = [m.snapshots, pd.RangeIndex(step.shape[1], name="step")]
    taken = m.add_columns("Reserve-step", coords, 0, 1, step > 0, integer=True)
    below = earlier(taken.T).T
    order = (step > 0) & (below != ABSENT)
    m.add_rows("Reserve-step-order", coords, [(1, taken), (-1, below)], "<=", 0, order)
    rank = np.array([np.searchsorted(level, row) for level, row in zip(levels, above, strict=True)])
    own = [(1, fleet.on), (-1, np.take_along_axis(taken, rank, axis=1))]
    coords = [m.snapshots, fleet.names]
    m.add_rows("Reserve-step-of-unit", coords, own, "<=", 0, above > 0)
    terms = [*fleet.terms, (-step, taken)]
    m.add_rows("Reserve", [m.snapshots], terms, ">=", need - _total(fleet.steady, plain))

    # A unit that an outage may derate has no one size, and gets a row of its own.
    short = (need - fleet.steady.sum(axis=1))[:, None]
    short = short + np.where(varying, fleet.steady, 0.0)
    rows = m.add_rows("Reserve-without-unit", coords, [], ">=", short, fleet.certain & varying)
    for unit in np.flatnonzero((rows != ABSENT).any(axis=0)):
        others = np.where(np.arange(len(fleet.names)) == unit, ABSENT, fleet.on)
        losses = fleet.loss * (fleet.owner != unit)
        m.add_terms(rows[:, unit], [(fleet.size, others), (-losses, fleet.derated)])


def _total(size: np.ndarray, may_fail: np.ndarray) -> np.ndarray:
    """The sum by snapshot, without the largest of the units that may fail."""
    failing = np.sort(np.where(may_fail, size, 0.0), axis=1)
    return np.where(may_fail, 0.0, size).sum(axis=1) + failing[:, :-1].sum(axis=1)


def _refuse_impossible(study: Study, factor: np.ndarray, shortfall: np.ndarray) -> None:
    worst = int(shortfall.argmax())
    units = "all units together"
    if study.options.cover_largest_unit:
        units = "all units but the largest (cover_largest_unit)"
    if shortfall[worst] > 1e-6:
        raise InputError(
            f"The reserve cannot be met in {(shortfall > 1e-6).sum()} of the snapshots: at "
            f"{study.snapshots[worst]}, reserve_factor={factor[worst]:g} asks for "
            f"{shortfall[worst]:,.1f} MW more than {units} have. "
            "Lower reserve_factor, or add capacity."
        )
