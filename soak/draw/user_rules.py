"""Users' `extra_functionality`: rows added, removed and rewritten, and variables of their own."""

from __future__ import annotations

from math import ceil, floor
from typing import Any

import numpy as np
import pandas as pd
from linopy import Model

from soak.case import Asset, Case, UserRule
from soak.draw.assets import thermal
from soak.draw.dice import Dice, Features, pass_if
from soak.referee.calendars import Calendar, at_an_edge
from soak.referee.program import Program


def _of(m: Model, attribute: str, unit: Asset) -> Any:
    return m[f"{unit.component}-{attribute}"].sel(name=unit.name, drop=True)


def _switched(case: Case) -> list[Asset]:
    return [unit for unit in thermal(case) if unit["committable"]]


def shared_connection(case: Case, dice: Dice) -> None:
    a, b = dice.sample(thermal(case), 2)
    most = 0.7 * (a["p_nom"] + b["p_nom"])

    def on_model(m: Model, snapshots: pd.Index) -> None:
        m.add_constraints(_of(m, "p", a) + _of(m, "p", b) <= most, name="connection")

    def on_program(p: Program, calendar: Calendar) -> None:
        for t in case.window:
            p.row(("connection", "", t), [(1, ("p", u.name, t)) for u in (a, b)], upper=most)

    case.user_rules.append(
        UserRule(f"{a.name} and {b.name} give at most {most}", on_model, on_program)
    )


def counted_switches(case: Case, dice: Dice) -> None:
    """PyPSA lets a unit count a start that it does not make, which can meet such a rule."""
    pass_if(not _switched(case))
    unit, what = dice.choice(_switched(case)), dice.pick("start_up", "shut_down", "status")
    sign, count = dice.pick((">=", 1), (">=", 1.5), ("<=", 1.5))

    def on_model(m: Model, snapshots: pd.Index) -> None:
        m.add_constraints(_of(m, what, unit).sum(), sign, count, name="count")

    def on_program(p: Program, calendar: Calendar) -> None:
        side = {"lower" if sign == ">=" else "upper": count}
        p.row(("count", "", 0), [(1, (what, unit.name, t)) for t in case.window], **side)

    case.user_rules.append(
        UserRule(f"the sum of {unit.name}'s {what} is {sign} {count}", on_model, on_program)
    )


def own_integers(case: Case, dice: Dice) -> None:
    unit = min(thermal(case), key=lambda unit: np.mean(unit["marginal_cost"]))
    least, most = dice.pick((0, 2.5), (0, 2.5), (0.5, 2.7), (0, 3))
    block, price = unit["p_nom"] / 4, dice.pick(0, 0, 40)

    def on_model(m: Model, snapshots: pd.Index) -> None:
        blocks = m.add_variables(least, most, coords=[snapshots], integer=True, name="blocks")
        m.add_constraints(_of(m, "p", unit) - block * blocks <= 0, name="bought")
        m.objective = m.objective.expression + (price * blocks).sum()

    def on_program(p: Program, calendar: Calendar) -> None:
        for t in case.window:
            blocks = p.integer(("blocks", "", t), ceil(least), floor(most), price)
            p.row(("bought", "", t), [(1, ("p", unit.name, t)), (-block, blocks)], upper=0)

    words = f"{unit.name} is bought ahead in {least} to {most} blocks of {block} MW at {price}"
    case.user_rules.append(UserRule(words, on_model, on_program))


def peak_charge(case: Case, dice: Dice) -> None:
    unit, price = dice.choice(thermal(case)), dice.randint(10, 90)

    def on_model(m: Model, snapshots: pd.Index) -> None:
        peak = m.add_variables(0, name="peak")
        m.add_constraints(_of(m, "p", unit) - peak <= 0, name="below peak")
        m.objective = m.objective.expression + price * peak

    def on_program(p: Program, calendar: Calendar) -> None:
        peak = p.adapts(("peak", "", case.window[0]), cost=price)
        for t in case.window:
            p.row(("below peak", "", t), [(1, ("p", unit.name, t)), (-1, peak)], upper=0)

    case.user_rules.append(UserRule(f"{unit.name}'s peak costs {price}", on_model, on_program))


def removed_rows(case: Case, dice: Dice) -> None:
    for unit in _switched(case)[: dice.pick(0, 4)]:
        unit.given |= {"up_time_before": 0, "ramp_limit_start_up": 0.7, "p_min_pu": 0.3}

    def any_has(attribute: str) -> bool:
        return any(np.any(unit[attribute]) for unit in _switched(case))

    rows = [
        (theirs, ours)
        for attribute, theirs, ours in (
            ("ramp_limit_start_up", "Generator-p-ramp_limit_up", "Generator ramp up"),
            ("ramp_limit_shut_down", "Generator-p-ramp_limit_down", "Generator ramp down"),
            ("min_up_time", "Generator-com-up-time", "up time"),
            ("min_down_time", "Generator-com-down-time", "down time"),
            ("start_up_cost", "Generator-com-transition-start-up", "start_up"),
        )
        if any_has(attribute)
    ]
    pass_if(not rows)
    theirs, ours = dice.pick(rows[0], dice.choice(rows))
    generators = {unit.name for unit in case.active("Generator")}

    def on_model(m: Model, snapshots: pd.Index) -> None:
        m.remove_constraints(theirs)

    def on_program(p: Program, calendar: Calendar) -> None:
        p.rows = {k: row for k, row in p.rows.items() if k[0] != ours or k[1] not in generators}

    case.user_rules.append(UserRule(f"{theirs} is removed", on_model, on_program, loosens=True))


def rewritten_rows(case: Case, dice: Dice) -> None:
    """A unit may leave its limits by some MW, even while it is off."""
    able = [unit for unit in _switched(case) if not unit["curtailment_cost"]]
    pass_if(not able)
    unit = dice.choice(able)
    side, ours, by = dice.pick(("upper", "most output", 12), ("lower", "least output", -6))

    def on_model(m: Model, snapshots: pd.Index) -> None:
        rows = m.constraints[f"Generator-com-p-{side}"]
        rows.update(rhs=rows.rhs + by * (rows.rhs.coords["name"] == unit.name))

    def on_program(p: Program, calendar: Calendar) -> None:
        for t in case.window:
            setattr(p.rows[ours, unit.name, t], side, by)

    case.user_rules.append(
        UserRule(f"{unit.name}'s {side} limit moves by {by}", on_model, on_program, loosens=True)
    )


def barred_outage(case: Case, dice: Dice) -> None:
    inside = [job.asset for job in case.jobs if not at_an_edge(case, job)]
    units = [asset for asset in inside if asset.component == "Generator"]
    pass_if(not units or len(case.window) < 4)
    unit, t = dice.choice(units), dice.choice(case.window)

    def on_model(m: Model, snapshots: pd.Index) -> None:
        out = _of(m, "maintenance", unit).isel(snapshot=case.window.index(t), drop=True)
        m.add_constraints(out <= 0, name="barred")

    def on_program(p: Program, calendar: Calendar) -> None:
        p.fix(p.known(("out", unit.name, t), calendar.is_out(unit, t)), 0)

    case.user_rules.append(
        UserRule(f"{unit.name} is not out at {t}", on_model, on_program, needs_plugin=True)
    )


FEATURES: Features = {
    shared_connection: 0.2,
    counted_switches: 0.3,
    own_integers: 0.4,
    peak_charge: 0.2,
    removed_rows: 0.6,
    rewritten_rows: 0.3,
    barred_outage: 0.2,
}
