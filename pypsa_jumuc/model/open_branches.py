"""A branch that is wholly out carries nothing, and no longer ties the angles of its ends.

It gets a free shift, which enters Kirchhoff's law as its flow does. The manual gives the
reason for the limit on that shift.
"""

from __future__ import annotations

import networkx as nx
import numpy as np

from pypsa_jumuc.errors import InputError
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, coefficients, present, values_at
from pypsa_jumuc.mip.program import Columns, Program, propagated
from pypsa_jumuc.model.pypsa_rows.flows import BALANCE, KIRCHHOFF
from pypsa_jumuc.rules.job_columns import OPEN
from pypsa_jumuc.study.branches import Grid
from pypsa_jumuc.study.study import Study

SHIFT = "Branch-shift"


def define_open_branches(m: LinearModel, study: Study, grid: Grid) -> None:
    """Call this before the ratings are derated, as it reads them."""
    is_open = m.labels(OPEN, grid.keys)
    may_open = (is_open != ABSENT).any(axis=0)
    if not may_open.any():
        return
    flow, matrix = grid.labels(m, "s"), m.matrix()
    loops = m.all_rows(KIRCHHOFF)
    tied = grid.in_a_cycle
    if study.options.max_bus_angle is not None:
        tied |= grid.carrier[grid.start] != "DC"
    unit, rating = shift_units(grid), grid.largest_flows(m).max(axis=0)
    most = _largest_shifts(m, study, grid, rating, may_open, may_open & tied) / unit

    coords, needed = [m.snapshots, grid.keys], (is_open != ABSENT) & tied
    shift = m.add_columns(SHIFT, coords, -most, most, needed)
    m.add_rows(f"{SHIFT}-lower", coords, [(1, shift), (most, is_open)], ">=", 0, needed)
    m.add_rows(f"{SHIFT}-upper", coords, [(1, shift), (-most, is_open)], "<=", 0, needed)
    entries = matrix[loops][:, flow[needed]].tocoo()
    factors = entries.data * unit[np.nonzero(needed)[1]][entries.col]
    m.add_terms(loops[entries.row], [(factors, shift[needed][entries.col])])

    huge = 1e3 * study.loads.value.abs().sum(axis=1).max()
    if rating.max() > huge and study.options.max_bus_angle is None and _runs_downhill(m, grid):
        per_mw = _largest_shifts(m, study, grid, np.ones(len(grid)), may_open, may_open & tied)
        _limit_by_demand(m, grid, shift, per_mw / unit, huge)

    # Without a flow, a transformer's phase shift alone may exceed its v_ang_max.
    chosen = grid.labels(m, "phase_shift")
    for kind in ("v_ang", "v_ang-var"):
        for side, bound, sign in (("lower", m.row_lower, -1), ("upper", m.row_upper, 1)):
            rows = np.hstack([m.rows(f"{p.component}-{kind}-{side}", p.names) for p in grid.parts])
            factor = sign * coefficients(matrix, rows, chosen)
            reach = np.maximum(*(factor * values_at(b, chosen) for b in (m.lower, m.upper)))
            excess = np.maximum(reach - sign * values_at(bound, rows), 0)
            m.add_terms(rows, [(-sign * excess, is_open)])


def shift_units(grid: Grid) -> np.ndarray:
    """The MW that a shift of 1 stands for. Across a bus coupler, an ordinary angle is very many."""
    impedance, cycles = np.abs(grid.impedance), grid.cycles
    around = np.where(grid.in_a_cycle, np.inf, impedance.mean() if len(grid) else 0.0)
    np.minimum.at(around, cycles.col, (abs(cycles) @ impedance).reshape(-1)[cycles.row])
    is_tiny = (impedance > 0) & (around > 1e3 * impedance)
    return np.divide(around, impedance, out=np.ones(len(grid)), where=is_tiny)


def _runs_downhill(m: LinearModel, grid: Grid) -> bool:
    """Whether no flow can run in a circle, and all that enters the grid is in a balance."""
    shifted = grid.set_shift(m).any() or (grid.labels(m, "phase_shift") != ABSENT).any()
    balanced = m.rows(BALANCE, grid.buses[np.r_[grid.start, grid.end]]) != ABSENT
    return not shifted and bool(balanced.all() and (grid.impedance >= 0).all())


