"""PyPSA's variables and rows for lines and transformers, and the balance of each bus."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.mip.linear_model import ABSENT, LinearModel, pick
from pypsa_jumuc.model.pypsa_rows.units import define_limits
from pypsa_jumuc.study.assets import Assets
from pypsa_jumuc.study.branches import Grid
from pypsa_jumuc.study.study import Study

BALANCE = "Bus-nodal_balance"
KIRCHHOFF = "Kirchhoff-Voltage-Law"
_KIRCHHOFF_SCALE = 1e5
_FEEDERS = (
    ("Generator", "p", "", 1),
    ("Store", "p", "", 1),
    ("StorageUnit", "p_dispatch", "", 1),
    ("StorageUnit", "p_store", "", -1),
    ("Line", "s", "0", -1),
    ("Line", "s", "1", 1),
    ("Transformer", "s", "0", -1),
    ("Transformer", "s", "1", 1),
)


def define_flows(m: LinearModel, grid: Grid) -> None:
    for branches in filter(len, grid.parts):
        m.add_columns(f"{branches.component}-s", branches.coords)
        define_limits(m, branches, "s")
        if branches.component == "Transformer":
            least, most = branches.number("phase_shift_min"), branches.number("phase_shift_max")
            m.add_columns("Transformer-phase_shift", branches.coords, least, most, least < most)
        _define_angle_limits(m, branches)

    cycles, per_degree = grid.cycles, _KIRCHHOFF_SCALE * np.pi / 180
    coords = [m.snapshots, pd.RangeIndex(cycles.shape[0], name="cycle")]
    rows = m.add_rows(
        KIRCHHOFF, coords, [], "=", -per_degree * (cycles.tocsr() @ grid.set_shift(m).T).T
    )
    weight = _KIRCHHOFF_SCALE * grid.impedance[cycles.col]
    terms = [
        (cycles.data * weight, grid.labels(m, "s")[:, cycles.col]),
        (cycles.data * per_degree, grid.labels(m, "phase_shift")[:, cycles.col]),
    ]
    m.add_terms(rows[:, cycles.row], terms)


def _define_angle_limits(m: LinearModel, branches: Assets) -> None:
    c, reactance = branches.component, branches.number("x_pu_eff")
    limited = np.isfinite(branches.number("v_ang_max")) & (reactance != 0)
    if c == "Line":
        limited &= (branches.static.carrier == "AC").to_numpy()
    per_degree = np.radians(1 / np.where(limited, reactance, 1.0))
    most = branches.number("v_ang_max") * per_degree
    chosen = m.labels(f"{c}-phase_shift", branches.names)
    given = branches.series("phase_shift") * per_degree if c == "Transformer" else 0.0
    terms = [(1, m.labels(f"{c}-s", branches.names)), (per_degree, chosen)]
    for name, where, offset in (
        ("v_ang", chosen == ABSENT, given),
        ("v_ang-var", chosen >= 0, 0.0),
    ):
        where = where & limited
        m.add_rows(f"{c}-{name}-lower", branches.coords, terms, ">=", -most - offset, where)
        m.add_rows(f"{c}-{name}-upper", branches.coords, terms, "<=", most - offset, where)


def define_balance(m: LinearModel, study: Study) -> None:
    feeds = []
    for component, variable, port, direction in _FEEDERS:
        if len(assets := Assets(study, component)):
            columns = m.labels(f"{component}-{variable}", assets.names)
            feeds.append((assets.buses(port), direction * assets.number("sign", 1.0), columns))
    for component in ("Link", "Process"):
        assets = Assets(study, component)
        columns = m.labels(f"{component}-p", assets.names)
        feeds += [(p.bus, p.factor, p.arriving(columns, ABSENT)) for p in assets.ports()]

    buses, loads = study.network.c["Bus"].static.index, Assets(study, "Load")
    demand = np.zeros((len(m.snapshots), len(buses)))
    np.add.at(demand.T, loads.buses(), (-loads.number("sign") * loads.series("p_set")).T)
    fed = np.isin(np.arange(len(buses)), np.concatenate([[], *(bus for bus, _, _ in feeds)]))
    if (stranded := ~fed & demand.any(axis=0)).any():
        raise stranded_load(buses[stranded])
    rows = m.add_rows(BALANCE, [m.snapshots, buses], [], "=", demand, fed)
    for bus, factor, columns in feeds:
        m.add_terms(pick(rows, bus), [(factor, columns)])


def stranded_load(buses: pd.Index) -> InputError:
    where = listing(f"'{bus}'" for bus in buses)
    return InputError(
        "A bus has a load and nothing that could supply it. Connect it, or deactivate the load."
        + (f" This concerns {where}." if where else "")
    )
