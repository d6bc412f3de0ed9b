"""The models of a piece: between boundaries for the upper bound, with free edges for the lower."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_jumuc.attributes.schema import UNITS
from pypsa_jumuc.decomposition.boundaries import Boundary
from pypsa_jumuc.mip.linear_model import ABSENT, present
from pypsa_jumuc.model.build import BuiltModel, build_without_calendar
from pypsa_jumuc.model.pypsa_rows.storage import storage_hours
from pypsa_jumuc.model.pypsa_rows.units import SWITCHES
from pypsa_jumuc.rules.job_columns import OUT, keys
from pypsa_jumuc.study import past
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.past import LEVELS
from pypsa_jumuc.study.study import Study


@dataclass(frozen=True)
class FreeEdge:
    """The energy that one component's storage carries over an edge, where the edges are free.

    The later piece buys it from the earlier one. Any price gives a true bound, since the two
    payments cancel in every plan of the whole horizon.
    """

    crosses: np.ndarray
    kept: np.ndarray
    """The share of the level that reaches the next snapshot."""
    least: np.ndarray
    most: np.ndarray
    price: np.ndarray


FreeEdges = dict[str, FreeEdge]


def piece_of(study: Study, span: slice) -> Study:
    """With all jobs, of which only the outages matter. It can be sent to another process."""

    options = replace(study.options, executor=None, checkpoint=None)
    return replace(study.cut(span, jobs=[job.within(span) for job in study.jobs]), options=options)


def free_edges_at(study: Study, edge: int, prices: dict[str, np.ndarray]) -> FreeEdges:
    """At the horizon's two ends, only cyclic storage carries energy over."""
    edges, edge = {}, edge % len(study.snapshots)
    for component, (level, _, cyclic) in LEVELS.items():
        storage = Assets(study, component)
        kept = ((1 - storage.series("standing_loss")) ** storage_hours(storage))[edge]
        least, most = (limit[edge - 1] for limit in storage.limits(level))
        crosses = storage.flag(cyclic) | (edge > 0)
        edges[component] = FreeEdge(
            crosses, kept, least, most, crosses * prices.get(component, 0.0)
        )
    return edges


def between_boundaries(
    piece: Study, out: np.ndarray, left: Boundary | None, right: Boundary | None
) -> BuiltModel:
    """`out` is by (job, snapshot). Without a boundary, the edge is the horizon's own."""
    network = piece.network_copy()
    if left is not None:
        past.start_from(network, _state_after(piece, left))
        for component in left.units:
            network.c[component].static["p_init"] = np.nan
    if left is not None or right is not None:
        for component, (_, _, cyclic) in LEVELS.items():
            network.c[component].static[cyclic] = False
    edits = _with_outages(replace(piece, network=network), out)
    for component, units in left.units.items() if left else ():
        status, output = (edits.labels(component, v)[0] for v in ("status", "p"))
        edits.bound(status, units.next_status, units.next_status)
        edits.bound(output, *units.after)
    for component, units in right.units.items() if right else ():
        status = edits.labels(component, "status")
        to_go = np.arange(len(status), 0, -1)[:, None]
        edits.bound(np.where(to_go <= units.held, status, ABSENT), units.was_on, units.was_on)
        # A partial unit's up and down times count from every switch, even one that changes nothing.
        for switch in SWITCHES if piece.options.linearized_unit_commitment else ():
            idle = np.where(to_go < units.held, edits.labels(component, switch), ABSENT)
            edits.bound(idle, 0 * units.held, 0 * units.held)
        edits.bound(edits.labels(component, "p")[-1], *units.before)
    for component, (level, _, _) in LEVELS.items():
        if right is not None:
            levels = right.levels[component]
            edits.bound(edits.labels(component, level)[-1], levels, levels)
    return edits.model()


def with_free_edges(
    piece: Study, out: np.ndarray | None, is_first: bool, left: FreeEdges, right: FreeEdges
) -> BuiltModel:
    """A relaxation of the piece's part of every plan. Without `out`, the outages are free too."""
    network = _forgetful(piece, is_first).network
    for component, free_edge in left.items():
        _, initial, cyclic = LEVELS[component]
        names = Assets(piece, component).names[free_edge.crosses]
        network.c[component].static.loc[names, [initial, cyclic]] = [0.0, False]
    edits = _with_outages(replace(piece, network=network), out)
    if not is_first:
        edits.free_first_switches()
    for component, free_edge in left.items():
        edits.buy_initial_level(component, free_edge)
    for component, free_edge in right.items():
        level = edits.labels(component, LEVELS[component][0])[-1]
        edits.cost[level] -= free_edge.price * free_edge.kept
    edits.offset -= sum((share.price or 0) * share.constant for share in piece.shares)
    return edits.model()