def _limit_by_demand(
    m: LinearModel, grid: Grid, shift: np.ndarray, per_mw: np.ndarray, huge: float
) -> None:
    """No flow exceeds what all buses draw. That limits the shifts where ratings are too huge to."""
    matrix, balances = m.matrix(), m.rows(BALANCE, grid.buses)
    hour, rows = np.nonzero(balances != ABSENT)[0], present(balances)
    # A piece of a long horizon may yet loosen other rows, and a store's first balance.
    limits = [name for name in m.constraints if "-fix-" in name or "-com-p-" in name]
    levels = m.constraints.get("Store-energy_balance")
    own = present(m.all_rows(*limits), *([] if levels is None else [levels.labels[1:]]))
    columns = Columns.continuous(m.cost, m.lower, m.upper)
    bounds = propagated(Program(columns, matrix[own], m.row_lower[own], m.row_upper[own]))
    entries = matrix[rows].tocoo()
    draws = -entries.data * np.stack([bounds.lower[entries.col], bounds.upper[entries.col]])
    draws[:, np.isin(entries.col, grid.labels(m, "s"))] = 0
    # A huge sink, such as spill, enters by its column. All else enters at its most.
    is_sink = (draws.max(axis=0) > huge) & (draws.min(axis=0) > -1e-3)
    at_most = np.where(is_sink, -draws.min(axis=0), draws.max(axis=0)).clip(min=0)
    by_bus = np.bincount(entries.row, at_most, len(rows)) + m.row_upper[rows].clip(min=0)
    demand, limited = np.bincount(hour, by_bus, len(m.snapshots))[:, None], per_mw > 0
    coords, shift = [m.snapshots, grid.keys[limited]], shift[:, limited]
    for side, sign in (("lower", -1), ("upper", 1)):
        terms = [(sign / per_mw[limited], shift)]
        new = m.add_rows(f"{SHIFT}-demand-{side}", coords, terms, "<=", demand, shift != ABSENT)
        sinks = entries.data[is_sink, None], entries.col[is_sink, None]
        m.add_terms(new[hour[entries.row[is_sink]]], [sinks])


def _largest_shifts(
    m: LinearModel,
    study: Study,
    grid: Grid,
    rating: np.ndarray,
    may_open: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    """By branch, in MW: the flow that the widest angle between its ends would drive."""
    chosen = values_at(np.maximum(-m.lower, m.upper), grid.labels(m, "phase_shift"))
    phase = np.radians((chosen + np.abs(grid.set_shift(m))).max(axis=0))
    impedance = np.abs(grid.impedance)
    drop = impedance * np.where(impedance == 0, 0.0, rating) + phase

    lasting = nx.MultiGraph()
    lasting.add_nodes_from(range(len(grid.buses)))
    kept = ~may_open
    lasting.add_weighted_edges_from(zip(grid.start[kept], grid.end[kept], drop[kept], strict=True))
    ends = {*grid.start[may_open], *grid.end[may_open]}
    distance = {bus: nx.single_source_dijkstra_path_length(lasting, bus) for bus in ends}
    part, across = grid.graph.islands(np.flatnonzero(may_open)), np.zeros(len(grid.buses))
    for bus, reach in distance.items():
        across[part[bus]] = max(across[part[bus]], *(reach[end] for end in ends if end in reach))

    most, limit = np.zeros(len(grid)), study.options.max_bus_angle
    for branch in np.flatnonzero(wanted).tolist():
        start, island = grid.start[branch], grid.island == grid.island[grid.start[branch]]
        angle = distance[start].get(grid.end[branch])
        if limit is not None and grid.carrier[start] != "DC":
            _refuse_unless(
                grid.carrier[start] == "AC", grid, branch, "with max_bus_angle, AC buses"
            )
            angle = min(2 * np.radians(limit), np.inf if angle is None else angle)
        elif angle is None:
            others = may_open & island[grid.start] & (np.arange(len(grid)) != branch)
            angle = across[np.unique(part[island])].sum() + drop[others].sum()
        kind = "reactance x" if grid.carrier[start] == "AC" else "resistance r"
        _refuse_unless(impedance[branch] > 0, grid, branch, f"a {kind} other than 0")
        _refuse_unless(
            np.isfinite(angle),
            grid,
            branch,
            "a finite s_nom, or s_nom_max if extendable, on the branches around it",
        )
        most[branch] = (angle + phase[branch]) / impedance[branch]
    return most


def _refuse_unless(sound: bool, grid: Grid, branch: int, need: str) -> None:
    if not sound:
        raise InputError(f"{grid.label(branch)}: to be taken out of service, it needs {need}.")
