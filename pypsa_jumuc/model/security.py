"""What the N-1 rows are made from, and which of them bind in a dispatch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_jumuc.attributes.schema import BRANCHES
from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.grid import flow_limits
from pypsa_jumuc.grid.contingencies import Contingencies
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel
from pypsa_jumuc.model.compact import Layout
from pypsa_jumuc.rules.job_columns import OPEN, OUT, by_job, keys
from pypsa_jumuc.study.branches import Grid
from pypsa_jumuc.study.study import Study

_BINDING_MW = 1e-4


def contingency_limits(
    m: LinearModel, study: Study, grid: Grid, layout: Layout, capacity: np.ndarray
) -> flow_limits.FlowModel:
    """`capacity` is the most that each flow can be, by snapshot and branch."""
    listed = grid.contingencies
    per_unit = np.hstack(
        [study.emergency[p.component][p.names].to_numpy(float) for p in grid.parts]
    )
    size = np.concatenate([part.number("s_nom") for part in grid.parts])
    emergency = per_unit * np.where(per_unit == 0, 0.0, size)

    is_open, every = m.labels(OPEN, grid.keys), np.arange(len(grid))
    # A row is lifted in other topologies by the most that its two flows can be.
    in_a_row = np.isin(every, listed) | np.isfinite(emergency)
    unlimited = np.isinf(capacity) & in_a_row & (is_open != ABSENT).any(axis=1, keepdims=True)
    _refuse(
        grid, unlimited.any(axis=0), "beside outages of branches, contingencies need a finite s_nom"
    )

    jobs = [job for job in study.jobs if job.component in BRANCHES]
    owner = grid.keys.get_indexer([f"{job.component}:{job.name}" for job in jobs])
    partial = by_job(m, jobs, lambda job: job.loss * ~job.stops)
    security = Contingencies(
        graph=grid.graph,
        reactance=_impedances(grid, listed),
        circuits=grid.circuits,
        listed=listed,
        emergency=emergency,
        capacity=np.where(np.isinf(capacity), 0.0, capacity),
        out=_on_x(layout, len(grid), every, is_open, np.ones(is_open.shape)),
        lost=_on_x(layout, len(grid), owner, m.labels(OUT, keys(jobs)), partial),
    )
    flow = np.searchsorted(layout.y, grid.labels(m, "s"))
    return flow_limits.FlowModel.of_columns(flow, len(layout.y), len(layout.xi), security)


def binding_contingencies(
    grid: Grid, security: Contingencies, x: np.ndarray, flow: np.ndarray
) -> Iterator[dict[str, Any]]:
    """Where the loss of one branch would move the flow of another onto its emergency rating."""
    ratings, topology = security.ratings(x), security.topologies(x)
    near = security.near_their_rating(topology, ratings - 2 * _BINDING_MW, flow)
    for hour, branches, factors in sorted(near, key=lambda found: found[0]):
        lost, rating = security.factors(topology[hour]).lost, ratings[hour, branches, None]
        moved = factors * flow[hour, lost]
        after = flow[hour, branches, None] + moved
        # What is left of the lost branch carries its share of the flow, within its share.
        left = 1 - (branches[:, None] == lost) / np.maximum(grid.circuits[lost], 1)
        binds = (np.abs(after) >= rating - _BINDING_MW) & (np.abs(moved) > _BINDING_MW) & (left > 0)
        for row, column in zip(*np.nonzero(binds), strict=True):
            yield {
                "snapshot": hour,
                **dict(
                    zip(("outage_component", "outage"), grid.branches[lost[column]], strict=True)
                ),
                **dict(zip(("component", "name"), grid.branches[branches[row]], strict=True)),
                "flow": (after * left)[row, column],
                "limit": (rating * left)[row, column],
            }


def _impedances(grid: Grid, listed: np.ndarray) -> np.ndarray:
    """Those of bridges, and of islands in which nothing may fail, have no effect."""
    island = grid.island[grid.start]
    matters = grid.in_a_cycle & np.isin(island, island[listed])
    unusable = (grid.impedance == 0) | ~np.isfinite(grid.impedance)
    _refuse(grid, matters & unusable, "contingencies need a reactance other than 0 in each loop")
    return np.where(unusable, 1.0, grid.impedance)


def _on_x(
    layout: Layout, branches: int, branch: np.ndarray, labels: np.ndarray, share: np.ndarray
) -> sparse.csr_array:
    """By (snapshot, branch), the sum of `share` times `labels`. `branch` is by column."""
    hour, column = np.nonzero((labels != ABSENT) & (share != 0))
    place = hour * branches + branch[column], layout.in_x(labels[hour, column])
    shape = len(labels) * branches, len(layout.x)
    return sparse.csr_array((share[hour, column] * 1.0, place), shape)


def _refuse(grid: Grid, faulty: np.ndarray, words: str) -> None:
    if faulty.any():
        raise InputError(f"{listing(map(grid.label, np.flatnonzero(faulty).tolist()))}: {words}.")