def around_a_boundary(window: Study, out: np.ndarray, is_first: bool) -> BuiltModel:
    """Its plan only suggests a boundary. Storage whose level is not known is taken as cyclic."""
    network = _forgetful(window, is_first).network
    for component, (_, _, cyclic) in LEVELS.items():
        network.c[component].static[cyclic] |= not is_first
    # Only whole statuses at a boundary settle all that the two sides owe each other.
    options = replace(window.options, linearized_unit_commitment=False)
    edits = _with_outages(replace(window, network=network, options=options), out)
    if not is_first:
        edits.free_first_switches()
    return edits.model()


def _state_after(piece: Study, boundary: Boundary) -> past.InitialState:
    state: past.InitialState = {}
    for component, units in boundary.units.items():
        names, committable = Assets(piece, component).names, units.held > 0
        for attribute, applies in (("up", units.was_on), ("down", ~units.was_on)):
            times = pd.Series(units.held * applies, names)
            state[component, f"{attribute}_time_before"] = times[committable]
    for component, (_, initial, _) in LEVELS.items():
        levels = pd.Series(boundary.levels[component], Assets(piece, component).names)
        state[component, initial] = levels.dropna()
    return state


def _forgetful(piece: Study, is_first: bool) -> Study:
    """On a network of its own, whose units owe nothing to the past unless it is the true one."""
    network = piece.network_copy()
    for component in () if is_first else UNITS:
        static = network.c[component].static
        static["up_time_before"] = static.min_up_time.clip(lower=1)
        static["down_time_before"], static["p_init"] = 0, np.nan
    return replace(piece, network=network)


def _with_outages(piece: Study, out: np.ndarray | None) -> _Edits:
    if out is None:
        return _Edits(build_without_calendar(piece))
    there = np.flatnonzero(out.any(axis=1))
    jobs = [piece.jobs[job] for job in there.tolist()]
    edits = _Edits(build_without_calendar(replace(piece, jobs=jobs), out[there]))
    edits.bound(edits.built.model.labels(OUT, keys(jobs)), out[there].T, out[there].T)
    return edits


class _Edits:
    """New costs and bounds for a built model, by the model's labels."""

    def __init__(self, built: BuiltModel) -> None:
        self.built, (rows, columns) = built, built.model.shape
        self.cost, self.offset = np.zeros(columns), 0.0
        self._lower, self._upper = np.full(columns, -np.inf), np.full(columns, np.inf)
        self._below, self._above = np.zeros(rows), np.zeros(rows)

    def labels(self, component: str, variable: str) -> np.ndarray:
        names = Assets(self.built.study, component).names
        return self.built.model.labels(f"{component}-{variable}", names)

    def bound(self, labels: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """NaN leaves a bound as it is."""
        there = labels != ABSENT
        np.fmax.at(self._lower, labels[there], np.broadcast_to(lower, labels.shape)[there] * 1.0)
        np.fmin.at(self._upper, labels[there], np.broadcast_to(upper, labels.shape)[there] * 1.0)

    def free_first_switches(self) -> None:
        for component in UNITS:
            self._drop_first(component, "com-transition-start-up", "com-transition-shut-down")

    def buy_initial_level(self, component: str, free_edge: FreeEdge) -> None:
        """The first balance was built for an empty storage, so what it lacks is the level."""
        m = self.built.model
        rows = m.rows(f"{component}-energy_balance", Assets(self.built.study, component).names)[0]
        if not free_edge.crosses.any():
            return
        arrives = free_edge.crosses & (free_edge.kept > 0)
        self._below[rows] = free_edge.kept * np.where(arrives, free_edge.most, 0.0)
        self._above[rows] = -free_edge.kept * np.where(arrives, free_edge.least, 0.0)
        self.cost -= free_edge.price @ m.matrix()[rows]
        self.offset += float(free_edge.price @ m.row_lower[rows])
        if component == "Store":  # Their big-M rests on that balance.
            self._drop_first(component, "idle-lower", "idle-upper")

    def model(self) -> BuiltModel:
        problem, layout = self.built.problem, self.built.layout
        x, y = (
            replace(
                columns,
                cost=columns.cost + self.cost[labels],
                lower=np.maximum(columns.lower, self._lower[labels]),
                upper=np.minimum(columns.upper, self._upper[labels]),
            )
            for columns, labels in ((problem.x, layout.x), (problem.y, layout.y))
        )
        lower, upper = (
            problem.lower - self._below[layout.rows],
            problem.upper + self._above[layout.rows],
        )
        offset = problem.offset + self.offset
        return replace(
            self.built,
            problem=replace(problem, x=x, y=y, lower=lower, upper=upper, offset=offset),
            is_edited=True,
        )

    def _drop_first(self, component: str, *constraints: str) -> None:
        blocks = self.built.model.constraints
        names = [f"{component}-{name}" for name in constraints]
        rows = present(*(blocks[name].labels[0] for name in names if name in blocks))
        self._below[rows] = self._above[rows] = np.inf
