"""PyPSA's variables and rows for generators, links and processes."""

from __future__ import annotations

import numpy as np

from pypsa_jumuc.mip.linear_model import LinearModel, Term, earlier
from pypsa_jumuc.study.assets import Assets

SWITCHES = ("start_up", "shut_down")


def define_unit_variables(m: LinearModel, units: Assets) -> None:
    c, weights = units.component, units.study.weights[:, None]
    output = m.add_columns(f"{c}-p", units.coords)
    m.add_cost([(units.series("marginal_cost") * weights, output)])
    units = units.where(units.flag("committable"))
    for variable in ("status", *SWITCHES):
        columns = m.add_columns(f"{c}-{variable}", units.coords, 0.0, 1.0, integer=True)
        m.add_rows(f"{c}-{variable}-p-fixed-upper", units.coords, [(1, columns)], "<=", 1)
        if variable == "status":
            m.add_cost([(units.series("stand_by_cost") * weights, columns)])
        elif (cost := units.series(f"{variable}_cost")).sum() != 0:  # as PyPSA decides it
            m.add_cost([(cost, columns)])


def define_limits(m: LinearModel, assets: Assets, variable: str) -> None:
    """The fixed range of any asset that is not committable."""
    c, (least, most) = assets.component, assets.limits(variable)
    terms = [(1, m.labels(f"{c}-{variable}", assets.names))]
    m.add_rows(f"{c}-fix-{variable}-lower", assets.coords, terms, ">=", least)
    m.add_rows(f"{c}-fix-{variable}-upper", assets.coords, terms, "<=", most)


def define_set_points(m: LinearModel, assets: Assets, variable: str) -> None:
    c, names, given = assets.component, assets.names, assets.series(f"{variable}_set")
    terms = [(1, m.labels(f"{c}-{variable}", names))]
    if (c, variable) == ("StorageUnit", "p"):
        terms = [(1, m.labels(f"{c}-p_dispatch", names)), (-1, m.labels(f"{c}-p_store", names))]
    m.add_rows(f"{c}-{variable}_set", assets.coords, terms, "=", given, ~np.isnan(given))


def define_commitment(m: LinearModel, units: Assets) -> None:
    """For committable `units`."""
    c, coords = units.component, units.coords
    output, on, start, stop = (
        m.labels(f"{c}-{v}", units.names) for v in ("p", "status", *SWITCHES)
    )
    least, most = units.limits("p")
    m.add_rows(f"{c}-com-p-lower", coords, [(1, output), (-least, on)], ">=")
    m.add_rows(f"{c}-com-p-upper", coords, [(1, output), (-most, on)], "<=")

    position = np.arange(len(on))[:, None]
    was_on = _was_on(units)
    before = 1.0 * was_on * (position == 0)
    rise = [(1, start), (-1, on), (1, earlier(on))]
    m.add_rows(f"{c}-com-transition-start-up", coords, rise, ">=", -before)
    fall = [(1, stop), (1, on), (-1, earlier(on))]
    m.add_rows(f"{c}-com-transition-shut-down", coords, fall, ">=", before)

    for kind, switch, sign, bound, was_so in (
        ("up", start, -1, 0.0, was_on),
        ("down", stop, 1, 1.0, ~was_on),
    ):
        span, so_far = units.number(f"min_{kind}_time"), units.number(f"{kind}_time_before")
        steps = range(min(int(span.max(initial=0)), len(on)))
        terms: list[Term] = [(sign, on), *((k < span, earlier(switch, k)) for k in steps)]
        held = was_so & (so_far >= 1) & (so_far + position < span)
        m.add_rows(f"{c}-com-{kind}-time", coords, terms, "<=", bound - held, span > 0)


def define_ramps(m: LinearModel, units: Assets) -> None:
    c, size, committable = units.component, units.number("p_nom"), units.flag("committable")
    output, on = m.labels(f"{c}-p", units.names), m.labels(f"{c}-status", units.names)
    first = np.arange(len(on))[:, None] == 0
    was_on = _was_on(units) | ~committable
    initial = np.where(was_on, units.number("p_init"), 0.0)
    known = ~first | ~np.isnan(initial)
    change = [(1, output), (-1, earlier(output))]

    for side, switch, sign in (("up", "start_up", 1), ("down", "shut_down", -1)):
        running, switching = (
            units.series(f"ramp_limit_{side}"),
            units.number(f"ramp_limit_{switch}"),
        )
        limited = known & ~(np.isnan(running) & np.isnan(switching))
        if not limited.any():
            continue
        ramp = np.nan_to_num(running, nan=1.0)
        ramp = ramp * np.where(ramp == 0, 0.0, size)
        jump = np.nan_to_num(switching, nan=1.0) * np.where(committable, size, 0.0)
        steady = np.where(committable, ramp - jump, 0.0)
        now, before = (jump, steady) if side == "up" else (steady, jump)
        rhs = sign * np.where(committable, before * was_on * first, ramp)
        m.add_rows(
            f"{c}-p-ramp_limit_{side}", units.coords,
            [*change, (-sign * now, on), (-sign * before, earlier(on))],
            "<=" if side == "up" else ">=", rhs + np.nan_to_num(initial) * first, limited,
        )  # fmt: skip


def _was_on(units: Assets) -> np.ndarray:
    return (units.number("down_time_before") <= 0) & (units.number("up_time_before") >= 1)
